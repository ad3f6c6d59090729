"""What is known of a case's optimum: by enumeration if it is discrete, and else by a grid and SCIP."""

import math
from typing import NamedTuple

import numpy as np
import pyscipopt

from benchmarks.campaign.functions import Polynomial
from benchmarks.campaign.variables import DISCRETE, Scalars

# SCIP meets a row to 1e-7, which at a tangent moves the optimum by the square root of that.
SCIP_ERROR = 1e-3
# SCIP is not to be trusted on infinite domains, so it gets these limits and proves no lower bound there.
FAR = 100.0
# Polynomials are exact on a grid. Roots and the like may be off by this share of their terms.
LAST_DIGITS = 1e-14


class Truth(NamedTuple):
    """The optimum is between these. Both are infinite if there is no feasible point."""

    lower: float
    upper: float
    size: float  # of the objective's terms at the best point


def find_truth(case):
    points = case.space.points()
    for row, is_equality in case.rows:
        miss = np.abs(row(points)) if is_equality else row(points)
        points = points[(miss <= LAST_DIGITS * row.size(points)) & (miss < np.inf)]
    values, upper, size = case.objective(points), math.inf, 1.0
    if np.isfinite(values).any():
        best = np.argmin(np.where(np.isfinite(values), values, np.inf))
        upper, size = float(values[best]), max(float(case.objective.size(points[best])), 1.0)
    if case.space.is_discrete:
        return Truth(upper, upper, size)
    if not _suits_scip(case):
        return Truth(-math.inf, upper, size)
    lower, point = _by_scip(case, FAR)
    if point is not None:
        size = max(float(case.objective.size(point)), 1.0)
        upper = min(upper, float(case.objective(point)) + SCIP_ERROR * size)
    lower -= SCIP_ERROR * size
    return Truth(lower if case.space.is_bounded and lower <= upper else -math.inf, upper, size)


def levels_off(case, truth):
    """Whether ten times as much room gains nothing, which with such small data refutes "unbounded"."""
    return _suits_scip(case) and _by_scip(case, 10 * FAR)[0] >= truth.upper - 3 * SCIP_ERROR * truth.size


def _suits_scip(case):
    functions = [case.objective, *(row for row, _ in case.rows)]
    return isinstance(case.space, Scalars) and all(isinstance(f, Polynomial) for f in functions)


def _by_scip(case, far):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParams({"limits/totalnodes": 100, "limits/gap": 1e-4, "numerics/feastol": 1e-7})
    scip.setParam("constraints/nonlinear/tightenlpfeastol", False)  # or its LP solver prints warnings
    y = [_variable(scip, domain, far) for domain in case.space.domains]

    def written(f):
        terms = (f.P[i, j] * y[i] * y[j] for i, j in zip(*np.nonzero(f.P)))
        return pyscipopt.quicksum(terms) + pyscipopt.quicksum(c * v for c, v in zip(f.q, y)) + float(f.r)

    for row, is_equality in case.rows:
        scip.addCons(written(row) == 0 if is_equality else written(row) <= 0)
    level = scip.addVar(lb=None, obj=1.0)
    scip.addCons(written(case.objective) <= level)
    scip.optimize()
    lower = math.inf if scip.getStatus() == "infeasible" else scip.getDualbound()
    return lower, np.array([scip.getVal(v) for v in y]) if scip.getNSols() else None


def _variable(scip, domain, far):
    kind = "I" if domain.kind == "whole" else "C"
    y = scip.addVar(vtype=kind, lb=max(domain.lower, -far), ub=min(domain.upper, far))
    if domain.kind in DISCRETE:
        picks = [scip.addVar(vtype="B") for _ in domain.grid]
        scip.addCons(pyscipopt.quicksum(picks) == 1)
        scip.addCons(pyscipopt.quicksum(value * pick for value, pick in zip(domain.grid, picks)) == y)
    return y
