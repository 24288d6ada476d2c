"""`slicebroker model`: the commands that make, correct and query models."""

import click

from slicebroker.cli import (
    model_features,
    model_measure,
    model_predict,
    model_recalibrate,
    model_train,
)


@click.group()
def command() -> None:
    """Measure your network, train or correct a model, and query one."""


command.add_command(model_measure.command, "measure")
command.add_command(model_features.command, "features")
command.add_command(model_features.sweep, "sweep")
command.add_command(model_train.train, "train")
command.add_command(model_train.evaluate, "evaluate")
command.add_command(model_recalibrate.command, "recalibrate")
command.add_command(model_predict.command, "predict")
