"""The method Queue: limits each endpoint's rate with a linux-htb queue, written over OVSDB."""

from collections.abc import Callable, Collection, Mapping

from slicebroker.api.targets import Ovsdb
from slicebroker.enforcement.bandwidth.flows import Flow
from slicebroker.enforcement.bandwidth.ovsdb import OvsdbClient
from slicebroker.enforcement.bandwidth.queues import Tables
from slicebroker.enforcement.bandwidth.shaper import Shaper, SwitchClients
from slicebroker.enforcement.bandwidth.shapes import Shape, Shapes, flow_pending
from slicebroker.enforcement.errors import TargetError


class Queues:
    """Reads and writes one owner's queues on one port.

    A rate is changed in place. The new rate counts once ovs-vswitchd has applied the change.
    """

    def __init__(self, client: OvsdbClient, target: Ovsdb, owner: str, device: str = "") -> None:
        self._client = client
        self._target = target
        self._owner = owner
        self._device = device
        self._in_force: dict[str, int | None] = {}

    def read(self) -> Tables:
        """Read the switch's tables, and note which rates ovs-vswitchd has applied."""
        with self._client.connect() as connection:
            tables = Tables(connection, self._target, self._owner, self._device)
        self._in_force = {
            snssai: queue.rate if tables.applied else self._in_force.get(snssai)
            for snssai, (_, queue) in tables.ours.items()
            if tables.shaping
        }
        return tables

    def shape(self, tables: Tables, snssai: str, flow: Flow | None, rate: int | None) -> Shape:
        """Return the state of the endpoint's queue and flow. `rate` is the desired rate."""
        waiting = TargetError(
            "WaitingForQueue", f"ovs-vswitchd has not yet applied the queue of {snssai}"
        )
        if snssai not in tables.ours:
            return Shape(None, True, 0, None, waiting)
        number, queue = tables.ours[snssai]
        in_force = self._in_force.get(snssai)
        steered = flow is not None and flow.confirmed and flow.steers(("QUEUE", number))
        return Shape(
            value=in_force if steered else None,
            current=tables.applied,
            held=max(queue.rate or 0, in_force or 0),
            steering=("QUEUE", number),
            waiting=flow_pending(snssai) if in_force == rate else waiting,
            fault=tables.too_low(snssai, rate) if rate else None,
        )

    def write(
        self,
        tables: Tables,
        rates: Mapping[str, int],
        keep: Collection[str],
        guard: Callable[[], None],
    ) -> bool:
        """Set `rates`, leave the queues in `keep`, and remove our other queues.

        Return True if anything had to change. Raises Outdated if `tables` are no longer current.
        """
        operations = tables.transaction(rates, keep)
        if operations:
            with self._client.connect() as connection:
                guard()
                connection.transact(operations)
        return bool(operations)


class QueueShaper(Shaper):
    """Limits rates with linux-htb queues on the port that the target names."""

    rate_step = 1

    _tables: Tables  # as last read

    def __init__(self, clients: SwitchClients) -> None:
        context, ovsdb = clients.context, clients.target.ovsdb
        assert ovsdb, "the API demands it for this method"
        timeout = context.deadlines.call
        client = OvsdbClient(ovsdb, context.cluster, timeout, context.period, context.clock)
        self._queues = Queues(client, ovsdb, clients.app, clients.onos.device)
        self._guard = context.guard

    def read(self, rates: Mapping[str, int | None], flows: Mapping[str, Flow] | None) -> Shapes:
        self._tables = tables = self._queues.read()
        flows, total = flows or {}, sum(filter(None, rates.values()))
        return Shapes(
            {s: self._queues.shape(tables, s, flows.get(s), rate) for s, rate in rates.items()},
            (tables.unusable() or tables.overbooked(total)) if total else None,
        )

    def write(
        self, rates: Mapping[str, int], keep: Collection[str], flows: Collection[Flow]
    ) -> bool:
        steered_into = {instruction for flow in flows for instruction in flow.instructions}
        in_use = {s for s, (n, _) in self._tables.ours.items() if ("QUEUE", n) in steered_into}
        return self._queues.write(self._tables, rates, {*keep, *in_use}, self._guard)
