"""Every released name that has changed, with what it is called now.

A row is `"old module": ("new module", names)`. A name that is not listed is unchanged in the new
module. The keys of `names` are spelt as they were released:

    "Old": "New", or "other.module:New"    a class, function or constant
    "Old.member": "new"                    a method or an attribute
    "Old(word)", "Old.member(word)"        an argument
"""

from slicebroker.compat.importer import Table

OLD_NAMES: Table = {
    "admission.adaptive": ("admission.pricing.adaptive", {}),
    "admission.adaptive_demand": ("admission.pricing.demand", {}),
    "admission.catalog": ("admission.catalog", {"Waiting": "NotReady"}),
    "admission.decision": (
        "admission.decision",
        {
            "commit": "apply",
            "START_GRACE": "admission.period:START_GRACE",
            "Price": "admission.inquiry:Price",
            "Inquiry": "admission.inquiry:Inquiry",
            "usable_endpoints": "admission.inquiry:usable_endpoints",
            "free_endpoint": "admission.inquiry:free_endpoint",
        },
    ),
    "admission.desk": ("admission.admit", {"settle": "admit"}),
    "admission.policies": ("admission.pricing.registry", {}),
    "admission.pricing": ("admission.pricing.policy", {}),
    "admission.status": ("admission.status", {"Standing": "RequestState"}),
    "api.conditions": ("api.conditions", {"Fact": "ConditionValue"}),
    "api.request": (
        "api.request",
        {
            "Phase": "api.request_status:Phase",
            "Reason": "api.request_status:Reason",
            "Shortfall": "api.request_status:Shortfall",
            "Advice": "api.request_status:Advice",
            "Decision": "api.request_status:Decision",
            "Delivered": "api.request_status:Delivered",
            "ScheduledStep": "api.request_status:ScheduledStep",
            "RequestStatus": "api.request_status:RequestStatus",
            "QuoteStatus": "api.request_status:QuoteStatus",
        },
    ),
    "api.substrate": (
        "api.substrate",
        {"Density": "api.pricing:Density", "PolicyName": "api.pricing:PolicyName"},
    ),
    "controller.account": (
        "controller.ledger.state",
        {"Account": "SubstrateState", "Account.settle": "admit"},
    ),
    "controller.audit": (
        "controller.watch.resync",
        {
            "Auditor": "Resyncer",
            "Findings": "Snapshots",
            "DEAF_SECONDS": "SILENT_SECONDS",
            "Auditor.trouble": "error",
            "Auditor.deaf_watches": "silent_watches",
            "Auditor.check_watches(findings)": "snapshots",
        },
    ),
    "controller.books": (
        "controller.ledger.manager",
        {
            "Books": "compat.adapters:Books",
            "PHASES": "controller.status.request:PHASES",
            "Books.accounts": "states",
            "Books.open_for_business": "ready_state",
            "Books.outdated_by(ledgers)": "snapshot",
        },
    ),
    "controller.broker": (
        "controller.manager",
        {
            "Broker": "Manager",
            "Broker.hear": "on_event",
            "Broker.faults": "liveness_errors",
            "Broker.hindrances": "readiness_errors",
        },
    ),
    "controller.cache": (
        "controller.watch.cache",
        {"Record": "CachedObject", "Census": "ListSnapshot", "Cache.vanished(census)": "snapshot"},
    ),
    "controller.commits": (
        "controller.ledger.writer",
        {
            "Commits": "compat.adapters:Commits",
            "time": "compat.adapters:time",
            "Commits.opened(account)": "state",
            "Commits.write(account)": "state",
            "Commits.retry(accounts)": "states",
            "Commits.delete(account)": "state",
        },
    ),
    "controller.decider": (
        "controller.scheduler.scheduler",
        {
            "Decider": "Scheduler",
            "Decider.consider": "enqueue",
            "Decider.try_again": "requeue_waiting",
            "Decider.note_stuck": "set_unwritable",
            "Decider(books)": "ledgers",
            "Decider.lineup": "queue",
        },
    ),
    "controller.doctor": ("diagnostics.doctor", {}),
    "controller.leadership": (
        "kube.leaderelection",
        {"Leadership": "LeaderElector", "Leadership.trouble": "error"},
    ),
    "controller.ledger_format": ("controller.ledger.format", {}),
    "controller.ledger_store": (
        "controller.ledger.store",
        {"StoredLedger.outdated_by(census)": "snapshot"},
    ),
    "controller.lineup": ("controller.scheduler.queue", {"Lineup": "FairQueue"}),
    "controller.outbox": (
        "controller.status.writer",
        {"Outbox": "AsyncWriter", "Outbox(may_act)": "is_leader", "Delivery": "WriteResult"},
    ),
    "controller.overview": ("diagnostics.overview", {}),
    "controller.probes": (
        "controller.probes",
        {"serve(faults)": "liveness_errors", "serve(hindrances)": "readiness_errors"},
    ),
    "controller.publisher": (
        "controller.status.updater",
        {
            "Publisher": "compat.adapters:Publisher",
            "time": "compat.adapters:time",
            "Publisher.delivered": "on_written",
            "Publisher.publish(decider)": "scheduler",
            "Publisher.delivered(delivery)": "result",
            "standing_of": "request_state",
        },
    ),
    "controller.quarantine": ("controller.status.quarantine", {}),
    "controller.recovery": (
        "controller.ledger.recovery",
        {"open_account": "load_state", "claim(account)": "state", "readmit(account)": "state"},
    ),
    "controller.reign": (
        "controller.reconciler",
        {
            "Reign": "compat.adapters:Reign",
            "Reign.step": "reconcile",
            "Reign.saw": "on_update",
            "Reign.lost": "on_delete",
            "Reign.audited": "on_resync",
            "Reign.end": "stop",
            "Reign.books": "ledgers",
            "Reign.outbox": "writer",
            "Reign.may_act": "is_leader",
            "Reign.publisher": "updater",
            "Reign.audited(ledgers)": "snapshot",
        },
    ),
    "controller.rights": (
        "diagnostics.rbac",
        {
            "Right": "Permission",
            "own_rights": "own_permissions",
            "target_rights": "enforcement.plan:target_permissions",
        },
    ),
    "controller.standings": (
        "controller.status.request",
        {
            "standing_of": "request_state",
            "standing_of(books)": "ledgers",
            "standing_of(decider)": "scheduler",
        },
    ),
    "controller.substrate_changes": ("controller.ledger.spec_changes", {}),
    "controller.substrate_status": (
        "controller.status.substrate",
        {"export_use": "controller.gauges:export_use"},
    ),
    "enforcement.agent": ("agent.reconciler", {}),
    "enforcement.bandwidth": (
        "enforcement.bandwidth.reconciler",
        {
            "SwitchKeeper": "BandwidthReconciler",
            "SwitchKeeper(board)": "tracker",
            "SwitchKeeper(task)": "desired",
            "SwitchKeeper.task": "desired",
            "SwitchKeeper.aim": "set_desired",
            "SwitchKeeper.aim(task)": "desired",
            "Task": "DesiredSwitch",
            "Task(goals)": "settings",
            "Task.goals": "settings",
        },
    ),
    "enforcement.board": (
        "enforcement.tracker",
        {
            "Board": "StatusTracker",
            "Board.report(readings)": "observations",
            "Board.report_failure(goals)": "settings",
            "Board.verdict(holding)": "active",
            "Reading": "Observation",
            "Trouble": "enforcement.errors:TargetError",
        },
    ),
    "enforcement.cgroups": ("agent.cgroups", {}),
    "enforcement.checks": ("diagnostics.targets", {}),
    "enforcement.contract": ("enforcement.contract", {"Holding": "ActiveSlice"}),
    "enforcement.cpu": (
        "enforcement.cpu.reconciler",
        {
            "CpuKeeper": "CpuReconciler",
            "CpuKeeper(board)": "tracker",
            "CpuKeeper.aim": "set_desired",
            "CpuKeeper.aim(goals)": "settings",
            "CpuKeeper.aim(retired)": "removed",
            "CpuKeeper.undone": "restored",
        },
    ),
    "enforcement.credentials": ("enforcement.secrets", {}),
    "enforcement.enforcer": (
        "enforcement.enforcer",
        {"Enforcer(may_act)": "is_leader", "Pace": "RateLimiter"},
    ),
    "enforcement.flows": ("enforcement.bandwidth.flows", {"Rivals": "Overlaps"}),
    "enforcement.footprint": (
        "enforcement.applied_targets",
        {
            "Footprint": "AppliedTargets",
            "FootprintStore": "AnnotationStore",
            "FootprintStore.keep(footprint)": "applied",
        },
    ),
    "enforcement.loop": (
        "kube.loop",
        {
            "Loop": "ReconcileLoop",
            "Outcome": "Result",
            "Pace": "RateLimiter",
            "Deadlines": "enforcement.context:Deadlines",
            "Context": "enforcement.context:Context",
            "Context(may_act)": "is_leader",
            "Context.may_act": "is_leader",
        },
    ),
    "enforcement.onos": ("enforcement.bandwidth.onos", {}),
    "enforcement.orders": (
        "enforcement.cpu.agents",
        {"Orders": "compat.adapters:Orders", "leases_path": "api.kinds:leases_path"},
    ),
    "enforcement.ovsdb": ("enforcement.bandwidth.ovsdb", {}),
    "enforcement.plan": (
        "enforcement.plan",
        {
            "Goal": "enforcement.settings:DesiredSetting",
            "CpuGoal": "enforcement.settings:DesiredCpu",
            "RateGoal": "enforcement.settings:DesiredRate",
            "EVERY_ENDPOINT": "enforcement.settings:EVERY_ENDPOINT",
            "container_point": "enforcement.settings:container_point",
            "selector_text": "enforcement.settings:selector_text",
            "switch_key": "enforcement.methods:switch_key",
            "held_back": "enforcement.settings:held_back",
            "Plan.goals": "settings",
            "held_back(goals)": "settings",
        },
    ),
    "enforcement.pods": ("enforcement.cpu.pods", {}),
    "enforcement.queues": ("enforcement.bandwidth.queues", {}),
    "enforcement.resize": ("enforcement.cpu.resize", {"Resizer(writes)": "writer"}),
    "enforcement.shapers": (
        "enforcement.bandwidth.meters",
        {"Meters.tidy": "clean", "Queues": "enforcement.bandwidth.queue_shaper:Queues"},
    ),
    "enforcement.writes": ("enforcement.cpu.writer", {"Writes": "BackgroundWriter"}),
    "kube.mirror": ("kube.informer", {"Mirror": "Informer"}),
    "model.training.card": (
        "model.training.card",
        {name: f"model.training.card_parts:{name}" for name in ("CARD", "check_replaceable")},
    ),
}
