"""Sweeps the lab's stand-ins: `python -m testbed.lab.sweep FOLDER` makes lab-chain's tables.

It drives the lab through the same plan and shell commands that a real testbed would use.
"""

import contextlib
import shlex
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

import click

from slicebroker.api.parsing import parse_spec
from slicebroker.model.captures.plan import Plan
from slicebroker.model.captures.sweep import Sweep
from testbed.lab.console import run_command, say
from testbed.lab.dataplane import GNB, GNB_ADDRESS, PACKET_BYTES, SHAPED_PORT, DataPlane

# A stand-in keeps up from 25m (UPF), 1.04M (OvS) and 50m (gNB) for each Mbit/s.
_AXES = {
    "upf-cpu": {"low": "10m", "high": "200m", "step": "10m", "focusPerMbps": ["15m", "50m"]},
    "transport": {
        "low": "400k",
        "high": "8M",
        "step": "200k",
        "resolution": "100k",
        "focusPerMbps": ["750k", "1600k"],
    },
    "ran-cpu": {"low": "20m", "high": "400m", "step": "10m", "focusPerMbps": ["38m", "78m"]},
}
# Table: the resources that it varies, and where it captures.
_TABLES = {
    "upf": (["upf-cpu"], "upf", "ovs"),
    "ovs": (["transport"], "ovs", "ran"),
    "ran": (["ran-cpu"], "ran", "device"),
    "slice": (list(_AXES), "upf", "device"),
}
# A whole slice is measured at random points where all three stages are near their knees.
_SLICE_FOCUS = {"upf-cpu": ["24m", "50m"], "transport": ["1M", "1800k"], "ran-cpu": ["48m", "85m"]}


def rig(plane: DataPlane, table: str) -> dict[str, object]:
    """Starts the VNFs, of which only those that `table` varies spend CPU on a packet."""
    resources, ingress, egress = _TABLES[table]
    (endpoint,) = plane.endpoints
    apply = {}
    for resource, name in (("upf-cpu", endpoint.upf), ("ran-cpu", GNB)):
        group = plane.cgroups.group(f"kubepods/burstable/pod-{name}/{name}")
        plane.start_vnf(name, group, works=resource in resources)
        quota = shlex.quote(str(plane.cgroups.quota_file(group)))
        apply[resource] = f"echo $((MILLI * 100)) > {quota}"
    if table == "upf":
        plane.vsctl("del-port", "core")  # spares the CPU that the rest of the path would take
    if "transport" in resources:
        queue = plane.vsctl(
            *f"--id=@queue create queue other-config:max-rate=1000000000 "
            f"-- set port {SHAPED_PORT} qos=@qos -- --id=@qos create qos "
            "type=linux-htb other-config:max-rate=1000000000 queues:1=@queue".split()
        ).split()[0]
        plane.tc(
            f"filter add dev {SHAPED_PORT} parent 1: protocol ip u32 "
            f"match ip dst {GNB_ADDRESS} flowid 1:2"
        )
        apply["transport"] = (
            f"ovs-vsctl --db={shlex.quote(plane.ovsdb_address)} set queue {queue} "
            "other-config:min-rate=$AMOUNT other-config:max-rate=$AMOUNT"
        )
    return {
        "apply": {resource: apply[resource] for resource in resources},
        "send": plane.send_command(endpoint),
        "ingress": plane.capture_command(endpoint, ingress),
        "egress": plane.capture_command(endpoint, egress),
    }


def plan(table: str, seconds: int, rigs: list[dict[str, object]]) -> Plan:
    whole = table == "slice"
    axes = [
        {"name": name} | _AXES[name] | ({"focusPerMbps": _SLICE_FOCUS[name]} if whole else {})
        for name in _TABLES[table][0]
    ]
    fields = {
        "resources": axes,
        "ratesMbps": [0.5 * users for users in range(1, 8)],
        "packetBytes": PACKET_BYTES,
        "seconds": seconds,
        "settleSeconds": 2,
        "drainSeconds": 1,
        "grid": not whole,
        "offGrid": 80 if whole else 25,
        "rigs": rigs,
    }
    return parse_spec(Plan, fields)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--table", "tables", type=click.Choice(list(_TABLES)), multiple=True)
@click.option("--seconds", type=click.IntRange(1), default=20, help="Windows for each setting.")
@click.option("--labs", type=click.IntRange(1, 8), default=3, help="Labs for each table.")
def main(folder: Path, tables: tuple[str, ...], seconds: int, labs: int) -> None:
    """Measure upf.csv, ovs.csv and ran.csv, or each --table, into FOLDER. Run again to resume."""
    with contextlib.ExitStack() as stack:
        sweeps = []
        for table in dict.fromkeys(tables or ("upf", "ovs", "ran")):
            rigs = [rig(stack.enter_context(DataPlane(1)), table) for _ in range(labs)]
            report = partial(say, f"{table}:")
            sweeps.append(Sweep(plan(table, seconds, rigs), folder / f"{table}.csv", report))
        pool = stack.enter_context(ThreadPoolExecutor(len(sweeps)))
        for sweep in sweeps:
            stack.callback(sweep.stop)
        done, _ = wait([pool.submit(sweep.run) for sweep in sweeps], return_when=FIRST_EXCEPTION)
        for future in done:
            future.result()


if __name__ == "__main__":
    run_command(main)
