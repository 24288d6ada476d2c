"""Bad requests that the API server and the command line must both turn away."""

HEAD = "apiVersion: slicebroker.io/v1alpha1\nkind: SliceRequest\nmetadata: {name: stadium}\nspec:\n"
_FIELDS = {
    "sliceClass": "video",
    "value": "12.5",
    "duration": "90m",
    "users": "3",
    "sla": "{minThroughputMbps: 3}",
}


def request_with(line=""):
    """The sample, with one line of its spec added or replaced."""
    fields = _FIELDS | dict([line.split(": ", 1)] if line else [])
    if "userDistribution" in fields:
        del fields["users"]
    return HEAD + "".join(f"  {key}: {value}\n" for key, value in fields.items())


REQUEST = request_with()
SIX_PM = [  # 2027-01-10T18:00:00Z
    "2027-01-10t18:00:00z",
    "2027-01-10T18:00:00,25Z",
    "2027-01-10T18:00Z",
    "2027-01-10 19:00:00+01:00",
    "2027-01-10T23:30:00+0530",
    "2027-01-10T19:00:00+01",
    "2027-01-10 13:00:00.10 -5",
]
_MANY = ", ".join(f"{{users: {n}, weight: 0.025}}" for n in range(1, 41))
BAD_REQUESTS = [  # a line, and the field that the message must name
    ("value: -1", "value"),
    ("value: 0", "value"),
    ("value: 1e300", "value"),
    ("value: .inf", "value"),
    ("value: .nan", "value"),
    ('value: "12"', "value"),
    ("users: 0", "users"),
    ("users: 2.5", "users"),
    ("users: true", "users"),
    ("users: 99999999999", "users"),
    ("duration: 30", "duration"),
    ("duration: 0s", "duration"),
    ("duration: -5m", "duration"),
    ("duration: half an hour", "duration"),
    ("duraton: 5m", "duraton"),
    ("startTime: tomorrow", "startTime"),
    ("startTime: 2027-01-10T18:00:00", "startTime"),
    ("startTime: 2027-01-10T18:00:00+25:00", "startTime"),
    ("startTime: 2027-01-10T18:00:00+01:99", "startTime"),
    ("startTime: 2027-01-10T18:00:00x5Z", "startTime"),
    ("snssai: 1", "snssai"),
    ("snssai: 1-1", "snssai"),
    ("snssai: 999-000001", "snssai"),
    ("sla: {}", "sla"),
    ("sla: {minThroughputMbs: 3}", "minThroughputMbs"),
    ("sla: {minThroughputMbps: -3}", "minThroughputMbps"),
    ("sla: {maxDelayMs: 5, maxDegradationPercent: 100}", "maxDegradationPercent"),
    ("userDistribution: [{users: 1, weight: 0.5}, {users: 2, weight: 0.4}]", "userDistribution"),
    ("userDistribution: [{users: 1, weight: 0.5}, {users: 1, weight: 0.5}]", "userDistribution"),
    ("userDistribution: []", "userDistribution"),
    (f"userDistribution: [{_MANY}]", "userDistribution"),
    ('sliceClass: "video\\e[2J\\nforged"', "sliceClass"),
]
