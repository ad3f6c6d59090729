"""What `solve` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from qcqp.runtime.arrays import Vector
from qcqp.runtime.display import LISTED, Displayed, Part, Table, facts, printable, rest
from qcqp.runtime.progress import Progress, percent

# The violations that a result prints.
SHOWN = 3
_ADVICE = "If such misses are only rounding in the data, give feas_tol."


class Violation(NamedTuple):
    """A constraint, or a variable's domain or set, that the point misses, and by how much."""

    name: str
    amount: float
    constraint: Any  # the CVXPY constraint; None for a domain or set, for a Model, and in a Result


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """The best point seen, feasible or not, and what is proved about it.

    `status` is "optimal" (a certified bound closes the gap), "feasible", "infeasible" or "unbounded" (each
    only when proved), or "unknown". `bound` is certified or infinite. The set methods check their bound
    against a convex solver's multipliers instead, and rely on that solver for "infeasible" and "unbounded".
    """

    status: str
    objective: float
    violation: float
    bound: float
    gap: float
    x: Vector
    history: list[Progress]
    seconds: float
    violations: list[Violation]  # what x fails, worst first

    def __repr__(self) -> str:
        if not self.violations:
            numbers = f"objective {self.objective:.8g}, bound {self.bound:.8g}, gap {percent(self.gap)}"
            return f"{self.status}: {numbers} ({self.seconds:.3g} s)"
        worst = "; ".join(f"{printable(name)} by {amount:.3g}" for name, amount, _ in self.violations[:SHOWN])
        more = f", and {len(self.violations) - SHOWN} more" if len(self.violations) > SHOWN else ""
        return (
            f"{self.status}: {self._verdict} ({self.seconds:.3g} s). The best point misses {worst}{more}. "
            + _ADVICE
        )

    @property
    def _verdict(self) -> str:
        return "there is no feasible point" if self.status == "infeasible" else "no feasible point was found"

    def _parts(self) -> list[Part]:
        violation, bound = ("violation", f"{self.violation:.3g}"), ("bound", f"{self.bound:.8g}")
        seconds = "seconds", f"{self.seconds:.3g}"
        if not self.violations:
            objective, gap = ("objective", f"{self.objective:.8g}"), ("gap", percent(self.gap))
            return [facts(("status", self.status), objective, bound, gap, violation, seconds)]
        misses = [(name, f"{amount:.3g}") for name, amount, _ in self.violations[:LISTED]]
        return [
            facts(("status", f"{self.status}: {self._verdict}"), violation, bound, seconds),
            Table(("the best point misses", "by"), misses),
            *rest(len(self.violations), "misses"),
            _ADVICE,
        ]
