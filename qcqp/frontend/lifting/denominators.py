"""Proofs that the denominators of lifted ratios keep their signs."""

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.constraints.signs import least_values
from qcqp.frontend.constraints.written import AT_LEAST, AT_MOST, EQUAL, Written
from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import stack
from qcqp.frontend.lifting.definitions import VALUE
from qcqp.frontend.lifting.pool import LiftingPool
from qcqp.frontend.lifting.ties import Table
from qcqp.frontend.refusals import Refusal
from qcqp.model.domains import Domains
from qcqp.model.intervals import Range
from qcqp.model.propagation import DATA_SLACK, function_ranges


def narrow_denominators(pool: LiftingPool, table: Table, written: Written, box: Range) -> None:
    """Bound the variables of denominators in place, by what intervals alone do not show.

    That is a semidefinite form, and a constraint on the denominator itself, such as `x @ x >= 1`.
    """
    used = stack([denominator.bottom for denominator in pool.denominators]).key - 1
    w, bottoms, _ = table.of((table.kind == VALUE) & np.isin(table.variables, used))
    if not w.size:
        return
    lower, upper = box
    own, domains = w.key - 1, Domains.build(pool.n, lower, upper)
    least, most = (
        sign * least_values(expand(p, pool, pool.n), domains) for sign, p in ((1, bottoms), (-1, -bottoms))
    )
    lower[own] = np.fmax(lower[own], np.where(least > 0, least * (1 - DATA_SLACK), -np.inf))
    upper[own] = np.fmin(upper[own], np.where(most < 0, most * (1 - DATA_SLACK), np.inf))

    g, shifts = written.real, bottoms.constants()
    twins: dict[object, list[tuple[int, float, float]]] = {}
    for j, shift, (direction, lead) in zip(own, shifts, pool.signatures.of(bottoms.only(bottoms.key != 0))):
        twins.setdefault(direction, []).append((j, shift, lead))
    entries = np.flatnonzero(
        np.isin(written.relation, (AT_MOST, AT_LEAST, EQUAL)) & (g.count(g.key < 0) == 0)
    )
    signatures, constants = pool.signatures.of(g.only(g.key > 0).take(entries)), g.constants()
    for entry, (direction, lead) in zip(entries.tolist(), signatures):
        for j, shift, own_lead in twins.get(direction, []) if lead and np.isfinite(constants[entry]) else []:
            gain, relation = own_lead / lead, written.relation[entry]
            side = -gain * constants[entry]
            slack = DATA_SLACK * (abs(side) + abs(shift))
            if relation == EQUAL or (relation == AT_LEAST) == (gain > 0):
                lower[j] = min(max(lower[j], side + shift - slack), upper[j])
            if relation == EQUAL or (relation == AT_MOST) == (gain > 0):
                upper[j] = max(min(upper[j], side + shift + slack), lower[j])


def require_signs(pool: LiftingPool, box: Range) -> None:
    """A denominator may reach 0 only if its numerator cannot, since `ratio * 0 == 0` holds for any ratio."""
    if not pool.denominators:
        return
    tops, bottoms, nodes, places = zip(*pool.denominators)
    (top_low, top_high), (low, high) = (
        function_ranges(expand(stack(parts), pool, pool.n), box) for parts in (tops, bottoms)
    )
    is_signed = (low > 0) | (high < 0) | ((low >= 0) | (high <= 0)) & ((top_low > 0) | (top_high < 0))
    owner = np.repeat(np.arange(len(tops)), [top.size for top in tops])
    for k in owner[~is_signed].tolist():
        raise Refusal(refusals.DENOMINATOR_OF_UNKNOWN_SIGN, refusals.atom_name(nodes[k])).at(places[k])
