"""`QCQP`: a problem, its current point, and the relaxations solved for it so far."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.api.bare_model import BareModel
from qcqp.api.bound import Bound, solve_bound
from qcqp.api.bound_table import BoundRow, BoundTable
from qcqp.api.comparing import Comparer
from qcqp.api.comparison import Comparison
from qcqp.api.improving import improve_in_time
from qcqp.api.methods import (
    ADMM,
    CCP,
    COORD_DESCENT,
    LAGRANGIAN,
    LP,
    RANDOM,
    SDR,
    SOCP,
    SPECTRAL,
    name_of,
    resolve,
    with_accuracy,
)
from qcqp.api.result import Result, Violation
from qcqp.api.solving import solve, violations_at
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.best import Best
from qcqp.model.checks import as_point
from qcqp.model.gap import relative_gap
from qcqp.model.model import Model
from qcqp.model.summary import summary
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.display import Displayed, Part, as_text
from qcqp.runtime.errors import QCQPError, TooLargeError, warn
from qcqp.runtime.options import generator, refuse_keywords, require_count, require_flag, require_number
from qcqp.runtime.progress import Progress
from qcqp.solvers.portfolio.run import Settings


class _Solved(NamedTuple):
    bound: Bound
    time_limit: float

    def is_final_for(self, time_limit: float) -> bool:
        """Whether a call with this limit could do no better. Without one, solvers stop by their own caps."""
        if self.bound.status in ("solved", "infeasible") or time_limit == self.time_limit:
            return True
        return time_limit <= (self.bound.seconds if self.time_limit == math.inf else self.time_limit)


class QCQP(Displayed):
    """Suggest points for a nonconvex QCQP, improve them, and bound its optimum.

    `problem` is a `cvxpy.Problem` or a `qcqp.Model`. `seed=None` draws a seed from NumPy's global state.
    `feas_tol` is an absolute tolerance; by default each row is judged on its own scale, and a file's by 1e-6.
    """

    def __init__(
        self,
        problem: cp.Problem | Model,
        seed: int | np.random.Generator | None = None,
        feas_tol: float | None = None,
        lift: bool = False,
    ) -> None:
        require_number("feas_tol", feas_tol, optional=True)
        require_flag("lift", lift)
        self._rng = generator(seed)
        if not isinstance(problem, (cp.Problem, Model)):
            raise QCQPError(
                f"QCQP takes a cvxpy.Problem or a qcqp.Model; got {type(problem).__name__}. "
                "For a file, pass qcqp.read(path)."
            )
        self._source = BareModel(problem) if isinstance(problem, Model) else ParsedProblem(problem, lift)
        self._feas_tol = feas_tol
        self._adopt_model()

    def solve(
        self,
        time_limit: float | None = None,
        gap_tol: float = 1e-5,
        workers: int | None = None,
        executor: Any = None,
        verbose: bool = False,
        callback: Callable[[Progress], Any] | None = None,
        *,
        work_limit: float | None = None,
        **unknown: Any,
    ) -> Result:
        """The best point that the time allows, with a certified bound. It becomes the current point.

        The run ends when the gap is at most `gap_tol`, or at a limit; with no limit, when progress has ended,
        and after a minute at most. Values already in the variables are a warm start. Ctrl-C ends it too.
        `work_limit` counts work, in units of about a second, so that a seeded run repeats exactly.
        `workers` is a number of threads, or of jobs on `executor`: a concurrent.futures.Executor or a Dask
        Client. `callback` gets a `Progress` at each improvement, and ends the run by returning True.
        """
        for name in unknown.keys() & {"seed", "feas_tol", "lift"}:
            raise QCQPError(f"{name!r} is not an option of solve. Give it to QCQP instead.")
        refuse_keywords(unknown, self.solve)
        settings, budget = Settings(time_limit, work_limit, gap_tol, workers, executor), Budget.of(time_limit)
        require_flag("verbose", verbose)
        if callback is not None and not callable(callback):
            raise QCQPError(f"callback must be a function of one argument; got {callback!r}.")
        return solve(self.model, self._source, settings, budget, self._rng, verbose, callback)

    def suggest(
        self, method: Any = RANDOM, *, time_limit: float | None = None, **options: Any
    ) -> tuple[float, float]:
        """Set a candidate point, and return its objective and largest violation."""
        budget = Budget.of(time_limit)
        self._refresh()
        with self._values_kept_on_error():
            for step in self._resolve("suggest", method, options):
                if callable(step):
                    self._call_users(step)
                elif hasattr(step, "relax"):
                    is_new = step not in self._solved
                    bound = self._relax(step, budget, time_limit)
                    if is_new and not (bound.certified and math.isfinite(bound.value)):
                        warn(str(bound))
                    self._source.write(bound._relaxation.draw(self._rng))
                else:
                    self._source.write(step.draw(self._model, self._rng))
            return self.evaluate()

    def improve(self, method: Any, *, time_limit: float | None = None, **options: Any) -> tuple[float, float]:
        """Run one method or a list from the current point. The point never gets worse."""
        budget = Budget.of(time_limit)
        self._refresh()
        return self._improve(self._resolve("improve", method, options), budget)

    def bound(
        self,
        method: Any = SDR,
        tighten: bool | str | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
        **options: Any,
    ) -> Bound:
        """Solve a relaxation, or recall it, and leave the current point alone.

        Left out, `tighten` and `tol` are the method's own: `"auto"` and 1e-6 unless it says otherwise.
        """
        budget = Budget.of(time_limit)
        self._refresh()
        if isinstance(method, (list, tuple)):
            raise QCQPError("bound takes one method. Call it once for each.")
        (step,) = self._resolve("bound", method, options)
        return self._relax(with_accuracy(step, tighten, tol), budget, time_limit)

    def compare(
        self,
        suggest: Any = (RANDOM, SPECTRAL, SDR),
        improve: Any = (COORD_DESCENT, ADMM, CCP),
        samples: int = 20,
        time_limit: float | None = None,
        **unknown: Any,
    ) -> Comparison:
        """A table of each suggest method by each improve method. The best point seen becomes the current one.

        Each of `suggest` and `improve` is a list, or a dict from your names to methods. A list inside it is
        a chain. Every improve method starts from the same `samples` points of each suggest method.
        `time_limit` covers everything, and at it or at Ctrl-C the table holds the samples done so far.
        """
        refuse_keywords(unknown, self.compare)
        begin, budget = CLOCK.wall(), Budget.of(time_limit)
        require_count("samples", samples, least=1)
        return Comparer(self, suggest, improve).run(samples, budget, begin)

    def compare_bounds(
        self,
        methods: Any = (SPECTRAL, LP, SOCP, LAGRANGIAN, SDR),
        tighten: bool | str | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
    ) -> BoundTable:
        """Each relaxation's value, time and gap to the current point. They share `time_limit`."""
        budget, model = Budget.of(time_limit), self.model
        steps = [with_accuracy(step, tighten, tol) for step in self._resolve("bound", methods, {})]
        point = model.assess(self._source.read()) if self._source.has_point else None
        point = point if point and point.feasible else None
        rows = []
        for done, step in enumerate(steps):
            share = budget.share(1 / (len(steps) - done))
            try:
                bound = self._relax(step, share, share.remaining)
            except TooLargeError as error:
                rows.append(BoundRow(name_of(step), None, False, 0.0, None, str(error)))
                continue
            gap = relative_gap(model, point, bound._relaxation.value) if point else None
            rows.append(BoundRow(bound.method, bound.value, bound.certified, bound.seconds, gap, bound.note))
        return BoundTable(tuple(rows), model.sense.value(point.objective) if point else None)

    def evaluate(self) -> tuple[float, float]:
        """The objective and the largest violation at the current point."""
        return self.model.evaluate(self._source.read())

    @property
    def feasible(self) -> bool:
        """Whether the current point meets every constraint and domain, to the tolerance."""
        return self.model.assess(self._source.read()).feasible

    def violations(self) -> list[Violation]:
        """The constraints and domains that fail at the current point, worst first."""
        model = self.model
        return violations_at(self._source.read(), model, self._source)

    @property
    def x(self) -> Vector | None:
        """A copy of the current point, flat, in the order of `model.names`. None if there is none yet."""
        self._refresh()
        return self._source.read() if self._source.has_point else None

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self._source.write(as_point(value, self.model.n))

    @property
    def model(self) -> Model:
        """The problem as flat arrays, at the parameters' current values."""
        self._refresh()
        return self._model

    @property
    def spectral_bound(self) -> float | None:
        """The value of the last spectral relaxation. None until there is one."""
        self._refresh()
        return self._latest.get("spectral")

    @property
    def sdr_bound(self) -> float | None:
        """The value of the last semidefinite relaxation. None until there is one."""
        self._refresh()
        return self._latest.get("sdr")

    def __repr__(self) -> str:
        return f"QCQP({self._model!r})"

    def __str__(self) -> str:
        parts = self._parts()
        return as_text([repr(self), *parts])

    def _parts(self) -> list[Part]:
        state = "none yet"
        try:
            model = self.model
            if self._source.has_point:
                point = model.assess(self._source.read())
                verdict = "feasible" if point.feasible else f"infeasible by {point.violation:.3g}"
                state = f"{verdict}, objective {model.sense.value(point.objective):.8g}"
        except QCQPError as error:  # a parameter or a value went bad, and looking must not fail
            state = str(error)
        return summary(self._model, ("current point", state))

    def _refresh(self) -> None:
        if self._source.refresh():
            self._adopt_model()

    def _adopt_model(self) -> None:
        model = self._source.model
        self._model = model if self._feas_tol is None else replace(model, feas_tol=float(self._feas_tol))
        self._solved: dict[Any, _Solved] = {}
        self._latest: dict[str, float] = {}

    def _resolve(self, role: str, method: Any, options: dict[str, Any]) -> list[Any]:
        return resolve(role, method, options, self._source.row_weights)

    @contextmanager
    def _values_kept_on_error(self) -> Iterator[None]:
        saved = self._source.save()
        try:
            yield
        except BaseException:
            self._source.restore(saved)
            raise

    def _improve(self, steps: list[Any], budget: Budget) -> tuple[float, float]:
        model = self._model
        best = Best(model, self._source.read())
        with self._values_kept_on_error():
            for done, step in enumerate(steps):
                if budget.expired:
                    break
                if callable(step):
                    self._source.write(best.point.x)
                    before = self._source.save()
                    x = self._call_users(step)
                    if self._model is not model:  # it changed a parameter, so the start is judged anew
                        self._source.restore(before)
                        model, best = self._model, Best(self._model, self._source.read())
                    best.offer(x)
                else:
                    share = budget.share(1 / (len(steps) - done))
                    x = improve_in_time(step, model, best.point.x, self._rng, share, budget)
                    if np.isfinite(x).all():
                        best.offer(model.snapped(x))
        self._source.write(best.point.x)
        return model.sense.value(best.point.objective), best.point.violation

    def _call_users(self, method: Any) -> Vector:
        before = self.x
        returned = method(self)
        after = self.x
        is_point = isinstance(returned, np.ndarray) and returned.shape == (self._model.n,)
        if is_point and np.array_equal(before, after) and not np.array_equal(returned, after):  # type: ignore[arg-type]
            raise QCQPError("Your method returned a point and set none. Assign the point to q.x instead.")
        return self._source.read()

    def _relax(self, step: Any, budget: Budget, time_limit: float | None) -> Bound:
        allowed, solved = math.inf if time_limit is None else time_limit, self._solved.get(step)
        if solved is None or not solved.is_final_for(allowed):
            solved = self._solved[step] = _Solved(
                solve_bound(step, self._model, self._source, budget), allowed
            )
        self._latest[solved.bound.method] = solved.bound.value
        return solved.bound
