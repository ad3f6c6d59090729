"""`QCQP`: a problem, its current point, and the relaxations solved for it so far."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from qcqp.api.bare_model import BareModel
from qcqp.api.bound import Bound
from qcqp.api.bound_table import BoundTable, tabulate
from qcqp.api.comparing import Comparer
from qcqp.api.comparison import Comparison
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
    with_accuracy,
)
from qcqp.api.result import Result, Violation
from qcqp.api.solving import solve, violations_at
from qcqp.api.workspace import Workspace
from qcqp.frontend.parsed import ParsedProblem
from qcqp.model.checks import as_point
from qcqp.model.model import Model
from qcqp.model.summary import summary
from qcqp.runtime.arrays import Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.display import Displayed, Part, as_text
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import generator, refuse_keywords, require_count, require_flag, require_number
from qcqp.runtime.progress import Progress
from qcqp.solvers.portfolio.run import Settings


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
        rng = generator(seed)
        if not isinstance(problem, (cp.Problem, Model)):
            raise QCQPError(
                f"QCQP takes a cvxpy.Problem or a qcqp.Model; got {type(problem).__name__}. "
                "For a file, pass qcqp.read(path)."
            )
        source = BareModel(problem) if isinstance(problem, Model) else ParsedProblem(problem, lift)
        self._work = Workspace(source, feas_tol, rng)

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
        return solve(self._work, settings, budget, verbose, callback)

    def suggest(
        self, method: Any = RANDOM, *, time_limit: float | None = None, **options: Any
    ) -> tuple[float, float]:
        """Set a candidate point, and return its objective and largest violation."""
        budget = Budget.of(time_limit)
        return self._work.suggest(self, self._work.steps("suggest", method, options), budget, time_limit)

    def improve(self, method: Any, *, time_limit: float | None = None, **options: Any) -> tuple[float, float]:
        """Run one method or a list from the current point. The point never gets worse."""
        budget = Budget.of(time_limit)
        return self._work.improve(self, self._work.steps("improve", method, options), budget)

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
        if isinstance(method, (list, tuple)):
            raise QCQPError("bound takes one method. Call it once for each.")
        (step,) = self._work.steps("bound", method, options)
        return self._work.relax(with_accuracy(step, tighten, tol), budget, time_limit)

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
        return Comparer(self, self._work, suggest, improve).run(samples, budget, begin)

    def compare_bounds(
        self,
        methods: Any = (SPECTRAL, LP, SOCP, LAGRANGIAN, SDR),
        tighten: bool | str | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
    ) -> BoundTable:
        """Each relaxation's value, time and gap to the current point. They share `time_limit`."""
        budget, work = Budget.of(time_limit), self._work
        steps = [with_accuracy(step, tighten, tol) for step in work.steps("bound", methods, {})]
        return tabulate(work.model, work.point(), work.relax_each(steps, budget), name_of)

    def evaluate(self) -> tuple[float, float]:
        """The objective and the largest violation at the current point."""
        return self.model.evaluate(self._work.source.read())

    @property
    def feasible(self) -> bool:
        """Whether the current point meets every constraint and domain, to the tolerance."""
        return self.model.assess(self._work.source.read()).feasible

    def violations(self) -> list[Violation]:
        """The constraints and domains that fail at the current point, worst first."""
        model = self.model
        return violations_at(self._work.source.read(), model, self._work.source)

    @property
    def x(self) -> Vector | None:
        """A copy of the current point, flat, in the order of `model.names`. None if there is none yet."""
        self._work.refresh()
        return self._work.source.read() if self._work.source.has_point else None

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self._work.source.write(as_point(value, self.model.n))

    @property
    def model(self) -> Model:
        """The problem as flat arrays, at the parameters' current values."""
        return self._work.refresh()

    @property
    def spectral_bound(self) -> float | None:
        """The value of the last spectral relaxation. None until there is one."""
        self._work.refresh()
        return self._work.latest_values.get("spectral")

    @property
    def sdr_bound(self) -> float | None:
        """The value of the last semidefinite relaxation. None until there is one."""
        self._work.refresh()
        return self._work.latest_values.get("sdr")

    def __repr__(self) -> str:
        return f"QCQP({self._work.model!r})"

    def __str__(self) -> str:
        parts = self._parts()
        return as_text([repr(self), *parts])

    def _parts(self) -> list[Part]:
        state = "none yet"
        try:
            if point := self._work.point():
                verdict = "feasible" if point.feasible else f"infeasible by {point.violation:.3g}"
                state = f"{verdict}, objective {self._work.model.sense.value(point.objective):.8g}"
        except QCQPError as error:  # a parameter or a value went bad, and looking must not fail
            state = str(error)
        return summary(self._work.model, ("current point", state))
