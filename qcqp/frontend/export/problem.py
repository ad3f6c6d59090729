"""From a `Model` to a CVXPY problem: one vector variable, and one constraint for each kind of row."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend.export.cones import cone_constraints, find_cones
from qcqp.frontend.export.squares import all_squares, as_sums_of_squares
from qcqp.model.domains import Domains
from qcqp.model.limits import MOST_TERMS
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.errors import QCQPError, TooLargeError, warn


def to_cvxpy(model: Model) -> cp.Problem:
    """The same problem in CVXPY. Entry j of its one variable, `problem.var_dict["x"]`, is `model.names[j]`.

    If the objective and the rows are convex, they follow CVXPY's rules, so its own solvers take them.
    """
    if not isinstance(model, Model):
        raise QCQPError(
            f"to_cvxpy takes a qcqp.Model; got {type(model).__name__}. "
            "For a file, pass qcqp.read(path), and for a QCQP, its .model."
        )
    if not model.n:
        raise QCQPError("The model has no variables, and a CVXPY variable cannot be empty.")
    x = _variable(model.declared)
    try:
        convex = _convex_form(model, x)
    except TooLargeError:
        convex = None
        warn(
            f"The model's sums of squares would have over {MOST_TERMS:,} terms, so it is exported as it "
            "stands. If it is convex, CVXPY will not see that."
        )
    objective, constraints = convex or (model.objective, _row_constraints(model.rows, model.lo, model.hi, x))
    return cp.Problem(
        _objective(objective, model.sense, x), constraints + _gap_constraints(model.declared, x)
    )


def _convex_form(model: Model, x: cp.Variable) -> tuple[Quadratics, list[cp.Constraint]] | None:
    """The objective and the rows as sums of squares and cones, or None unless all can be written so."""
    below, above = np.isfinite(model.lo), np.isfinite(model.hi)
    if (below & above & ~model.rows.is_affine).any():
        return None
    objective = as_sums_of_squares(model.objective)
    if objective is None:
        return None
    affine = np.flatnonzero(model.rows.is_affine)
    curved = np.flatnonzero(~model.rows.is_affine & (below | above))
    rows = model.rows.take(curved).rescaled(np.where(above[curved], 1.0, -1.0))
    limit = np.where(above, model.hi, -model.lo)[curved]
    is_cone = find_cones(rows, limit, model)
    cones, others = np.flatnonzero(is_cone), np.flatnonzero(~is_cone)
    squared = as_sums_of_squares(rows.take(others))
    if squared is None:
        return None
    return objective, [
        *_row_constraints(model.rows.take(affine), model.lo[affine], model.hi[affine], x),
        *_row_constraints(squared, np.full(len(others), -np.inf), limit[others], x),
        *cone_constraints(rows.take(cones), limit[cones], model, x),
    ]


def _variable(domains: Domains) -> cp.Variable:
    attributes: dict[str, Any] = {}
    if np.isfinite(domains.lower).any() or np.isfinite(domains.upper).any():
        attributes["bounds"] = [domains.lower.copy(), domains.upper.copy()]
    boolean = domains.integer & (domains.lower == 0) & (domains.upper == 1)
    for name, marked in ("boolean", boolean), ("integer", domains.integer & ~boolean):
        if marked.any():
            attributes[name] = True if marked.all() else (np.flatnonzero(marked),)
    return cp.Variable(domains.n, name="x", **attributes)


def _gap_constraints(domains: Domains, x: cp.Variable) -> list[cp.Constraint]:
    """What the variable's attributes cannot say: finite sets, and the gaps between intervals."""
    ptr, variable = domains.piece_ptr, domains.piece_variable
    is_finite = np.bincount(variable[domains.piece_lo < domains.piece_hi], minlength=domains.n) == 0
    members = defaultdict(list)
    for j in np.flatnonzero(is_finite & (np.diff(ptr) > 1)).tolist():
        members[tuple(domains.piece_lo[ptr[j] : ptr[j + 1]].tolist())].append(j)
    constraints: list[cp.Constraint] = [
        cp.FiniteSet(x[np.array(entries)], np.array(values)) for values, entries in members.items()
    ]
    gapped, start, end = (part[~is_finite[domains.inner_gaps.variable]] for part in domains.inner_gaps)
    if len(gapped):
        # Divided by the gap's width, the residual near either end is the distance to that end.
        inside = cp.multiply(x[gapped] - start, end - x[gapped])
        constraints.append(cp.multiply(1 / (end - start), inside) <= 0)
    return constraints


def _objective(f: Quadratics, sense: Sense, x: cp.Variable) -> cp.Minimize | cp.Maximize:
    # The slopes stay even if all are zero, so that the problem always holds its variable.
    if sense.norm_gain and not f.is_affine.all():
        _, weight, factors, offsets = all_squares(f)
        root = np.sqrt(np.abs(weight))
        entries = sp.diags_array(root) @ factors @ x + root * offsets
        if f.constant[0]:
            entries = cp.hstack([entries, np.sqrt(np.abs(f.constant))])
        value = sense.norm_gain * cp.norm(entries) + sense.norm_shift
    else:
        constant = sense.value(float(f.constant[0]))
        f = f.rescaled(np.array([sense.sign]))
        value = f.linear.toarray()[0] @ x + constant
        for weights, monomials in _quadratic_parts(f, x):
            value = value + weights.toarray()[0] @ monomials
    return cp.Maximize(value) if sense.maximize else cp.Minimize(value)


def _row_constraints(rows: Quadratics, lo: Vector, hi: Vector, x: cp.Variable) -> list[cp.Constraint]:
    constraints: list[cp.Constraint] = []
    for kind in rows.is_affine, ~rows.is_affine:
        if len(equal := np.flatnonzero(kind & (lo == hi))):
            constraints.append(_functions(rows.take(equal), x) == hi[equal])
        if len(above := np.flatnonzero(kind & (lo != hi) & np.isfinite(hi))):
            constraints.append(_functions(rows.take(above), x) <= hi[above])
        if len(below := np.flatnonzero(kind & (lo != hi) & np.isfinite(lo))):
            constraints.append(_functions(rows.take(below), x) >= lo[below])
    return constraints


def _functions(f: Quadratics, x: cp.Variable) -> cp.Expression:
    values = f.linear.copy() @ x + f.constant
    for weights, monomials in _quadratic_parts(f, x):
        values = values + weights @ monomials
    return values


def _quadratic_parts(f: Quadratics, x: cp.Variable) -> list[tuple[sp.csr_array, cp.Expression]]:
    """Pairs whose products `weights @ monomials` add up to the terms and squares of each function."""

    def summing(row: Indices, weight: Vector) -> sp.csr_array:
        return sp.csr_array((weight, (row, np.arange(len(row)))), (f.count, len(row)))

    row, left, right, coef = f.term_row, f.term_left, f.term_right, f.term_coef
    parts = []
    if (own := left == right).any():
        parts.append((summing(row[own], coef[own]), cp.square(x[left[own]])))
    if (mixed := ~own).any():
        # Terms are sorted, so those of one function that share a left variable are a run: one product.
        row, left, right, coef = row[mixed], left[mixed], right[mixed], coef[mixed]
        first = np.flatnonzero(np.diff(row * f.n + left, prepend=-1))
        partners = sp.csr_array((coef, right, np.append(first, len(row))), (len(first), f.n))
        parts.append((summing(row[first], np.ones(len(first))), cp.multiply(x[left[first]], partners @ x)))
    if len(f.square_weight):
        parts.append((summing(f.square_row, f.square_weight), cp.square(f.factors.copy() @ x + f.offsets)))
    return parts
