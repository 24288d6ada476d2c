"""Asks the operator which classes a tenant can buy, what they promise, and when they are free."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from slicebroker.api.times import format_time
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Json
from slicebroker.tenant.client import Tenant

_AT_ONCE = 4  # questions
# The reasons for which a question is the tenant's own mistake.
MISTAKES = ("ClassNotFound", "InvalidRequest", "NamespaceNotAllowed")


def class_names(tenant: Tenant) -> list[str]:
    """Return the names of the classes that are open to the tenant."""
    answer = tenant.ask({"overview": {}})
    if "overview" not in answer:
        raise Failure(answer["message"])
    return list(answer["overview"].get("classes", ()))


def only_class(tenant: Tenant) -> str:
    """Return the name of the one class that is open to the tenant. Raises BadInput otherwise."""
    if len(names := class_names(tenant)) != 1:
        raise BadInput(
            f"--class: name one of your classes, which are: {', '.join(names) or 'none'}"
        )
    return names[0]


def describe(tenant: Tenant, names: Sequence[str] = ()) -> list[Json]:
    """Return what each of these classes can promise, or each class that is open to the tenant."""
    return _ask_of_each(tenant, names, {}, "sliceClass")


def calendars(
    tenant: Tenant, start: int, end: int, names: Sequence[str] = (), wish: Json | None = None
) -> list[Json]:
    """Return what is free in each class between two times. `wish` may give `users` and an `sla`."""
    period = {"startTime": format_time(start), "endTime": format_time(end)}
    return _ask_of_each(tenant, names, period | (wish or {}), "calendar")


def _ask_of_each(tenant: Tenant, names: Sequence[str], question: Json, field: str) -> list[Json]:
    """Return each class's answer with its `name`, or with why it is `unavailable`.

    Raises BadInput if a class that was named cannot be asked that.
    """

    def ask(name: str) -> Json:
        answer = tenant.ask({"overview": question | {"sliceClass": name}})
        if "overview" in answer:
            return {"name": name, **answer["overview"][field]}
        if names and answer["reason"] in MISTAKES:
            raise BadInput(without_waiting(answer["message"]))
        return {"name": name, "unavailable": answer["message"]}

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(ask, names or class_names(tenant)))


def without_waiting(message: str) -> str:
    """Return the cause in a message such as "Waiting for its class: ...", for a command."""
    return message.partition(": ")[2] if message.startswith("Waiting for ") else message
