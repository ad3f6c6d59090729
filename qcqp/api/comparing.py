"""The run behind `QCQP.compare` (Park and Boyd, section 6): draw a sample, and improve it in every way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qcqp.api.bound import Bound
from qcqp.api.bound_table import tabulate
from qcqp.api.comparison import UNIMPROVED, Cell, Comparison
from qcqp.api.methods import is_relaxation, label_of
from qcqp.api.workspace import Workspace
from qcqp.model.feasibility import Point
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import QCQPError, TooLargeError

# The most of a time limit that relaxations take: more gives better bounds, and fewer samples.
RELAXATION_SHARE = 0.5


@dataclass
class _Tally:
    verdicts: list[tuple[float, float, bool]] = field(default_factory=list)
    seconds: float = 0.0
    refused: bool = False


class Comparer:
    """One comparison for the QCQP object `q`, whose current point it moves."""

    def __init__(self, q: Any, work: Workspace, suggest: Any, improve: Any) -> None:
        self._q, self._work, self._model, self._source = q, work, work.refresh(), work.source
        self._columns = self._named("suggest", suggest, {})
        self._rows = self._named("improve", improve, {UNIMPROVED: []})
        if not self._columns:
            raise QCQPError("compare needs at least one suggest method, such as suggest=[RANDOM, SDR].")
        self._tallies = {(column, row): _Tally() for column in self._columns for row in self._rows}
        self._bounds: dict[Any, Bound | TooLargeError] = {}
        self._notes: list[str] = []
        self._saved = self._source.save()
        self._start = self._best = work.point()

    def run(self, samples: int, budget: Budget, begin: float) -> Comparison:
        try:
            self._relax_all(budget.share(RELAXATION_SHARE))
            # Sample by sample, so that all cells have about as many whenever the run ends.
            for sample in range(samples):
                if not self._sample_all(budget, is_first=sample == 0):
                    self._notes.append(f"The time limit ended the run after {sample} of {samples} samples.")
                    break
        except KeyboardInterrupt:
            self._notes.append("The run was interrupted.")
        finally:
            # Also when a user's method raises: the point may have taken a long time to find.
            self._source.restore(self._saved)
            if self._best and self._best is not self._start and self._work.model is self._model:
                self._source.write(self._best.x)
        return self._table(CLOCK.wall() - begin)

    def _named(self, role: str, methods: Any, named: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if isinstance(methods, Mapping):
            entries = [(str(name), method) for name, method in methods.items()]
        else:
            entries = [("", m) for m in (methods if isinstance(methods, (list, tuple)) else [methods])]
        for given, method in entries:
            is_none = role == "improve" and (method is None or method == UNIMPROVED)
            steps = [] if is_none else self._work.steps(role, method, {})
            if steps:
                name = label = given or " + ".join(map(label_of, steps))
                copies = 1
                while name in named:
                    copies += 1
                    name = f"{label} ({copies})"
                named[name] = steps
        return named

    def _relax_all(self, budget: Budget) -> None:
        steps = list(dict.fromkeys(s for chain in self._columns.values() for s in chain if is_relaxation(s)))
        self._bounds.update(self._work.relax_each(steps, budget))

    def _sample_all(self, budget: Budget, is_first: bool) -> bool:
        """One more point in each cell. False if the time ran out."""
        waiting = len(self._columns) * (len(self._rows) - 1)
        for column, chain in self._columns.items():
            if budget.expired:
                return False
            begin = CLOCK.wall()
            sample = self._draw(chain)
            if sample is None:
                waiting -= len(self._rows) - 1
                continue
            drawing = CLOCK.wall() - begin
            self._count(column, UNIMPROVED, sample, drawing)
            for row in list(self._rows)[1:]:
                if budget.expired:
                    return False
                # At first the time is shared out, so that a slow method leaves no cell empty.
                share, begin = budget.share(1 / waiting) if is_first else budget, CLOCK.wall()
                waiting -= 1
                point = self._improve(column, row, sample, share)
                if share.expired and not is_first:
                    return False  # half a run would misjudge the method
                if point is not None:
                    self._count(column, row, point, drawing + CLOCK.wall() - begin)
                    if share.expired:
                        self._notes.append(f"The time limit cut short the first run of {row} after {column}.")
        return True

    def _draw(self, chain: list[Any]) -> Point | None:
        self._source.restore(self._saved)
        for step in chain:
            bound = self._bounds[step] if is_relaxation(step) else None
            if isinstance(bound, TooLargeError):
                return None
            self._work.draw(self._q, step, bound)
        return self._offered()

    def _improve(self, column: str, row: str, sample: Point, budget: Budget) -> Point | None:
        tally = self._tallies[column, row]
        if tally.refused:
            return None
        self._source.write(sample.x)
        try:
            self._work.improve(self._q, self._rows[row], budget)
        except TooLargeError as error:
            tally.refused = True
            self._notes.append(f"{row}: {error}")
            return None
        return self._offered()

    def _offered(self) -> Point:
        if self._work.refresh() is not self._model:
            raise QCQPError("A method changed a parameter, so its points cannot be compared with the others.")
        point = self._model.assess(self._source.read())
        if self._best is None or point.better_than(self._best):
            self._best = point
        return point

    def _count(self, column: str, row: str, point: Point, seconds: float) -> None:
        tally = self._tallies[column, row]
        tally.verdicts.append((self._model.sense.value(point.objective), point.violation, point.feasible))
        tally.seconds += seconds

    def _table(self, seconds: float) -> Comparison:
        model, point = self._model, self._best if self._best and self._best.feasible else None
        cells = tuple(_cell(*key, tally, model.maximize) for key, tally in self._tallies.items())
        objective = model.sense.value(point.objective) if point else None
        if point and point is self._start:
            self._notes.append(f"Nothing beat the starting point ({objective:.8g}), which is kept.")
        bounds = tabulate(model, point, self._bounds.items(), label_of)
        notes = tuple(dict.fromkeys(self._notes))
        return Comparison((*self._columns,), (*self._rows,), cells, bounds, model.maximize, seconds, notes)


def _cell(column: str, row: str, tally: _Tally, maximize: bool) -> Cell:
    objectives, violations, flags = np.array(tally.verdicts, float).reshape(-1, 3).T
    feasible = flags.astype(bool)
    best = (max if maximize else min)(objectives[feasible].tolist(), default=None)
    return Cell(column, row, best, objectives, violations, feasible, tally.seconds)
