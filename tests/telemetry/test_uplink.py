"""An upload is measured against the uplink that was bought, and never against the downlink."""

from dataclasses import replace

import pytest

from slicebroker.telemetry.history import History
from slicebroker.telemetry.queries import Sample
from tests.telemetry.test_sla import DELAY, OWN, RATE, asking, judged, promise

BOTH_WAYS = asking("throughputMbps", "offeredMbps", "delayMs", "uplinkMbps", "uplinkOfferedMbps")
UP = {"minUplinkMbps": 0.5}  # 2 Mbit/s for the four users
NO_DOWNLOAD = {"offered": 0, "throughput": 0}
ACKS = {"offered": 0.3, "throughput": 0.3}


@pytest.mark.parametrize(
    ("sla", "limited", "measured", "finding"),
    [
        (RATE, True, ACKS | OWN | {"uplink": 7}, "Idle"),  # TCP's acknowledgements are no download
        (RATE, False, {"offered": 3, "throughput": 3, "uplink": 66} | OWN, "AboveBookedRate"),
        (RATE, False, NO_DOWNLOAD | OWN, "Idle"),  # nothing is sent, so nothing is held back
        (RATE, True, {"offered": 0.5, "throughput": 0.5, "uplink": 0.02} | OWN, "Missed"),
        (RATE, True, {"offered": 4.8, "throughput": 2, "uplink": 7} | OWN, "Missed"),  # real loss
        (RATE, False, {"offered": 4.8, "throughput": 2, "uplink": 66} | OWN, "AboveBookedRate"),
        (
            DELAY,
            False,
            {"offered": 4, "throughput": 4, "delay": 84, "uplink": 66},
            "AboveBookedRate",
        ),
        (UP, True, NO_DOWNLOAD | {"uplink": 2, "uplink_offered": 30}, "Met"),
        (UP, True, NO_DOWNLOAD | {"uplink": 1.5, "uplink_offered": 2}, "Missed"),
        (UP, True, NO_DOWNLOAD | {"uplink": 1, "uplink_offered": 1}, "Met"),  # all of it arrived
        (UP, True, NO_DOWNLOAD | {"uplink": 0, "uplink_offered": 0}, "Idle"),
        (UP, True, NO_DOWNLOAD | {"uplink": 0, "uplink_offered": 0.3}, "Missed"),  # cut off
        (UP, True, NO_DOWNLOAD | {"uplink": 1}, "NoData"),  # idle or starved: nothing tells
        (UP, True, NO_DOWNLOAD, "NoData"),
        (UP | RATE, True, ACKS | OWN | {"uplink": 2.1, "uplink_offered": 2.2}, "Met"),
        (
            UP | RATE,
            True,
            {"offered": 5, "throughput": 4.2, "uplink": 0, "uplink_offered": 0},
            "Met",
        ),
    ],
)
def test_one_measurement(sla, limited, measured, finding):
    promised = replace(promise(sla), booked_uplink=10 if limited else None)
    assert judged(promised, BOTH_WAYS, **measured).finding == finding


def test_a_missed_uplink_is_reported_and_is_no_cause_for_a_boost():
    history = History(replace(promise(UP | RATE), booked_uplink=2))
    for _ in range(30):
        sample = Sample(**NO_DOWNLOAD, **OWN, uplink=1, uplink_offered=3)
        judgement = history.add(sample, 1, BOTH_WAYS)
    assert "uplink rate is under 0.5 Mbit/s a user" in history.condition.message
    assert history.delivered["uplinkMbps"] == 0.25 and not history.failing_downlink
    assert (judgement.finding, judgement.of_the_downlink.finding) == ("Missed", "Met")


def test_without_a_query_the_uplink_is_never_called_met():
    measured = {"offered": 5, "throughput": 5}
    only_down = asking("throughputMbps", "offeredMbps")
    assert judged(promise(UP | RATE), only_down, **measured).finding == "NoQuery"
