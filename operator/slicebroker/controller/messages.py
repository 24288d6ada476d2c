"""Defines the messages that other threads send to the main loop, for `Manager._handle`."""

from dataclasses import dataclass

from slicebroker.api.kinds import Kind
from slicebroker.controller.status.writer import WriteResult
from slicebroker.controller.watch.cache import CachedObject
from slicebroker.controller.watch.resync import Snapshots


@dataclass(frozen=True, slots=True)
class ObjectUpdated:
    """A watch saw that an object was created or changed."""

    record: CachedObject


@dataclass(frozen=True, slots=True)
class ObjectDeleted:
    kind: Kind
    uid: str


@dataclass(frozen=True, slots=True)
class StatusWritten:
    """A status write succeeded or failed. `term` is the term of leadership that queued it."""

    term: int
    result: WriteResult


@dataclass(frozen=True, slots=True)
class Resynced:
    """The periodic lists have arrived. They reveal what a watch missed."""

    snapshots: Snapshots


@dataclass(frozen=True, slots=True)
class Wake:
    """Wakes the main loop after a change of leader, a verdict, a poll or a request to stop."""


Message = ObjectUpdated | ObjectDeleted | StatusWritten | Resynced | Wake
