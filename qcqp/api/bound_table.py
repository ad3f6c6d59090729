"""Several bounds side by side."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qcqp.api.bound import Bound
from qcqp.model.feasibility import Point
from qcqp.model.gap import relative_gap
from qcqp.model.model import Model
from qcqp.runtime.display import Displayed, Part, Table, as_text
from qcqp.runtime.errors import TooLargeError
from qcqp.runtime.progress import percent


class BoundRow(NamedTuple):
    method: str
    value: float | None  # None if the relaxation would not fit in memory
    certified: bool
    seconds: float
    gap: float | None  # to the current point; None unless that is feasible
    note: str


@dataclass(frozen=True, repr=False)
class BoundTable(Sequence[BoundRow], Displayed):
    """A sequence of rows that prints as a table. `objective` is the current point's, if that is feasible."""

    rows: tuple[BoundRow, ...]
    objective: float | None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _parts(self) -> list[Part]:
        if self.objective is None:
            point = "Gaps need a feasible point, and there is none yet."
        else:
            point = f"Gaps are to the current point, whose objective is {self.objective:.8g}."
        table = Table(("relaxation", "bound", "certified", "seconds", "gap"), [*map(_cells, self.rows)])
        return [table, point, *(f"{row.method}: {row.note}" for row in self.rows if row.note)]


def tabulate(
    model: Model,
    point: Point | None,
    solved: Iterable[tuple[Any, Bound | TooLargeError]],
    name: Callable[[Any], str],
) -> BoundTable:
    """A row for each method, with its gap to the point if that is feasible."""
    point, rows = point if point and point.feasible else None, []
    for method, bound in solved:
        if isinstance(bound, Bound):
            gap = relative_gap(model, point, bound._relaxation.value) if point else None
            rows.append(BoundRow(name(method), bound.value, bound.certified, bound.seconds, gap, bound.note))
        else:
            rows.append(BoundRow(name(method), None, False, 0.0, None, str(bound)))
    return BoundTable(tuple(rows), model.sense.value(point.objective) if point else None)


def _cells(row: BoundRow) -> tuple[str, ...]:
    value = "-" if row.value is None else f"{row.value:.8g}"
    gap = "-" if row.gap is None else percent(row.gap)
    return row.method, value, "yes" if row.certified else "no", f"{row.seconds:.3f}", gap
