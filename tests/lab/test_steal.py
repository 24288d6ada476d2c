from testbed.lab.steal import StealMeter


def test_steal_is_a_share_of_the_time_that_was_wanted_since(tmp_path):
    stat = tmp_path / "stat"
    stat.write_text("cpu  100 0 50 900 7 0 10 40 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    meter = StealMeter(stat)
    assert meter.share == 0
    stat.write_text("cpu  150 0 70 5000 90 0 15 65 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    assert meter.share == 0.25
