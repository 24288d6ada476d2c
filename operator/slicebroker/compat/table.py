"""Every released name that has changed, with what it is called now.

A row is `"old module": ("new module", names)`. A name that is not listed is unchanged in the new
module. The keys of `names` are spelt as they were released:

    "Old": "New", or "other.module:New"    a class, function or constant
    "Old.member": "new"                    a method or an attribute
    "Old.member": "other.module:function"  a method or a property that the class no longer has
    "Old(word)", "Old.member(word)"        an argument

A module that still exists under its old name calls `serve_old_names`. Its row can only rename
top-level names, so a module whose classes or arguments have changed has to move.
"""

from slicebroker.compat.enforcement_names import ENFORCEMENT_NAMES
from slicebroker.compat.importer import Table


def _moved(package: str, folder: str, modules: str) -> Table:
    """Return the rows of modules that only moved into a folder of their package."""
    return {f"{package}.{name}": (f"{package}.{folder}.{name}", {}) for name in modules.split()}


OLD_NAMES: Table = {
    **_moved("admission", "answers", "advice explanation"),
    **_moved("admission", "bookings", "reservation timeline"),
    **_moved("admission", "placing", "bids inquiry period replacement screen starts"),
    **_moved("admission", "sizing", "cell offering"),
    "admission.adaptive": ("admission.pricing.adaptive", {}),
    "admission.adaptive_demand": ("admission.pricing.demand", {}),
    "admission.catalog": ("admission.sizing.catalog", {"Waiting": "NotReady"}),
    "admission.decision": (
        "admission.decision",
        {
            "commit": "apply",
            "START_GRACE": "admission.placing.period:START_GRACE",
            "Price": "admission.placing.inquiry:Price",
            "Inquiry": "admission.placing.inquiry:Inquiry",
            "usable_endpoints": "admission.placing.inquiry:usable_endpoints",
            "free_endpoint": "admission.placing.inquiry:free_endpoint",
        },
    ),
    "admission.desk": ("admission.admit", {"settle": "admit"}),
    "admission.ledger": (
        "admission.bookings.ledger",
        {"Ledger.leaving_out": "compat.admission:leaving_out"},
    ),
    "admission.placement": (
        "admission.placing.placement",
        {"Placement.view": "compat.admission:view"},
    ),
    "admission.policies": ("admission.pricing.registry", {}),
    "admission.pricing": ("admission.pricing.policy", {}),
    "admission.pricing.search": (
        "admission.pricing.price_search",
        {"Search.after_refusal": "compat.admission:after_refusal"},
    ),
    "admission.status": ("admission.answers.status", {"Standing": "RequestState"}),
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
    "cli.asking": (
        "cli.asking",
        {name: f"compat.asking:{name}" for name in ("ask_for_a_quote", "await_status")},
    ),
    "controller.account": (
        "compat.ledger_state",
        {
            "Account": "SubstrateState",
            "log": "controller.open_ledger:log",
            "Account.settle": "admit",
        },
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
        "controller.ledgers",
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
    "controller.enforcers": ("controller.running.enforcers", {}),
    "controller.ledger.accounts": (
        "controller.ledger.accounts",
        {"FROM_A_BOOKING": "admission.answers.status:RELEASED_MARK"},
    ),
    "controller.ledger.boost_record": (
        "compat.ledger_records",
        {"log": "controller.ledger.snapshot:log"},
    ),
    "controller.ledger.format": ("compat.ledger_format", {}),
    "controller.ledger.manager": ("compat.ledger_state", {"log": "controller.ledgers:log"}),
    "controller.ledger.recovery": ("compat.ledger_recovery", {}),
    "controller.ledger.state": ("compat.ledger_state", {"log": "controller.open_ledger:log"}),
    "controller.ledger.target_record": (
        "controller.ledger.touched",
        {"TargetRecord": "compat.ledger_records:Record"},
    ),
    "controller.ledger_format": ("compat.ledger_format", {}),
    "controller.ledger_store": (
        "controller.ledger.store",
        {"StoredLedger.outdated_by(census)": "snapshot"},
    ),
    "controller.lineup": ("controller.scheduler.queue", {"Lineup": "FairQueue"}),
    "controller.measuring.reports": (
        "controller.running.reports",
        {"Reports": "compat.ledger_records:Reports"},
    ),
    "controller.next_steps": ("controller.running.steps", {}),
    "controller.outbox": (
        "controller.status.writer",
        {"Outbox": "AsyncWriter", "Outbox(may_act)": "is_leader", "Delivery": "WriteResult"},
    ),
    "controller.overview": ("diagnostics.overview", {}),
    "controller.probes": (
        "controller.health",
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
    "controller.quarantine": ("compat.ledger_records", {"T": "controller.status.retries:T"}),
    "controller.recovery": (
        "compat.ledger_recovery",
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
            "target_rights": "enforcement.wiring.plan:target_permissions",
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
    "controller.status.quarantine": ("compat.ledger_records", {"T": "controller.status.retries:T"}),
    "controller.substrate_changes": ("controller.ledger.spec_changes", {}),
    "controller.substrate_status": (
        "controller.status.substrate",
        {"export_use": "controller.gauges:export_use"},
    ),
    **ENFORCEMENT_NAMES,
    "kube.mirror": ("kube.informer", {"Mirror": "Informer"}),
    "model.training.card": (
        "model.training.card",
        {name: f"model.training.card_parts:{name}" for name in ("CARD", "check_replaceable")},
    ),
}
