"""The rows of `compat.table` for the package `enforcement`."""

from slicebroker.compat.importer import Table

ENFORCEMENT_NAMES: Table = {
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
    "enforcement.bandwidth.meters": (
        "enforcement.bandwidth.meters",
        {"MeterShaper": "enforcement.bandwidth.meter_shaper:MeterShaper"},
    ),
    "enforcement.bandwidth.shaper": (
        "enforcement.bandwidth.shaper",
        {name: f"enforcement.bandwidth.shapes:{name}" for name in ("Shape", "flow_pending")},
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
        "enforcement.wiring.enforcer",
        {"Enforcer(may_act)": "is_leader", "Pace": "RateLimiter"},
    ),
    "enforcement.flows": ("enforcement.bandwidth.flows", {"Rivals": "Overlaps"}),
    "enforcement.footprint": (
        "enforcement.applied_targets",
        {
            "Footprint": "AppliedTargets",
            "FootprintStore": "AnnotationStore",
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
    "enforcement.methods": (
        "enforcement.bandwidth.methods",
        {
            "LIMITERS": "enforcement.cpu.methods:LIMITERS",
            "switch_key": "enforcement.keys:switch_key",
        },
    ),
    "enforcement.onos": ("enforcement.bandwidth.onos", {}),
    "enforcement.orders": (
        "enforcement.cpu.agents",
        {"Orders": "compat.adapters:Orders", "leases_path": "api.kinds:leases_path"},
    ),
    "enforcement.ovsdb": ("enforcement.bandwidth.ovsdb", {}),
    "enforcement.plan": (
        "enforcement.wiring.plan",
        {
            "Goal": "enforcement.settings:DesiredSetting",
            "CpuGoal": "enforcement.settings:DesiredCpu",
            "RateGoal": "enforcement.settings:DesiredRate",
            "EVERY_ENDPOINT": "enforcement.settings:EVERY_ENDPOINT",
            "container_point": "enforcement.keys:container_point",
            "selector_text": "enforcement.keys:selector_text",
            "switch_key": "enforcement.keys:switch_key",
            "held_back": "enforcement.settings:held_back",
            "Plan.goals": "settings",
            "held_back(goals)": "settings",
        },
    ),
    "enforcement.pods": ("enforcement.cpu.pods", {}),
    "enforcement.queues": ("enforcement.bandwidth.queues", {}),
    "enforcement.resize": ("enforcement.cpu.resize", {"Resizer(writes)": "writer"}),
    "enforcement.settings": (
        "enforcement.settings",
        {name: f"enforcement.keys:{name}" for name in ("container_point", "selector_text")},
    ),
    "enforcement.shapers": (
        "enforcement.bandwidth.meters",
        {"Meters.tidy": "clean", "Queues": "enforcement.bandwidth.queue_shaper:Queues"},
    ),
    "enforcement.target_kinds": ("enforcement.wiring.target_kinds", {}),
    "enforcement.writes": ("enforcement.cpu.writer", {"Writes": "BackgroundWriter"}),
}
