"""Measures every setting of a plan, and can be stopped and resumed at any point.

Each finished setting is one file in a folder beside the table, written whole or not at all.
"""

import json
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from datetime import timedelta
from pathlib import Path

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.errors import BadInput, Failure
from slicebroker.model.captures.matching import Options
from slicebroker.model.captures.plan import Plan, Rig, Setting, in_base_units
from slicebroker.model.captures.trial import Shell, Stopped, Timing, measure
from slicebroker.model.captures.windows import COLUMNS, Window

_ATTEMPTS = 2
_A_KILOBIT = 1000 * MILLI  # a larger amount is a rate, and no number of cores
_MOST_OF_A_RATE = 1.1


class Sweep:
    """Measures one plan into one table. `report` is called with each line of progress."""

    def __init__(self, plan: Plan, table: Path, report: Callable[[str], None]) -> None:
        self._plan = plan
        self._table = table
        self._parts = table.with_name(f"{table.name}.parts")
        self._report = report
        self._timing = Timing(plan.settle_seconds, plan.seconds, plan.drain_seconds, True)
        self._settings = plan.settings()
        self._stop = threading.Event()

    def missing(self) -> list[Setting]:
        """Return the settings that have not been measured yet."""
        return [setting for setting in self._settings if not self._part(setting).exists()]

    def seconds_left(self) -> float:
        """Return about how long the missing settings will take."""
        rounds = -(-len(self.missing()) // len(self._plan.rigs))
        return rounds * (self._timing.sending + self._timing.drain)

    def run(self) -> None:
        """Measure the missing settings. However this ends, the table holds all that are done."""
        try:
            self._claim_folder()
            try:
                self._measure_missing()
            finally:
                self._write_table()
        except OSError as error:
            raise Failure(f"{error.filename or self._table}: {error.strerror}") from error

    def stop(self) -> None:
        """Make `run` return soon. Call this from another thread."""
        self._stop.set()

    def _measure_missing(self) -> None:
        todo: queue.SimpleQueue[Setting] = queue.SimpleQueue()
        for setting in self.missing():
            todo.put(setting)
        self._report(f"{todo.qsize()} of {len(self._settings)} settings to measure")
        with ThreadPoolExecutor(len(self._plan.rigs)) as pool:
            try:
                lanes = [pool.submit(self._work, rig, todo) for rig in self._plan.rigs]
                wait(lanes, return_when=FIRST_EXCEPTION)
            finally:
                self.stop()
        for lane in lanes:
            lane.result()

    def _work(self, rig: Rig, todo: "queue.SimpleQueue[Setting]") -> None:
        """Measure settings from the queue on one rig, until none is left."""
        options = Options(clock_offset=rig.clock_offset_seconds, flow=rig.flow)
        has_begun = False
        try:
            while True:
                setting, has_begun = todo.get_nowait(), True
                for attempt in range(1, _ATTEMPTS + 1):
                    try:
                        self._measure(rig, setting, options)
                        break
                    except Failure as failure:
                        if attempt == _ATTEMPTS:
                            raise Failure(f"{setting.name}: {failure}") from failure
                        self._report(f"{setting.name}: trying again, as {failure}")
        except (queue.Empty, Stopped):
            return
        finally:
            if has_begun:
                self._restore(rig)

    def _restore(self, rig: Rig) -> None:
        """Put a rig's limits back, so that the last setting does not stay in force."""
        never = threading.Event()
        try:
            if rig.restore:
                Shell({}, never).run(rig.restore)
            else:
                self._apply(rig, [(axis.name, axis.high) for axis in self._plan.resources], never)
                self._report(
                    "left each resource at its high; a rig's restore can set another limit"
                )
        except Failure as failure:
            self._report(f"the last setting may still be in force, as {failure}")

    def _apply(self, rig: Rig, amounts: Iterable[tuple[str, int]], stop: threading.Event) -> None:
        for name, amount in amounts:
            variables = {
                "AMOUNT": in_base_units(amount),
                "MILLI": str(amount),
                "QUANTITY": format_quantity(amount),
            }
            Shell(variables, stop).run(rig.apply[name])

    def _measure(self, rig: Rig, setting: Setting, options: Options) -> None:
        """Measure one setting and save it. Raises Failure if its figures cannot be true."""
        self._apply(rig, setting.amounts, self._stop)
        traffic = {
            "MBPS": f"{setting.mbps:g}",
            "PACKET_BYTES": str(self._plan.packet_bytes),
            "DURATION": str(self._timing.sending),
            "SEED": f"{self._plan.seed}_{setting.name}",
        }
        windows, notes = measure(
            Shell(traffic, self._stop), rig.send, rig.ingress, rig.egress, self._timing, options
        )
        _check_rates(setting, windows)
        amounts = (in_base_units(amount) for _, amount in setting.amounts)
        lead = (setting.name, setting.split, *amounts, traffic["MBPS"])
        _replace(
            self._part(setting), "".join(",".join((*lead, *w.cells())) + "\n" for w in windows)
        )
        entered = sum(window.entered.packets for window in windows)
        lost = entered - sum(window.delays.count for window in windows)
        total = len(self._settings)
        left = timedelta(seconds=round(self.seconds_left()))
        self._report(
            f"[{total - len(self.missing())}/{total}] {setting.name}: "
            f"lost {lost} of {entered} packets; {left} to go"
        )
        for note in notes:
            self._report(f"{setting.name}: {note}")

    def _claim_folder(self) -> None:
        """Make the folder of parts. Raises BadInput if those in it were measured in another way."""
        fields = {"packet_bytes", "seconds", "settle_seconds"}
        method = self._plan.model_dump(include=fields) | {"resources": self._plan.names}
        text = json.dumps(method)
        self._parts.mkdir(parents=True, exist_ok=True)
        record = self._parts / "method.json"
        if any(self._parts.glob("*.csv")) and record.exists() and record.read_text() != text:
            raise BadInput(
                f"{self._parts} was measured with {record.read_text()}, and this plan has {text}; "
                "remove that folder or name another table"
            )
        _replace(record, text)

    def _write_table(self) -> None:
        names = ["resource"] if len(self._plan.resources) == 1 else self._plan.names
        header = ",".join(("setting", "split", *names, "offered_mbps", *COLUMNS)) + "\n"
        ordered = sorted(self._settings, key=lambda s: (s.split, s.mbps, s.amounts))
        done = [part.read_text() for part in map(self._part, ordered) if part.exists()]
        if done:
            _replace(self._table, header + "".join(done))

    def _part(self, setting: Setting) -> Path:
        return self._parts / f"{setting.name}.csv"


def _check_rates(setting: Setting, windows: Sequence[Window]) -> None:
    """Raise Failure if more has left than a resource that is a rate allows."""
    # The extra second is for a meter's bucket.
    rate = 8 * sum(window.left.bytes for window in windows) / (len(windows) + 1)
    # Of several rates, a smaller one may well be for the other direction.
    name, amount = max(setting.amounts, key=lambda pair: pair[1])
    if amount >= _A_KILOBIT and rate > _MOST_OF_A_RATE * amount / MILLI:
        passed = rate * (len(windows) + 1) / len(windows) / 1e6
        raise Failure(
            f"{passed:.3g} Mbit/s passed while {name} was {format_quantity(amount)}, so that "
            "limit has no effect; check that its apply command limits this traffic"
        )


def _replace(path: Path, text: str) -> None:
    """Write a file whole or not at all."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text)
    partial.replace(path)
