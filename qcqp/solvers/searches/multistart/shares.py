"""Time shared among a few options, by what each has lately earned in a second."""

import numpy as np
from numpy.random import Generator

# What an option has earned and cost fades by this factor each time that it is used.
FADING = 0.97
# This share of the time is spread evenly, whatever the options have earned.
EVEN_SHARE = 0.5
# Each counts as having earned this much more, so that the shares are even while nothing pays.
CREDIT = 1e-2
# A use counts as at least this long.
LEAST_SECONDS = 1e-4


class Shares:
    """`choose` an option, use it, and `record` the outcome. Each is tried once first, in order."""

    def __init__(self, count: int) -> None:
        self._earned, self._seconds, self._uses = np.zeros((3, count))
        self._chosen = 0

    def choose(self, rng: Generator) -> int:
        if not self._uses.all():
            self._chosen = int(self._uses.argmin())
            return self._chosen
        rate = (self._earned + CREDIT) / self._seconds
        share = EVEN_SHARE / len(rate) + (1 - EVEN_SHARE) * rate / rate.sum()
        odds = np.cumsum(share * self._uses / self._seconds)
        self._chosen = int(odds.searchsorted(rng.random() * odds[-1]))
        return self._chosen

    def record(self, reward: float, seconds: float) -> None:
        k = self._chosen
        self._earned[k] = FADING * self._earned[k] + reward
        self._seconds[k] = FADING * self._seconds[k] + max(seconds, LEAST_SECONDS)
        self._uses[k] = FADING * self._uses[k] + 1
