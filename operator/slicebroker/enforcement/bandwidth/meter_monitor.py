"""Judges whether the switch's meter is really the one that ONOS lists under the same id.

ONOS never reads a rate back: it calls a meter ADDED once the switch has any meter with that id. But
ONOS does pass on the switch's age and counters for the meter, and those reveal an impostor.
"""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from slicebroker.clock import Clock
from slicebroker.enforcement.bandwidth.onos import Device, Meter

log = logging.getLogger(__name__)

_DRIFT = 1.01  # the switch's clock may run faster than ours
_DISORDER = 3  # seconds by which an age may go backwards, as ONOS handles replies in parallel


@dataclass
class _Record:
    latest: Meter  # the reading with the highest age
    absent_at: float | None  # when ONOS last lacked the meter. None: an earlier operator made it
    checked: bool = False
    grace: int = 0  # polls in which the meter may restart, because ONOS refills an emptied switch
    was_used: bool = False  # whether the switch has ever counted a flow for the meter
    unused_at: tuple[int, ...] = ()  # its ages at consecutive polls that counted no flow
    suspect: bool = False


class MeterMonitor:
    """Finds meters that may have another rate on the switch than in ONOS.

    A meter that was once suspect stays suspect, and has to be replaced.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._records: dict[int, _Record] = {}
        self._asked_at: float | None = None
        self._since: int | None = None

    def suspects(
        self,
        meters: Iterable[Meter],
        in_use: Collection[int | None],
        asked_at: float,
        device: Device,
        connected_for: float,
    ) -> set[int]:
        """Return the ids of our untrustworthy meters. `meters` was listed after `asked_at`."""
        known, self._records = self._records, {}
        for meter in meters:
            record = known.get(meter.id)
            if record is None or record.latest.rate != meter.rate:
                record = _Record(meter, self._asked_at)
            self._records[meter.id] = record
            if record.checked and (device.since != self._since or not device.available):
                record.grace = 2
            if meter.state != "ADDED" or record.suspect or not device.available:
                continue
            cause = (
                _too_old(record, meter, connected_for, self._clock.monotonic())
                or _was_reset(record, meter)
                or _bypassed(record, meter, meter.id in in_use)
            )
            if cause:
                log.warning("replacing meter %d of %s: %s", meter.id, device.id, cause)
                record.suspect = True
            record.checked = True
        self._asked_at, self._since = asked_at, device.since
        return {number for number, record in self._records.items() if record.suspect}


def _too_old(record: _Record, meter: Meter, connected_for: float, now: float) -> str | None:
    """Return a cause if the switch's meter is too old to be the one that ONOS lists.

    A restarted ONOS hands out ids that the switch still holds, and the switch keeps the old rate.
    """
    if record.absent_at is not None:
        if meter.life > (now - record.absent_at) * _DRIFT:
            return "the switch had a meter with this id already"
    elif not record.checked and meter.life > connected_for:
        return "it is older than the switch's connection, and may be from before an ONOS restart"
    return None


def _was_reset(record: _Record, meter: Meter) -> str | None:
    """Return a cause if the meter's age or packet count went back, as after a manual change.

    Open vSwitch counts from zero after `mod-meter`, and `add-meter` resets the age too.
    """
    before = record.latest
    younger = meter.life < before.life - _DISORDER
    recounted = meter.life > before.life and meter.packets < before.packets
    if record.grace or (meter.life, meter.packets) > (before.life, before.packets):
        record.latest = meter
    if record.grace:
        record.grace -= meter.life != before.life
        return None
    return "it was changed on the switch" if younger or recounted else None


def _bypassed(record: _Record, meter: Meter, in_use: bool) -> str | None:
    """Return a cause if the switch counts no flow for a meter that a flow should use.

    ONOS compares a flow's actions with those on the switch, but does not compare its meter.
    """
    record.was_used |= meter.flows > 0
    if meter.flows or not (in_use and record.was_used):
        record.unused_at = ()
    elif meter.life not in record.unused_at:
        record.unused_at += (meter.life,)
    # The first of these polls may be from before the flow was pointed at the meter.
    return "its flow on the switch no longer uses it" if len(record.unused_at) > 1 else None
