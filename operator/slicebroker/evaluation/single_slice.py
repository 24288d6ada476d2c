"""The paper's two experiments on one slice: σ against its bound, and what an offer buys."""

import itertools
from typing import Any

import numpy as np

from slicebroker.admission.admit import quote
from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.admission.sizing.offering import Request
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.evaluation import workload

Json = dict[str, Any]

_USES = (0.2, 0.3, 0.4, 0.5)
_OFFERS = np.geomspace(0.1, 100, 40).tolist()
_BEYOND_REACH = 1000.0  # Mbit/s a user, so that the advice is the best that the offer buys


def sigmas() -> list[Json]:
    """For each SLA of the workload, at a price of 1 a unit as in the paper."""
    offering = workload.offering()
    room = np.array([axis.scale for axis in offering.axes])
    allocators = {"RAA": RaaAllocator(), "Frontier": offering.allocator}
    rows = []
    for users, throughput in itertools.product(workload.USERS, workload.THROUGHPUTS):
        problem = offering.problem(workload.request_spec(users, throughput))
        ticks = (range(axis.low, axis.high + 1, axis.step) for axis in problem.axes)
        points = np.array(list(itertools.product(*ticks)))
        feasible = points[problem.model.keeps(problem.demand, problem.sla, points / 1000)]
        row: Json = {}
        for name, allocator in allocators.items():
            if choice := allocator.options(problem).cheapest(1 / room, room):
                row[name] = {
                    "sigma": choice.cost / float((feasible / room).sum(axis=1).min()),
                    "sigmaBound": choice.cost / choice.lower_bound,
                }
        if row:
            rows.append({"users": users, "throughputMbps": throughput} | row)
    return rows


def best_qos() -> list[Json]:
    """The throughput that a quote advises for a mean stay, as OPA's prices rise with use."""
    substrate, now = workload.instance_of(workload.BASE, 0, slots=0).substrate, workload.EPOCH
    users, curves = workload.USERS[-1], []
    for use in _USES:
        amounts = {each.name: round(use * each.capacity) for each in substrate.resources}
        others = Reservation("", "", "", "", now, now + substrate.max_duration, amounts)
        ledger, throughputs = Ledger(substrate, [others]), []
        for offer in _OFFERS:
            spec = workload.request_spec(users, _BEYOND_REACH, offer, workload.MEAN_STAY)
            request = Request("quote", "tenant", "quote", spec, now)
            advice = quote(ledger, workload.offering(), request, now).advice
            throughputs.append(advice and advice.best_sla and advice.best_sla.min_throughput_mbps)
        curves.append(
            {"use": use, "users": users, "offers": _OFFERS, "throughputMbps": throughputs}
        )
    return curves
