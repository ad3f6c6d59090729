"""`qcqp solve`."""

import math
import os
import sys
import tempfile
from argparse import Namespace
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qcqp.api.qcqp import QCQP
from qcqp.cli.check import failure_lines, failures_at
from qcqp.cli.files import read_model, require_writable
from qcqp.cli.interrupts import GRACE, Interrupts
from qcqp.cli.screen import BAD_INPUT, FOUND, NOT_FOUND, Screen, counted, facts, number, table, tell, wrapped
from qcqp.formats import read_solution, require_solution_path, write_solution
from qcqp.formats.names import safe_names
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.clock import Stopwatch
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.progress import Progress, display, percent

# The values that fit on one screen beside the result.
SHOWN = 10
_MEANINGS = {
    "infeasible": "infeasible (proved: there is no feasible point)",
    "unbounded": "unbounded (proved: the objective has no finite optimum)",
    "unknown": "unknown (no feasible point was found)",
}


class _Outcome(NamedTuple):
    """The fields of `--json`."""

    status: str
    objective: float
    violation: float
    bound: float
    gap: float
    seconds: float
    x: Vector

    @property
    def is_feasible(self) -> bool:
        return self.status not in ("infeasible", "unknown")


def run(options: Namespace, screen: Screen, interrupts: Interrupts) -> int:
    if options.output is not None:
        require_writable(options.output, options.file)
        require_solution_path(options.output)
    model = read_model(options, interrupts)
    q = QCQP(model, options.seed)
    if options.start is not None:
        q.x = interrupts.wait_for(lambda: read_solution(options.start, model))
    outcome = _search(q, options, interrupts)
    if not options.quiet and sys.stderr.isatty():
        print(file=sys.stderr)

    is_asked = options.output is not None
    saved_at = _save(model, outcome.x, options.output) if is_asked else None
    if interrupts.happened:
        tell("interrupted; this is the best point so far.")
    if options.json:
        names = safe_names(model.names, bool, "x")  # a key given twice would lose a value
        screen.json({**outcome._asdict(), "x": dict(zip(names, outcome.x.tolist()))})
    else:
        screen.lines(_report(model, outcome, saved_at, must_show_all=is_asked and saved_at is None))
    if saved_at != options.output:
        return BAD_INPUT
    return FOUND if outcome.is_feasible else NOT_FOUND


def _search(q: QCQP, options: Namespace, interrupts: Interrupts) -> _Outcome:
    stopwatch = Stopwatch()
    latest: list[Progress] = []

    def watch(step: Progress) -> None:
        latest[:] = [step]
        if not interrupts.happened:  # a run that is left behind must not print into the result
            show(step._replace(x=None))

    def solve() -> _Outcome:
        limits = options.time_limit, options.gap_tol, options.workers
        result = q.solve(*limits, callback=watch, work_limit=options.work_limit)
        return _Outcome(*(getattr(result, name) for name in _Outcome._fields))

    with display(not options.quiet, lambda: stopwatch.seconds) as show:
        try:
            return interrupts.wait_for(solve, GRACE)
        except KeyboardInterrupt:
            if not latest:
                raise
        except Exception as error:
            if not latest:
                raise
            tell(f"warning: the run failed ({error!r}); this is the best point so far.")
    # The run has failed or is deep in a compiler, but its last report holds all that it has found.
    step, seconds = latest[0], stopwatch.seconds
    assert step.x is not None
    status = "unknown" if not step.feasible else "optimal" if step.gap <= options.gap_tol else "feasible"
    return _Outcome(status, step.objective, step.violation, step.bound, step.gap, seconds, step.x)


def _save(model: Model, x: Vector, path: str) -> str | None:
    """Where the point now is. It may have taken long to find, so a failure tries another place."""
    try:
        write_solution(model, x, path)
        return path
    except QCQPError as error:
        with suppress(OSError, QCQPError):
            spare = os.path.join(tempfile.mkdtemp(prefix="qcqp-"), "best.sol")
            write_solution(model, x, spare)
            tell(f"error: {error} The point is in {spare} instead.")
            return spare
        tell(f"error: {error} The point is printed instead.")
        return None


def _report(model: Model, outcome: _Outcome, saved_at: str | None, must_show_all: bool) -> list[str]:
    pairs = [
        ("status", _MEANINGS.get(outcome.status, outcome.status)),
        (
            "objective",
            number(outcome.objective) + ("" if outcome.is_feasible else " (of an infeasible point)"),
        ),
        ("violation", number(outcome.violation, 3)),
        ("bound", number(outcome.bound) if math.isfinite(outcome.bound) else "-"),
        ("gap", percent(outcome.gap)),
        ("seconds", f"{outcome.seconds:.2f}"),
    ]
    lines = facts(pairs + [("written to", saved_at)] if saved_at else pairs)
    if not outcome.is_feasible:
        lines += failure_lines(failures_at(model, outcome.x))
    if must_show_all:
        return [*lines, "", *(f"{name} {value!r}" for name, value in zip(model.names, outcome.x.tolist()))]
    return lines + _value_lines(model, outcome.x) if outcome.is_feasible and not saved_at else lines


def _value_lines(model: Model, x: Vector) -> list[str]:
    shown = np.arange(model.n) if model.n <= SHOWN else np.flatnonzero(x)[:SHOWN]
    rows = [(model.name_of(j), number(x[j])) for j in shown.tolist()]
    lines = ["", *table(("variable", "value"), rows)]
    if len(shown) < model.n:
        left_out = model.n - len(shown)
        if np.count_nonzero(x) == len(shown):
            return [*lines, f"The rest ({left_out:,}) are 0."]
        lines += wrapped(f"and {counted(left_out, 'more variable')}. --output or --json gives them all.")
    return lines
