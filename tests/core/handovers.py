"""The SIMs and slices that the tests of handovers share."""

import dataclasses

from slicebroker.enforcement.contract import ActiveSlice, Members
from testbed.servers.mongodb import slice_entry
from tests.enforcement.rig import ONE, PATIENT, until

A1, A2, B1, B2, STRANGER = (f"00101{n}00000000" for n in (11, 12, 21, 22, 31))
DEFAULT = slice_entry(9, 9, default=True)
IMPATIENT = dataclasses.replace(PATIENT, core=0, call=1)


def held_by(namespace, *devices, snssai=ONE):
    return ActiveSlice(snssai, {"link": 10**9}, Members(namespace, snssai, devices))


def states(watched, uid):
    access = watched.enforcer.verdict(uid).access
    return dict(access.devices) if access else {}


def exclusive(watched, uid):
    return watched.enforcer.verdict(uid).access.exclusive


def running(rig, spec, core, deadlines=PATIENT):
    """Return an enforcer on which tenant a has a slice, with one of its two devices attached."""
    watched = rig.start(deadlines=deadlines)
    watched.enforce(spec, a=held_by("a", A1, A2))
    watched.enforced()
    core.attach(A1, ONE)
    return watched


def let_passes_go_by(watched, count):
    reads = watched.cluster.reads  # each pass reads its Secret anew
    until(lambda: watched.cluster.reads > reads + count)
