"""`make demo`: the example requests on a local system, told step by step and checked."""

import os
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import yaml

from slicebroker.api.quantity import format_quantity
from slicebroker.api.times import parse_duration
from slicebroker.errors import Failure
from testbed.e2e.campus import TENANT, campus
from testbed.e2e.extension import run_late
from testbed.e2e.scenarios import Narrator, admit_refuse_and_end
from testbed.e2e.site import EXAMPLES, Site
from testbed.e2e.stack import Stack
from testbed.e2e.telemetry import miss_and_boost
from testbed.servers.binaries import binary
from testbed.servers.processes import exit_on_sigterm, wait_for

# A kept demo runs for as long as this link to its folder exists.
_KEPT = Path(__file__).parents[1] / "out" / "demo"


class Storyteller(Narrator):
    def step(self, title: str) -> None:
        click.secho(f"\n== {title}", bold=True)

    def command(self, arguments: tuple[str, ...], output: str) -> None:
        click.secho(f"$ kubectl {shlex.join(arguments)}", fg="cyan")
        click.echo(output, nl=False)

    def targets(self, site: Site) -> None:
        limits = [f"{role} {format_quantity(cpu)}" for role, cpu in site.cpu_limits().items()]
        rates = sorted(site.metered_rates().items())
        flows = [f"flow from {source} through a meter of {rate} kbit/s" for source, rate in rates]
        click.echo(f"CPU limits: {', '.join(limits)}")
        click.echo("ONOS:       " + ("\n            ".join(flows) or "no flows, no meters"))


def _use_the_papers_method(site: Site) -> None:
    """Take the allocator and the pricing of examples/paper.yaml, for the site's shorter slots."""
    paper = next(yaml.safe_load_all((EXAMPLES / "paper.yaml").read_text("utf-8")))["spec"]
    spec, pricing = site.substrate["spec"], paper["pricing"]
    shorter = parse_duration(paper["slotDuration"]) / parse_duration(spec["slotDuration"])
    for bound in ("minValueDensity", "maxValueDensity"):
        pricing[bound] /= shorter
    spec |= {"allocator": paper["allocator"], "pricing": pricing}


def demo(keep: bool, detach: Callable[[], None], method: str = "default") -> None:
    for name in ("etcd", "kube-apiserver", "kubectl", *["helm"] * keep):
        binary(name)
    began = time.monotonic()
    click.echo(
        "Starting a real kube-apiserver, etcd and the operator, with a mock ONOS and a stand-in "
        "for the kubelet.",
        err=True,
    )
    with tempfile.TemporaryDirectory(prefix="slicebroker-") as folder, Stack(Path(folder)) as stack:
        operator = stack.start_operator(wait=False)
        site = stack.site("testbed", slice_class="video", tenant="acme")
        site.add_cell()
        if method == "paper":
            _use_the_papers_method(site)
        else:
            site.add_advised_pricing()
        operator.wait_until_leading()
        try:
            site.install()
            deciders = "ALLOCATOR:.spec.allocator,PRICES:.spec.pricing.policy"
            deciders += ",CHARGES THE:.spec.pricing.charge,COST OVER PRICE:.spec.pricing.sigma"
            listing = ("get", "substrate", site.name, "-o", f"custom-columns={deciders}")
            Storyteller().step("The method that decides")
            Storyteller().command(listing, site.admin.kubectl(*listing))
            admit_refuse_and_end(site, Storyteller())
            run_late(site, Storyteller())
            miss_and_boost(site, Storyteller())
        except Failure as failure:
            raise Failure(f"{failure}\nThe operator's log ends with:\n{operator.tail()}") from None
        click.secho(f"\nEvery check passed, in {time.monotonic() - began:.0f} s.", fg="green")
        if keep:
            _keep(stack, site, detach)


def _keep(stack: Stack, site: Site, detach: Callable[[], None]) -> None:
    """Add a campus with its portals, say how to use it all, and run until told to stop."""
    click.echo("Booking a week on a made-up campus, and starting the portal.", err=True)
    with campus(stack) as (tenants, administrators):
        _KEPT.parent.mkdir(exist_ok=True)
        _KEPT.symlink_to(stack.folder)
        click.echo(
            "It is still running; `make demo-stop` ends it.\n"
            f"The portal, as the tenant {TENANT}:  {tenants.url}\n"
            f"The portal, as the administrator:   {administrators.url}\n"
            "To use the commands:\n"
            f"  export KUBECONFIG={stack.plane.kubeconfig}\n"
            f"  export PATH={binary('kubectl').parent}:{Path(sys.executable).parent}:$PATH\n"
            f"  kubectl slice classes -n {site.tenant}\n"
            "  slicebroker doctor -n slicebroker\n"
            f"Metrics: http://127.0.0.1:{stack.operators[0].port}/metrics\n"
            f"Mock ONOS: {site.onos.url} (login {site.onos.username}:{site.onos.password})\n"
            f"Logs: {stack.folder}"
        )
        detach()
        while _KEPT.resolve() == stack.folder.resolve():
            time.sleep(0.2)


def _stop_the_kept_demo() -> None:
    if _KEPT.is_symlink():
        folder = _KEPT.resolve()
        _KEPT.unlink()
        try:
            wait_for(lambda: not folder.exists(), "the kept demo to end", 20)
        except Failure:
            click.echo(f"The kept demo had died, and left {folder} behind.", err=True)


def _into_the_background() -> Callable[[], None]:
    """Go on in a child. This process ends when the child does, or when it calls the result."""
    reader, writer = os.pipe()
    if child := os.fork():
        os.close(writer)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os.kill(child, signal.SIGTERM))
        sys.exit(0 if os.read(reader, 1) else 1)
    os.setsid()

    def detach() -> None:
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nowhere, stream)
        os.write(writer, b".")

    return detach


@click.command()
@click.option("--keep", is_flag=True, help="Leave it running in the background afterwards.")
@click.option("--stop", is_flag=True, help="End a demo that was kept.")
@click.option(
    "--method",
    type=click.Choice(["default", "paper"]),
    default="default",
    help="paper: RAA finds the allocations, and OPA sets the prices. It needs torch.",
)
def main(keep: bool, stop: bool, method: str) -> None:
    if keep or stop:
        _stop_the_kept_demo()
    if stop:
        return
    detach = _into_the_background() if keep else lambda: None
    exit_on_sigterm()
    try:
        demo(keep, detach, method)
    except Failure as failure:
        sys.exit(f"The demo failed: {failure}")


if __name__ == "__main__":
    main()
