"""What every family shares: a seeded problem, the calls made on it, and the faults found."""

import traceback
import warnings
from collections import Counter

import numpy as np

from qcqp import QCQPError

# Shares of a function's terms: for two ways to compute one number, for a row that counts as met, for the gap
# that "optimal" allows, and for what a point gains by a miss that counts as met.
ROUNDING, MET, GAP, GAIN = 1e-9, 1e-4, 2e-5, 1e-2


class Trial:
    """A subclass draws its problem from `rng`, and its `steps` makes each call through `attempt`."""

    REFUSALS = ()  # words of the errors that the manual promises for some of the family's problems

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.faults, self.calls = [], Counter()

    def run(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", category=RuntimeWarning, module="qcqp")
            self.steps()
        return self

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def attempt(self, step, *arguments):
        """Whether the step ran to its end. It counts under its name and its first argument, if a word."""
        words = [word for word in arguments[:1] if isinstance(word, str)]
        self.step = " ".join([step.__name__.replace("_", " "), *words])
        self.calls[self.step] += 1
        try:
            step(*arguments)
        except Exception as error:
            if isinstance(error, QCQPError) and any(words in str(error) for words in self.REFUSALS):
                self.count("refused")
            else:
                place = traceback.extract_tb(error.__traceback__)[-1]
                self.require(False, f"{error!r} in {place.name}, line {place.lineno}")
            return False
        return True

    def count(self, status):
        """The summary shows how often each status was put to the test."""
        self.calls[f"{self.step}, {status}"] += 1

    def require(self, holds, fault):
        if not holds:
            self.faults.append(f"seed {self.seed}, {self.step}: {fault}")
