import contextlib

from slicebroker.controller.status.retries import Retries


class Rig:
    def __init__(self, *hanging):
        self.clock = 0
        self.retries = Retries(2, lambda: self.clock)
        for namespace in hanging:
            self.fail(namespace, 10)

    def fail(self, namespace, seconds):
        def write():
            self.clock += seconds
            raise TimeoutError

        with contextlib.suppress(TimeoutError):
            self.retries.attempt(namespace, write)

    def at_once(self, namespaces):
        """Those whose writes may be under way together, each begun during the one before."""
        if not namespaces:
            return ""
        first, rest = namespaces[0], namespaces[1:]
        begun = self.retries.attempt(first, lambda: first + self.at_once(rest))
        return begun or self.at_once(rest)


def test_namespaces_that_hang_get_one_worker_each_and_two_in_all():
    assert Rig(*"abc").at_once("aabcxx") == "abxx"


def test_a_quick_refusal_a_success_or_a_quiet_minute_leaves_a_namespace_free():
    rig = Rig("b", "c")
    rig.fail("a", 0.1)
    assert rig.at_once("aa") == "aa"
    assert [rig.at_once("bb"), rig.at_once("bb")] == ["b", "bb"]
    rig.clock += 60
    assert rig.at_once("cc") == "cc"
