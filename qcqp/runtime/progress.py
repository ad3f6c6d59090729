"""A run's history, and its display: a live table on a terminal, and plain lines elsewhere."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from qcqp.runtime.arrays import Vector
from qcqp.runtime.clock import Stopwatch

# The live table shows this many of the latest steps.
LIVE_ROWS = 15
# Polishing a point again gains only rounding error: objectives this close, relatively, are no news.
SAME = 1e-9
_HEADS = ("seconds", "method", "objective", "bound", "gap")
_LINE = "{:>8}  {:<20}  {:>24}  {:>15}  {:>8}"


class Progress(NamedTuple):
    """The best point and the best bound just after `method` improved one of them, in the user's sense."""

    seconds: float
    method: str
    objective: float
    violation: float
    feasible: bool
    bound: float
    gap: float
    x: Vector | None = None  # the best point; given to a callback, and not kept in the history


class History(Stopwatch):
    """The seconds of one call, and its steps. Inside `shown`, each is displayed as it comes."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Progress] = []
        self._show: Callable[[Progress], None] | None = None

    @contextmanager
    def shown(self, verbose: bool) -> Iterator[None]:
        try:
            with display(verbose, lambda: self.seconds) as self._show:
                yield
        finally:
            self._show = None

    def add(
        self, method: str, objective: float, violation: float, feasible: bool, bound: float, gap: float
    ) -> Progress:
        step = Progress(self.seconds, method, objective, violation, feasible, bound, gap)
        self.steps.append(step)
        if self._show:
            self._show(step)
        return step

    def is_news(self, objective: float) -> bool:
        """Whether a new best point with this objective is worth a step."""
        last = self.steps[-1] if self.steps else None
        return not (last and last.feasible and math.isclose(objective, last.objective, rel_tol=SAME))


def percent(gap: float) -> str:
    return f"{100 * gap:.3g}%" if math.isfinite(gap) else "-"


@contextmanager
def display(verbose: bool, seconds: Callable[[], float]) -> Iterator[Callable[[Progress], None]]:
    """A function that shows a step."""
    if not verbose:
        yield lambda _: None
    elif sys.stdout is not None and sys.stdout.isatty():
        with _live_table(seconds) as show:
            yield show
    else:
        print(_LINE.format(*_HEADS), flush=True)
        yield lambda step: print(_LINE.format(*_cells(step)), flush=True)


def _cells(step: Progress) -> tuple[str, ...]:
    objective = f"{step.objective:.8g}" if step.feasible else f"infeasible by {step.violation:.2g}"
    return f"{step.seconds:.2f}", step.method, objective, f"{step.bound:.8g}", percent(step.gap)


@contextmanager
def _live_table(seconds: Callable[[], float]) -> Iterator[Callable[[Progress], None]]:
    from rich import box  # most runs show nothing, so they are spared the import
    from rich.console import Console
    from rich.live import Live
    from rich.table import Column, Table

    steps: list[Progress] = []

    def table() -> Table:
        columns = (Column(head, justify="left" if head == "method" else "right") for head in _HEADS)
        drawn = Table(
            *columns, box=box.SIMPLE_HEAD, caption=f"{seconds():.1f} s; Ctrl-C keeps the best point"
        )
        for step in steps[-LIVE_ROWS:]:
            drawn.add_row(*_cells(step))
        return drawn

    with Live(console=Console(file=sys.stdout), get_renderable=table, refresh_per_second=5):
        yield steps.append
