"""The table of methods that limit a container's CPU.

A new method needs a value in `CpuMethod`, a `Limiter` class, and a row here. The plan, the
reconciler, the record of applied targets and doctor's general checks all work from that class.
"""

from collections.abc import Mapping

from slicebroker.api.targets import CpuMethod
from slicebroker.enforcement.cpu.cgroup_limiter import CgroupLimiter
from slicebroker.enforcement.cpu.limiter import Limiter
from slicebroker.enforcement.cpu.resize_limiter import ResizeLimiter

LIMITERS: Mapping[CpuMethod, type[Limiter]] = {
    CpuMethod.RESIZE: ResizeLimiter,
    CpuMethod.CGROUP: CgroupLimiter,
}
