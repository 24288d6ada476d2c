"""The operator's writes to Open5GS's subscriber database, on a real MongoDB."""

import contextlib
import copy
import random

import bson
import pytest

from slicebroker.enforcement.core.sims import Entry, Subscription
from slicebroker.enforcement.core.subscribers import Subscribers
from slicebroker.enforcement.errors import TargetError
from slicebroker.kube.loop import NotLeading
from testbed.servers.mongodb import KEY, OPC, slice_entry
from testbed.servers.processes import free_port

IMSI, ONE, GRANT = "001010000000001", "1-000001", Subscription("internet", 10_000)
DEFAULT = slice_entry(9, 9, default=True)


class GivenSecret:
    name = "slicebroker/open5gs"

    def __init__(self, uri):
        self.uri = uri

    def data(self):
        return {"uri": self.uri.encode()}


def connect(uri, substrate="site", guard=lambda: None, timeout=30):
    return contextlib.closing(Subscribers(GivenSecret(uri), substrate, timeout, guard))


@pytest.fixture
def subscribers(database):
    with connect(database.uri) as connected:
        yield connected


def stored(database):
    return database.subscribers.find_one({"imsi": IMSI})


def aborts_the_udr(document):
    slices = document["slice"]
    return not 1 <= len(slices) <= 8 or not any(each.get("default_indicator") for each in slices)


def test_a_subscription_comes_and_goes_and_leaves_the_document_as_it_was(database, subscribers):
    database.add_sim(IMSI)
    before = stored(database)
    for _ in range(2):
        subscribers.subscribe(ONE, [IMSI], GRANT)
    assert database.slices_of(IMSI) == ["9-000009", ONE]
    assert subscribers.read([], [])[IMSI].entries[ONE] == Entry(True, (GRANT,))
    subscribers.correct(ONE, [IMSI], other := Subscription("other", 5))
    assert subscribers.read([], [])[IMSI].entries[ONE].grants == (other,)
    assert stored(database)["slice"][0] == before["slice"][0]
    subscribers.unsubscribe(ONE, [IMSI], note=True)
    assert database.slices_of(IMSI) == ["9-000009"]
    assert subscribers.read([], [])[IMSI].leaving == {ONE}
    subscribers.forget(ONE, [IMSI])
    assert stored(database) == before and subscribers.read([ONE], []) == {}


def test_a_late_write_keeps_the_note_of_a_sim_that_is_unsubscribed_again(database, subscribers):
    database.add_sim(IMSI)
    subscribers.subscribe(ONE, [IMSI], GRANT)
    subscribers.unsubscribe(ONE, [IMSI], note=True)
    subscribers.forget(ONE, [IMSI], if_subscribed=True)
    assert subscribers.read([], [])[IMSI].leaving == {ONE}
    subscribers.subscribe(ONE, [IMSI], GRANT)
    subscribers.forget(ONE, [IMSI], if_subscribed=True)
    assert subscribers.read([], [])[IMSI].leaving == set()


def test_every_number_is_an_int32_and_the_sd_is_text(database, subscribers):
    """Open5GS silently skips any other type."""
    database.add_sim(IMSI)
    subscribers.subscribe("1-00000a", [IMSI], Subscription("internet", 4_000_000))

    def leaves(part):
        if isinstance(part, dict | list):
            for each in part.values() if isinstance(part, dict) else part:
                yield from leaves(each)
        else:
            yield part

    entry = stored(database)["slice"][1]
    assert {type(leaf) for leaf in leaves(entry)} == {int, str, bool}
    assert not any(isinstance(leaf, bson.Int64) for leaf in leaves(entry))
    assert (
        entry["default_indicator"] is True
    )  # or a device that names only the DNN could not use it
    assert entry["sd"] == "00000a" and entry["session"][0].keys() == {"name", "type", "ambr", "qos"}


@pytest.mark.parametrize(
    ("snssai", "spelling"),
    [
        (ONE, {"sd": "000001"}),
        (ONE, {"sd": "1"}),
        (ONE, {"sd": "0x000001"}),
        ("1-0000ab", {"sd": "AB"}),
        ("1", {}),
        ("1", {"sd": "FFFFFF"}),
        ("1-ffffff", {}),
    ],
)
def test_an_entry_made_by_hand_is_never_changed_or_doubled(database, subscribers, snssai, spelling):
    by_hand = {key: v for key, v in slice_entry(1, 0).items() if key != "sd"} | spelling
    database.add_sim(IMSI, DEFAULT, by_hand)
    before, known_as = stored(database), snssai.removesuffix("-ffffff")
    assert not subscribers.read([snssai], [])[IMSI].entries[known_as].ours
    subscribers.subscribe(snssai, [IMSI], GRANT)
    subscribers.correct(snssai, [IMSI], GRANT)
    subscribers.unsubscribe(snssai, [IMSI], note=True)
    assert stored(database) == before


def test_another_substrates_entry_and_note_are_left_alone(database, subscribers):
    database.add_sim(IMSI)
    with connect(database.uri, "site-2") as other:
        for snssai in (ONE, "2-000002"):
            other.subscribe(snssai, [IMSI], GRANT)
        other.unsubscribe("2-000002", [IMSI], note=True)
    before = stored(database)
    subscribers.subscribe("3", [IMSI], GRANT)
    for snssai in (ONE, "2-000002", "3"):
        subscribers.unsubscribe(snssai, [IMSI], note=True)
        subscribers.forget(snssai, [IMSI])
    assert stored(database) == before


def test_no_write_makes_a_document_that_aborts_the_udr(database, subscribers):
    """An administrator edits the SIM between the writes, which know nothing of it."""
    chance, changed = random.Random(1), 0
    database.add_sim(IMSI)
    for _ in range(400):
        slices = stored(database)["slice"]
        if chance.random() < 0.3:
            slices = [each for each in slices if chance.random() < 0.9]
            slices += [slice_entry(20 + len(slices), 1)] * (
                len(slices) < 8 and chance.random() < 0.5
            )
            default = chance.choice([*slices[:1] * 5, *slices, None])
            slices = [each | {"default_indicator": each is default} for each in slices]
            database.subscribers.update_one({"imsi": IMSI}, {"$set": {"slice": slices}})
        before, snssai = copy.deepcopy(stored(database)), f"{chance.randint(1, 9)}-000001"
        if chance.random() < 0.7:
            subscribers.subscribe(snssai, [IMSI], GRANT)
        else:
            subscribers.unsubscribe(snssai, [IMSI], note=False)
        after = stored(database)
        changed += after != before
        assert after == before or not aborts_the_udr(after)
        by_hand = [[e for e in d["slice"] if "slicebroker" not in e] for d in (before, after)]
        assert by_hand[0] == by_hand[1]
    assert changed > 30


def test_the_keys_never_leave_the_database(database, subscribers):
    database.add_sim(IMSI)
    profiled = database.client["open5gs"]
    profiled.command("profile", 2)
    try:
        subscribers.subscribe(ONE, [IMSI], GRANT)
        assert not subscribers.is_empty()
        read = subscribers.read([ONE], [IMSI])
    finally:
        profiled.command("profile", 0)
    commands = [each["command"] for each in profiled["system.profile"].find({"op": "query"})]
    assert len(commands) == 2 and KEY not in repr(read) and OPC not in repr(read)
    for command in commands:
        assert all(command["projection"].values())
        assert not any(name.startswith("security") for name in command["projection"])


def test_documents_of_any_shape_are_read(database, subscribers):
    odd = [None, 7, "x", {}, {"sst": "one"}, {"sst": 1, "sd": "zz"}, {"sst": 1, "session": [3, {}]}]
    database.subscribers.insert_many(
        [{"imsi": IMSI, "slice": odd, "slicebroker_leaving": 3}, {"imsi": 5, "slice": [{"sst": 1}]}]
    )
    (sim,) = subscribers.read(["1"], [IMSI]).values()
    assert sim.entries.keys() == {"1"} and not sim.has_default and not sim.leaving


def test_only_the_leader_writes(database):
    def deposed():
        raise NotLeading

    database.add_sim(IMSI)
    with connect(database.uri, guard=deposed) as subscribers, pytest.raises(NotLeading):
        subscribers.subscribe(ONE, [IMSI], GRANT)
    assert database.slices_of(IMSI) == ["9-000009"]


@pytest.mark.parametrize(
    ("uri", "reason"),
    [
        ("mongodb://me:hunter2@127.0.0.1:{closed}/open5gs", "DatabaseUnavailable"),
        ("mongodb://me:hunter2@{real}", "DatabaseRefused"),
        ("mongodb://me:hunter2@127.0.0.1:port/open5gs", "SecretUnavailable"),
        ("hunter2", "SecretUnavailable"),
    ],
)
def test_a_fault_names_the_secret_and_not_the_password(database, uri, reason):
    given = uri.format(closed=free_port(), real=database.uri.removeprefix("mongodb://"))
    timeout = 0.3 if reason == "DatabaseUnavailable" else 30
    with connect(given, timeout=timeout) as subscribers, pytest.raises(TargetError) as raised:
        subscribers.read([ONE], [IMSI])
    assert raised.value.reason == reason
    assert "slicebroker/open5gs" in raised.value.text and "hunter2" not in raised.value.text
