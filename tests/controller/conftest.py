import pytest

from tests.controller.rig import Rig


@pytest.fixture
def new_rig():
    """Return a function that starts a Rig, which is stopped after the test."""
    started = []

    def start(*arguments, **options):
        started.append(Rig(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.close()
