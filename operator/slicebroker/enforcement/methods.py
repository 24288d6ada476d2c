"""The table of enforcement methods.

A new method is a value in the API's enum, a class, and a row here. The plan, the reconcilers, the
record of applied targets and doctor's general checks all take what they need from that class.
"""

from collections.abc import Mapping

from slicebroker.api.targets import BandwidthMethod, BandwidthTarget, CpuMethod
from slicebroker.enforcement.bandwidth.meters import MeterShaper
from slicebroker.enforcement.bandwidth.queue_shaper import QueueShaper
from slicebroker.enforcement.bandwidth.shaper import Shaper
from slicebroker.enforcement.cpu.cgroup_limiter import CgroupLimiter
from slicebroker.enforcement.cpu.limiter import Limiter
from slicebroker.enforcement.cpu.resize_limiter import ResizeLimiter

LIMITERS: Mapping[CpuMethod, type[Limiter]] = {
    CpuMethod.RESIZE: ResizeLimiter,
    CpuMethod.CGROUP: CgroupLimiter,
}

SHAPERS: Mapping[BandwidthMethod, type[Shaper]] = {
    BandwidthMethod.QUEUE: QueueShaper,
    BandwidthMethod.METER: MeterShaper,
}


def switch_key(resource: str, target: BandwidthTarget) -> str:
    """Where a resource's entries live. When this changes, they have to move."""
    in_onos = f"{resource} {target.method} {target.onos.url} {target.onos.device_id.lower()}"
    in_onos += " uplink" * target.is_uplink
    return " ".join((in_onos, *SHAPERS[target.method].location(target)))
