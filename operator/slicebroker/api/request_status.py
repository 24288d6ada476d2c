"""What came of a SliceRequest or a SliceQuote."""

from enum import StrEnum

from pydantic import Field

from slicebroker.api.fields import Conditions, Duration, Quantity, Schema, Time
from slicebroker.api.overview import Overview
from slicebroker.api.request import SlaSpec


class Phase(StrEnum):
    PENDING = "Pending"
    REJECTED = "Rejected"
    SCHEDULED = "Scheduled"
    PROVISIONING = "Provisioning"
    ACTIVE = "Active"
    DEGRADED = "Degraded"
    COMPLETED = "Completed"


class Reason(StrEnum):
    ADMITTED = "Admitted"
    OFFER_TOO_LOW = "OfferTooLow"
    INSUFFICIENT_CAPACITY = "InsufficientCapacity"
    NO_FREE_ENDPOINT = "NoFreeEndpoint"
    SLA_UNACHIEVABLE = "SLAUnachievable"
    OUTSIDE_MODEL_RANGE = "OutsideModelRange"
    QUOTA_EXCEEDED = "QuotaExceeded"
    NAMESPACE_NOT_ALLOWED = "NamespaceNotAllowed"
    INVALID_PERIOD = "InvalidPeriod"
    INVALID_REQUEST = "InvalidRequest"
    LEDGER_FULL = "LedgerFull"
    NOT_REPLACEABLE = "NotReplaceable"
    DEVICE_NOT_ALLOWED = "DeviceNotAllowed"
    TOO_COMPLEX = "TooComplex"
    BUDGET_EXCEEDED = "BudgetExceeded"
    MAINTENANCE = "Maintenance"
    SERIES_REFUSED = "SeriesRefused"


class EndReason(StrEnum):
    EXPIRED = "Expired"
    REPLACED = "Replaced"
    PREEMPTED = "Preempted"
    EVICTED = "Evicted"
    MAINTENANCE = "Maintenance"


class DeviceState(StrEnum):
    PENDING = "Pending"
    SUBSCRIBED = "Subscribed"
    ATTACHED = "Attached"
    UNKNOWN_SIM = "UnknownSim"
    NO_DEFAULT_SLICE = "NoDefaultSlice"
    TOO_MANY_SLICES = "TooManySlices"
    OTHER_DNN = "OtherDnn"
    NOT_ALLOWED = "NotAllowed"
    UNMANAGED = "Unmanaged"


class DeviceStatus(Schema):
    """One device of a slice that is booked or running."""

    imsi: str
    """Its IMSI."""
    state: DeviceState
    """Subscribed: the core lets it use the slice. Attached: it also has a session there."""
    todo: str | None = None
    """What has to happen before it is Attached."""


class Shortfall(Schema):
    """The scarcest resource."""

    resource: str
    """Its name."""
    amount: Quantity
    """How much more of it would have to be free."""


class Advice(Schema):
    """Changes to a refused request. Each one alone would be admitted on the same ledger."""

    minimum_offer: float | None = None
    """The least value that would be admitted."""
    best_sla: SlaSpec | None = Field(default=None, alias="bestSLA")
    """The best SLA that this offer buys."""
    earliest_start: Time | None = None
    """The earliest start at which this offer would be admitted."""
    snssai: str | None = None
    """Another endpoint on which this offer would be admitted."""
    longest_duration: Duration | None = None
    """For an extension: the longest duration that would be admitted."""
    shortfall: Shortfall | None = None


class PriceItem(Schema):
    """What one resource costs: amount / per × hours × rate × surge."""

    resource: str
    """Its name."""
    amount: Quantity
    """The amount that is reserved. With a profile, the most."""
    hours: float
    """For how long. With a profile, an hour at half the amount counts as half an hour."""
    rate: float
    """The price of an hour, with the class's priceFactor. Only under Tariff is it a list price."""
    per: Quantity
    """The amount that the rate is for."""
    surge: float
    """Under Tariff, how many times the rate it costs because of other bookings. Otherwise 1."""
    cost: float
    """Its part of the price."""


class Decision(Schema):
    """The decision. It is made once, and never changes."""

    admitted: bool
    """Whether the slice was admitted."""
    reason: Reason
    """Why, in one word."""
    message: str
    """Why, in a sentence."""
    decided_at: Time
    """When it was decided."""
    substrate: str | None = None
    """The Substrate that was asked."""
    policy: str | None = None
    """The price policy at the time."""
    model: str | None = None
    """The slice model that sized the allocation."""
    model_digest: str | None = None
    """The digest of that model."""
    cost: float | None = None
    """The cheapest allocation, at the prices of the time, for the whole period."""
    charge: float | None = None
    """What the admitted slice pays: its offer, or the price if the Substrate has charge: Price."""
    credit: float | None = None
    """What was taken off a replacement's charge for the unused part of the slice before it."""
    refund: float | None = None
    """What was paid back, because a refundable booking was replaced by a cheaper one."""
    price: float | None = None
    """The least offer that covers the cost. The breakdown adds up to it."""
    breakdown: tuple[PriceItem, ...] | None = None
    """How the price comes about, for each resource."""
    price_factor: float | None = None
    """The class's priceFactor, where it applied and is not 1."""
    refundable_until: Time | None = None
    """Deleting the request until then refunds it in full. Absent if it is not refundable."""
    priority: int | None = None
    """The priority that it was sold with, if that is not 0."""
    preemptible: bool | None = None
    """True if it was sold as one that a request of a higher priority may end."""
    preempted: int | None = None
    """How many slices were ended to make room for it."""
    sale_id: str | None = None
    """Identifies the sale in the lines of the bill."""
    cost_by_resource: dict[str, float] | None = None
    """Each resource's part of the cost."""
    sigma_bound: float | None = None
    """The cost over a proven lower bound on it. 1 means that no allocation is cheaper."""
    outside_assumptions: tuple[str, ...] | None = None
    """The assumptions of the policy's worst-case bound that this request breaks."""
    start_time: Time | None = None
    """When the admitted slice starts."""
    end_time: Time | None = None
    """When it ends."""
    snssai: str | None = None
    """The endpoint that it holds."""
    dnn: str | None = None
    """The data network that its devices ask for."""
    replaces: str | None = None
    """The slice that it takes over from."""
    moved: bool | None = None
    """True if that slice had not begun, and was given up whole."""
    devices: tuple[str, ...] | None = None
    """The IMSIs that it keeps from that slice, if it names none itself."""
    reconstructed: bool | None = None
    """True if a restore lost the original decision, and this one was made from the booking."""
    advice: Advice | None = None


class Delivered(Schema):
    """What the slice gets, for each metric of its SLA. It is written again when one has moved."""

    throughput_mbps: float | None = None
    """The throughput per user, in Mbit/s."""
    uplink_mbps: float | None = None
    """The uplink rate per user, in Mbit/s."""
    packet_loss_percent: float | None = None
    """The packet loss, in percent."""
    delay_ms: float | None = None
    """The mean packet delay, in milliseconds."""
    jitter_ms: float | None = None
    """The deviation of packet delay, in milliseconds."""
    missed_percent: float | None = None
    """The share of the measured time so far in which a threshold was missed, in percent."""


class ScheduledStep(Schema):
    """One step of a profile, as it is booked."""

    start_time: Time
    """When it begins. It lasts until the next one does, or the slice ends."""
    allocation: dict[str, Quantity]
    """The amount reserved of each resource."""


class Downtime(Schema):
    """For how long a running slice has not got what it bought, for its final report."""

    seconds: int
    """In all, before `since`."""
    since: Time | None = None
    """Since when it is not enforced, if it is not now."""
    sla_missed_seconds: int | None = None
    """For how long it has missed its SLA. This lags by up to 30 s, or a tenth."""


class EarlyEnd(Schema):
    """Present if the operator has ended the slice before its time, or is going to."""

    reason: EndReason
    """Preempted, Evicted or Maintenance."""
    time: Time
    """When it ends, whatever its decision says."""
    message: str
    """Why."""
    refund: float
    """What was refunded for the lost time."""


class FinalReport(Schema):
    """What a slice got, once it has ended."""

    as_promised: bool
    """False if it was not enforced, or missed its SLA, for longer than its SLA allows."""
    seconds: int
    """For how long it ran."""
    enforced_seconds: int
    """For how much of that its limits were enforced. 0 where the Substrate enforces nothing."""
    not_enforced_seconds: int
    """For how much of it they should have been, and were not."""
    sla_missed_seconds: int | None = None
    """For how much of the enforced time it missed its SLA. Absent if that was not measured."""
    allowed_miss_seconds: int
    """How much of the enforced time its maxDegradationPercent allows it to miss."""
    refund: float
    """What was refunded for time that was not delivered, or was lost to an early end."""


class RequestStatus(Schema):
    """What came of the request. Only the operator writes it."""

    phase: Phase | None = None
    """Where the request stands."""
    reason: str | None = None
    """In one word, what is wrong with it or why it ended. Admitted if all is well."""
    message: str | None = None
    """The same in one sentence."""
    decision: Decision | None = None
    allocation: dict[str, Quantity] | None = None
    """The amount reserved of each resource: cores, or bit/s. With a profile, the most."""
    schedule: tuple[ScheduledStep, ...] | None = None
    """With a profile: each step's start and allocation."""
    current_step: int | None = None
    """While it runs, the index in the schedule of the step that is in force."""
    replaced_by: str | None = None
    """The request that takes over from it."""
    replaced_at: Time | None = None
    """When that one starts, and so when this one ends, whatever its decision says."""
    early_end: EarlyEnd | None = None
    end_time: Time | None = None
    """When it ends or ended, after any replacement or early end."""
    end_reason: EndReason | None = None
    """Why a Completed slice ended."""
    downtime: Downtime | None = None
    report: FinalReport | None = None
    devices: tuple[DeviceStatus, ...] | None = None
    """Until it ends: how far each of its devices has come."""
    delivered: Delivered | None = None
    boost: dict[str, Quantity] | None = None
    """The boost on top of the allocation, as read back. It can be taken back at any time."""
    boost_changed_at: Time | None = None
    """When the boost last changed, also if it went back to nothing."""
    conditions: Conditions | None = None
    """Admitted: capacity is reserved. Enforced: every limit was read back from its target.
    Ready: it is Scheduled, Active, or Completed as promised. Otherwise Stalled or Reconciling.
    SLAMet: where the Substrate has telemetry, whether the slice gets, or got, what it bought.
    Exclusive: where the Substrate has a core, whether only this tenant can use the endpoint.
    AtRisk: present while maintenance, a lowered capacity or an early end lies ahead of it."""
    observed_generation: int | None = None
    """The generation that this status is about."""


class OccurrenceQuote(Schema):
    """What would come of one request of a series, once the earlier ones are booked."""

    reason: Reason
    """Admitted, or why it would be refused."""
    message: str | None = None
    """Why it would be refused, in a sentence."""
    minimum_offer: float | None = None
    """The least value that would be admitted."""
    charge: float | None = None
    """What it would pay."""
    refundable_until: Time | None = None
    """Until when it could be cancelled for a full refund."""


class QuoteStatus(Schema):
    """What would come of this request now. Nothing is reserved."""

    admitted: bool
    """Whether it would be admitted."""
    reason: str
    """Why, in one word."""
    message: str
    """Why, in a sentence."""
    minimum_offer: float | None = None
    """The least value that would be admitted. Absent when no offer would be."""
    charge: float | None = None
    """What it would pay. Absent when it would be refused."""
    credit: float | None = None
    """What would be taken off a replacement's charge."""
    refund: float | None = None
    """What would be paid back for replacing a refundable booking by a cheaper one."""
    price: float | None = None
    """What the resources cost, before any credit. The breakdown adds up to it."""
    breakdown: tuple[PriceItem, ...] | None = None
    """How the price comes about, for each resource."""
    refundable_until: Time | None = None
    """Until when the booking could be cancelled for a full refund."""
    start_time: Time | None = None
    """When it would start, if it has latestStartTime or replaces."""
    schedule: tuple[ScheduledStep, ...] | None = None
    """With a profile: each step's start and allocation."""
    allocation: dict[str, Quantity] | None = None
    """What it would get for a sufficient offer."""
    alternatives: tuple[dict[str, Quantity], ...] = ()
    """The minimal allocations that keep the SLA, the smallest first."""
    advice: Advice | None = None
    occurrences: tuple[OccurrenceQuote, ...] | None = None
    """For a series, the answer for each period. The charge is then their total."""
    overview: Overview | None = None
