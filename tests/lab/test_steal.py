import pytest

from testbed.lab.steal import Inconclusive, StealMeter, on_a_quiet_host


def test_steal_is_a_share_of_the_time_that_was_wanted_since(tmp_path):
    stat = tmp_path / "stat"
    stat.write_text("cpu  100 0 50 900 7 0 10 40 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    meter = StealMeter(stat)
    assert meter.share == 0
    stat.write_text("cpu  150 0 70 5000 90 0 15 65 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    assert meter.share == 0.25


def test_a_round_with_much_steal_time_is_repeated_and_never_judged(tmp_path):
    stat, said, ticks = tmp_path / "stat", [], [0, 0]

    def rounds(*stolen):
        steals = iter(stolen)

        def measure():
            ticks[:] = ticks[0] + 100, ticks[1] + (steal := next(steals))
            stat.write_text(f"cpu {ticks[0]} 0 0 0 0 0 0 {ticks[1]}")
            return steal

        return on_a_quiet_host(measure, said.append, len(stolen), stat)

    stat.write_text("cpu 0 0 0 0 0 0 0 0")
    assert rounds(100, 25, 2, 0) == 2
    assert [line[:32] for line in said] == [f"inconclusive: steal time was {n}%" for n in (50, 20)]
    with pytest.raises(Inconclusive):
        rounds(100, 100)
