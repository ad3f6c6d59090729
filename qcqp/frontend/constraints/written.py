"""The constraints as written: every entry of every constraint, as `g(x)` related to zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.expressions.algebra import Operand, add, as_polynomial, dense
from qcqp.frontend.expressions.atoms import known_base
from qcqp.frontend.expressions.broadcasts import warn_of_outer_sum
from qcqp.frontend.expressions.polynomials import Polynomial, counting, stack
from qcqp.frontend.expressions.pool import Pool
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.labels import EntryNamer, constraint_name
from qcqp.frontend.refusals import Refusal
from qcqp.model.limits import Oversized, require_terms
from qcqp.model.tolerances import ROUNDING
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import QCQPError

# g <= 0, g >= 0, g == 0; g <= 0 with g = ‖x‖ - t from a second-order cone; g in a finite set.
AT_MOST, AT_LEAST, EQUAL, CONE, MEMBER = range(5)

_KINDS = ("Inequality", "Equality", "NonNeg", "NonPos", "Zero", "SOC", "FiniteSet", "PSD")


class FiniteSet(NamedTuple):
    entries: Indices
    values: Vector


@dataclass(frozen=True, eq=False)
class Written:
    real: Polynomial  # merged
    imag: Polynomial  # merged, and empty but for complex equalities
    relation: Indices
    is_complex: Mask  # for each constraint
    sets: list[FiniteSet]
    names: EntryNamer


def read_constraints(constraints: Sequence[Any], walker: Walker, set_names: Sequence[str] = ()) -> Written:
    """The last constraints describe sets, and `set_names` has a name for each of those."""
    parts, relations, set_values = [], [], {}
    for index, constraint in enumerate(constraints):
        try:
            part, relation, values = _read(constraint, walker, index)
            require_terms(part.size, unit="entries")
        except Refusal as refusal:
            raise refusal.at(constraint_name(index, constraint.label)) from None
        except Oversized as error:
            raise error.naming("the comparison", constraint_name(index, constraint.label)) from None
        parts.append(part if relation == EQUAL else part.real)
        relations.append(relation)
        if values is not None:
            set_values[index] = values
    sizes = np.array([part.size for part in parts], np.int64)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    everything = stack(parts).merged()
    return Written(
        everything.real.only(everything.coef.real != 0),
        everything.imag.only(everything.coef.imag != 0),
        np.array(relations, np.int64).repeat(sizes),
        np.array([part.is_complex for part in parts], bool),
        [FiniteSet(starts[k] + counting(sizes[k]), values) for k, values in set_values.items()],
        EntryNamer(starts, [part.shape for part in parts], [c.label for c in constraints], set_names),
    )


@cache
def _kind(constraint_type: type) -> str:
    return known_base(constraint_type, _KINDS, "residual")


def _read(constraint: Any, walker: Walker, index: int) -> tuple[Polynomial, int, Vector | None]:
    kind = _kind(constraint.__class__)
    if not kind or kind == "PSD":
        reason = refusals.SEMIDEFINITE if kind else refusals.NOT_QUADRATIC
        name = constraint_name(index, constraint.label)
        raise QCQPError(f"The {type(constraint).__name__} cone of {name} {reason}")
    args = [walker.evaluate(arg) for arg in constraint.args]
    if kind in ("Inequality", "Equality"):
        left, right = args
        shape = constraint.shape
        require_terms(math.prod(shape), unit="entries")
        warn_of_outer_sum(constraint.args, args, shape)
        if not isinstance(left, Polynomial) and not isinstance(right, Polynomial):
            left = _without_rounding(dense(left), dense(right))
        # CVXPY stores `f(x) >= 1` as `1 <= f(x)`.
        if kind == "Inequality" and not isinstance(left, Polynomial):
            return add([right, -left], shape), AT_LEAST, None
        return add([left, -right], shape), AT_MOST if kind == "Inequality" else EQUAL, None
    if kind == "SOC":
        return _cone(walker.pool, constraint, *args), CONE, None
    first = as_polynomial(args[0])
    if kind == "FiniteSet":
        values = _set_values(walker.pool, first, args[1], constraint_name(index, constraint.label))
        require_terms(first.size * len(values), unit="values for all its entries", subject="the FiniteSet")
        return first, MEMBER, values
    return first, {"NonNeg": AT_LEAST, "NonPos": AT_MOST, "Zero": EQUAL}[kind], None


def _without_rounding(left: Any, right: Any) -> Any:
    """The left of two constant sides. Weights that sum to 1 - 1e-16 must not make a problem infeasible."""
    return np.where(np.abs(left - right) < ROUNDING * np.abs(right), right, left)


def _cone(pool: Pool, constraint: Any, t: Operand, X: Operand) -> Polynomial:
    try:
        squares = pool.squared_modulus(as_polynomial(X))
        t = pool.cone_radius(as_polynomial(t))
    except Refusal as refusal:
        raise Refusal(refusal.reason, f"{refusal.atom}, inside SOC," if refusal.atom else "SOC") from None
    return add([pool.root(squares.summed(constraint.axis, t.shape), constraint), -t], t.shape)


def _set_values(pool: Pool, member: Polynomial, values: Operand, name: str) -> Vector:
    pool.refuse_irrationals(member)
    if isinstance(values, Polynomial):
        raise QCQPError(
            f"The values of the FiniteSet in {name} hold a variable. Give constants or parameters."
        )
    values = dense(values).ravel()
    if values.imag.any() or member.coef.imag.any():
        raise QCQPError(f"The FiniteSet in {name} is complex. Give one each to the real and imaginary parts.")
    if not len(values) or not np.isfinite(values).all():
        raise QCQPError(f"The FiniteSet in {name} is empty, or holds NaN or infinity. Give it finite values.")
    return values.real
