"""The table of methods that limit a rate on a switch.

A new method needs a value in `BandwidthMethod`, a `Shaper` class, and a row here. The plan, the
reconciler, the record of applied targets and doctor's general checks all work from that class.
A method with a server of its own must also name that server in `keys.shaper_location`.
"""

from collections.abc import Mapping

from slicebroker.api.targets import BandwidthMethod
from slicebroker.enforcement.bandwidth.meter_shaper import MeterShaper
from slicebroker.enforcement.bandwidth.queue_shaper import QueueShaper
from slicebroker.enforcement.bandwidth.shaper import Shaper

SHAPERS: Mapping[BandwidthMethod, type[Shaper]] = {
    BandwidthMethod.QUEUE: QueueShaper,
    BandwidthMethod.METER: MeterShaper,
}
