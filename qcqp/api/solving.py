"""A run of the portfolio, from the user's options to their result and their variables."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qcqp.api.result import Result, Violation
from qcqp.api.workspace import Workspace
from qcqp.frontend.misses import misses_at
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.progress import Progress
from qcqp.runtime.waiting import Overdue, in_time
from qcqp.solvers.kkt import kkt_multipliers
from qcqp.solvers.portfolio.failures import failures_logged
from qcqp.solvers.portfolio.incumbent import Incumbent
from qcqp.solvers.portfolio.run import LONGEST_RUN, Settings, run_portfolio
from qcqp.solvers.smallness import is_small

# Finding the constraints' duals may take this share of the run, and at least this many seconds.
DUALS_SHARE, DUALS_SECONDS = 0.03, 0.04
# ... but should end this soon after the time limit or Ctrl-C.
DUALS_LATE = 0.5


def violations_at(x: Vector, model: Model, source: Any) -> list[Violation]:
    return [Violation(*miss) for miss in misses_at(x, model, source)]


def solve(
    work: Workspace,
    settings: Settings,
    budget: Budget,
    verbose: bool,
    callback: Callable[[Progress], Any] | None,
) -> Result:
    def watch(step: Progress) -> bool:
        wish = callback(step) if callback else None
        return isinstance(wish, (bool, np.bool_)) and bool(wish)

    model, source = work.refresh(), work.source
    best, start = Incumbent(model, settings.gap_tol, watch), source.read_partly()
    try:
        with best.history.shown(verbose), one_blas_thread():
            run_portfolio(model, start, settings, budget, work.rng, best)
    except KeyboardInterrupt:
        if best.point is None:
            raise
        budget = Budget.of(0)
    finally:
        # Also when a callback raises: the point may have taken a long time to find.
        if best.point is not None:
            source.write(best.point.x)
            source.set_duals(best.point.x, None)
    assert best.point is not None
    x, sense = best.point.x, model.sense
    if source.has_duals and best.status in ("optimal", "feasible"):
        with failures_logged("duals"), suppress(KeyboardInterrupt, Overdue), np.errstate(all="ignore"):
            source.set_duals(x, _multipliers(model, x, settings, budget))
    with np.errstate(all="ignore"):
        missed = [] if best.point.feasible else violations_at(x, best.model, source)
    result = Result(
        best.status,
        sense.value(best.point.objective),
        best.point.violation,
        sense.bound(best.bound),
        best.gap,
        x.copy(),
        best.history.steps,
        best.history.seconds,
        [violation._replace(constraint=None) for violation in missed],
    )
    if verbose:
        print(result)
    return result


def _multipliers(model: Model, x: Vector, settings: Settings, whole: Budget) -> Vector | None:
    run = settings.time_limit
    if run is None:
        run = LONGEST_RUN if settings.work_limit is None else math.inf
    share = Budget.of(min(max(DUALS_SECONDS, DUALS_SHARE * run), whole.remaining + DUALS_LATE))
    return in_time(lambda: kkt_multipliers(model, x, share), whole, is_small(model))
