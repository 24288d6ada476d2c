"""Writes a model's card, and its figures as Markdown and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from pydantic.alias_generators import to_camel

from slicebroker.compat.importer import serve_old_names
from slicebroker.model.description import Description
from slicebroker.model.training.card_parts import PLOTS, measured_range, shown, table, wrapped
from slicebroker.model.training.evaluation import CEILING, KINDS, Promises, Trial

_REPORTED = (0.01, 0.05, 0.1)

_PROMISES = """A setting keeps a promise if at most β of its rows miss it. Each cell gives the
calibrated model, and the paper's plain Gaussian in brackets. The last column says what caution
costs: the promise over the setting's measured quantile for throughput (mean), and the distance
between them otherwise (median)."""
_ACCURACY = """The ceiling is what the data's noise allows: the score of a Gaussian
with each setting's own mean and deviation. Wasserstein distances are divided by the measured
mean. The paper's is the pooled one; per setting is harder, because errors cannot cancel."""


def card(
    description: Description, folder: Path, tables: Sequence[Path], trials: Sequence[Trial]
) -> str:
    """Return a model's card. `folder` holds the model, and `tables` are what it was trained on."""
    name, model, files = description.name, shown(folder), " ".join(map(shown, tables))
    scope = (
        f"It predicts {', '.join(f'`{metric}`' for metric in description.metrics)}, at a "
        f"degradation of {description.lowest_degradation_percent:g}% or more."
    )
    if traffic := description.traffic:
        scope += (
            f" Unless a class says otherwise, one user sends {traffic.rate_mbps:g} Mbit/s in "
            f"Poisson packets of {traffic.packet_bytes} bytes."
        )
    parts = [
        f"# {name}",
        wrapped(description.summary),
        wrapped(description.credit),
        measured_range(description),
        wrapped(scope),
        "## Training it again",
        f"```sh\nslicebroker model train {files} --seed {description.seed} --out {model}\n"
        f"slicebroker model evaluate {model} {files} --out {model}\n```",
    ]
    if trials:
        parts += [figures(trials), *(f"![{title}]({file})" for file, title in PLOTS.items())]
    else:
        parts.append("The second command adds the held-out figures to this card.")
    return "\n\n".join(filter(None, parts)) + "\n"


def figures(trials: Sequence[Trial]) -> str:
    """Return the tables of promises and of accuracy, as Markdown."""
    promises, accuracy = [], []
    for trial in trials:
        place = (trial.stage, trial.metric, f"{trial.held_out} ({len(trial.outcomes)})")
        for beta in _REPORTED:
            ours, plain = (_cells(trial.promises(kind, beta)) for kind in KINDS)
            cells = (f"{first} ({second})" for first, second in zip(ours, plain, strict=True))
            promises.append((*(place if beta == _REPORTED[0] else [""] * 3), f"{beta:.0%}", *cells))
        for kind in (*KINDS, CEILING):
            found = (f"{score:.3f}" for score in astuple(trial.accuracy(kind)))
            accuracy.append((*(place if kind == KINDS[0] else [""] * 3), kind, *found))
    where = ("Stage", "Metric", "Held out (settings)")
    scores = ("Pearson, rows", "Pearson, means", "Wasserstein, pooled", "Wasserstein, per setting")
    return "\n\n".join(
        [
            "## Promises on unseen settings",
            wrapped(_PROMISES),
            table((*where, "β", "Settings kept", "Rows missed", "Promise"), promises),
            "## Accuracy on unseen settings",
            wrapped(_ACCURACY),
            table((*where, "Model", *scores), accuracy),
        ]
    )


def figures_as_json(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the same figures as `figures` does, for JSON."""

    def fields(record: Any) -> dict[str, Any]:
        return {to_camel(key): value for key, value in asdict(record).items()}

    items = [
        {
            "stage": trial.stage,
            "metric": trial.metric,
            "heldOut": trial.held_out,
            "settings": len(trial.outcomes),
            "accuracy": {kind: fields(trial.accuracy(kind)) for kind in (*KINDS, CEILING)},
            "promises": [
                {"degradationPercent": round(100 * beta)}
                | {kind: fields(trial.promises(kind, beta)) for kind in KINDS}
                for beta in _REPORTED
            ],
        }
        for trial in trials
    ]
    return {"items": items}


def _cells(promises: Promises) -> tuple[str, str, str]:
    share = promises.share_of_quantile
    cost = f"{promises.median_margin:+.2f}" if share is None else f"{share:.1%}"
    return f"{promises.settings_kept:.1%}", f"{promises.pooled_misses:.2%}", cost


serve_old_names(__name__)
