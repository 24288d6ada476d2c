"""The errors that say why a target does not have its desired setting."""

from slicebroker.enforcement.contract import State, Verdict
from slicebroker.text import printable


class TargetError(Exception):
    """A problem with a target. `reason` becomes the reason of a condition.

    The text may be shown in a status, so it must never contain a secret.
    """

    def __init__(self, reason: str, text: str) -> None:
        self.reason = reason
        self.text = printable(text, 600).rstrip(".")
        super().__init__(self.text)

    @property
    def sentence(self) -> str:
        """Return the text with a capital letter and a full stop."""
        return f"{self.text[0].upper()}{self.text[1:]}."

    def verdict(self, state: State, ending: str = "") -> Verdict:
        """Return a verdict with this error's reason, and its text followed by `ending`."""
        return Verdict(state, self.reason, f"{self.sentence[:-1]}{ending}.")


class Outdated(Exception):
    """Somebody else changed the target after it was read, so the write was not applied."""
