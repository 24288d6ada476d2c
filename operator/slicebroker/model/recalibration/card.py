"""Writes a recalibration's figures as text, and the card of the corrected model."""

from collections.abc import Sequence
from pathlib import Path

from slicebroker.model.recalibration.report import Recalibration
from slicebroker.model.training.card_parts import measured_range, shown, table, wrapped

_HEADER = ("Stage", "Metric", "β", "Missed before", "After", "After, held out", "Promise")
_LEGEND = (
    "The shares are of the observed rows. A promise at β may be missed in β of them. After is on "
    "the rows that the correction was fitted to, so it flatters. Held out is on rows that it was "
    "fitted without. The last column is the median change of the promise."
)


def figures(done: Recalibration) -> str:
    """Return the table of misses before and after, with its legend, as Markdown."""
    rows, evidence = [], []
    for result in done.results:
        for index, each in enumerate(result.misses):
            shares = (each.before_percent, each.after_percent, each.held_out_percent)
            rows.append(
                (
                    *(("", "") if index else (result.stage, result.metric)),
                    f"{each.degradation_percent:g}%",
                    *(f"{share:.1f}%" for share in shares),
                    f"{each.promise_change_percent:+.1f}%",
                )
            )
        evidence.append(
            f"- {result.stage}, {result.metric}: {result.rows} rows in {result.settings} "
            f"setting{'s' * (result.settings > 1)}, worth {result.independent_rows} independent "
            f"ones. Held out: {result.held_out}."
        )
    evidence += [
        f"- An amount of {name} does what {share:.0%} of it did for the model."
        for name, share in done.efficiency.items()
    ]
    if not done.changed:
        evidence.append("- The rows are no worse than the model expects, so no promise changed.")
    return "\n\n".join([table(_HEADER, rows), wrapped(_LEGEND), "\n".join(evidence)])


def card(done: Recalibration, source: str, tables: Sequence[Path], folder: Path) -> str:
    """Return the corrected model's card. `source` is the name of the original model."""
    description = done.files.description
    command = f"{shown(Path(source))} {' '.join(map(shown, tables))} --out {shown(folder)}"
    parts = [
        f"# {description.name}",
        wrapped(description.summary),
        wrapped(description.credit),
        measured_range(description),
        "## Recalibration",
        f"```sh\nslicebroker model recalibrate {command}\n```",
        figures(done),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
