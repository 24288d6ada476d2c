"""Why a target does not have its desired setting."""

from slicebroker.enforcement.contract import State, Verdict
from slicebroker.text import printable


class TargetError(Exception):
    """`reason` is for the condition. The text may reach a status: never put a secret in it."""

    def __init__(self, reason: str, text: str) -> None:
        self.reason = reason
        self.text = printable(text, 600).rstrip(".")
        super().__init__(self.text)

    @property
    def sentence(self) -> str:
        return f"{self.text[0].upper()}{self.text[1:]}."

    def verdict(self, state: State, ending: str = "") -> Verdict:
        return Verdict(state, self.reason, f"{self.sentence[:-1]}{ending}.")


class Outdated(Exception):
    """Somebody else changed the target after it was read, so the write was not applied."""
