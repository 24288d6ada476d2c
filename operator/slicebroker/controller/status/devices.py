"""The part of a request's status that says how far each device has come, and what is left to do."""

from collections.abc import Mapping

from slicebroker.api.request_status import DeviceState
from slicebroker.kube.client import Json

_TODO = {
    DeviceState.PENDING: "Wait until it is Subscribed. A device that asks earlier is refused.",
    DeviceState.SUBSCRIBED: "If it is not connected, set {network} on it, and restart it.",
    DeviceState.UNKNOWN_SIM: "Have an administrator register this SIM in the core.",
    DeviceState.NO_DEFAULT_SLICE: "Have an administrator give this SIM a default slice.",
    DeviceState.TOO_MANY_SLICES: "This SIM has 8 slices, the most that it can. One has to end.",
    DeviceState.OTHER_DNN: "Have an administrator add the DNN to its existing subscription.",
    DeviceState.NOT_ALLOWED: "The Substrate no longer lists this SIM as this namespace's.",
    DeviceState.UNMANAGED: "Have an administrator subscribe it to {network}, then restart it.",
}


def device_statuses(states: Mapping[str, DeviceState], decision: Json) -> list[Json] | None:
    """Return `status.devices` for these states, which are by IMSI."""
    network = f"the S-NSSAI {decision.get('snssai')}"
    network += f" and the DNN {decision['dnn']}" if "dnn" in decision else ""
    return [
        {"imsi": imsi, "state": state.value}
        | ({"todo": _TODO[state].format(network=network)} if state in _TODO else {})
        for imsi, state in states.items()
    ] or None
