"""SliceRequest: what a tenant asks for. What came of it is in `request_status`."""

from typing import Annotated, Any, Self, cast

from pydantic import ConfigDict, Field, StrictBool, model_validator

from slicebroker.api.core import Imsi
from slicebroker.api.fields import (
    Count,
    Duration,
    GivenTime,
    Label,
    Name,
    Number,
    Offset,
    Schema,
    Snssai,
    keyed_by,
    require_unique,
    rules,
)
from slicebroker.api.times import format_duration
from slicebroker.compat.importer import serve_old_names

MAX_USERS = 100_000
MAX_DISTRIBUTION_SIZE = 32
MAX_STEPS = 96
MAX_DEVICES = 256
MAX_SERIES = 366
MAX_VALUE = 1e15
DEFAULT_DEGRADATION_PERCENT = 5
_WEIGHT_TOLERANCE = 0.0011  # lets three weights of 0.333 pass
# Term by term: Kubernetes 1.29 cannot bound the cost of map().sum(), and would refuse the CRD.
_WEIGHT_SUM = " + ".join(
    f"(size(d) > {i} ? d[{i}].weight : 0.0)" for i in range(MAX_DISTRIBUTION_SIZE)
)

_THRESHOLDS = (
    "minThroughputMbps",
    "maxPacketLossPercent",
    "maxDelayMs",
    "maxJitterMs",
    "minUplinkMbps",
)
_NO_THRESHOLD = f"give at least one of {', '.join(_THRESHOLDS)}"
_ONE_USER_FIELD = "give either users or userDistribution"
_ONE_TIME_FIELD = "give either after or at"
_PLAIN_SERIES = (
    "a request of a series needs a startTime, and no latestStartTime, replaces or profile"
)

Users = Annotated[Count, Field(ge=1, le=MAX_USERS)]
Offer = Annotated[Number, Field(gt=0, le=MAX_VALUE)]
Threshold = Annotated[Number, Field(gt=0, le=1e9)]


class UserShare(Schema):
    """One number of users and how likely it is."""

    users: Users
    """A number of users."""
    weight: Annotated[Number, Field(gt=0, le=1)]
    """The share of the time with that many users."""


Distribution = Annotated[
    tuple[UserShare, ...],
    Field(min_length=1, max_length=MAX_DISTRIBUTION_SIZE, json_schema_extra=keyed_by("users")),
]


def _check_users(users: int | None, distribution: Distribution | None) -> None:
    if (users is None) == (distribution is None):
        raise ValueError(_ONE_USER_FIELD)
    if distribution is not None:
        require_unique([share.users for share in distribution], "in userDistribution, users")
        total = sum(share.weight for share in distribution)
        if abs(total - 1) >= _WEIGHT_TOLERANCE:
            raise ValueError(f"the weights in userDistribution sum to {total:g}, not to 1")


class ProfileStep(Schema):
    """The users from some time after the start, until the next step or the end."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            ("has(self.users) != has(self.userDistribution)", _ONE_USER_FIELD),
            ("has(self.after) != has(self.at)", _ONE_TIME_FIELD),
        )
    )

    after: Offset = Field(default_factory=lambda: cast(int, "0s"))  # parsed like a given one
    """How long after the start it begins, such as 40m. Give this or at."""
    at: GivenTime | None = None
    """When it begins, if the request has a startTime and no latestStartTime."""
    users: Annotated[Count, Field(ge=0, le=MAX_USERS)] | None = None
    """The number of users, or 0 for a pause. Give this or userDistribution."""
    user_distribution: Distribution | None = None
    """Numbers of users with weights that sum to 1."""

    @model_validator(mode="after")
    def _has_users_and_a_time(self) -> Self:
        if ("after" in self.model_fields_set) == (self.at is not None):
            raise ValueError(_ONE_TIME_FIELD)
        _check_users(self.users, self.user_distribution)
        return self


class SlaSpec(Schema):
    """The quality that each user must get."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            (" || ".join(f"has(self.{name})" for name in _THRESHOLDS), _NO_THRESHOLD)
        )
    )

    min_throughput_mbps: Threshold | None = None
    """The least throughput per user, in Mbit/s."""
    max_packet_loss_percent: Annotated[Number, Field(gt=0, le=100)] | None = None
    """The most packet loss, in percent."""
    max_delay_ms: Threshold | None = None
    """The longest mean packet delay, in milliseconds."""
    max_jitter_ms: Threshold | None = None
    """The largest deviation of packet delay, in milliseconds."""
    min_uplink_mbps: Threshold | None = None
    """The least uplink rate per user, in Mbit/s. No model sizes it: it is booked as it is."""
    max_degradation_percent: Annotated[Number, Field(gt=0, lt=100)] = DEFAULT_DEGRADATION_PERCENT
    """The share of user time for which a threshold may be missed (β), in percent."""

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if not any(name in _THRESHOLDS for name in self.manifest()):
            raise ValueError(_NO_THRESHOLD)
        return self


class Series(Schema):
    """Requests that differ only in their times and offers, and are decided together."""

    name: Label
    """The name that all of them give."""
    size: Annotated[Count, Field(ge=1, le=MAX_SERIES)]
    """How many they are. None is decided before all exist."""
    accept_part: StrictBool | None = None
    """Admit those that can be. By default, all are refused if one is."""


class RequestSpec(Schema):
    """The SLA, the period and the offer. It cannot be changed: apply one that replaces it."""

    model_config = ConfigDict(
        json_schema_extra=rules(
            ("self == oldSelf", "the spec is immutable: delete this object and apply a new one"),
            (
                "has(self.users) ? !has(self.userDistribution)"
                " : has(self.userDistribution) || has(self.profile)",
                _ONE_USER_FIELD,
            ),
            (
                f"!has(self.userDistribution) || [self.userDistribution].all(d, [{_WEIGHT_SUM}]"
                f".all(s, s > {1 - _WEIGHT_TOLERANCE} && s < {1 + _WEIGHT_TOLERANCE}))",
                "the weights in userDistribution must sum to 1",
            ),
            (
                "!has(self.series) || has(self.startTime) && !has(self.latestStartTime)"
                " && !has(self.replaces) && !has(self.profile)",
                _PLAIN_SERIES,
            ),
        )
    )

    slice_class: Name
    """The name of a SliceClass."""
    value: Offer
    """The offer for the whole period. Where the Substrate charges the price, the most to pay."""
    duration: Duration
    """How long the slice lasts, such as 30m or 1h30m."""
    start_time: GivenTime | None = None
    """When the slice starts. Without it, at once."""
    latest_start_time: GivenTime | None = None
    """Book the earliest start, up to this one, at which the slice fits and the offer suffices."""
    replaces: Name | None = None
    """A running or booked slice of this namespace. It ends when this one takes its endpoint."""
    move: bool | None = None
    """If the replaced slice has not begun: whether it is given up whole, or runs until this one
    starts. By default it is given up, unless this one starts exactly at its end."""
    snssai: Snssai | None = None
    """The endpoint to use, such as "1-000001". Without it, a free one is assigned."""
    devices: (
        Annotated[
            tuple[Imsi, ...],
            Field(max_length=MAX_DEVICES, json_schema_extra={"x-kubernetes-list-type": "set"}),
        ]
        | None
    ) = None
    """The IMSIs that may use the slice, in quotes. Without it, a replacement keeps them."""
    users: Users | None = None
    """The number of users. Give this or userDistribution."""
    user_distribution: Distribution | None = None
    """Numbers of users with weights that sum to 1."""
    profile: (
        Annotated[tuple[ProfileStep, ...], Field(min_length=1, max_length=MAX_STEPS)] | None
    ) = None
    """Changes of the users. Each step gets its own allocation. One at the start may take the
    place of users or userDistribution."""
    sla: SlaSpec
    series: Series | None = None

    @model_validator(mode="after")
    def _is_plain_in_a_series(self) -> Self:
        has_more = self.latest_start_time or self.replaces or self.profile
        if self.series and (has_more or self.start_time is None):
            raise ValueError(_PLAIN_SERIES)
        return self

    @model_validator(mode="after")
    def _names_each_device_once(self) -> Self:
        require_unique(list(self.devices or ()), "in devices, the IMSI")
        return self

    @model_validator(mode="after")
    def _has_users_at_all_times(self) -> Self:
        """Check the profile, and store it in one form: later steps only, by `after`, in order."""
        steps: dict[int, ProfileStep] = {}
        for index, step in enumerate(self.profile or ()):
            after = self._offset_of(step, f"profile[{index}]")
            if after in steps:
                raise ValueError(f"profile[{index}] begins at the same time as an earlier step")
            steps[after] = step.model_copy(update={"after": after, "at": None})
        users = {"users": self.users, "user_distribution": self.user_distribution}
        if first := steps.pop(0, None):
            own = {"users": first.users, "user_distribution": first.user_distribution}
            if any(users.values()) and users != own:
                raise ValueError("the profile's step at the start has other users than the spec")
            if first.users == 0:
                raise ValueError("a profile cannot begin with a pause: start the slice later")
            users = own
        # The model is frozen, and a validator may not return another.
        vars(self).update(users, profile=tuple(steps[after] for after in sorted(steps)) or None)
        _check_users(self.users, self.user_distribution)
        return self

    def _offset_of(self, step: ProfileStep, place: str) -> int:
        """Return the seconds from the start to a step. Raises ValueError if it is out of range."""
        if step.at is None:
            if step.after >= self.duration:
                after = format_duration(step.after)
                raise ValueError(f"{place}.after, {after}, must be less than the duration")
            return step.after
        if self.start_time is None or self.latest_start_time is not None:
            raise ValueError(f"{place}.at needs a startTime and no latestStartTime; or use after")
        if not 0 <= step.at - self.start_time < self.duration:
            raise ValueError(f"{place}.at must lie between the slice's start and its end")
        return step.at - self.start_time

    @property
    def has_offer(self) -> bool:
        """Return False for a quote that names no offer."""
        return True

    @property
    def most_users(self) -> int:
        return self.users or max((share.users for share in self.user_distribution or ()), default=0)

    @property
    def steps(self) -> list[tuple[int, "RequestSpec"]]:
        """For each step, its seconds from the start, and this spec with its users."""
        later = (
            (step.after, {"users": step.users, "user_distribution": step.user_distribution})
            for step in self.profile or ()
        )
        return [(0, self), *((after, self.model_copy(update=users)) for after, users in later)]

    def booked_step(self, index: int, booked: int) -> "RequestSpec":
        """Of a schedule of `booked` steps, which lacks those that were over when it was decided."""
        return self.steps[index - booked][1] if booked else self


class Occurrence(Schema):
    """The period of one request of a series."""

    start_time: GivenTime
    """When it starts."""
    duration: Duration
    """How long it lasts."""


class QuoteSpec(RequestSpec):
    """`value` may be left out."""

    value: Offer = Field(default_factory=lambda: MAX_VALUE)
    """The offer. Without it, the answer is the price."""
    occurrences: (
        Annotated[tuple[Occurrence, ...], Field(min_length=1, max_length=MAX_SERIES)] | None
    ) = None
    """Quote a series with these periods, in place of startTime and duration."""

    @model_validator(mode="after")
    def _repeats_a_plain_request(self) -> Self:
        if self.occurrences and (self.latest_start_time or self.replaces or self.profile):
            raise ValueError("occurrences cannot go with latestStartTime, replaces or profile")
        return self

    @property
    def has_offer(self) -> bool:
        return "value" in self.model_fields_set

    def manifest(self) -> dict[str, Any]:
        return {k: v for k, v in super().manifest().items() if k != "value" or self.has_offer}


serve_old_names(__name__)
