"""`slicebroker model`: captures to tables, tables to models, and questions to a model."""

import click

from slicebroker.cli import model_predict


@click.group()
def command() -> None:
    """Turn captures into tables and tables into models, and query a model."""


command.add_command(model_predict.command, "predict")
