"""How large a model may be. A few characters, such as `x @ x.T`, can ask for any amount of memory."""

import numpy as np

from qcqp.runtime.arrays import Sparse, owners, sum_by
from qcqp.runtime.csr import rows_of
from qcqp.runtime.errors import TooLargeError

# Entries of all variables together, as for files. Each takes some hundreds of bytes in any method.
MOST_VARIABLES = 10_000_000
# Terms, or entries, that one step may make out of fewer. Each takes 100 to 300 bytes at the peak.
MOST_TERMS = 50_000_000
# Rows of a product that are worked out to estimate its size.
SAMPLED_ROWS = 8

_FEWER_TERMS = "Use smaller shapes, or give inner sums variables of their own, as in y == A @ x."


class Oversized(TooLargeError):
    """Raised where the size is known, and named on the way up. Its arguments: what, subject, place."""

    def naming(self, subject: str = "", place: str = "") -> "Oversized":
        """The name that was given first stays."""
        what, known_subject, known_place = self.args
        return Oversized(what, known_subject or subject, known_place or place)

    def __str__(self) -> str:
        what, subject, place = self.args
        sentence = (f"in {place}, " if place else "") + f"{subject or 'an expression'} {what}"
        return sentence[0].upper() + sentence[1:]


def require_variables(count: int, subject: str) -> None:
    if count > MOST_VARIABLES:
        what = f"would bring the variables' entries to {count:,}, and the limit is {MOST_VARIABLES:,}."
        raise Oversized(f"{what} Use smaller shapes.", subject, "")


def require_terms(count: float, given: float = 0, unit: str = "terms", subject: str = "") -> None:
    """A step that makes no more than it is `given` is never refused, since that much is in memory already."""
    if count > MOST_TERMS and count > given:
        what = f"would have {count:,.0f} {unit}, and the limit is {MOST_TERMS:,}."
        raise Oversized(f"{what} {_FEWER_TERMS}", subject, "")


def require_product(A: Sparse, B: Sparse, subject: str = "") -> None:
    """For `A @ B`, both CSR. Terms that add up count once, by their share in a sample of the rows."""
    if min(A.nnz * B.nnz, A.shape[0] * B.shape[1]) <= MOST_TERMS:
        return
    work = np.diff(B.indptr)[A.indices]
    if work.sum(dtype=float) <= MOST_TERMS:
        return
    work = sum_by(owners(A.indptr), work, A.shape[0])
    rows = np.searchsorted(work.cumsum(), work.sum() * (np.arange(SAMPLED_ROWS) + 0.5) / SAMPLED_ROWS)
    rows, repeats = np.unique(rows, return_counts=True)
    distinct = [(rows_of(A, rows[[k]]) @ B).nnz for k in range(len(rows))]
    count = work.sum() * np.average(distinct / work[rows], weights=repeats)
    require_terms(float(f"{count:.3g}"), A.nnz + B.nnz, "terms or so", subject)
