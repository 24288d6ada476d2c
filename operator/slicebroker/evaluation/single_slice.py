"""Runs the paper's two experiments on one slice: σ against its bound, and what an offer buys."""

import itertools
import math
from typing import Any

import numpy as np

from slicebroker.admission.admit import quote
from slicebroker.admission.bookings.ledger import Ledger, Reservation
from slicebroker.admission.sizing.offering import Request
from slicebroker.allocation.raa import RaaAllocator
from slicebroker.evaluation import workload
from slicebroker.model.contract import Metric

Json = dict[str, Any]

_MOST_POINTS = 1_000_000
_USES = (0.2, 0.3, 0.4, 0.5)
_OFFERS = np.geomspace(0.1, 100, 40).tolist()
_BEYOND_REACH = 1000.0  # Mbit/s a user, so that the advice is the best that the offer buys


def sigmas(model: str = workload.MODEL) -> list[Json]:
    """Return each allocator's cost over the least, for each SLA, at a price of 1 a unit.

    The least cost comes from trying every allocation. So this is empty for a model with too many.
    """
    offering, slas = workload.offering(model), workload.slas_of(model)
    ticks = [range(axis.low, axis.high + 1, axis.step) for axis in offering.axes]
    if math.prod(map(len, ticks)) > _MOST_POINTS:
        return []
    points = np.array(list(itertools.product(*ticks)))
    room = np.array([axis.scale for axis in offering.axes])
    allocators = {"RAA": RaaAllocator(), "Frontier": offering.allocator}
    rows = []
    for users, threshold in itertools.product(slas.users, slas.thresholds):
        problem = offering.problem(workload.request_spec(users, threshold, metric=slas.metric))
        feasible = points[problem.model.keeps(problem.demand, problem.sla, points / 1000)]
        row: Json = {}
        for name, allocator in allocators.items():
            if choice := allocator.options(problem).cheapest(1 / room, room):
                row[name] = {
                    "sigma": choice.cost / float((feasible / room).sum(axis=1).min()),
                    "sigmaBound": choice.cost / choice.lower_bound,
                    "units": choice.cost,
                }
        if len(row) == len(allocators):
            rows.append({"users": users, slas.metric.value: threshold} | row)
    return rows


def best_qos(model: str = workload.MODEL) -> list[Json]:
    """Return the throughput that each offer buys for a mean stay, as OPA's prices rise with use.

    It is empty for a model that does not predict throughput.
    """
    substrate, now = workload.instance_of(workload.BASE, 0, 0, model).substrate, workload.EPOCH
    offering, users, curves = workload.offering(model), workload.slas_of(model).users[-1], []
    for use in _USES if Metric.THROUGHPUT in offering.model.metrics else ():
        amounts = {each.name: round(use * each.capacity) for each in substrate.resources}
        others = Reservation("", "", "", "", now, now + substrate.max_duration, amounts)
        ledger, throughputs = Ledger(substrate, [others]), []
        for offer in _OFFERS:
            spec = workload.request_spec(users, _BEYOND_REACH, offer, workload.MEAN_STAY)
            request = Request("quote", "tenant", "quote", spec, now)
            advice = quote(ledger, offering, request, now).advice
            throughputs.append(advice and advice.best_sla and advice.best_sla.min_throughput_mbps)
        curves.append(
            {"use": use, "users": users, "offers": _OFFERS, "throughputMbps": throughputs}
        )
    return curves
