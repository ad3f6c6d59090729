"""When a run works on its bound, and for how long.

A relaxation cannot be resumed, so each attempt is several times longer than the last, and starts once the
searches have had their share, and have gained nothing for as long as it will take.
"""

import math

from qcqp.runtime.options import Tighten

# The bound's share of a run. More closes more gaps, and costs the hardest problems their last improvements.
SHARE = 0.2
# The first attempt's seconds, which it returns if it ends sooner, and the growth from one to the next.
FIRST_ATTEMPT, PER_NONZERO, GROWTH = 0.25, 8e-6, 3.0
# An attempt that is not this much longer than one that failed would fail too.
WORTH_RETRYING = 1.5
# Rounds of cuts are given up after this many attempts in a row that closed less than this share of the gap.
FRUITLESS_ATTEMPTS, FRUITFUL = 2, 0.02


class BoundSchedule:
    def __init__(self, total: float, nonzeros: int) -> None:
        """`total` is the time of all workers together, or infinite."""
        self.tighten: Tighten = "auto"
        self.is_done = False
        self._left, self._used = SHARE * total, 0.0
        self._next, self._failed_at, self._fruitless = FIRST_ATTEMPT + PER_NONZERO * nonzeros, 0.0, 0

    def seconds_due(self, searched: float, quiet: float | None, horizon: float, last_chance: float) -> float:
        """The length of the attempt to start now, or 0.

        `quiet` is how long the searches have gained nothing, and None while no point is feasible.
        `last_chance` is the time on offer once they have ended.
        """
        seconds = min(last_chance or self._next, self._left, horizon)
        if self._used and quiet is not None and GROWTH * seconds > self._left - seconds:
            seconds = min(self._left, horizon)  # there would be no room for a longer one
        if self.is_done or not searched or seconds <= WORTH_RETRYING * self._failed_at:
            return 0.0
        if last_chance or not self._used:
            return seconds
        if quiet is None:
            return seconds * (self._used + seconds <= SHARE * searched)
        used = self._used + seconds / 2
        return seconds * (used <= SHARE * (searched + used) and quiet >= seconds)

    def record(self, allowed: float, used: float, is_solved: bool, gap_before: float, gap: float) -> None:
        self._left, self._used = self._left - used, self._used + used
        self._next, self._failed_at = GROWTH * allowed, 0.0 if is_solved else allowed
        if self.tighten == "auto":
            if is_solved:
                self.tighten, self._next = "full", max(allowed, GROWTH * used)
            return
        self._fruitless = 0 if gap < (1 - FRUITFUL) * gap_before else self._fruitless + math.isfinite(gap)
        self.is_done = is_solved or self._fruitless >= FRUITLESS_ATTEMPTS
