"""Convex problems, and those with k rows that split into two cones: at most 2ᵏ convex problems."""

import math

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.relaxation import Relaxation
from qcqp.bounds.tractable.answers import allowed_gap, feasible_near, infeasible, solved, unbounded
from qcqp.bounds.tractable.branch import Branch
from qcqp.bounds.tractable.branch_program import BranchProgram
from qcqp.bounds.tractable.recognition import Forms, may_be_conic, recognise
from qcqp.bounds.tractable.sheets import known_sheets
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector, sum_by
from qcqp.runtime.budget import Budget

# The most rows whose cone is not known beforehand. Without pruning, 2,047 convex problems take about 20 s.
MAX_SPLITS = 10
# The share of the allowed gap that a proof may lose. The rest is for making the point feasible.
PROOF_SHARE = 0.5


def solve_cones(model: Model, tol: float, budget: Budget) -> Relaxation | None:
    """Depth first. A branch leaves out the rows whose cone is not chosen yet, so its bound can prune."""
    if not may_be_conic(model) or (forms := recognise(model.scaled, budget)) is None:
        return None
    scaled = model.scaled
    known, overshoot = known_sheets(scaled, forms)
    splits = int(np.count_nonzero(known == 0))
    if splits > MAX_SPLITS:
        return None
    case = (
        "convex" if not splits else f"convex but for {splits} constraint{'s' * (splits > 1)} with two cones"
    )
    if scaled.box.infeasible:
        return infeasible(model, case)
    forms = _widened(forms, 2 * known * overshoot)

    waiting, bound, least, best = [known], math.inf, math.inf, None
    while waiting:
        sheets = waiting.pop()
        program = BranchProgram.of(scaled, forms, sheets)
        if not program.fits(budget) or (outcome := program.solve(budget)) is None:
            return None
        branch, proved = Branch(scaled, program, forms.proved, budget), -math.inf
        if outcome.status == "unbounded" and sheets.all():
            # A ray says nothing until the branch is known to have a point.
            direction, outcome = outcome.x, program.solve(budget, 0 * program.cost)
            if outcome is None or outcome.status != "infeasible":
                ray = branch.ray(outcome.x, direction) if outcome else None
                return unbounded(model, case, *ray) if ray else None
        if outcome.status == "infeasible":
            proved = branch.infeasibility(outcome)
        elif outcome.status == "solved":
            value, x = float(scaled.objective.values(outcome.x)[0]), None
            if value < least and (sheets.all() or scaled.assess(outcome.x).feasible):
                x = feasible_near(model, outcome.x, budget)
            if x is not None:
                least, best = value, (x, _multipliers(program, forms, sheets, outcome.z, x))
            if value >= least:
                proved = branch.bound(outcome, value, least - PROOF_SHARE * allowed_gap(least, tol))
        if proved == math.inf or proved >= least - allowed_gap(least, tol):
            bound = min(bound, proved)
        elif sheets.all():
            if proved == -math.inf:
                return None
            bound = min(bound, proved)
        else:
            waiting += _children(forms, sheets, outcome.x)
    if best is None:
        return infeasible(model, case) if bound == math.inf else None
    return solved(model, case, bound, *best, tol)


def _widened(forms: Forms, shift: Vector) -> Forms:
    places = np.flatnonzero(forms.negative), np.full(len(shift), forms.lines.shape[1] - 1)
    return forms._replace(lines=forms.lines + sp.csr_array((shift, places), forms.lines.shape))


def _children(forms: Forms, sheets: Vector, x: Vector) -> list[Vector]:
    """Splits the row that x violates most. The cone that is nearer to x comes last, and is searched first."""
    s = forms.lines @ np.append(x, 1.0)
    norms = np.sqrt(sum_by(forms.owner, s**2 * ~forms.negative, len(forms.signs)))
    t = s[forms.negative]
    k = np.where(sheets == 0, norms[forms.owner[forms.negative]] - np.abs(t), -np.inf).argmax()
    nearer = math.copysign(1.0, t[k])
    return [np.where(np.arange(len(sheets)) == k, sign, sheets) for sign in (-nearer, nearer)]


def _multipliers(program: BranchProgram, forms: Forms, sheets: Vector, z: Vector, x: Vector) -> Vector:
    """Where `|u| = |t|`, the gradient of `|u|² - t²` is `2|t|` times that of the cone."""
    y, split = program.to_rows @ z, forms.owner[forms.negative]
    curved = np.setdiff1d(np.flatnonzero(forms.signs[:-1]), split[sheets == 0])
    heads = program.heads[len(program.heads) - len(curved) :]
    t, chosen = np.abs(forms.lines @ np.append(x, 1.0))[forms.negative], sheets != 0
    prices = z[heads[np.searchsorted(curved, split[chosen])]]
    y[split[chosen]] = forms.signs[split[chosen]] * np.where(t[chosen] > 0, prices / (2 * t[chosen]), 0.0)
    return y
