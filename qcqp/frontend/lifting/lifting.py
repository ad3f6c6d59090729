"""From the written constraints to the rows and bounds of the lifted model."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from qcqp.frontend.constraints.declared import Declarations
from qcqp.frontend.constraints.rewriting import Rewriting
from qcqp.frontend.constraints.rows import Rows
from qcqp.frontend.constraints.written import AT_LEAST, CONE, MEMBER, Written
from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import Polynomial, counting, stack, total
from qcqp.frontend.labels import EntryNamer
from qcqp.frontend.lifting.definitions import HUGE
from qcqp.frontend.lifting.denominators import narrow_denominators, require_signs
from qcqp.frontend.lifting.pool import LiftingPool
from qcqp.frontend.lifting.pressures import Pressure, pressures
from qcqp.frontend.lifting.ties import Table, Ties
from qcqp.frontend.lifting.wording import LiftedWording
from qcqp.frontend.wording import CvxpyWording
from qcqp.model.domains import Domains
from qcqp.model.intervals import Range
from qcqp.model.propagation import propagate
from qcqp.model.quadratics import Quadratics
from qcqp.runtime.errors import QCQPError, TooLargeError

# Rounds of bounds from the rows to the user's variables and on to the lifted ones.
BOUND_ROUNDS = 2


def rewrite_or_lift(
    written: Written, pool: LiftingPool, declarations: Declarations
) -> tuple[Written, Declarations, Rewriting]:
    """Ratios against constants are multiplied out if all of them can be, and lifted if not."""

    def attempt(keep_ratios: bool) -> tuple[Written, Declarations, Rewriting]:
        lifted, own = _lift_entangled(written, pool, keep_ratios), deepcopy(declarations)
        own.interval(np.unique(np.concatenate(pool.nonnegative)), 0.0, np.inf)
        rewriting = Rewriting(lifted, pool, own, pool.n)
        pool.n = rewriting.n
        return lifted, own, rewriting

    try:
        return attempt(keep_ratios=True)
    except TooLargeError:
        raise
    except QCQPError:
        return attempt(keep_ratios=False)


def _lift_entangled(written: Written, pool: LiftingPool, keep_ratios: bool) -> Written:
    """Variables for the roots and ratios, except in the entries that are rewritten without any."""
    g, imag = written.real, written.imag
    is_atom = g.key < 0
    if not is_atom.any() and not (imag.key < 0).any():
        return written
    ratios = g.count(pool.irrationals().ratios_in(g))
    has_plain_sides = (g.count(is_atom & (g.coef > 0)) <= 1) & (g.count(is_atom & (g.coef < 0)) <= 1)
    is_simple = np.where(
        ratios > 0,
        keep_ratios & (g.count(g.key != 0) == 1),
        has_plain_sides & (g.count(g.key > pool.user_n) == 0),
    )
    is_simple &= (written.relation != MEMBER) & (np.bincount(imag.entry, minlength=g.size) == 0)
    stays = (is_simple | (written.relation == CONE))[g.entry]
    real = total([g.only(stays), pool.rational(g.only(~stays))], g.shape)
    return replace(written, real=real.merged(), imag=pool.rational(imag).merged())


def tie_down(
    objective: Polynomial,
    rows: Rows,
    written: Written,
    wording: CvxpyWording,
    pool: LiftingPool,
    declarations: Declarations,
) -> tuple[Rows, Written, LiftedWording]:
    """Adds the rows that define the lifted variables, and declares their bounds."""
    entry = int(written.names.starts[-1])
    radicands = stack(pool.radicands)
    rows = _with_rows(rows, radicands, np.full(radicands.size, AT_LEAST), entry, pool)

    # Monotonicity may rest only on bounds that hold however loosely the lifted variables are tied.
    table = Table(pool)
    definitions = table.definitions(pool, {})
    is_lifted = np.isin(counting(pool.n), table.variables)
    plain = rows.take(np.flatnonzero(rows.functions.support @ is_lifted == 0))
    box = definitions.narrowed(_propagated(plain, declarations.together(pool.n))[0])
    functions = Quadratics.stack([rows.functions, expand(objective, pool, pool.n)])
    on_functions = Pressure(np.append(rows.hi < np.inf, True), np.append(rows.lo > -np.inf, False))
    first_tie, before = len(rows.lo), pool.n
    ties = Ties(pool, pressures(functions, on_functions, definitions, box))
    rows = _with_rows(rows, ties.functions, ties.relations, entry + 1, pool)

    definitions = ties.table.definitions(pool, ties.weights)
    lower, upper = (np.append(end, np.full(pool.n - before, far)) for end, far in zip(box, (-np.inf, np.inf)))
    weights = np.array(list(ties.weights.values()), np.int64)
    lower[weights], upper[weights] = 0.0, 1.0
    narrow_denominators(pool, ties.table, written, (lower, upper))
    lifted = np.concatenate([ties.table.variables, weights])
    box = definitions.narrowed((lower, upper))
    declarations.interval(lifted, box[0][lifted], box[1][lifted])
    for _ in range(BOUND_ROUNDS):
        box, is_infeasible = _propagated(rows, declarations.together(pool.n))
        if is_infeasible:
            break
        box = definitions.narrowed(box)
        declarations.interval(lifted, box[0][lifted], box[1][lifted])
    else:
        require_signs(pool, box)
    lifted_wording = LiftedWording(
        **{**vars(wording), "source": rows.source},
        definitions=definitions,
        first_lifted=pool.user_n,
        first_tie=first_tie,
        radicands=expand(radicands, pool, pool.n),
        user_domains=declarations.together(pool.n).take(counting(pool.user_n)),
    )
    return rows, _with_names(written), lifted_wording


def _propagated(rows: Rows, domains: Domains) -> tuple[Range, bool]:
    if domains.is_empty.any():  # reported when the model is checked
        return (np.full(domains.n, -np.inf), np.full(domains.n, np.inf)), True
    lower, upper, is_infeasible = propagate(rows.functions, rows.lo, rows.hi, domains)
    return (np.where(lower < -HUGE, -np.inf, lower), np.where(upper > HUGE, np.inf, upper)), is_infeasible


def _with_rows(rows: Rows, g: Polynomial, relation: np.ndarray, entry: int, pool: LiftingPool) -> Rows:
    new = Rows.relating(g, relation, np.full(g.size, entry), pool, pool.n).weighted(0.0)
    return Rows.in_written_order([rows, new], pool.n)


def _with_names(written: Written) -> Written:
    old = written.names
    names = EntryNamer(
        np.append(old.starts, old.starts[-1] + np.array([1, 2])),
        [*old.shapes, (), ()],
        [*old.labels, None, None],
        [*old.set_names, "the domain of a square root", "the definition of an extra variable"],
    )
    return replace(written, names=names, is_complex=np.append(written.is_complex, [False, False]))
