"""The operator as the chart deploys it: its arguments, its environment and its account's token."""

import itertools

import pytest

from slicebroker.api import kinds
from testbed.e2e.stack import Stack

_numbers = itertools.count(1)


@pytest.fixture(scope="session")
def chart_stack(tmp_path_factory):
    values = {"operator": {"repairPeriod": "2s"}, "models": {"mine": "my-model"}}
    coverage = [{"latitude": 43.47, "longitude": -80.54, "radius": 800}]
    values["portal"] = {"enabled": True, "coverage": coverage}
    with Stack(tmp_path_factory.mktemp("stack"), chart_values=values) as started:
        yield started


@pytest.fixture
def stack(chart_stack):
    """No operator runs in it yet, and none is left running."""
    stop_operators(chart_stack)
    yield chart_stack
    stop_operators(chart_stack)


@pytest.fixture
def operator(chart_stack):
    """A leading operator, which tests share."""
    running = [operator for operator in chart_stack.operators if operator.running]
    shared = running[0] if running else chart_stack.start_operator()
    before = shared.log.stat().st_size
    yield shared
    assert b"Traceback" not in shared.log.read_bytes()[before:]


@pytest.fixture
def site(chart_stack):
    """A new site, to edit and then `install`."""
    made = chart_stack.site(f"site-{next(_numbers)}")
    yield made
    made.delete_requests()
    made.cluster.delete(kinds.CLASS.path(made.name))
    made.cluster.delete(kinds.SUBSTRATE.path(made.name))
    chart_stack.remove_finished_sites()


@pytest.fixture
def live(operator, site):
    """An installed site with an operator."""
    site.install()
    return site


def stop_operators(stack):
    for operator in stack.operators:
        if operator.running:
            assert operator.stop() == 0
