"""What `extend` and `resize` share: write a slice's replacement, show its price, and apply it."""

import itertools
import math
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass

import click

from slicebroker.admission.answers.status import FINISHED
from slicebroker.api import kinds
from slicebroker.api.parsing import parse_spec
from slicebroker.api.request import MAX_VALUE, RequestSpec
from slicebroker.api.times import format_duration, format_time, parse_time
from slicebroker.cli import options
from slicebroker.cli.asking import ask_for_a_quote, await_status
from slicebroker.cli.options import F
from slicebroker.cli.output import amounts, number, print_data, print_table
from slicebroker.errors import BadInput
from slicebroker.kube.client import Cluster, Json

_CLEARLY_CHEAPER = 0.9
_USERS = ("users", "userDistribution")


@dataclass(frozen=True)
class Change:
    longer_by: int = 0  # seconds
    users: int | None = None  # for all that is left, whatever profile it had
    from_the_end: bool = False

    def replacement(self, old: Json, start: int) -> Json:
        """A spec that has no offer yet. It keeps all that this change does not name."""
        spec = parse_spec(RequestSpec, old["spec"])
        end = parse_time(old["status"]["decision"]["endTime"])
        start = end if self.from_the_end else min(start, end - 1)
        steps = [(end - spec.duration + after, step.manifest()) for after, step in spec.steps]
        current = [step for begins, step in steps if begins <= start] or [steps[0][1]]
        profile = [
            {"after": format_duration(begins - start), **_users(step)}
            for begins, step in steps[1:]
            if begins > start and self.users is None
        ]
        return {
            "sliceClass": spec.slice_class,
            "replaces": old["metadata"]["name"],
            "startTime": format_time(start),
            "duration": format_duration(end + self.longer_by - start),
            "sla": spec.sla.manifest(),
            **(_users(current[-1]) if self.users is None else {"users": self.users}),
            **({} if spec.devices is None else {"devices": list(spec.devices)}),
            **({"profile": profile} if profile else {}),
        }


def shared_options(function: F) -> F:
    return options.together(
        click.argument("name"),
        options.cluster_options,
        click.option("-n", "--namespace", help="By default, the context's."),
        click.option(
            "--offer",
            type=click.FloatRange(0, MAX_VALUE, min_open=True),
            help="For the whole new period, before the credit. By default, the least that works.",
        ),
        click.option("--new-name", metavar="NAME", help="By default NAME-2, NAME-3 and so on."),
        click.option("--dry-run", is_flag=True, help="Show the price, and apply nothing."),
        click.option("--timeout", type=options.DURATION, default="30s", help="For each answer."),
        options.output_option,
    )(function)


def replace_slice(
    changes: Sequence[Change],
    name: str,
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    offer: float | None,
    new_name: str | None,
    dry_run: bool,
    timeout: int,
    output: str,
) -> None:
    """Of several ways to make the change, a later one is taken only if it is clearly cheaper."""
    cluster = Cluster(kubeconfig, context)
    namespace = namespace or cluster.credentials.namespace
    old = _live_slice(cluster, namespace, name)
    (spec, quote), *others = (_quoted(cluster, old, change, offer, timeout) for change in changes)
    for other in others:
        if other[1].get("charge", math.inf) < _CLEARLY_CHEAPER * quote.get("charge", math.inf):
            spec, quote = other
    metadata = {"name": new_name or _next_name(cluster, old), "namespace": namespace}
    request = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name, "metadata": metadata}
    request = request | {"spec": spec}
    if output == "table":
        _show_price(metadata["name"], spec, quote)
    result = quote["message"] if not quote["admitted"] else "Nothing was applied."
    if quote["admitted"] and not dry_run:
        cluster.create(kinds.REQUEST.path(namespace=namespace), request)
        path = kinds.REQUEST.path(metadata["name"], namespace)
        status = await_status(cluster, path, "decision", timeout)
        request, decision = request | {"status": status}, status["decision"]
        result = decision["message"]
        if decision["admitted"]:
            period = f"from {decision['startTime']} until {decision['endTime']}"
            result = f"{metadata['name']} replaces {name} {period}.\n{result}"
    if output == "table":
        click.echo(f"\n{result}")
    else:
        print_data({"quote": quote, "request": request}, output)


def _live_slice(cluster: Cluster, namespace: str, name: str) -> Json:
    named = {"fieldSelector": f"metadata.name={name}"}
    valid = re.fullmatch("[a-z0-9.-]+", name)
    found = list(cluster.items(kinds.REQUEST.path(namespace=namespace), named)) if valid else []
    if not found:
        raise BadInput(f"there is no slice {name} in the namespace {namespace}")
    status = found[0].get("status", {})
    if "replacedBy" in status:
        raise BadInput(f"{name} is replaced by {status['replacedBy']}: name that one")
    if not status.get("decision", {}).get("admitted") or status["phase"] in FINISHED:
        raise BadInput(f"{name} is {status.get('phase', 'undecided')}, and not running or booked")
    return found[0]


def _quoted(
    cluster: Cluster, old: Json, change: Change, offer: float | None, timeout: int
) -> tuple[Json, Json]:
    """The spec to apply, and the answer to it."""

    def ask(spec: Json) -> Json:
        return ask_for_a_quote(cluster, old["metadata"]["namespace"], spec, timeout)

    # The first question names no start, so that the answer tells the time on the operator's clock.
    guess = max(int(time.time()), parse_time(old["status"]["decision"]["startTime"]))
    draft = change.replacement(old, guess) | {"value": MAX_VALUE}
    quote = ask({key: draft[key] for key in draft if key != "startTime" or change.from_the_end})
    if not quote["admitted"]:
        return draft, quote
    spec = change.replacement(old, parse_time(quote["startTime"]))
    if offer is None:
        quote = ask(spec | {"value": MAX_VALUE})
    spec["value"] = offer or quote.get("minimumOffer", MAX_VALUE)
    return spec, ask(spec) if quote["admitted"] else quote


def _next_name(cluster: Cluster, old: Json) -> str:
    metadata = old["metadata"]
    stem = re.sub(r"-\d+$", "", metadata["name"]) if "replaces" in old["spec"] else metadata["name"]
    listed = cluster.pages(kinds.REQUEST.path(namespace=metadata["namespace"]), metadata_only=True)
    taken = {item["metadata"]["name"] for page in listed for item in page["items"] or ()}
    names = (f"{stem[:240].rstrip('.-')}-{number}" for number in itertools.count(2))
    return next(name for name in names if name not in taken)


def _show_price(name: str, spec: Json, quote: Json) -> None:
    money = (number(quote.get(key)) for key in ("minimumOffer", "credit", "charge"))
    row = (name, quote["reason"], spec["startTime"], spec["duration"], *money)
    headings = ("name", "reason", "start", "duration", "price", "credit", "charge", "allocation")
    print_table(headings, [(*row, amounts(quote.get("allocation")))])


def _users(spec: Json) -> Json:
    return {key: spec[key] for key in _USERS if key in spec}
