"""Reads and writes Open5GS's subscriber database, which is a MongoDB.

The database also records what has to be undone, so that this knowledge outlives a request and a
crash. An entry that the operator adds to a SIM's `slice` list has the key `slicebroker`, with the
Substrate's name. The write that removes the entry adds a note to the SIM's list
`slicebroker_leaving`. The note stays until the SIM's session has ended, or the SIM is subscribed
again. Open5GS ignores both keys.

Each write states its conditions in its filter, so a concurrent edit cannot make the write unsafe.
No read asks for `security`, which holds the SIM's keys.
"""

import contextlib
import re
import threading
from collections.abc import Callable, Collection, Iterator
from typing import Any

import pymongo
from pymongo import errors
from pymongo.collection import Collection as MongoCollection

from slicebroker.api.snssai import identity
from slicebroker.enforcement.core.sims import MOST_SLICES, Entry, Sim, Subscription
from slicebroker.enforcement.errors import TargetError
from slicebroker.enforcement.secrets import Secret
from slicebroker.kube.client import Json

_OWNER, _LEAVING = "slicebroker", "slicebroker_leaving"
_ENTRY_FIELDS = ("sst", "sd", "default_indicator", _OWNER, "session.name", "session.ambr")
_READ = dict.fromkeys(("imsi", _LEAVING, *(f"slice.{name}" for name in _ENTRY_FIELDS)), True)
# Without a default slice, or with no slice at all, the UDR aborts when the device registers.
_HAS_DEFAULT = {"slice": {"$elemMatch": {"default_indicator": True, _OWNER: {"$exists": False}}}}
_KBPS, _GBPS = 1, 3  # units of an AMBR
_NOT_AUTHORISED = (13, 18)


class Subscribers:
    """Reads and changes SIMs' subscriptions. Any call may raise TargetError.

    An error's text never quotes the database's URI, which may hold a password.
    """

    def __init__(
        self, secret: Secret, substrate: str, timeout: float, guard: Callable[[], None]
    ) -> None:
        self._secret = secret
        self._substrate = substrate
        self._timeout = timeout
        self._guard = guard
        self._uri = b""
        self._client: pymongo.MongoClient[Json] | None = None

    def close(self) -> None:
        """Close the connection in the background: pymongo waits 30 s for a server that is down."""
        client, self._client = self._client, None
        if client is not None:
            threading.Thread(target=client.close, name="closing MongoDB", daemon=True).start()

    def is_empty(self) -> bool:
        with self._collection() as subscribers:
            return subscribers.find_one({}, {"_id": True}) is None

    def read(self, snssais: Collection[str], imsis: Collection[str]) -> dict[str, Sim]:
        """Return these SIMs, those subscribed to these S-NSSAIs, and those that we have changed."""
        wanted = [
            {"imsi": {"$in": sorted(imsis)}},
            {f"slice.{_OWNER}": self._substrate},
            {_LEAVING: {"$exists": True}},
            *({"slice": {"$elemMatch": _entry_of(snssai)}} for snssai in snssais),
        ]
        with self._collection() as subscribers:
            found = subscribers.find({"$or": wanted}, _READ)
            return {d["imsi"]: self._sim(d) for d in found if isinstance(d.get("imsi"), str)}

    def subscribe(self, snssai: str, imsis: Collection[str], grant: Subscription) -> None:
        """Add an entry for the S-NSSAI to each of these SIMs that has none and can take one.

        The entry is marked as a further default slice. A device that names no S-NSSAI may use only
        default slices, and srsUE cannot name one. Open5GS gives such a device the last default
        slice that has the device's DNN, which is our entry.
        """
        safe = [
            _HAS_DEFAULT,
            {f"slice.{MOST_SLICES - 1}": {"$exists": False}},
            {"slice": {"$not": {"$elemMatch": _entry_of(snssai)}}},
        ]
        sst, _, sd = identity(snssai).partition("-")
        entry = {"sst": int(sst), **({"sd": sd} if sd else {}), "default_indicator": True}
        entry |= {"session": [_session(grant)], _OWNER: self._substrate}
        self._update(imsis, safe, {"$push": {"slice": entry}})

    def correct(self, snssai: str, imsis: Collection[str], grant: Subscription) -> None:
        """Set our entry for the S-NSSAI to `grant`, in each of these SIMs."""
        ours = {"slice": {"$elemMatch": self._our_entry(snssai)}}
        self._update(imsis, [ours], {"$set": {"slice.$.session": [_session(grant)]}})

    def unsubscribe(self, snssai: str, imsis: Collection[str], note: bool) -> None:
        """Remove our entry for the S-NSSAI. With `note`, record that a session may be left."""
        change: Json = {"$pull": {"slice": self._our_entry(snssai)}}
        if note:
            change["$addToSet"] = {_LEAVING: self._note(snssai)}
        ours = {"slice": {"$elemMatch": self._our_entry(snssai)}}
        self._update(imsis, [_HAS_DEFAULT, ours], change)

    def forget(self, snssai: str, imsis: Collection[str], if_subscribed: bool = False) -> None:
        """Remove the note that these SIMs may have a session left on the S-NSSAI.

        With `if_subscribed`, skip each SIM that has lost its subscription since it was read,
        because that SIM needs the note again.
        """
        note = self._note(snssai)
        safe = [{"slice": {"$elemMatch": _entry_of(snssai)}}] if if_subscribed else []
        only_note, several = {_LEAVING: {"$eq": [note]}}, {f"{_LEAVING}.1": {"$exists": True}}
        self._update(imsis, [*safe, only_note], {"$unset": {_LEAVING: True}})
        self._update(imsis, [*safe, several], {"$pull": {_LEAVING: note}})

    def _our_entry(self, snssai: str) -> Json:
        return _entry_of(snssai) | {_OWNER: self._substrate}

    def _note(self, snssai: str) -> str:
        return f"{self._substrate}/{identity(snssai)}"

    def _update(self, imsis: Collection[str], conditions: list[Any], change: Json) -> None:
        with self._collection() as subscribers:
            self._guard()
            subscribers.update_many({"imsi": {"$in": sorted(imsis)}, "$and": conditions}, change)

    def _sim(self, document: Json) -> Sim:
        listed = _objects(document.get("slice"))
        entries: dict[str, Entry] = {}
        for entry in sorted(listed, key=lambda each: each.get(_OWNER) == self._substrate):
            # If an S-NSSAI has two entries, ours comes last and wins.
            if snssai := _snssai_of(entry):
                grants = tuple(map(_grant_of, _objects(entry.get("session"))))
                entries[snssai] = Entry(entry.get(_OWNER) == self._substrate, grants)
        notes = document.get(_LEAVING)
        parts = (str(note).partition("/") for note in (notes if isinstance(notes, list) else ()))
        return Sim(
            entries,
            len(listed),
            any(each.get("default_indicator") is True and _OWNER not in each for each in listed),
            frozenset(snssai for owner, _, snssai in parts if owner == self._substrate),
        )

    @contextlib.contextmanager
    def _collection(self) -> Iterator[MongoCollection[Json]]:
        client, name = self._connect(), f"the subscriber database of the Secret {self._secret.name}"
        try:
            with pymongo.timeout(self._timeout):
                yield client.get_default_database("open5gs")["subscribers"]
        except errors.PyMongoError as error:
            if isinstance(error, errors.OperationFailure) and not error.timeout:
                cause = "its login" if error.code in _NOT_AUTHORISED else "a command"
                text = f"{name} refuses {cause} (MongoDB's error {error.code})"
                raise TargetError("DatabaseRefused", text) from None
            raise TargetError("DatabaseUnavailable", f"{name} does not answer") from None

    def _connect(self) -> "pymongo.MongoClient[Json]":
        uri = self._secret.data()["uri"].strip()
        if self._client is None or uri != self._uri:
            self.close()
            try:
                if not uri.startswith((b"mongodb://", b"mongodb+srv://")):
                    raise ValueError
                self._client = pymongo.MongoClient(uri.decode(), connect=False, maxPoolSize=2)
            except (errors.PyMongoError, ValueError, TypeError, OSError):
                text = f"uri in the Secret {self._secret.name} is not like mongodb://HOST/open5gs"
                raise TargetError("SecretUnavailable", text) from None
            self._uri = uri
        return self._client


def _entry_of(snssai: str) -> Json:
    """Return a filter for an entry of this S-NSSAI, however its SD is spelt: "1" is "000001"."""
    sst, _, sd = identity(snssai).partition("-")
    spelt = re.compile(f"^(0x)?0*{int(sd or 'ffffff', 16):x}$", re.IGNORECASE)
    if sd:
        return {"sst": int(sst), "sd": spelt}
    return {"sst": int(sst), "$or": [{"sd": spelt}, {"sd": {"$not": {"$type": "string"}}}]}


def _snssai_of(entry: Json) -> str | None:
    sst, sd = entry.get("sst"), entry.get("sd")
    try:
        return identity(f"{int(sst)}-{int(sd if isinstance(sd, str) else 'ffffff', 16):06x}")  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def _session(grant: Subscription) -> Json:
    """Return an IPv4 session with the default QoS. The switch limits the downlink, not the AMBR."""
    ambr = {
        "downlink": {"value": 4, "unit": _GBPS},
        "uplink": {"value": grant.uplink_kbps, "unit": _KBPS},
    }
    arp = {"priority_level": 8, "pre_emption_capability": 1, "pre_emption_vulnerability": 1}
    return {"name": grant.dnn, "type": 1, "ambr": ambr, "qos": {"index": 9, "arp": arp}}


def _grant_of(session: Json) -> Subscription:
    try:
        uplink = session["ambr"]["uplink"]
        kbps = int(uplink["value"] * 1000 ** (min(uplink["unit"], 4) - _KBPS))
    except (LookupError, TypeError, ValueError, OverflowError):
        kbps = 0
    return Subscription(str(session.get("name")), kbps)


def _objects(value: object) -> list[Json]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
