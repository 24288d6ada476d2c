"""Puts SLAs, classes and prices into words, for the commands and the portal alike."""

from collections.abc import Mapping
from typing import Any

from slicebroker.admission.pricing.offers import exactly, in_full
from slicebroker.api.request import DEFAULT_DEGRADATION_PERCENT
from slicebroker.kube.client import Json

BREAKDOWN_HEADINGS = ("resource", "amount", "hours", "rate an hour", "surge", "cost")
_SLA_WORDS = {
    "minThroughputMbps": "throughput {:g} Mbit/s",
    "minUplinkMbps": "uplink {:g} Mbit/s",
    "maxDelayMs": "delay {:g} ms",
    "maxJitterMs": "jitter {:g} ms",
    "maxPacketLossPercent": "loss {:g}%",
}


def sla_words(sla: Mapping[str, float]) -> str:
    """Describe an SLA's thresholds, such as "throughput 5 Mbit/s, delay 20 ms"."""
    return ", ".join(
        words.format(sla[field]) for field, words in _SLA_WORDS.items() if field in sla
    )


def wish_words(spec: Json) -> str:
    """Describe a slice's users and SLA, such as "3 users with throughput 2 Mbit/s"."""
    users = None if spec.get("profile") else spec.get("users")
    who = "a varying number of users" if users is None else f"{users} user{'s' * (users > 1)}"
    missed = spec["sla"].get("maxDegradationPercent", DEFAULT_DEGRADATION_PERCENT)
    share = f", {100 - missed:.12g}% of the time" * (missed != DEFAULT_DEGRADATION_PERCENT)
    return f"{who} with {sla_words(spec['sla'])}{share}"


def quote_message(quote: Json) -> str:
    """Return a quote's message, without the words that it books nothing."""
    message: str = quote["message"].removeprefix("This quote books nothing: ")
    return message if message.startswith("spec.") else message[0].upper() + message[1:]


def breakdown_rows(answer: Mapping[str, Any]) -> list[list[str]]:
    """Return how the price in a quote or a decision comes about, down to its charge."""
    rows = [
        [
            item["resource"],
            item["amount"],
            f"{item['hours']:.6g}",
            f"{in_full(exactly(float(format(item['rate'], '.6g'))))} for {item['per']}",
            f"{item['surge']:.4g}",
            in_full(exactly(item["cost"])),
        ]
        for item in answer["breakdown"]
    ]
    stated, credit = exactly(answer["price"]), exactly(answer.get("credit", 0))
    sums = {"price": stated}
    if "charge" in answer and (charge := exactly(answer["charge"])) != stated:
        rest = charge + credit - stated
        sums |= {"offered above it" if rest > 0 else "waived": rest, "credit": -credit}
        sums = {name: amount for name, amount in sums.items() if amount} | {"charge": charge}
    return rows + [[name, "", "", "", "", in_full(amount)] for name, amount in sums.items()]


def class_limits(overview: Json) -> str:
    """Describe a class's limits in a sentence or two."""
    users = " to ".join(map(str, sorted({overview["fewestUsers"], overview["mostUsers"]})))
    text = f"{users} users, for up to {_days(overview['maxDuration'])}"
    text += f", starting up to {_days(overview['bookingHorizon'])} ahead."
    if "maxUplinkMbps" in overview:
        text += f" Up to {overview['maxUplinkMbps']:g} Mbit/s of uplink in all."
    if overview.get("priority"):
        text += f" Priority {overview['priority']}."
    if overview.get("preemptible"):
        text += " A slice of a higher priority may end it early, with a refund."
    return text


def _days(duration: str) -> str:
    """Write a duration of several whole days in days."""
    hours = duration.removesuffix("h")
    is_days = hours.isdigit() and int(hours) > 24 and int(hours) % 24 == 0
    return f"{int(hours) // 24} days" if is_days else duration
