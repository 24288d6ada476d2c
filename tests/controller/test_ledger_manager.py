import itertools
from collections import Counter
from functools import partial
from types import SimpleNamespace

import pytest
from prometheus_client import REGISTRY

from slicebroker.controller import gauges, metrics
from slicebroker.controller.ledger.writer import LedgerWriter
from slicebroker.kube.client import ApiError
from tests.controller.rig import START


def test_a_slice_that_has_no_verdict_yet_counts_as_provisioning(new_rig):
    """A leader that loses its Lease in mid-round never enforces, and may still be scraped."""
    rig = new_rig()
    rig.book("held", START, 100)
    rig.reconciler.ledgers.keep_time()
    gauges.export_ledgers(rig.reconciler.ledgers, START)
    labels = {"substrate": "lab", "phase": "Provisioning"}
    assert REGISTRY.get_sample_value("slicebroker_slices", labels) == 1


def test_only_the_series_of_what_is_gone_are_removed():
    def present(gauge, **labels):
        return REGISTRY.get_sample_value(f"slicebroker_{gauge}", labels) is not None

    for name in ("open", "unopened", "gone"):
        metrics.READY.labels(name).set(0)
        for resource in ("cpu", "dropped"):
            metrics.USED.labels(name, resource).set(1)
    metrics.drop_stale({"open": ["cpu"]}, ["unopened"])
    names = ("open", "unopened", "gone")
    assert [present("substrate_ready", substrate=name) for name in names] == [True, True, False]
    used = itertools.product(names, ("cpu", "dropped"))
    left = [(s, r) for s, r in used if present("resource_used", substrate=s, resource=r)]
    assert left == [("open", "cpu")]


@pytest.mark.parametrize("ledgers", [1, 13])
def test_ledgers_whose_writes_hang_are_set_aside_and_tried_in_turn(ledgers):
    clock, attempts = [0], Counter()

    def hang(name):
        attempts[name] += 1
        clock[0] += 15
        raise ApiError(0, "no answer")

    writer = LedgerWriter(SimpleNamespace(monotonic=lambda: clock[0]))
    states = [
        SimpleNamespace(name=name, dirty=True, write_fault=None, commit=partial(hang, name))
        for name in range(ledgers)
    ]
    for state, set_aside in itertools.product(states, (False, True)):
        with pytest.raises(ApiError):
            writer.write(state)
        writer.opened(state)
        assert (state.write_fault is not None) == set_aside
    attempts.clear()
    end = clock[0] + 3600
    while clock[0] < end:
        clock[0] += 1
        writer.write(states[0])
        writer.retry(states)
    assert 15 * attempts.total() == pytest.approx(3600 / 3, rel=0.05)
    assert len(attempts) == ledgers and max(attempts.values()) - min(attempts.values()) <= 1
