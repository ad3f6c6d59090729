"""The jobs of `benchmarks.sizes`. Each takes a size, does its set-up, and returns the call to measure.

The problems are banded, often with one dense row, so ten times the size is ten times the nonzeros.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import qcqp
from qcqp import QCQP
from qcqp.embedded import EmbeddedQP
from qcqp.graphs import isomorphism
from qcqp.sets import Boolean, Card, Choose, Cycle, Permute


class Row(NamedTuple):
    """The powers of the size with which the job itself grows."""

    prepare: Callable
    size: int
    time_power: int = 1
    memory_power: int = 1


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def band(n, offsets=(0, 1, 3)):
    return sp.diags_array([normal(n - k) for k in offsets], offsets=offsets, format="csr")


def chain(n, objective=None):
    """A box, a nonconvex row for each pair of neighbours, and one dense row."""
    x = cp.Variable(n, bounds=[-1, 1])
    cost = objective(x) if objective else x @ (band(n) @ x) + normal(n) @ x
    return cp.Problem(cp.Minimize(cost), [x[:-1] ** 2 + x[1:] ** 2 >= 0.5, cp.sum(x) == n / 10])


def cut(n):
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(x @ (band(n, (1, 3, 7)) @ x)), [x**2 == 1])


def choice(n):
    """Booleans in groups of five, of which one each is chosen, within one budget."""
    x = cp.Variable(n, boolean=True)
    rows = [cp.sum(cp.reshape(x, (5, n // 5), order="F"), axis=0) == 1, abs(normal(n)) @ x <= n / 7]
    return cp.Problem(cp.Minimize(x @ (band(n, (1, 3, 7)) @ x)), rows)


def covering(n):
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.square(band(n) @ x) >= 1])


def star(n):
    """One variable is in every row, and one square holds every variable."""
    x, t = cp.Variable(n, bounds=[-1, 1]), cp.Variable()
    return cp.Problem(cp.Minimize(t + (normal(n) @ x - 1) ** 2), [cp.multiply(x, band(n) @ x) <= t])


def levels(n):
    """Integers and finite sets, in one ball."""
    k, x = cp.Variable(n, integer=True, bounds=[-9, 9]), cp.Variable(n)
    rows = [cp.FiniteSet(x, [-2, 0, 0.5, 3]), cp.sum_squares(k) + cp.sum_squares(x) <= n]
    return cp.Problem(cp.Minimize(k @ (band(n) @ x)), rows)


def indexed(n):
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum(x)), [x[i - 1] * x[i] <= 1 for i in range(n)])


def scalars(n):
    x = [cp.Variable() for _ in range(n)]
    cost = cp.sum(cp.hstack([x[i - 1] * x[i] for i in range(n)]))
    return cp.Problem(cp.Minimize(cost), [entry**2 <= 1 for entry in x])


def long_sum(n):
    x = cp.Variable(n, boolean=True)
    return cp.Problem(cp.Minimize(sum(x[i - 1] * x[i] for i in range(n))))


def phases(n):
    z = cp.Variable(n, complex=True)
    return cp.Problem(cp.Minimize(cp.sum_squares((1 + 2j) * band(n) @ z - 1)), [cp.abs(z) == 1])


def quartic(n):
    return chain(n, lambda x: cp.sum(x**4) - cp.norm1(band(n) @ x))


def logarithms(n):
    return chain(n, lambda x: cp.sum(cp.exp(x)) - cp.sum(cp.logistic(band(n) @ x)))


def parsing(problem, **options):
    return lambda n: partial(QCQP, problem(n), **options)


def calling(name, problem, *method, **options):
    def prepare(n):
        q = QCQP(problem(n), seed=0)
        q.x = normal(q.model.n)
        return partial(getattr(q, name), *method, **options)

    return prepare


suggesting, bounding, improving = (partial(calling, name) for name in ("suggest", "bound", "improve"))


def solving(problem, method, **options):
    return lambda n: partial(problem(n).solve, method=method, seed=0, **options)


def fitting(variable):
    def problem(n):
        x = variable(n)
        return cp.Problem(cp.Minimize(cp.sum_squares(band(n) @ x - normal(n))), [x[:-1] + x[1:] <= 1.5])

    return problem


def matching(variable):
    return lambda n: cp.Problem(cp.Minimize(cp.sum(cp.multiply(abs(normal(n, n)), variable(n)))))


def embedded(n):
    P, A, domains = band(n).T @ band(n), band(n, (0, 1, 2))[::4], [{0, 1}, (-3, 3)] * (n // 2)
    b = A @ np.tile([1, 0.5], n // 2)
    return lambda: EmbeddedQP(P, A, domains, restarts=4, iterations=50).solve(normal(n), b, seed=0)


def controller(n):
    power, on = cp.Variable(n, nonneg=True), cp.Variable(n, boolean=True)
    cost = cp.sum_squares(power - cp.Parameter(n, value=normal(n))) + cp.sum(cp.pos(cp.diff(on)))
    return partial(EmbeddedQP.from_problem, cp.Problem(cp.Minimize(cost), [power <= 2 * on]))


def prisms(n):
    """Every vertex looks alike, so that invariants cannot settle the match."""
    A = sum(np.roll(np.eye(n), k, axis=0) for k in (1, -1, 3, -3))
    order = np.random.default_rng(0).permutation(n)
    return partial(isomorphism, A, A[np.ix_(order, order)], seed=0, attempts=1)


def scratch(format):
    return Path(tempfile.gettempdir()) / f"model.{format}"


def writing(format):
    return lambda n: partial(qcqp.write, QCQP(chain(n)).model, scratch(format), format)


def reading(format):
    def prepare(n):
        if format == "gset":
            scratch(format).write_text(f"{n} {n}\n" + "".join(f"{k + 1} {k or n} 1\n" for k in range(n)))
        elif format == "cnf":
            scratch(format).write_text(
                f"p cnf {n} {n}\n" + "".join(f"{k + 1} -{k or n} 0\n" for k in range(n))
            )
        else:
            writing(format)(n)()
        return partial(qcqp.read, scratch(format), format)

    return prepare


def writing_solution(n):
    return partial(qcqp.write_solution, QCQP(cut(n)).model, normal(n), scratch("sol"))


def reading_solution(n):
    (write := writing_solution(n))()
    return partial(qcqp.read_solution, scratch("sol"), write.args[0])


_WRITTEN = "lp", "mps", "fixed-mps", "qplib"
_DENSE = {"time_power": 3, "memory_power": 2}
_FEW = {"restarts": 1, "max_iter": 5, "neighbors": 0, "polish_depth": 1}
ROWS = {
    "parse vectors": Row(parsing(chain), 10_000),
    "parse squares": Row(parsing(covering), 20_000),
    "parse complex": Row(parsing(phases), 10_000),
    "parse indexed rows": Row(parsing(indexed), 500),
    "parse scalar variables": Row(parsing(scalars), 500),
    "parse a long sum": Row(parsing(long_sum), 200),
    "parse lift=True": Row(parsing(quartic, lift=True), 3000),
    "parse star": Row(parsing(star), 10_000),
    "parse levels": Row(parsing(levels), 5000),
    "suggest random": Row(suggesting(chain, "random"), 5000),
    "suggest spectral": Row(suggesting(cut, "spectral"), 1000),
    "suggest sdr, cut": Row(suggesting(cut, "sdr", tighten=False, tol=1e-3), 500),
    "suggest lagrangian": Row(suggesting(chain, "lagrangian", tighten=False, tol=1e-3), 30, **_DENSE),
    "bound spectral, cut": Row(bounding(cut, "spectral"), 1000),
    "bound spectral, chain": Row(bounding(chain, "spectral"), 100, **_DENSE),
    "bound sdr, cut": Row(bounding(cut, "sdr", tighten=False, tol=1e-3), 500),
    "bound sdr, chain": Row(bounding(chain, "sdr", tighten=False, tol=1e-3), 30, **_DENSE),
    "bound lagrangian": Row(bounding(covering, "lagrangian", tighten=False, tol=1e-3), 30, **_DENSE),
    "bound lp": Row(bounding(chain, "lp", tighten=False), 300),
    "bound socp": Row(bounding(chain, "socp", tighten=False), 300),
    "improve round": Row(improving(choice, "round"), 10_000),
    "improve scale": Row(improving(covering, "scale"), 5000),
    "improve coord-descent, chain": Row(improving(chain, "coord-descent", num_iters=5), 2000),
    "improve coord-descent, choice": Row(improving(choice, "coord-descent", num_iters=5), 2000),
    "improve local-search, cut": Row(improving(cut, "local-search"), 5000),
    "improve local-search, choice": Row(improving(choice, "local-search"), 500),
    "improve coord-descent, star": Row(improving(star, "coord-descent", num_iters=5), 1000),
    "improve coord-descent, levels": Row(improving(levels, "coord-descent", num_iters=5), 1000),
    "improve round, levels": Row(improving(levels, "round"), 3000),
    "improve admm, star": Row(improving(star, "admm", num_iters=20), 1000),
    "improve admm, levels": Row(improving(levels, "admm", num_iters=20), 1000),
    "improve ccp, star": Row(improving(star, "ccp", num_iters=3), 1000),
    "improve ccp, levels": Row(improving(levels, "ccp", num_iters=3), 1000),
    "improve newton, star": Row(improving(star, "newton", num_iters=10), 1000),
    "improve admm": Row(improving(chain, "admm", num_iters=20), 2000),
    "improve ccp": Row(improving(chain, "ccp", num_iters=3), 1000),
    "improve newton": Row(improving(chain, "newton", num_iters=10), 1000),
    "solve, chain": Row(calling("solve", chain, work_limit=0.01), 3000),
    "solve, cut": Row(calling("solve", cut, work_limit=0.01), 5000),
    "solve, choice": Row(calling("solve", choice, work_limit=0.01), 2000),
    "solve, star": Row(calling("solve", star, work_limit=0.01), 3000),
    "solve, levels": Row(calling("solve", levels, work_limit=0.01), 3000),
    "method=ccp, star": Row(solving(star, "ccp", max_iter=3), 1000),
    "method=ccp, quadratic": Row(solving(covering, "ccp", max_iter=3), 1000),
    "method=ccp, general": Row(solving(logarithms, "ccp", max_iter=3), 200),
    "method=relax": Row(solving(fitting(Boolean), "relax"), 2000),
    "method=relax-round-polish": Row(
        solving(fitting(lambda n: Card(n, n // 10, 1)), "relax-round-polish", neighbors=0), 1000
    ),
    "method=nc-admm, Boolean": Row(solving(fitting(Boolean), "nc-admm", **_FEW), 1000),
    "method=nc-admm, Choose": Row(solving(fitting(lambda n: Choose(n, n // 5)), "nc-admm", **_FEW), 1000),
    "method=nc-admm, Permute": Row(solving(matching(Permute), "nc-admm", **_FEW), 12, **_DENSE),
    "Cycle.project": Row(lambda n: partial(Cycle(n).project, normal(n, n)), 100, 2, 2),
    "EmbeddedQP": Row(embedded, 3000),
    "EmbeddedQP, with the search": Row(embedded, 100, **_DENSE),
    "EmbeddedQP.from_problem": Row(controller, 3000),
    "isomorphism": Row(prisms, 40, **_DENSE),
    **{f"write {format}": Row(writing(format), 2000) for format in _WRITTEN},
    "write sol": Row(writing_solution, 10_000),
    **{f"read {format}": Row(reading(format), 3000) for format in _WRITTEN},
    **{f"read {format}": Row(reading(format), 10_000) for format in ("gset", "cnf")},
    "read sol": Row(reading_solution, 10_000),
}


def re_solvers():
    """Calls that each give a Parameter new values and solve again."""
    rng = np.random.default_rng(0)
    x, target = cp.Variable(3, boolean=True), cp.Parameter(4, value=np.ones(4))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(normal(4, 3) @ x - target)), [cp.sum(x) <= 2])
    q, qp = QCQP(problem, seed=0), EmbeddedQP.from_problem(problem, restarts=1, iterations=10)

    def renewed(*calls):
        def solve():
            target.value = rng.standard_normal(4)
            for call in calls:
                call()

        return solve

    return {
        "QCQP.solve": renewed(partial(q.solve, work_limit=0.002)),
        "suggest and improve": renewed(partial(q.suggest, "random"), partial(q.improve, "coord-descent")),
        "EmbeddedQP": renewed(qp.solve),
    }
