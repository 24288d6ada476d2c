"""Reads a port's linux-htb queues from OVSDB, and builds the transaction that sets ours."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from slicebroker.api.quantity import MILLI, format_quantity
from slicebroker.api.targets import Ovsdb
from slicebroker.enforcement.bandwidth import ports
from slicebroker.enforcement.bandwidth.ovsdb import Connection, as_map, as_uuid, to_map
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.client import Json

_OWNER, _SNSSAI = "slicebroker-owner", "slicebroker-snssai"
_OUR_QOS = {"slicebroker": "qos"}  # every Substrate on the port shares this row
_HTB = "linux-htb"
_WRAP = 8 * 2**32  # Open vSwitch hands tc a rate as 32 bits of bytes a second
HIGHEST_RATE = 34_000_000_000
_UNKNOWN_SPEED = 100_000_000  # what Open vSwitch 2 takes for a link that does not tell its speed
QUEUE_NUMBERS = range(1000, 61_000)  # clear of the low numbers that people pick by hand
_COLUMNS = {
    "Open_vSwitch": ["cur_cfg", "next_cfg"],
    **ports.COLUMNS,
    "QoS": ["_uuid", "type", "queues", "other_config", "external_ids"],
    "Queue": ["_uuid", "other_config", "external_ids"],
}


def _rate(config: Mapping[str, str], key: str) -> int | None:
    """Return a rate from a row's settings, or None. OVSDB does not check that it is a number."""
    text = config.get(key, "")
    return int(text) if text.isascii() and text.isdigit() else None


def _rates(rate: int) -> dict[str, str]:
    return {"max-rate": str(rate), "min-rate": str(rate)}


def _where_uuid(uuid: str) -> list[Any]:
    return [["_uuid", "==", ["uuid", uuid]]]


def _update(table: str, uuid: str, row: Json) -> Json:
    return {"op": "update", "table": table, "where": _where_uuid(uuid), "row": row}


def _unchanged(table: str, uuid: str, row: Json) -> Json:
    """Return an operation that fails the transaction unless the row still has these values."""
    guard = {"op": "wait", "timeout": 0, "until": "==", "columns": list(row), "rows": [row]}
    return guard | {"table": table, "where": _where_uuid(uuid)}


@dataclass(frozen=True)
class Queue:
    uuid: str
    config: dict[str, str]
    owner: str | None
    snssai: str

    @property
    def rate(self) -> int | None:
        """Return the queue's rate if its only settings are an equal min-rate and max-rate."""
        rate = _rate(self.config, "max-rate")
        return rate if rate and self.config == _rates(rate) else None


@dataclass(frozen=True)
class _Qos:
    uuid: str
    type: str
    queues: dict[int, list[str]]  # references, by queue number
    config: dict[str, str]
    ours: bool


class Tables:
    """A snapshot of the switch's queues, as seen by one owner on one port."""

    def __init__(self, connection: Connection, target: Ovsdb, owner: str, device: str = "") -> None:
        """Read the tables. `device` is ONOS's ID for the bridge that has the flows."""
        selects = [
            {"op": "select", "table": table, "where": [], "columns": columns}
            for table, columns in _COLUMNS.items()
        ]
        results = (result["rows"] for result in connection.transact(selects))
        root, bridges, port_rows, interfaces, qos, queues = results
        self._target = target
        self._link_rate = min(target.link_rate // MILLI, HIGHEST_RATE)
        self._owner = owner
        # Whether ovs-vswitchd has applied every change.
        self.applied = bool(root) and root[0]["cur_cfg"] >= root[0]["next_cfg"]
        self._qos_of = {port["_uuid"][1]: as_uuid(port["qos"]) for port in port_rows}
        named = (ports.Port(row, interfaces) for row in port_rows if row["name"] == target.port)
        self._port = next(named, None)
        uuid = self._port.uuid if self._port else ""
        every = list(map(ports.Bridge.of, bridges))
        self.flow_bridge = next((bridge for bridge in every if bridge.device == device), None)
        self._bridges = [b for b in every if uuid in b.ports or b is self.flow_bridge]
        self._all_qos = {
            row["_uuid"][1]: _Qos(
                row["_uuid"][1],
                row["type"],
                as_map(row["queues"]),
                as_map(row["other_config"]),
                ours=_OUR_QOS.items() <= as_map(row["external_ids"]).items(),
            )
            for row in qos
        }
        self._qos = self._all_qos.get(self._qos_of.get(uuid) or "")
        self._queues: dict[str, Queue] = {}
        for row in queues:
            uuid, tags = row["_uuid"][1], as_map(row["external_ids"])
            config = as_map(row["other_config"])
            self._queues[uuid] = Queue(uuid, config, tags.get(_OWNER), tags.get(_SNSSAI, ""))
        linked = self._qos.queues if self._qos else {}
        on_port = {number: self._queues[reference[1]] for number, reference in linked.items()}
        self._others = [queue for queue in on_port.values() if queue.owner != owner]
        # Our queues on the port and their numbers, by S-NSSAI.
        self.ours = {q.snssai: (number, q) for number, q in on_port.items() if q.owner == owner}

    @property
    def shaping(self) -> bool:
        """Return True if the port has a QoS row that needs no repair by us."""
        return self._qos is not None and not (self._qos.ours and self._repairs(self._qos))

    @property
    def foreign_qos(self) -> bool:
        """Return True if the port has a QoS row that slicebroker did not create."""
        return self._qos is not None and not self._qos.ours

    def unusable(self) -> TargetError | None:
        """Return why the port cannot take our queues, or None if it can."""
        port = self._target.port
        if self._port is None:
            return TargetError(
                "PortNotFound", f"OVSDB at {self._target.address} has no port {port}"
            )
        if error := self._port.cannot_shape():
            return error
        for bridge in () if self._target.allow_userspace_datapath else self._bridges:
            if error := bridge.ignores_queues():
                return error
        if self._qos and self.foreign_qos and self._qos.type != _HTB:
            text = f"port {port} has somebody else's QoS of type {self._qos.type}, not {_HTB}"
            return TargetError("QosClash", text)
        return None

    def overbooked(self, wanted: int) -> TargetError | None:
        """Return an error if `wanted` bit/s and others' guarantees exceed the port's rate.

        Open vSwitch does not check this itself.
        """
        theirs = sum(_rate(queue.config, "min-rate") or 0 for queue in self._others)
        ceiling = self._link_rate
        if self._qos and self.foreign_qos:
            speed = (self._port and self._port.speed) or _UNKNOWN_SPEED
            given = _rate(self._qos.config, "max-rate")
            ceiling = given % _WRAP if given else min(ceiling, speed % _WRAP)
        if wanted + theirs <= ceiling:
            return None
        port, rate = self._target.port, format_quantity(ceiling * MILLI)
        return TargetError(
            "PortOverbooked", f"the queues on port {port} add up to more than its {rate}"
        )

    def too_low(self, snssai: str, rate: int) -> TargetError | None:
        """Return an error if the rate is below the lowest that a queue on the port can have."""
        if self._port is None or rate >= self._port.lowest_rate:
            return None
        wanted, least = (format_quantity(r * MILLI) for r in (rate, self._port.lowest_rate))
        text = f"{snssai} has {wanted} bit/s, but no queue on port {self._target.port} is under"
        return TargetError("RateOutOfRange", f"{text} {least}")

    def transaction(self, rates: Mapping[str, int], keep: Collection[str]) -> list[Json]:
        """Return the operations that set `rates`, leave `keep`, and remove our other queues.

        Both arguments go by S-NSSAI. The list is empty if nothing has to change.
        """
        if self.unusable():
            rates, keep = {}, ()
        staying = {q.uuid for s, (_, q) in self.ours.items() if s in rates or s in keep}
        going = {u for u, q in self._queues.items() if q.owner == self._owner and u not in staying}
        changes: list[Json] = [
            {"op": "delete", "table": "Queue", "where": _where_uuid(uuid)} for uuid in sorted(going)
        ]
        added: dict[int, list[str]] = {}
        for snssai, rate in rates.items():
            row = {"other_config": to_map(_rates(rate))}
            if snssai not in self.ours:
                name = f"queue{len(added)}"
                row["external_ids"] = to_map({_OWNER: self._owner, _SNSSAI: snssai})
                changes.append({"op": "insert", "table": "Queue", "row": row, "uuid-name": name})
                added[self._free_number(snssai, added)] = ["named-uuid", name]
            elif self.ours[snssai][1].rate != rate:
                changes.append(_update("Queue", self.ours[snssai][1].uuid, row))
        for qos in self._all_qos.values():
            on_port = qos is self._qos
            changes += self._relink(qos, going, added if on_port else {}, on_port and bool(rates))
        if added and self._port and self._qos is None:
            config = to_map({"max-rate": str(self._link_rate)})
            new = {"type": _HTB, "other_config": config, "external_ids": to_map(_OUR_QOS)}
            new["queues"] = to_map(added)
            changes += [
                _unchanged("Port", self._port.uuid, {"qos": ["set", []]}),
                {"op": "insert", "table": "QoS", "row": new, "uuid-name": "qos"},
                _update("Port", self._port.uuid, {"qos": ["named-uuid", "qos"]}),
            ]
        if not changes:
            return []
        count = {"op": "mutate", "table": "Open_vSwitch", "where": []}
        return [*self._guards(), *changes, count | {"mutations": [["next_cfg", "+=", 1]]}]

    def _guards(self) -> list[Json]:
        """Return operations that fail the transaction if our queues changed since the read.

        A write that arrives late must not raise a rate into room that has since been used.
        """
        rows = [
            ("Queue", q.uuid, {"other_config": to_map(q.config)}) for _, q in self.ours.values()
        ]
        if self._qos:
            rows.append(("QoS", self._qos.uuid, {"queues": to_map(self._qos.queues)}))
        return [_unchanged(*row) for row in rows]

    def _relink(
        self, qos: _Qos, going: set[str], added: dict[int, list[str]], in_use: bool
    ) -> list[Json]:
        """Return the operations that update a QoS row's queue map, or delete our empty row.

        In somebody else's row, only our own entries of the map ever change.
        """
        queues = {n: queue for n, queue in qos.queues.items() if queue[1] not in going} | added
        guard = _unchanged("QoS", qos.uuid, {"queues": to_map(qos.queues)})
        if qos.ours and not queues:
            changes = [guard]
            for port in (port for port, uuid in self._qos_of.items() if uuid == qos.uuid):
                changes.append(_unchanged("Port", port, {"qos": ["uuid", qos.uuid]}))
                changes.append(_update("Port", port, {"qos": ["set", []]}))
            return [*changes, {"op": "delete", "table": "QoS", "where": _where_uuid(qos.uuid)}]
        row = self._repairs(qos) if qos.ours and in_use else {}
        if queues != qos.queues:
            row["queues"] = to_map(queues)
        return [guard, _update("QoS", qos.uuid, row)] if row else []

    def _repairs(self, qos: _Qos) -> Json:
        """Return the columns to correct in our QoS row.

        Substrates that disagree on the link rate settle on the highest, so that they do not fight.
        """
        row: Json = {} if qos.type == _HTB else {"type": _HTB}
        ceiling = _rate(qos.config, "max-rate") or 0
        shared = any(queue.owner for queue in self._others)
        if not self._link_rate <= ceiling <= (HIGHEST_RATE if shared else self._link_rate):
            row["other_config"] = to_map(qos.config | {"max-rate": str(self._link_rate)})
        return row

    def _free_number(self, snssai: str, added: Collection[int]) -> int:
        """Return an unused queue number for the endpoint.

        An endpoint gets the same number each time, so that a leftover flow feeds no other queue.
        """
        taken = {*added, *(self._qos.queues if self._qos else ())}
        offset = zlib.crc32(f"{self._owner} {snssai}".encode())
        while QUEUE_NUMBERS[offset % len(QUEUE_NUMBERS)] in taken:
            offset += 1
        return QUEUE_NUMBERS[offset % len(QUEUE_NUMBERS)]
