"""Judges the journal against the decisions and reports. It imports nothing of slicebroker."""

from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction

from testbed.chaos.reading import Json

_FLOAT_ERROR = Fraction(1, 10**15)


def bill_faults(
    decisions: Iterable[Json],
    refunds: Mapping[str, float],
    pages: list[Json],
    copies: list[Json],
    lost_time: Mapping[str, float] | None = None,
) -> list[str]:
    """Return what is wrong with the journal's pages, and with the tenants' copies of them.

    `refunds` are those that final reports have shown, by the ID of the sale. `lost_time` is
    the part of each that is for an early end.
    """
    lines = [line for page in pages for line in page["spec"]["lines"]]
    counts = Counter(line["id"] for line in lines)
    faults = [
        f"the line {id_} is written {count} times" for id_, count in counts.items() if count > 1
    ]
    found = {line["id"]: Fraction(line["amount"]) for line in lines}
    for decision in (each for each in decisions if each["admitted"]):
        sale = decision["saleId"]
        charge, credit, refund = (
            _exactly(decision.get(k, 0)) for k in ("charge", "credit", "refund")
        )
        due = {
            sale: charge + credit,
            f"{sale}-credit": -credit or None,
            f"{sale}-refund": -refund or None,
        }
        cuts = -sum(found.pop(id_) for id_ in list(found) if id_.startswith(f"{sale}-cut-"))
        if sale in refunds:
            lost = _exactly((lost_time or {}).get(sale, 0))
            end = -found.pop(f"{sale}-end", 0)
            if not _is_close(cuts, lost) or not _is_close(cuts + end, _exactly(refunds[sale])):
                paid = f"{end} at its end and {cuts} for lost time"
                faults.append(f"the lines of {sale} refund {paid}, and not {refunds[sale]}")
        # Without a report, it was deleted before one was made.
        elif cuts + (end := -found.pop(f"{sale}-end", 0)) > (charge + credit) * (1 + _FLOAT_ERROR):
            paid = f"{float(end)} at its end and {float(cuts)} for lost time"
            faults.append(f"the sale {sale} is refunded more than it paid: {paid}")
        for id_, amount in due.items():
            if (written := found.pop(id_, None)) != amount:
                faults.append(f"the line {id_} has {written}, and should have {amount}")
    faults += [f"no decision accounts for the line {id_}" for id_ in found]
    originals, copied = (
        {p["metadata"]["name"]: p["spec"] for p in each} for each in (pages, copies)
    )
    return faults + ["the tenants' copies differ from the journal"] * (originals != copied)


def total_faults(totals: Json, pages: list[Json]) -> list[str]:
    """Return the namespaces whose lines do not add up to their total in the ledger."""
    faults = []
    for namespace, total in totals.items():
        specs = (page["spec"] for page in pages if page["spec"]["namespace"] == namespace)
        lines = [line for spec in specs for line in spec["lines"]]
        sums = (
            sum(line["slices"] for line in lines),
            sum(Fraction(line["amount"]) for line in lines),
        )
        if sums != (total["slices"], Fraction(total["charged"])):
            faults.append(f"the lines of {namespace} add up to {sums}, and its total is {total}")
    return faults


def _is_close(lines: Fraction | int, stated: Fraction) -> bool:
    """A status has a sum of lines as one float."""
    return abs(lines - stated) <= stated * _FLOAT_ERROR


def _exactly(amount: float) -> Fraction:
    return Fraction(str(amount))
