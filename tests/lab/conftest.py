import pytest

from testbed.lab.dataplane import why_unavailable


@pytest.fixture(scope="session")
def machine():
    if reason := why_unavailable():
        pytest.skip(reason)
