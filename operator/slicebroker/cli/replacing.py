"""What `extend` and `resize` share: write a slice's replacement, show its price, and apply it."""

import itertools
import math
import re
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR

import click

from slicebroker.admission.answers.status import FINISHED, end_of
from slicebroker.admission.pricing.offers import readable
from slicebroker.api import kinds
from slicebroker.api.parsing import parse_spec
from slicebroker.api.request import MAX_VALUE, RequestSpec
from slicebroker.api.times import format_duration, format_time, parse_time
from slicebroker.cli import options
from slicebroker.cli.asking import ask_for_a_quote, await_status
from slicebroker.cli.options import F
from slicebroker.cli.output import amounts, price, print_breakdown, print_data, print_table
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
        """Return the replacement's spec without an offer. It keeps all that is not changed."""
        spec, end = parse_spec(RequestSpec, old["spec"]), parse_time(end_of(old["status"]))
        began = parse_time(old["status"]["decision"]["endTime"]) - spec.duration
        start = end if self.from_the_end else min(start, end - 1)
        steps = [(began + after, s.manifest()) for after, s in spec.steps if began + after < end]
        # A slice cannot begin with a pause, so the users before a pause go on instead.
        busy = [step for begins, step in steps if begins <= start and step.get("users") != 0]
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
            **(
                _users((busy or [steps[0][1]])[-1]) if self.users is None else {"users": self.users}
            ),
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
        click.option("-y", "--yes", is_flag=True, help="In a terminal, do not ask before paying."),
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
    yes: bool = False,
) -> None:
    """Quote a change, and apply it. Of several ways, a later one is taken if clearly cheaper."""
    cluster = Cluster(kubeconfig, context)
    namespace = namespace or cluster.credentials.namespace
    chain = _live_chain(cluster, namespace, name)
    old = chain[-1]
    (spec, quote), *others = (_quoted(cluster, chain, each, offer, timeout) for each in changes)
    for other in others:
        if other[1].get("charge", math.inf) < _CLEARLY_CHEAPER * quote.get("charge", math.inf):
            spec, quote = other
    metadata = {"name": new_name or _next_name(cluster, old), "namespace": namespace}
    request = {"apiVersion": kinds.API_VERSION, "kind": kinds.REQUEST.name, "metadata": metadata}
    request = request | {"spec": spec}
    if output == "table":
        _show_price(metadata["name"], spec, quote)
    result = quote["message"] if not quote["admitted"] else "Nothing was applied."
    if quote["admitted"] and not dry_run and (yes or _agrees(quote["charge"])):
        cluster.create(kinds.REQUEST.path(namespace=namespace), request)
        path = kinds.REQUEST.path(metadata["name"], namespace)
        status = await_status(cluster, path, "decision", timeout)
        request, decision = request | {"status": status}, status["decision"]
        result = decision["message"]
        if decision["admitted"]:
            period = f"from {decision['startTime']} until {decision['endTime']}"
            result = f"{metadata['name']} replaces {decision['replaces']} {period}.\n{result}"
    if output == "table":
        click.echo(f"\n{result}")
    else:
        print_data({"quote": quote, "request": request}, output)


def _agrees(charge: float) -> bool:
    """Ask a person at a terminal whether to pay. A script is not asked, nor for a free change."""
    if not charge or not sys.stdin.isatty():
        return True
    return click.confirm(f"\nPay {price(charge)}?", err=True)


def _live_chain(cluster: Cluster, namespace: str, name: str) -> list[Json]:
    """Return a running or booked slice, with those that it continues or that continue it."""

    def request(name: str | None) -> Json | None:
        valid = name and re.fullmatch("[a-z0-9][a-z0-9.-]*", name)
        return cluster.get(kinds.REQUEST.path(name, namespace)) if name and valid else None

    def is_live(each: Json) -> bool:
        status = each.get("status", {})
        return bool(status.get("decision", {}).get("admitted")) and status["phase"] not in FINISHED

    if (named := request(name)) is None:
        raise BadInput(f"there is no slice {name} in the namespace {namespace}")
    chain = [named]
    while (later := request(chain[-1].get("status", {}).get("replacedBy"))) and later not in chain:
        chain.append(later)
    if not is_live(named):
        if len(chain) > 1 and is_live(chain[-1]):
            raise BadInput(f"{name} is replaced by {chain[-1]['metadata']['name']}: name that one")
        phase = named.get("status", {}).get("phase", "undecided")
        raise BadInput(f"{name} is {phase}, and not running or booked")
    chain = list(filter(is_live, chain))
    while (earlier := request(chain[0]["status"]["decision"].get("replaces"))) and is_live(earlier):
        if earlier in chain or earlier["status"].get("replacedBy") != chain[0]["metadata"]["name"]:
            break
        chain.insert(0, earlier)
    return chain


def _quoted(
    cluster: Cluster, chain: list[Json], change: Change, offer: float | None, timeout: int
) -> tuple[Json, Json]:
    """Return the spec to apply, and the quote for it.

    A change of the users is for all that is left of the chain. Any other changes its last slice.
    """
    old = chain[-1]

    def ask(spec: Json) -> Json:
        return ask_for_a_quote(cluster, old["metadata"]["namespace"], spec, timeout)

    first = old if change.users is None else chain[0]
    guess = max(int(time.time()), parse_time(first["status"]["decision"]["startTime"]))
    draft = change.replacement(old, guess)
    # Where it can, the first question names no start. The answer then has the operator's time.
    keeps_start = change.from_the_end or first is not old
    quote = ask({key: draft[key] for key in draft if key != "startTime" or keeps_start})
    if not quote["admitted"]:
        return draft | {"value": offer or MAX_VALUE}, quote
    spec = change.replacement(old, parse_time(quote["startTime"]))
    if offer is None:
        quote = ask(spec)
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
    credit = readable(quote["credit"], ROUND_FLOOR) if "credit" in quote else None
    money = price(quote.get("price")), credit, price(quote.get("charge"))
    reason = "Available" if quote["admitted"] else quote["reason"]
    row = (name, reason, spec["startTime"], spec["duration"], *money)
    headings = ("name", "reason", "start", "duration", "price", "credit", "charge", "allocation")
    print_table(headings, [(*row, amounts(quote.get("allocation")))])
    if "breakdown" in quote:
        click.echo()
        print_breakdown(quote)
    if quote["admitted"]:
        click.echo(f"\n{quote['message']}")


def _users(spec: Json) -> Json:
    return {key: spec[key] for key in _USERS if key in spec}
