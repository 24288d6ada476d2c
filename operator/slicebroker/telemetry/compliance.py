"""Decides from a series of measurements whether an SLA holds. A share β of them may miss."""

import math

# Thresholds on the log-likelihood ratio. For a β of up to 25%, the alarm takes three missed windows
# in a row, and the suspicion takes two.
_ALARM, _SUSPICION = 2.7, 1.8
_TOO_OFTEN = 2.5  # times β: the miss rate that the test is tuned to notice
_FLUKE = 0.02  # a run of kept windows ends a failure once it is less likely than this by chance
_SHORTEST_RUN, _LONGEST_RUN = 3, 48  # windows; each relapse doubles the run that is needed
_RELAPSE = 10  # a failure within this many runs of a recovery is a relapse


class MissDetector:
    """Detects that misses come more often than at the rate β, by Page's CUSUM test.

    `weight` is the part of a window that a measurement adds, so overlapping ones count for less.
    """

    def __init__(self, beta: float) -> None:
        beta = min(max(beta, 1e-6), 0.99)  # nearer to 0 or 1, a logarithm would be of zero
        suspected = min(_TOO_OFTEN * beta, (1 + beta) / 2)
        self._for_a_miss = math.log(suspected / beta)
        self._for_a_hit = math.log((1 - suspected) / (1 - beta))
        self.evidence = 0.0

    @property
    def alarmed(self) -> bool:
        return self.evidence >= _ALARM

    @property
    def suspicious(self) -> bool:
        return self.evidence >= _SUSPICION

    def add(self, missed: bool, weight: float) -> None:
        step = self._for_a_miss if missed else self._for_a_hit
        self.evidence = min(max(self.evidence + weight * step, 0), _ALARM)


class Compliance:
    """Tracks whether a slice is failing now, and for how much of its time it missed its SLA."""

    def __init__(self, beta: float, failing: bool = False) -> None:
        self.failing = failing
        self.seconds = self.missed_seconds = 0.0
        self._detector = MissDetector(beta)
        # Counts of windows since the misses began: all up to the last miss, the missed ones, and
        # the run of kept ones since the last miss.
        self._windows = self._misses = float(_SHORTEST_RUN * failing)
        self._run = 0.0
        self._needed_run = _SHORTEST_RUN
        self._since_recovery = math.inf

    @property
    def missed_percent(self) -> float | None:
        return 100 * self.missed_seconds / self.seconds if self.seconds else None

    def add(self, missed: bool, seconds: float, weight: float) -> None:
        """Record a measurement that stands for `seconds`, and update `failing`."""
        self.seconds += seconds
        self.missed_seconds += seconds * missed
        self._detector.add(missed, weight)
        if missed:
            self._windows += self._run + weight
            self._misses += weight
            self._run = 0
        else:
            self._run += weight
        self._since_recovery += weight
        if self.failing and self._has_recovered():
            self.failing, self._detector.evidence, self._since_recovery = False, 0, 0
        elif not self.failing and self._detector.alarmed:
            relapse = self._since_recovery < _RELAPSE * self._needed_run
            self._needed_run = min(2 * self._needed_run, _LONGEST_RUN) if relapse else _SHORTEST_RUN
            self.failing = True
        if not self.failing and not self._detector.evidence:
            self._windows = self._misses = self._run = 0

    def _has_recovered(self) -> bool:
        """Return True if the run of kept windows is too long to be chance.

        After an outage, a few kept windows are enough. After scattered misses, many are needed.
        """
        miss_rate = self._misses / (self._windows + 0.5)
        return self._run >= self._needed_run and (1 - miss_rate) ** self._run < _FLUKE
