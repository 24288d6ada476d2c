"""Draws the three pictures of a model's card."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slicebroker.model.files import ModelFiles
from slicebroker.model.training.card_parts import PLOTS
from slicebroker.model.training.evaluation import BETAS, KINDS, Trial


def draw(files: ModelFiles, trials: Sequence[Trial], folder: Path) -> None:
    """Write the loss curves, the regression plot and the calibration plot into a folder."""
    # Each stage and metric gets one panel, from the first way of holding settings out.
    panels = [trial for trial in trials if trial.held_out == trials[0].held_out]
    figures = (_loss_curves(files), _regression(panels), _calibration(panels))
    for figure, (name, title) in zip(figures, PLOTS.items(), strict=True):
        figure.suptitle(f"{files.description.name}: {title.lower()}", fontsize=11)
        figure.savefig(folder / name, dpi=90)


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(2 + 3.6 * columns, 1 + 3 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _loss_curves(files: ModelFiles) -> Figure:
    figure, panels = _grid(len(files.tensors))
    for axes, stage, tensors in zip(panels, files.description.stages, files.tensors, strict=True):
        steps, training, held_out = np.median(tensors["curves"], axis=0).T
        axes.plot(steps, training, label="training")
        axes.plot(steps, held_out, label="held-out settings")
        axes.set(title=f"{stage.name}, median over folds", xlabel="step")
        axes.set_ylabel("negative log-likelihood")
    panels[0].legend()
    return figure


def _regression(trials: Sequence[Trial]) -> Figure:
    figure, panels = _grid(len(trials))
    for axes, trial in zip(panels, trials, strict=True):
        measured = np.array([each.rows.mean() for each in trial.outcomes])
        predicted = [each.mean["calibrated"] for each in trial.outcomes]
        spread = [each.rows.std() for each in trial.outcomes]
        axes.errorbar(measured, predicted, xerr=spread, fmt=".", alpha=0.6, elinewidth=0.5)
        axes.axline((0, 0), (1, 1), color="grey", linewidth=0.8)
        axes.set(title=f"{trial.stage}: {trial.metric}", ylabel="predicted mean")
        axes.set_xlabel("measured mean ± deviation of an unseen setting")
    return figure


def _calibration(trials: Sequence[Trial]) -> Figure:
    figure, panels = _grid(len(trials))
    percents = [100 * beta for beta in BETAS]
    for axes, trial in zip(panels, trials, strict=True):
        for kind in KINDS:
            missed = [100 * trial.promises(kind, beta).pooled_misses for beta in BETAS]
            axes.plot(percents, missed, marker="o", label=kind)
        axes.fill_between(percents, percents, 100, color="red", alpha=0.07, label="promise broken")
        axes.set_xscale("log")
        axes.set_yscale("symlog", linthresh=0.1)
        axes.set_xticks(percents, [f"{percent:g}" for percent in percents])
        axes.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
        axes.set(title=f"{trial.stage}: {trial.metric}", xlabel="promised β, %", ylim=(0, 100))
        axes.set_ylabel("rows that missed, %")
    panels[0].legend()
    return figure
