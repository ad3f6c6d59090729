"""One dense quadratic function: its least value, and a point where it takes a given value."""

import math
from typing import NamedTuple

import numpy as np

from qcqp.runtime.arrays import Matrix, Vector

# In data of size 1, a curvature or a slope below this is rounding error.
FLAT, LEVEL = 1e-12, 1e-9


class Quadratic(NamedTuple):
    """`xᵀPx + qᵀx + r`, with P symmetric."""

    P: Matrix
    q: Vector
    r: float

    @property
    def magnitude(self) -> float:
        """A bound on the largest curvature, or failing that the slope."""
        return float(np.abs(self.P).sum(axis=1).max(initial=0.0) or np.linalg.norm(self.q) or 1.0)

    def at(self, x: Vector) -> float:
        return float(x @ self.P @ x + self.q @ x + self.r)

    def size(self, x: Vector) -> float:
        """The scale of the rounding error in `at`."""
        return float(np.abs(x) @ np.abs(self.P) @ np.abs(x) + np.abs(self.q) @ np.abs(x) + abs(self.r))

    def times(self, gain: float) -> "Quadratic":
        return Quadratic(gain * self.P, gain * self.q, gain * self.r)

    def plus(self, weight: float, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.P + weight * other.P, self.q + weight * other.q, self.r + weight * other.r)

    def on(self, origin: Vector, basis: Matrix) -> "Quadratic":
        """The function of w at `x = origin + basis @ w`."""
        return Quadratic(basis.T @ self.P @ basis, (2 * self.P @ origin + self.q) @ basis, self.at(origin))

    def slope_size(self, x: Vector) -> float:
        """The scale of the rounding error in the gradient, if P is of size 1."""
        return float(np.linalg.norm(x) + np.linalg.norm(self.q))


class Valley(NamedTuple):
    """A function is least on `x + span(floor)`."""

    x: Vector
    floor: Matrix


def eigenpairs(P: Matrix) -> tuple[Vector, Matrix]:
    """In no particular order."""
    if np.count_nonzero(P) == np.count_nonzero(P.diagonal()):
        return P.diagonal().copy(), np.eye(len(P))
    return np.linalg.eigh(P)


def valley(f: Quadratic, slope_size: float, flat: float = FLAT) -> Valley | None:
    """Where f is least. None if it falls without limit."""
    curvature, axes = eigenpairs(f.P)
    slope, firm = f.q @ axes, curvature > flat
    if (curvature < -flat).any() or np.linalg.norm(slope[~firm]) > LEVEL * slope_size:
        return None
    return Valley(axes[:, firm] @ (-0.5 * slope[firm] / curvature[firm]), axes[:, ~firm])


def reach(g: Quadratic, lo: float, hi: float, slope_size: float) -> Vector | None:
    """A point near 0 with `lo <= g <= hi`. None if there is none."""
    if lo <= g.r <= hi:
        return np.zeros(len(g.q))
    if g.r < lo:
        return reach(g.times(-1.0), -hi, -lo, slope_size)
    curvature, axes = eigenpairs(g.P)
    curvature[np.abs(curvature) <= FLAT] = 0.0
    slope = g.q @ axes
    slope[(curvature == 0) & (np.abs(slope) <= LEVEL * slope_size)] = 0.0
    firm = curvature > 0
    to_floor = np.where(firm, -0.5 * slope / np.where(firm, curvature, 1.0), 0.0)
    steps = [step_to(p, q, g.r - hi) for p, q in zip(curvature, slope)]
    points = [step * axes[:, j] for j, step in enumerate(steps) if step is not None]
    if (step := step_to(curvature @ to_floor**2, float(slope @ to_floor), g.r - hi)) is not None:
        points.append(step * axes @ to_floor)
    return min(points, key=lambda x: x @ x, default=None)


def step_to(p: float, q: float, r: float) -> float | None:
    """The root of `p t² + q t + r` nearest to 0, if there is one."""
    discriminant = q * q - 4 * p * r
    if not r:
        return 0.0
    if discriminant < 0 or not (q or discriminant):
        return None
    return -2 * r / (q + math.copysign(math.sqrt(discriminant), q))
