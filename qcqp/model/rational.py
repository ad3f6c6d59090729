"""Sparse linear equations in exact arithmetic."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TypeAlias

import scipy.sparse as sp

from qcqp.runtime.budget import Budget

# `Σ equation[i] * unknown[i] + equation[CONSTANT] = 0`, with no zero stored.
Equation: TypeAlias = dict[int, Fraction]
CONSTANT = -1

# Work is counted in updates of one short fraction, about 3 µs each. This much is done even when late ...
GRACE_WORK = 5_000
# ... and no more than this in any case, since dense elimination makes fractions grow without limit.
MAX_WORK = 2_000_000


def column(matrix: sp.csc_array, j: int) -> Equation:
    entries = slice(matrix.indptr[j], matrix.indptr[j + 1])
    return dict(zip(matrix.indices[entries].tolist(), map(Fraction, matrix.data[entries].tolist())))


def eliminate(
    equations: Iterable[Equation], choose_pivot: Callable[[Equation], int], budget: Budget
) -> dict[int, Equation] | None:
    """Each pivot as a combination of the other unknowns and the constant. None if inconsistent or late."""
    solved: dict[int, Equation] = {}
    work = 0
    for equation in equations:
        for known in [i for i in equation if i in solved]:
            work += _substitute(equation, known, solved[known])
        if not equation:
            continue
        if equation.keys() == {CONSTANT}:
            return None
        pivot = choose_pivot(equation)
        divisor = -equation.pop(pivot)
        value = {i: a / divisor for i, a in equation.items()}
        work += len(value) + sum(_substitute(e, pivot, value) for e in solved.values() if pivot in e)
        solved[pivot] = value
        if work > MAX_WORK or (work > GRACE_WORK and budget.expired):
            return None
    return solved


def _substitute(equation: Equation, unknown: int, value: Equation) -> int:
    """Replace an unknown in place, and return the work done."""
    factor = equation.pop(unknown)
    for i, a in value.items():
        if total := equation.pop(i, 0) + factor * a:
            equation[i] = total
    return len(value) * (1 + factor.denominator.bit_length() // 128)
