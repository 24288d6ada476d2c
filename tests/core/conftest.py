import pytest

from testbed.servers.mongodb import MongoDb
from testbed.standins.open5gs import Open5gsStandIn
from tests.core.handovers import A1, A2, B1, B2, STRANGER
from tests.enforcement.conftest import no_pass_raised, onos, rig  # noqa: F401
from tests.enforcement.rig import ONE, TWO, link_spec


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


TENANTS = [
    {"namespace": "a", "imsiPrefixes": ["001011"]},
    {"namespace": "b", "imsiPrefixes": ["001012"]},
]


@pytest.fixture(params=[True, False], ids=["2.7.7", "2.7.0"])
def core(request):
    with Open5gsStandIn([ONE, TWO], lists=request.param) as started:
        yield started


@pytest.fixture
def spec(rig, onos, core, database):  # noqa: F811
    for imsi in (A1, A2, B1, B2, STRANGER):
        database.add_sim(imsi)
    made = link_spec(rig.meter(onos))
    for endpoint in made["endpoints"]:
        endpoint["dnn"] = "internet"
    smfs = [{"snssai": snssai, "metricsUrl": core.smf_url} for snssai in (ONE, TWO)]
    open5gs = {
        "databaseSecret": rig.secret("open5gs", {"uri": database.uri}),
        "sessions": {"amfUrl": core.amf_url, "smfs": smfs},
    }
    return made | {"core": {"open5gs": open5gs}, "devices": TENANTS}
