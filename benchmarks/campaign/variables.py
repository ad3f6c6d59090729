"""The variables of a problem: y with small whole domains, and x in CVXPY in other units."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

DISCRETE = ("boolean", "spin", "zero-one", "integer", "finite", "fixed", "pinned")
BOUNDED = (*DISCRETE, "box", "box", "interval", "square")
UNBOUNDED = ("free", "nonneg", "nonpos", "whole")
CONVEX = ("box", "interval", "free", "nonneg", "nonpos")
MIXTURES = (DISCRETE, BOUNDED, BOUNDED + UNBOUNDED, CONVEX, ("box", "box", "fixed"), ("integer",))
# In some problems the user's variables are this many units from y, so that expanded terms cancel.
OFF_ORIGIN = 128.0
# The grid over a problem's intervals is refined while it has fewer points than this.
GRID_POINTS = 2000


class Scales:
    """Random units. Powers of two keep the data exact. Powers of ten round them, as a user's are."""

    def __init__(self, rng, exact=False):
        self.rng = rng
        self.base, self.reach = ((2.0, 0), (2.0, 30), (10.0, 3), (10.0, 9))[rng.integers(2 if exact else 4)]

    def __call__(self):
        return self.base ** int(self.rng.integers(-self.reach, self.reach + 1))


class Domain(NamedTuple):
    kind: str
    lower: float
    upper: float
    grid: np.ndarray  # all its values if it is discrete, and some of them if not

    def distance(self, y):
        if self.kind in DISCRETE:
            return np.abs(self.grid - y).min()
        return abs(y - np.round(y)) if self.kind == "whole" else max(self.lower - y, y - self.upper, 0.0)


def random_domain(rng, kind):
    lower = float(rng.integers(-3, 2))
    upper = lower + float(rng.integers(1, 5))
    grid = {
        "boolean": [0, 1],
        "zero-one": [0, 1],
        "spin": [-1, 1],
        "integer": np.arange(lower, upper + 1),
        "finite": np.unique(rng.integers(-6, 7, 3)) / 2,
        "fixed": [lower],
        "pinned": [lower],
        "box": np.linspace(lower, upper, 5),
        "interval": np.linspace(lower, upper, 5),
        "square": np.linspace(lower, upper, 5),
        "nonneg": [0, 0.5, 1, 2, 8],
        "nonpos": [-8, -2, -1, -0.5, 0],
    }.get(kind, [-8, -2, -1, 0, 1, 2, 8])
    grid = np.array(grid, float)
    lower = -np.inf if kind in ("free", "whole", "nonpos") else grid[0]
    return Domain(kind, lower, np.inf if kind in ("free", "whole", "nonneg") else grid[-1], grid)


def combinations(grids):
    """Each way to take one row, or one number, from every grid."""
    picks = np.indices([len(grid) for grid in grids]).reshape(len(grids), -1)
    return np.column_stack([grid[pick] for grid, pick in zip(grids, picks)])


class Scalars:
    """`x` is `unit * y`. `constraints` are those that the domains need, each with the size of its terms."""

    def __init__(self, rng, scale, mixtures=MIXTURES, most=5, may_shift=True):
        self.rng, self.n = rng, int(rng.integers(1, most + 1))
        self.origin = OFF_ORIGIN if may_shift and rng.random() < 0.25 else 0.0
        kinds = [str(kind) for kind in rng.choice(mixtures[rng.integers(len(mixtures))], self.n)]
        self.domains = [random_domain(rng, kind) for kind in kinds]
        self.is_discrete = all(kind in DISCRETE for kind in kinds)
        self.is_bounded = all(math.isfinite(domain.upper - domain.lower) for domain in self.domains)
        shared = scale() if rng.random() < 0.5 else None
        is_whole = [kind in ("boolean", "integer", "whole") for kind in kinds]
        self.unit = np.array([1.0 if whole else shared or scale() for whole in is_whole])
        self.planted = np.array([rng.choice(domain.grid) for domain in self.domains])
        self.constraints, self.declared, self.z = [], [], None
        if set(kinds) <= {"box", "fixed"} or set(kinds) == {"integer"}:
            self.x = self.bounded_matrix(kinds[0] == "integer") - self.origin * self.unit
            self.declared = list(range(self.n))
        elif not any(is_whole) and rng.random() < 0.6:
            self.x = self.array() - self.origin * self.unit
            for j in range(self.n):
                self.add_domain(j, self.x[j])
        else:
            self.x = cp.hstack([self.scalar(j) for j in range(self.n)])

    def points(self):
        """Every point if the domains are discrete, and else a grid that holds the planted point."""
        grids = [domain.grid for domain in self.domains]
        wide = [j for j, domain in enumerate(self.domains) if domain.kind not in (*DISCRETE, "whole")]
        while wide and math.prod(map(len, grids)) < GRID_POINTS:
            for j in wide:
                grids[j] = np.union1d(grids[j], (grids[j][1:] + grids[j][:-1]) / 2)
        return combinations(grids)

    def miss(self, y):
        """How far y is from the domains, as a share of its size."""
        return max(domain.distance(v) / max(abs(v), self.origin, 1.0) for domain, v in zip(self.domains, y))

    def attribute_misses(self, y):
        """The violation of each variable's attributes, in the user's units, and that variable's size."""
        unit = self.unit
        return [
            (self.domains[j].distance(y[j]) * unit[j], unit[j] * max(abs(y[j]), 1)) for j in self.declared
        ]

    def bounded_matrix(self, integer):
        limits = (np.array([domain[1:3] for domain in self.domains]).T + self.origin) * self.unit
        if self.n == 3:
            bounds = [side[[[0, 1], [1, 2]]] for side in limits]
            X = cp.Variable((2, 2), symmetric=True, integer=integer, bounds=bounds, name="X")
            return X[[0, 0, 1], [0, 1, 1]]
        shape = (2, 2) if self.n == 4 else (1, self.n)
        X = cp.Variable(shape, integer=integer, bounds=[side.reshape(shape) for side in limits], name="X")
        return cp.vec(X, order="C")

    def array(self):
        """All the variables as entries of one array, which may have others that nothing uses."""
        n, (rows, columns) = self.n, np.triu_indices(3)
        match self.rng.integers(9):
            case 0 | 1:
                self.z = cp.Variable((n + 1) // 2, complex=True, name="z")
                return cp.hstack([cp.real(self.z), cp.imag(self.z)])[:n]
            case 2:
                return cp.Variable((3, 3), symmetric=True, name="X")[rows[:n], columns[:n]]
            case 3:
                H = cp.Variable((3, 3), hermitian=True, name="H")
                return cp.hstack([cp.imag(H)[[0, 2], [1, 0]], cp.real(H)[[0, 0, 2], [1, 0, 2]]])[:n]
            case 4:
                return cp.imag(cp.Variable(n, imag=True, name="w"))
            case 5:
                return cp.sum(cp.Variable((n, n), diag=True, name="D") @ np.eye(n), axis=0)
        return cp.Variable(n, name="x")

    def scalar(self, j):
        kind, lower, upper, _ = self.domains[j]
        origin = 0.0 if kind in ("boolean", "nonneg", "nonpos") else self.origin
        bounds = {"bounds": [(origin + lower) * self.unit[j], (origin + upper) * self.unit[j]]}
        attributes = {
            "boolean": {"boolean": True},
            "integer": {"integer": True, **bounds},
            "whole": {"integer": True},
            "box": bounds,
            "fixed": bounds,
            "nonneg": {"nonneg": True},
            "nonpos": {"nonpos": True},
        }.get(kind, {})
        variable = cp.Variable(name=f"x{j}", **attributes)
        variable = variable - origin * self.unit[j] if origin else variable
        if attributes:
            self.declared.append(j)
        else:
            self.add_domain(j, variable)
        return variable

    def add_domain(self, j, x):
        degree = 2 if self.domains[j].kind in ("spin", "zero-one", "square") else 1
        for constraint in self.domain_rows(j, x):
            self.constraints.append((constraint, lambda y: (self.unit[j] * (abs(y[j]) + 4)) ** degree))

    def domain_rows(self, j, x):
        (kind, lower, upper, grid), unit = self.domains[j], self.unit[j]
        if kind == "spin":
            return [x**2 == unit**2]
        if kind == "zero-one":
            return [x * (x - unit) == 0]
        if kind == "finite":
            return [cp.FiniteSet(x, grid * unit)]
        if kind == "pinned":
            return [x == lower * unit]
        if kind == "square":
            return [(x - lower * unit) * (x - upper * unit) <= 0]
        return ([x >= lower * unit] if lower > -np.inf else []) + (
            [x <= upper * unit] if upper < np.inf else []
        )
