"""`slicebroker crds`."""

import click

from slicebroker.bundled import bundled


@click.command("crds")
def command() -> None:
    """Print the CustomResourceDefinitions, for `kubectl apply --server-side -f -`."""
    files = sorted(bundled("crds").glob("*.yaml"))
    click.echo("---\n".join(file.read_text(encoding="utf-8") for file in files), nl=False)
