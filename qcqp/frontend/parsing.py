"""One pass from a CVXPY problem, at its parameters' current values, to a `Model`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from qcqp.frontend.constraints.declared import Declarations, declare_attributes
from qcqp.frontend.constraints.descriptions import Described, declare_sets, describe_sets, memberships
from qcqp.frontend.constraints.duals import DualMap
from qcqp.frontend.constraints.rewriting import Rewriting
from qcqp.frontend.constraints.written import read_constraints
from qcqp.frontend.expressions.algebra import as_polynomial
from qcqp.frontend.expressions.constants import ParameterWatch
from qcqp.frontend.expressions.expansion import expand, heaviest_entry
from qcqp.frontend.expressions.polynomials import Polynomial
from qcqp.frontend.expressions.pool import Pool
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.labels import constraint_name, row_labels, variable_labels
from qcqp.frontend.layout import Layout
from qcqp.frontend.lifting.atoms import LiftingWalker
from qcqp.frontend.lifting.lifting import rewrite_or_lift, tie_down
from qcqp.frontend.lifting.limits import survey
from qcqp.frontend.lifting.pool import LiftingPool
from qcqp.frontend.refusals import Refusal
from qcqp.frontend.wording import CvxpyWording
from qcqp.model.limits import Oversized
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics
from qcqp.model.wording import Sense
from qcqp.runtime.errors import QCQPError


class Parse(NamedTuple):
    model: Model
    layout: Layout
    parameters: ParameterWatch
    duals: DualMap
    sets: list[Described]


@np.errstate(all="ignore")  # NaN and infinities are reported afterwards, with their constraint
def parse(problem: cp.Problem, lift: bool = False) -> Parse:
    constraints = problem.constraints
    walker, sets = _lifting_walker(problem) if lift else _plain_walker(problem)
    described = [(constraint, s.name) for s in sets for constraint in s.description.constraints]
    objective, sense = _objective(problem.objective, walker)
    written = read_constraints(
        constraints + [constraint for constraint, _ in described], walker, [name for _, name in described]
    )
    layout, pool, declarations = walker.layout, walker.pool, Declarations()
    if not layout.n:
        raise QCQPError("The problem has no variables. Give it an objective or a constraint that holds one.")
    members = memberships(sets, layout)
    declare_sets(declarations, sets, layout)
    for block in layout.blocks:
        declare_attributes(declarations, block, walker)

    try:
        if isinstance(pool, LiftingPool):
            written, declarations, rewriting = rewrite_or_lift(written, pool, declarations)
        else:
            rewriting = Rewriting(written, pool, declarations, layout.n)
    except Oversized as error:
        k = written.names.constraint_of(heaviest_entry(written.real, pool))
        raise error.naming(f"multiplied out, the constraints, chiefly {written.names.whole(k)},") from None
    rows, n = rewriting.rows, rewriting.n
    declared = declarations.together(n)
    follows_real_part = (rows.dual_gain.imag != 0) & (np.diff(rows.source, prepend=-1) == 0)
    wording = CvxpyWording(
        rewriting.user_n,
        rows.source,
        np.flatnonzero(follows_real_part),
        rewriting.rewritten,
        rewriting.extras(declared),
        declarations.separately() if declarations.overlap() else None,
        members,
    )
    if isinstance(pool, LiftingPool) and pool.defined:
        rows, written, wording = tie_down(objective, rows, written, wording, pool, declarations)
        n, declared = pool.n, declarations.together(pool.n)
    # Each extra variable has the units of its own constraint, so it shares a block with no other.
    lengths = [block.length for block in layout.blocks] + [1] * (n - layout.n)
    model = Model(
        _expanded(objective, pool, n),
        rows.functions,
        rows.lo,
        rows.hi,
        declared,
        sense,
        variable_labels=variable_labels(layout.blocks, n - layout.n),
        row_labels=row_labels(written.names, rows.source),
        blocks=np.arange(len(lengths)).repeat(lengths),
        complex_pairs=layout.complex_pairs(),
        wording=wording,
    )
    duals = DualMap(written.names, written.is_complex, rows.source, rows.dual_gain)
    return Parse(model.checked(), layout, walker.parameters, duals, sets)


def _plain_walker(problem: cp.Problem) -> tuple[Walker, list[Described]]:
    walker = Walker([problem.objective.expr, *(arg for c in problem.constraints for arg in c.args)])
    return walker, describe_sets(walker)


def _lifting_walker(problem: cp.Problem) -> tuple[Walker, list[Described]]:
    """Lifted variables follow the user's and the sets', so all of those are laid out first."""
    roots = [(problem.objective.expr, "the objective")]
    roots += [(arg, constraint_name(k, c.label)) for k, c in enumerate(problem.constraints) for arg in c.args]
    walker = LiftingWalker(roots)
    sets = describe_sets(walker, lift=True)
    roots += [(arg, s.name) for s in sets for c in s.description.constraints for arg in c.args]
    for variable in survey(roots) + [v for s in sets for v in s.description.auxiliaries]:
        walker.layout.block(variable)
    walker.pool.user_n = walker.pool.n = walker.layout.n
    return walker, sets


def _objective(objective: cp.Minimize | cp.Maximize, walker: Walker) -> tuple[Polynomial, Sense]:
    """The function to minimise. A lone norm is squared, which keeps the order of points."""
    sense = Sense(isinstance(objective, cp.Maximize))
    try:
        f = as_polynomial(walker.evaluate(objective.expr)).real.merged()
        if isinstance(walker.pool, LiftingPool) and not _is_lone_root(f, walker.pool):
            f = walker.pool.rational(f)
        atoms = f.only(f.key < 0)
        if not len(atoms.key):
            return f.with_coef(sense.sign * f.coef), sense
        if len(atoms.key) > 1 or (f.key > 0).any():
            raise walker.pool.refusal(int(atoms.key[0]))
        squared = walker.pool.squared_modulus(atoms.with_coef(np.ones(1)))
    except Refusal as refusal:
        raise refusal.at("the objective") from None
    except Oversized as error:
        raise error.naming(place="the objective") from None
    gain, shift = float(atoms.coef[0]), float(f.constants()[0])
    if not np.isfinite([gain, shift]).all():
        raise QCQPError(
            "There is NaN or an infinite coefficient in the objective. Replace it with a finite number."
        )
    return squared if sense.sign * gain > 0 else -squared, Sense(sense.maximize, gain, shift)


def _expanded(objective: Polynomial, pool: Pool, n: int) -> Quadratics:
    try:
        return expand(objective, pool, n)
    except Oversized as error:
        raise error.naming("multiplied out, the objective") from None


def _is_lone_root(f: Polynomial, pool: LiftingPool) -> bool:
    keys = f.key[f.key != 0]
    return len(keys) == 1 and keys[0] < 0 and not pool.irrationals().ratios_in(f).any()
