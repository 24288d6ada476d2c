"""`slicebroker doctor`."""

from dataclasses import asdict
from pathlib import Path

import click

from slicebroker.admission.sizing.catalog import Catalog
from slicebroker.cli import options
from slicebroker.cli.output import print_data
from slicebroker.diagnostics.doctor import Doctor
from slicebroker.errors import Failure
from slicebroker.kube.client import Cluster
from slicebroker.text import printable


@click.command("doctor")
@click.argument("substrates", nargs=-1, metavar="[SUBSTRATE]...")
@options.cluster_options
@click.option("-n", "--namespace", help="The operator's. By default, where the chart is.")
@options.models_option
@options.output_option
def command(
    substrates: tuple[str, ...],
    kubeconfig: str | None,
    context: str | None,
    namespace: str | None,
    model_folders: tuple[Path, ...],
    output: str,
) -> None:
    """Check a cluster against its Substrates: rights, pods, agents, switches, queries, models.

    It changes nothing, and exits with 1 if a check fails. Run in the operator's pod, it has the
    operator's rights, models and view of the network.
    """
    doctor = Doctor(Cluster(kubeconfig, context), Catalog(model_folders), namespace)
    findings = []
    for finding in doctor.examine(substrates):
        findings.append(finding)
        if output == "table":
            passed = (
                click.style("warn", "yellow") if finding.remedy else click.style("ok  ", "green")
            )
            mark = passed if finding.ok else click.style("FAIL", "red")
            seen = "; ".join(finding.seen.splitlines())
            click.echo(f"{mark}  {printable(f'{finding.subject}: {seen}')}")
            if finding.remedy:
                click.echo(f"      -> {printable(finding.remedy)}")
    if output != "table":
        print_data({"items": [asdict(finding) for finding in findings]}, output)
    if failed := sum(not finding.ok for finding in findings):
        raise Failure(f"{failed} of {len(findings)} checks failed")
