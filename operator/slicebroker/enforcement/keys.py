"""The strings that identify a container or a switch in plans and in the record of targets."""

from slicebroker.api.targets import BandwidthMethod, BandwidthTarget, ContainerTarget


def container_point(target: ContainerTarget) -> str:
    """Return the key of a container's limit. Targets with the same key share one limit."""
    return f"{target.method} {target.namespace} {selector_text(target)} {target.container}"


def selector_text(target: ContainerTarget) -> str:
    """Return the target's labels in kubectl's form, such as "app=upf,name=upf1"."""
    return ",".join(f"{key}={value}" for key, value in sorted(target.selector.items()))


def switch_key(resource: str, target: BandwidthTarget) -> str:
    """Return the key of the place that holds a resource's flows and its queues or meters.

    When the key changes, these entries have to move.
    """
    in_onos = f"{resource} {target.method} {target.onos.url} {target.onos.device_id.lower()}"
    in_onos += " uplink" * target.is_uplink
    return " ".join((in_onos, *shaper_location(target)))


def shaper_location(target: BandwidthTarget) -> tuple[str, ...]:
    """Return where the method keeps entries outside ONOS: a server's address, and a place in it."""
    if target.method is BandwidthMethod.QUEUE and target.ovsdb:
        return target.ovsdb.address, target.ovsdb.port
    return ()
