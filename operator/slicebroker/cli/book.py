"""`kubectl slice book`."""

import contextlib
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import click
import yaml

from slicebroker.api.request import MAX_SERIES
from slicebroker.api.request_status import Reason
from slicebroker.api.times import format_duration, format_time, parse_time
from slicebroker.cli import options
from slicebroker.cli.asking import (
    OFFER,
    SPAN,
    USERS,
    agrees,
    reading,
    say,
    sla_of,
    sla_options,
    tenant_options,
    yes_option,
)
from slicebroker.cli.output import price, print_breakdown, print_data
from slicebroker.errors import BadInput, Failure
from slicebroker.kube.client import Json
from slicebroker.tenant import booking
from slicebroker.tenant.booking import Offer
from slicebroker.tenant.catalog import only_class
from slicebroker.tenant.client import Tenant
from slicebroker.tenant.recurrence import Period, occurrences
from slicebroker.tenant.when import LocalTime
from slicebroker.tenant.wording import quote_message, wish_words

_ATTEMPTS = 3  # a price may rise between the quote and the decision
_REFUSALS_SHOWN = 5


@click.command("book", context_settings={"show_default": True})
@click.argument("name")
@click.option("--class", "slice_class", metavar="NAME", help="Needed if you have several.")
@click.option("--users", type=USERS, required=True, help="How many use it at once.")
@sla_options
@click.option(
    "--from", "--start", "start", metavar="TIME", default="now", help='Such as "monday 9:00".'
)
@click.option("--to", "--end", "end", metavar="TIME", help="When it ends. Give this or --for.")
@click.option("--for", "--duration", "duration", type=SPAN, help="How long it lasts, such as 90m.")
@click.option("--latest-start", metavar="TIME", help="Take the first free start up to this one.")
@click.option("--repeat", metavar="RULE", help="daily, weekdays, weekly, mon,wed,fri, or an RRULE.")
@click.option("--until", metavar="DATE", help="The last day of a series.")
@click.option("--count", type=click.IntRange(1, MAX_SERIES), help="Or how many bookings it has.")
@click.option("--accept-part", is_flag=True, help="Book a series even if some dates are refused.")
@click.option("--device", "devices", metavar="IMSI", multiple=True, help="A SIM that may use it.")
@click.option("--snssai", metavar="SST-SD", help="The endpoint. By default, any that is free.")
@click.option(
    "--offer", type=OFFER, help="The most to pay for each booking. By default, its price."
)
@click.option("--dry-run", is_flag=True, help="Book nothing. With -o yaml, print the requests.")
@yes_option
@options.output_option
@tenant_options
def command(
    tenant: Tenant, local: LocalTime, name: str, dry_run: bool, yes: bool, output: str, **flags: Any
) -> None:
    """Book a slice called NAME, or with --repeat a series of them.

    It shows the price, asks, and waits for the outcome. A series is booked whole or not at all.

    \b
    kubectl slice book talk --users 3 --throughput 2 --from "friday 14:00" --for 90m
    kubectl slice book lab --users 3 --throughput 2 --from 9:00 --to 12:00 \\
        --repeat weekdays --until 2027-06-30 --tz Europe/Berlin
    """
    periods, spec = _periods(local, flags), _spec(local, flags)
    spec = {"sliceClass": flags["slice_class"] or only_class(tenant)} | spec
    for attempts_left in reversed(range(_ATTEMPTS)):
        offer = _price(tenant, local, name, spec, periods, flags)
        if not dry_run:
            booking.require_new(tenant, offer)
        with contextlib.redirect_stdout(sys.stdout if output == "table" else sys.stderr):
            _show_offer(name, spec, periods, offer, local)
        if dry_run and output != "table":
            _print_manifests(offer, output)
            return
        most = (
            f", or up to {price(flags['offer'])} a booking if the price rises"
            if flags["offer"]
            else ""
        )
        if dry_run or not offer.requests or not agrees(f"Pay {price(offer.charge)}{most}?", yes):
            _show_outcome(name, offer, [], local, output)
            return
        decided = booking.buy(tenant, offer)
        reasons = {each["status"]["decision"]["reason"] for each in decided}
        has_risen = reasons - {Reason.SERIES_REFUSED} == {Reason.OFFER_TOO_LOW}
        if not has_risen or flags["offer"] or not attempts_left:
            break
        click.echo("\nThe price has just risen, and nothing was booked.\n", err=True)
    if len(decided) == 1 and Reason.ADMITTED in reasons:
        decided = [booking.await_start(tenant, decided[0])]
    _show_outcome(name, offer, decided, local, output)


def _periods(local: LocalTime, flags: Json) -> list[Period]:
    """Return the period of each booking that the flags ask for."""
    if (flags["end"] is None) == (flags["duration"] is None):
        raise BadInput("say how long it lasts, with either --for or --to")
    with reading("--from"):
        start = local.parse(flags["start"])
        start = local.now if start == local.parse("today") and not flags["repeat"] else start
    with reading("--to"):
        end = start + (flags["duration"] or 0)
        end = local.parse(flags["end"], start, whole_day=True) if flags["end"] else end
        if end <= start:
            raise ValueError(f"{local.show(end)} is not after the start, {local.show(start)}")
    if flags["repeat"] is None:
        if flags["until"] or flags["count"] or flags["accept_part"]:
            raise BadInput("--until, --count and --accept-part need --repeat")
        return [Period(start, end)]
    if flags["latest_start"]:
        raise BadInput("--latest-start cannot go with --repeat")
    with reading("--until"):
        until = local.parse(flags["until"], start, whole_day=True) if flags["until"] else None
    with reading("--repeat"):
        limits = until, flags["count"], flags["end"] is not None
        return occurrences(flags["repeat"], Period(start, end), local, *limits)


def _spec(local: LocalTime, flags: Json) -> Json:
    """Return the fields of the request that the flags give, apart from its class and period."""
    if (sla := sla_of(flags)) is None:
        raise BadInput(
            "give an SLA, such as --throughput 2. `kubectl slice classes` shows the best"
        )
    with reading("--latest-start"):
        latest = flags["latest_start"] and local.parse(
            flags["latest_start"], local.parse(flags["start"]), whole_day=True
        )
    fields = {
        "users": flags["users"],
        "sla": sla,
        "value": flags["offer"],
        "latestStartTime": latest and format_time(latest),
        "snssai": flags["snssai"],
        "devices": [imsi for given in flags["devices"] for imsi in given.split(",")],
    }
    return {key: value for key, value in fields.items() if value}


def _price(
    tenant: Tenant, local: LocalTime, name: str, spec: Json, periods: Sequence[Period], flags: Json
) -> Offer:
    """Return the offer for one booking, or for a series."""
    if flags["repeat"] is not None:
        return booking.price_series(tenant, name, spec, periods, local, flags["accept_part"])
    ((start, end),) = periods
    when = {} if start == local.now else {"startTime": format_time(start)}
    return booking.price_slice(
        tenant, name, spec | when | {"duration": format_duration(end - start)}
    )


def _show_offer(
    name: str, spec: Json, periods: Sequence[Period], offer: Offer, local: LocalTime
) -> None:
    """Print what is asked for and what it costs, or why it is refused."""
    quote = offer.quote
    say(f"{name}: {wish_words(spec)}, in the class {spec['sliceClass']}", local)
    if "occurrences" not in quote:
        ((start, end),) = periods
        later = parse_time(quote["startTime"]) - start if "startTime" in quote else 0
        click.echo(local.show_period(start + later, end + later))
        if quote["admitted"]:
            click.echo()
            print_breakdown(quote)
        verdict = "" if quote["admitted"] else f"Refused, as {quote['reason']}. "
        say(f"\n{verdict}{quote_message(quote)}", local)
        return
    click.echo(f"{len(periods)} booking{'s' * (len(periods) > 1)}, in {local.zone}")
    click.echo(
        f"First: {local.show_period(*periods[0])}\nLast:  {local.show_period(*periods[-1])}\n"
    )
    answers = list(zip(periods, quote["occurrences"], strict=True))
    refused = [(period, each) for period, each in answers if each["reason"] != Reason.ADMITTED]
    for period, each in refused[:_REFUSALS_SHOWN]:
        say(f"Refused on {local.show(period.start)}: {each['message']}", local)
    if rest := Counter(each["reason"] for _, each in refused[_REFUSALS_SHOWN:]):
        click.echo(f"Also refused: {', '.join(f'{n} as {reason}' for reason, n in rest.items())}.")
    say(quote_message(quote), local)
    if refundable := sum("refundableUntil" in each for _, each in answers):
        click.echo(
            f"{refundable} of them can be cancelled for a full refund, if that is done in time."
        )
    if not offer.requests and len(refused) < len(periods):
        click.echo("To book those that are available, add --accept-part.")


def _print_manifests(offer: Offer, output: str) -> None:
    """Print the requests that would be applied. Raises Failure if there are none."""
    if not offer.requests:
        raise Failure("there is no request to print, because it would be refused")
    if output == "yaml":
        click.echo(
            "---\n".join(yaml.safe_dump(r, sort_keys=False) for r in offer.requests), nl=False
        )
    else:
        print_data({"apiVersion": "v1", "kind": "List", "items": offer.requests}, output)


def _show_outcome(
    name: str, offer: Offer, decided: list[Json], local: LocalTime, output: str
) -> None:
    """Print what was booked, if anything was."""
    if output != "table":
        print_data({"quote": offer.quote, "requests": decided}, output)
        return
    admitted = [each for each in decided if each["status"]["decision"]["admitted"]]
    click.echo()
    refusals = (
        r for r in decided if r not in admitted and r["status"]["reason"] != Reason.SERIES_REFUSED
    )
    for each in list(refusals)[:_REFUSALS_SHOWN]:
        say(f"{each['metadata']['name']} is refused: {each['status']['message']}", local)
    paid = price(booking.total_charge(admitted))
    if not admitted:
        click.echo("Nothing was booked.")
    elif "occurrences" in offer.quote:
        asked = len(offer.quote["occurrences"])
        click.echo(f"{name} is booked: {len(admitted)} of {asked}, for {paid} in all.")
        endpoints = Counter(each["status"]["decision"]["snssai"] for each in admitted)
        click.echo(f"S-NSSAI: {', '.join(f'{s} for {n}' for s, n in endpoints.most_common())}.")
    else:
        status, decision = admitted[0]["status"], admitted[0]["status"]["decision"]
        period = local.show_period(*(parse_time(decision[key]) for key in ("startTime", "endTime")))
        where = f"the S-NSSAI {decision['snssai']}" + (
            f" with the DNN {decision['dnn']}" if "dnn" in decision else ""
        )
        click.echo(f"{name} is booked for {paid}: {period}, on {where}.")
        trouble = "" if status["phase"] in ("Scheduled", "Active") else f" ({status['reason']})"
        click.echo(f"It is {status['phase']}{trouble}.")
