"""Keeps every source open while UEs come and go, and turns their counts into metrics."""

import contextlib
import logging
import select
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from slicebroker.api.snssai import identity
from slicebroker.errors import Failure
from slicebroker.logs import LogOnce
from slicebroker.probe import interfaces, netns
from slicebroker.probe.counts import Counts
from slicebroker.probe.runs import Run
from slicebroker.probe.sources import Kind, Source, udp_address
from slicebroker.probe.streams import StreamSocket

log = logging.getLogger(__name__)

_PREFIX = "slicebroker_probe_"
_LABELS = ("snssai", "kind", "source", "probe")
_BATCH_SECONDS = 0.005  # packets are read in batches, which costs less CPU than one by one
# The name of each counter, the field of Counts that it shows, its help, and who has it.
_AT_THE_UE, _KNOW_THE_OFFER = (Kind.STREAM, Kind.INTERFACE), (Kind.STREAM, Kind.INGRESS)
_COUNTERS = (
    ("received_packets", "received_packets", "Packets that reached the UE", _AT_THE_UE),
    ("received_bytes", "received_bytes", "Their size, with IP headers", _AT_THE_UE),
    ("offered_packets", "offered_packets", "Packets sent towards the UE", _KNOW_THE_OFFER),
    ("offered_bytes", "offered_bytes", "Their size, with IP headers", _KNOW_THE_OFFER),
    ("delay_squared_seconds", "delay_squares", "The sum of squared delays", (Kind.STREAM,)),
    ("uplink_offered_bytes", "uplink_offered_bytes", "What the UE sent", (Kind.INTERFACE,)),
    ("uplink_received_bytes", "uplink_received_bytes", "What the UPF passed on", (Kind.INGRESS,)),
)


@dataclass(frozen=True)
class Reading:
    """The counts of one interface or socket at one moment."""

    source: Source
    netns: str  # the name of the one that was read; empty for the probe's own
    counts: Counts | None  # None: it cannot be read now

    @property
    def name(self) -> str:
        return f"{self.source.place}@{self.netns}" if self.netns else self.source.place


_Key = tuple[Source, netns.Namespace]


class Probe(Collector):
    """Counts at all its sources. Use it in a `with` block, and keep calling `receive`.

    A source that cannot be read has no counters, so that it is never taken for an idle one.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.runs: dict[str, Run] = {}  # that are being recorded, by the S-NSSAI's identity
        self._name = netns.own_name()
        self._sources = sources
        self._sockets: dict[_Key, StreamSocket] = {}
        self._ingresses: dict[_Key, interfaces.IngressCounter] = {}
        self._lock = threading.Lock()
        self._problems = LogOnce(log)

    def __enter__(self) -> Self:
        """Open the sockets in the probe's own namespace. Those of UEs may open later."""
        for source in self._sources:
            if source.kind is Kind.STREAM and source.netns is None:
                try:
                    self._counts(source, netns.OWN)
                except OSError as error:
                    self.__exit__()
                    raise Failure(f"cannot receive on {source}: {error.strerror}") from error
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._sources = ()
            self._forget_all_but(set())

    def receive(self, seconds: float) -> None:
        """Receive test packets for this many seconds."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            poll = select.poll()
            with self._lock:
                for stream in self._sockets.values():
                    stream.read()
                    poll.register(stream, select.POLLIN)
            time.sleep(_BATCH_SECONDS)
            poll.poll(1000 * left)

    def readings(self) -> list[Reading]:
        """Read every source. Open those that have appeared, and close those that have gone."""
        with self._lock:
            found = {source: netns.find(source.netns) for source in self._sources}
            self._forget_all_but({(s, each) for s, some in found.items() for each in some})
            readings = []
            for source, namespaces in found.items():
                if namespaces:
                    self._problems.clear(source)
                else:
                    self._problems.log(f"{source}: there is no such network namespace", source)
                    readings.append(Reading(source, source.netns or "", None))
                if source.is_a_set and namespaces:
                    readings += self._readings_in(source, namespaces)
                else:
                    readings += [self._reading(source, namespace) for namespace in namespaces]
            return readings

    def counts_for(self, snssai: str) -> bool:
        """Return True if any source belongs to the S-NSSAI with this identity."""
        return any(identity(source.snssai) == snssai for source in self._sources)

    def ingresses(self, snssai: str) -> list[tuple[str, netns.Namespace]]:
        """Return the name and the namespace of each TUN device of an endpoint's UPF."""
        return self._interfaces(snssai, Kind.INGRESS)

    def listeners(self, snssai: str) -> list[tuple[str, int]]:
        """Return the IPv4 address and the port at which each UE of an endpoint takes test packets.

        A socket that is bound to 0.0.0.0 stands for each of the UEs' interfaces in its namespace.
        """
        self.readings()
        with self._lock:
            sockets = [key for key in self._sockets if identity(key[0].snssai) == snssai]
        found, ues = set(), self._interfaces(snssai, Kind.INTERFACE)
        for source, namespace in sockets:
            host, port = udp_address(source.place)
            with contextlib.suppress(OSError):  # the UE has just gone
                present = {n: str(a) for n, a in namespace.run(interfaces.addresses).items()}
                if host == "0.0.0.0":
                    own = (name for name, where in ues if where == namespace and name in present)
                    found |= {(present[name], port) for name in own}
                elif ":" not in host:
                    found.add((host, port))
        return sorted(found)

    def collect(self) -> Iterator[Metric]:
        """Yield the metrics of every source, for Prometheus."""
        # Two wildcards may match one namespace, and Prometheus takes each series only once.
        readings = {
            (each.source.snssai, each.source.kind, each.name, self._name): each
            for each in self.readings()
        }.items()
        up = GaugeMetricFamily(f"{_PREFIX}up", "1 while the source can be read", labels=_LABELS)
        delay = SummaryMetricFamily(f"{_PREFIX}delay_seconds", "One-way delay", labels=_LABELS)
        for labels, reading in readings:
            up.add_metric(labels, reading.counts is not None)
            if reading.counts and reading.source.kind is Kind.STREAM:
                delay.add_metric(labels, reading.counts.timed_packets, reading.counts.delay_seconds)
        yield from (up, delay)
        for name, field, text, kinds in _COUNTERS:
            counter = CounterMetricFamily(_PREFIX + name, text, labels=_LABELS)
            for labels, reading in readings:
                if reading.counts and reading.source.kind in kinds:
                    counter.add_metric(labels, getattr(reading.counts, field))
            yield counter

    def _interfaces(self, snssai: str, kind: Kind) -> list[tuple[str, netns.Namespace]]:
        """Return the name and the namespace of each present interface of this kind of source."""
        found = []
        for source in (s for s in self._sources if s.kind is kind and identity(s.snssai) == snssai):
            for namespace in netns.find(source.netns):
                with contextlib.suppress(OSError):
                    found += [(name, namespace) for name in _matching(source, namespace)]
        return found

    def _readings_in(self, source: Source, namespaces: list[netns.Namespace]) -> list[Reading]:
        """Read each interface that the source stands for. Most namespaces may have none."""
        readings = []
        for namespace in namespaces:
            try:
                names = _matching(source, namespace)
            except OSError as error:
                self._problems.log(f"{source}: {error.strerror}", (source, namespace.name))
                readings.append(Reading(source, namespace.name, None))
            else:
                readings += [self._reading(replace(source, place=n), namespace) for n in names]
        if readings:
            self._problems.clear((source, None))
        else:
            self._problems.log(f"{source}: there is no such interface", (source, None))
        return readings or [Reading(source, source.netns or "", None)]

    def _reading(self, source: Source, namespace: netns.Namespace) -> Reading:
        key = source, namespace.name
        try:
            reading = Reading(source, namespace.name, self._counts(source, namespace))
            self._problems.clear(key)
        except OSError as error:
            reading = Reading(source, namespace.name, None)
            self._problems.log(f"{reading.name}: {error.strerror}", key)
        return reading

    def _counts(self, source: Source, namespace: netns.Namespace) -> Counts:
        key = source, namespace
        if source.kind is Kind.STREAM:
            if key not in self._sockets:
                address = udp_address(source.place)
                run = partial(self.runs.get, identity(source.snssai))
                self._sockets[key] = namespace.run(partial(StreamSocket, *address, run))
            return self._sockets[key].read()
        now = namespace.run(partial(interfaces.statistics, source.place))
        if source.kind is Kind.INTERFACE:
            return interfaces.received(now)
        return self._ingresses.setdefault(key, interfaces.IngressCounter()).offered(now)

    def _forget_all_but(self, present: set[_Key]) -> None:
        """Close all other sources, because an open socket keeps a deleted namespace alive."""
        for key in self._sockets.keys() - present:
            self._sockets.pop(key).close()
        namespaces = {namespace for _, namespace in present}
        for key in [key for key in self._ingresses if key[1] not in namespaces]:
            del self._ingresses[key]


def _matching(source: Source, namespace: netns.Namespace) -> list[str]:
    """Return the interfaces in a namespace that a source names. Raises OSError."""
    if subnet := source.subnet:
        return namespace.run(partial(interfaces.in_subnet, subnet))
    return namespace.run(partial(interfaces.named, source.place))
