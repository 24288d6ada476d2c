from testbed.chaos import campaign
from testbed.chaos.faults import FROZEN_THEN_CRASH


def test_a_short_run_breaks_no_promise(tmp_path):
    outcome = campaign.run(tmp_path, seed=1, count=24)
    assert outcome.violations == []
    assert outcome.struck.total() == 24 and outcome.convergences == 2
    assert outcome.reasons["Admitted"] >= 5 and len(outcome.reasons) >= 3
    assert outcome.boost_changes >= 1 and outcome.handovers >= 1 and outcome.deregistrations >= 1


def test_the_checker_fails_when_the_guard_is_removed(tmp_path):
    outcome = campaign.run(tmp_path, seed=1, count=24, only=[FROZEN_THEN_CRASH], guarded=False)
    # The run stops at its first violation, and timing decides which kind of harm that is.
    assert outcome.checker_objected, outcome.violations
