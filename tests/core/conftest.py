import pytest

from testbed.servers.mongodb import MongoDb
from tests.enforcement.conftest import no_pass_raised, onos, rig  # noqa: F401


@pytest.fixture(scope="session")
def mongod(tmp_path_factory):
    with MongoDb(tmp_path_factory.mktemp("mongodb")) as started:
        yield started


@pytest.fixture
def database(mongod):
    """A real MongoDB without subscribers."""
    if not mongod.process.running:
        mongod.start()
    mongod.subscribers.delete_many({})
    return mongod
