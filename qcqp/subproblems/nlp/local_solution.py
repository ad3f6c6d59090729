"""What a local solver of the continuous variables returns."""

from typing import NamedTuple

from qcqp.runtime.arrays import Vector


class LocalSolution(NamedTuple):
    """All in the working model's units. Only `Model.assess` says whether x counts as feasible."""

    x: Vector
    y: Vector  # a multiplier for each row: positive where `hi` binds, and negative where `lo` does
    objective: float
    violation: float  # the most by which a row is missed
    converged: bool  # whether (x, y) meets the KKT conditions to the tolerance asked for
