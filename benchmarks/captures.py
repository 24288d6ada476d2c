"""Packets a second and peak memory of `slicebroker model features`, beside tshark.

The captures are synthetic: plain packets at the ingress, and the same ones, less 2%, in GTP-U
within VXLAN at the egress. tshark only prints the fields that a matcher needs, and matches nothing.
"""

import csv
import os
import random
import shutil
import struct
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import click

_PACKET_BYTES, _PER_SECOND, _SNAP_LENGTH = 1250, 3000, 200
_DELAY_US, _LOSS = 4000, 0.02
_FLAT = 1.15  # the most that peak memory may grow with ten times the packets
_ETHERNET = bytes(12) + b"\x08\x00"
_FIELDS = ("frame.time_epoch", "ip.id", "ip.len", "ip.src", "ip.dst", "udp.payload")


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    peak_mb: float


def _udp(port: int, payload: bytes, number: int = 0) -> bytes:
    addresses = bytes((10, 0, 0, 1, 10, 0, 0, 2))
    ip = struct.pack("!BBHHHBBH", 0x45, 0, 28 + len(payload), number % 65536, 0, 64, 17, 0)
    return ip + addresses + struct.pack("!HHHH", 40_000, port, 8 + len(payload), 0) + payload


def _record(microseconds: int, frame: bytes) -> bytes:
    kept = frame[:_SNAP_LENGTH]
    return struct.pack("<IIII", *divmod(microseconds, 10**6), len(kept), len(frame)) + kept


def write_captures(ingress: Path, egress: Path, packets: int) -> int:
    """Returns the number of packets that reach the egress."""
    chance = random.Random(0)
    now, delivered = 1_800_000_000 * 10**6, 0
    with ingress.open("wb") as before, egress.open("wb") as behind:
        for file in (before, behind):
            file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_LENGTH, 1))
        for number in range(packets):
            now += round(chance.expovariate(_PER_SECOND) * 1e6)
            packet = _udp(9000, number.to_bytes(8).ljust(_PACKET_BYTES - 28, b"\0"), number)
            before.write(_record(now, _ETHERNET + packet))
            if chance.random() >= _LOSS:
                gtp = _udp(2152, struct.pack("!BBHI", 0x30, 255, len(packet), 1) + packet)
                vxlan = _udp(4789, b"\x08" + bytes(7) + _ETHERNET + gtp)
                behind.write(_record(now + _DELAY_US, _ETHERNET + vxlan))
                delivered += 1
    return delivered


def _cost(*command: str | Path) -> Cost:
    with tempfile.TemporaryFile() as said:
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=said)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            said.seek(0)
            raise click.ClickException(f"{command[0]} failed: {said.read().decode()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(usage.ru_utime + usage.ru_stime, peak)


def _features(files: tuple[Path, Path], delivered: int) -> Cost:
    table = files[0].with_name("table.csv")
    cost = _cost(sys.executable, "-m", "slicebroker", "model", "features", *files, "-o", table)
    with table.open() as file:
        rows = list(csv.DictReader(file))
    found = round(sum(float(r["in_packet_rate"]) * (1 - float(r["loss"])) for r in rows))
    delays = {float(row["delay_mean"]) for row in rows if row["delay_mean"]}
    if found != delivered or delays != {_DELAY_US / 1e6}:
        raise click.ClickException(f"found {found} of {delivered} packets, with delays {delays}")
    return cost


def _tshark(files: tuple[Path, Path]) -> Cost:
    fields = [word for field in _FIELDS for word in ("-e", field)]
    costs = [_cost("tshark", "-n", "-r", file, "-T", "fields", *fields) for file in files]
    return Cost(sum(cost.cpu_seconds for cost in costs), max(cost.peak_mb for cost in costs))


@click.command()
@click.option("--packets", type=click.IntRange(20_000), default=50_000, help="In the small run.")
def main(packets: int) -> None:
    """Exits 1 if a packet is mismatched or memory grows with the capture, never on a timing."""
    click.echo("| Tool | Frames read | Frames a CPU second | Peak memory |\n|---|--:|--:|--:|")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "ingress.pcap"), Path(folder, "egress.pcap")
        for count in (packets, 10 * packets):
            delivered = write_captures(*files, count)
            costs = {"slicebroker": _features(files, delivered)}
            if shutil.which("tshark"):
                costs["tshark"] = _tshark(files)
            peaks.append(costs["slicebroker"].peak_mb)
            frames = count + delivered
            for tool, cost in costs.items():
                speed = round(frames / cost.cpu_seconds, -3)
                click.echo(f"| {tool} | {frames:,} | {speed:,.0f} | {cost.peak_mb:.0f} MB |")
    if not shutil.which("tshark"):
        click.echo("tshark is not installed, and was left out", err=True)
    if peaks[1] > _FLAT * peaks[0]:
        raise click.ClickException(f"peak memory grew from {peaks[0]:.0f} to {peaks[1]:.0f} MB")


if __name__ == "__main__":
    main()
