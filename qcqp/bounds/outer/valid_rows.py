"""The separator's cuts, for a relaxation that holds only some entries of the lifted matrix."""

import numpy as np

from qcqp.bounds.cuts import Separator
from qcqp.bounds.lifted.tightening import Added, Tightened
from qcqp.bounds.outer.entries import Entries
from qcqp.bounds.outer.long_squares import widened
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget

# The separator works on a dense matrix. At this order a search takes about half a second.
MAX_SEPARATED = 2000
# Cuts in one round: at least this many, and this many for each lifted variable.
CUTS, CUTS_PER_VARIABLE = 100, 3


class ValidRows:
    def __init__(self, problem: Tightened, entries: Entries) -> None:
        self._separator, self._entries = Separator(problem), entries
        self._n, self._lifted = problem.scaled.n, np.flatnonzero(problem.lifted)

    def __call__(self, z: Vector, budget: Budget) -> Added:
        """An entry that is not held is taken for the product of its variables."""
        x, lifted = z[1 : self._n + 1], self._lifted
        held = self._entries.matrix(z)[lifted][:, lifted].tocoo()
        X = np.outer(x[lifted], x[lifted])
        X[held.row, held.col] = held.data
        cuts = self._separator.violated(x, X, CUTS + CUTS_PER_VARIABLE * len(lifted), budget)
        # The solves are exact, so a cut in use is never found again, and need not be remembered.
        self._separator.drop(np.ones(len(cuts.lo), bool))
        return cuts._replace(rows=widened(cuts.rows, self._entries.order - 1))
