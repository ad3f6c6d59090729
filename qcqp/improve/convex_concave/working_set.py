"""The rows that a convex subproblem holds: the cutting-plane methods of Lipp and Boyd, section 3.3."""

import numpy as np

from qcqp.runtime.arrays import Indices, Vector

# "auto" cuts from this many rows for each variable, and this many in all. Below, choosing saves no time.
MANY_PER_VARIABLE, MANY_ROWS = 6, 200
# Rows that "largest" keeps for each variable. Fewer make a solve cheaper, and a second solve likelier.
KEPT_PER_VARIABLE = 3
# With rows that a step violates, "largest" adds this share of its count from those that it came nearest.
NEAR_SHARE = 0.25
# A row that is left out may be missed by this much: the solver meets the others no better.
MISSED = 1e-9


def rows_abound(n: int, m: int) -> bool:
    """Whether m rows far outnumber n variables."""
    return m >= max(MANY_PER_VARIABLE * n, MANY_ROWS)


class WorkingSet:
    """A changing subset of m rows `value <= 0` in n variables.

    kind: "violated" keeps every row that was ever violated. "largest" keeps the `count` rows of largest
        value. None keeps all. "auto" is "largest" where rows abound or a count is given, and else None.

    Call `choose` before a subproblem, and solve it again for as long as `extend` finds rows to add.
    """

    def __init__(self, kind: str | None, count: int | None, n: int, m: int) -> None:
        if kind == "auto":
            kind = "largest" if count is not None or rows_abound(n, m) else None
        self.count = count or KEPT_PER_VARIABLE * max(n, 1)
        self.kind = None if not m or (kind == "largest" and self.count >= m) else kind
        self._held = np.full(m, self.kind is None)

    @property
    def rows(self) -> Indices:
        return np.flatnonzero(self._held)

    def reset(self) -> None:
        self._held[:] = self.kind is None

    def choose(self, values: Vector) -> Indices:
        """The sorted rows for the subproblem at a point where all rows have these values."""
        if self.kind == "violated":
            # A poor start may violate nearly all. Those that its first step still violates join in `extend`.
            new = np.flatnonzero((values > 0) & ~self._held)
            self._held[new[np.argsort(-values[new])[: self.count]]] = True
        elif self.kind == "largest":
            self._held[:] = False
            self._held[np.argpartition(values, -self.count)[-self.count :]] = True
        return self.rows

    def extend(self, before: Vector, after: Vector) -> bool:
        """Add rows that were left out and that the step violates. Returns whether there were any.

        A step that nothing held back violates nearly all rows, so those that it crosses first are taken.
        """
        missed = np.flatnonzero((after > MISSED) & ~self._held)
        most = max(self.count, int(np.count_nonzero(self._held)))
        if len(missed) > most:
            room = np.maximum(-before[missed], 0.0)
            crossing = np.where(room > 0, room / (room + after[missed]), -after[missed])
            missed = missed[np.argpartition(crossing, most)[:most]]
        elif len(missed) and self.kind == "largest" and (near := int(NEAR_SHARE * self.count)):
            self._held[np.argpartition(np.where(self._held, -np.inf, after), -near)[-near:]] = True
        self._held[missed] = True
        return bool(len(missed))
