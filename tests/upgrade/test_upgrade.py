import pytest

from testbed.upgrade import story
from testbed.upgrade.release import RELEASES, MissingRelease, check_out
from testbed.upgrade.witness import Harm


@pytest.mark.parametrize("commit", RELEASES.values(), ids=RELEASES)
def test_an_upgrade_and_a_rollback_harm_nothing_and_each_check_can_fail(tmp_path, commit):
    told = []
    try:
        story.run(tmp_path, replicas=1, slices=2, tell=told.append, pause=0.75, commit=commit)
    except MissingRelease as missing:
        pytest.skip(str(missing))
    assert all(any(harm in line for line in told) for harm in Harm)


def test_a_history_without_the_release_is_named_as_the_cause(tmp_path):
    with pytest.raises(MissingRelease, match="release 0000000"):
        check_out(tmp_path / "release", "0000000")
