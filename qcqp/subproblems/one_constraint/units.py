"""Units for the variables in which one tolerance suits every row of two quadratics."""

import numpy as np

from qcqp.runtime.arrays import Vector
from qcqp.subproblems.one_constraint.dense_quadratic import Quadratic

# If the rows of each function differ in size by less than this, the units need no fit.
UNEVEN = 1e3
# Rounds of reweighting, in which an entry this many powers of two from the fit loses weight in proportion.
ROBUST_ROUNDS, AGREEMENT = 3, 2.0
# Slopes may be tiny for good reason, so they decide only what the curvatures leave open.
SLOPE_WEIGHT = 1e-3
RIDGE = 1e-9
BALANCING_ROUNDS = 4


def pencil_units(f: Quadratic, g: Quadratic) -> Vector:
    """Powers of two, with `x = units * y`."""
    is_linear = ~(f.P.any(axis=1) | g.P.any(axis=1))
    unit = _fitted(f, g) if is_linear.any() or _is_uneven(f) or _is_uneven(g) else np.ones(len(f.q))
    scaled = [np.abs(h.P) * unit * unit[:, None] for h in (f, g)]
    weight = sum(P / (P.max(initial=0.0) or 1.0) for P in scaled)
    balance = np.ones(len(unit))
    for _ in range(BALANCING_ROUNDS):
        largest = (weight * balance).max(axis=1, initial=0.0) * balance
        balance /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.exp2(np.round(np.log2(unit * balance)))


def _is_uneven(f: Quadratic) -> bool:
    largest = np.abs(f.P).max(axis=1, initial=0.0)
    sizes = largest if f.P.any() else np.abs(f.q)
    diagonal = np.abs(f.P.diagonal())
    return any(
        part.max(initial=0.0) > UNEVEN * part[part > 0].min(initial=np.inf) for part in (sizes, diagonal)
    )


def _fitted(f: Quadratic, g: Quadratic) -> Vector:
    """Least squares on the logarithms of the entries, so the result does not depend on the given units."""
    n = len(f.q)
    # Unknowns: the variables' exponents, that of the constant 1 (held at 0), and each function's level.
    entries = [np.abs(np.block([[h.P, h.q[:, None]], [h.q, np.zeros(1)]])) for h in (f, g)]
    logs = [np.log2(np.where(M > 0, M, 1.0)) for M in entries]
    trust = np.append(np.ones(n), SLOPE_WEIGHT)
    priors = weights = [(M > 0) * np.outer(trust, trust) for M in entries]
    for _ in range(ROBUST_ROUNDS):
        normal, target = RIDGE * np.eye(n + 3), np.zeros(n + 3)
        for level, W, L in zip((n + 1, n + 2), weights, logs):
            totals = W.sum(axis=1)
            normal[: n + 1, : n + 1] += 2 * (np.diag(totals) + W)
            normal[level, : n + 1] = normal[: n + 1, level] = 2 * totals
            normal[level, level] += totals.sum()
            target[: n + 1] -= 2 * (W * L).sum(axis=1)
            target[level] -= (W * L).sum()
        normal[n], normal[:, n], normal[n, n], target[n] = 0.0, 0.0, 1.0, 0.0
        solution = np.linalg.solve(normal, target)
        pairs = solution[: n + 1] + solution[: n + 1, None]
        misses = (np.abs(L + pairs + level) for L, level in zip(logs, solution[n + 1 :]))
        weights = [W / np.maximum(1.0, miss / AGREEMENT) for W, miss in zip(priors, misses)]
    return np.exp2(solution[:n])
