"""The variable that lies in a nonconvex set: four public methods, and the hooks that solvers use."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from qcqp.runtime.errors import QCQPError
from qcqp.sets.arguments import Shape, as_array, as_shape
from qcqp.sets.guard import (
    refuse_cached_solve,
    refuse_nonconvex_solve,
    refuse_partial_optimize,
    refuse_unless_allowed,
)
from qcqp.sets.guard import sets_allowed as sets_allowed
from qcqp.sets.limits import require_room

Point: TypeAlias = NDArray[np.float64]
Constraints: TypeAlias = list[cp.Constraint]
Box: TypeAlias = tuple[Point, Point]
Template: TypeAlias = tuple[Constraints, Callable[[Point], None]]

# Random steps in a kick. A search undoes fewer at once, and more lose what was good in the point.
KICK_STEPS = 3
# The noise in a kick where there are no neighbours, relative to `_scale`. The same trade.
KICK_NOISE = 0.5


class Description(NamedTuple):
    """A set written exactly, with constraints of degree two at most."""

    constraints: Constraints
    auxiliaries: list[cp.Variable]
    complete: Callable[[Point], list[Point]]  # the auxiliaries' values at z, feasible if z is a member
    integer: bool  # the set variable's own entries are integers


def no_auxiliaries(z: Point) -> list[Point]:
    return []


class SetVariable(cp.Variable):
    """A CVXPY variable that lies in a nonconvex set.

    To add a set, subclass this, call `super().__init__(shape)`, and write `relax` and `project`. Write
    `restrict` and `neighbors` too where the set has them. Its `value` may lie outside the set.
    """

    _is_discrete: bool = False  # the restriction is always the point itself
    _scale: float = 1.0  # the typical size of a member's entries

    def __init__(self, shape: Shape = (), name: str | None = None) -> None:
        if name is not None and not isinstance(name, str):
            raise QCQPError(f"The name of a {type(self).__name__} must be a string; got {name!r}.")
        shape = as_shape(type(self).__name__, shape)
        require_room(type(self).__name__, math.prod(shape))
        super().__init__(shape, name=name)

    def __init_subclass__(cls, **options: Any) -> None:
        """A user's subclass that rewrites a public method must not inherit shortcuts around it."""
        super().__init_subclass__(**options)
        if not cls.__module__.startswith(f"{__package__}."):
            for method in _SHORTCUTS.keys() & vars(cls).keys():
                for hook in _SHORTCUTS[method] - vars(cls).keys():
                    setattr(cls, hook, vars(SetVariable)[hook])

    def relax(self) -> Constraints:
        """Convex constraints that every member satisfies."""
        raise QCQPError(f"{type(self).__name__} must define relax(), which returns a list of constraints.")

    def project(self, z: ArrayLike) -> Point:
        """A member nearest to z, or nearly so."""
        raise QCQPError(f"{type(self).__name__} must define project(z), which returns a member near z.")

    def restrict(self, z: ArrayLike) -> Constraints:
        """Convex constraints that hold the member z, and only members."""
        return [self == self.project(z)]

    def neighbors(self, z: ArrayLike) -> list[Point]:
        """Members one move from the member z."""
        self._point(z)
        return []

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape}, {self.name()})"

    # Hooks for the solvers.

    def _light_relax(self) -> Constraints:
        """The relaxation, less what is too dear to solve at every iteration."""
        return self.relax()

    def _cone_orders(self, light: bool) -> list[int]:
        """Of the semidefinite cones in the relaxation, whose memory is judged before they are built."""
        return []

    def _restriction_box(self, z: Point) -> Box | None:
        """Limits on the entries that, with `_light_relax()`, are exactly `restrict(z)`."""
        return None

    def _restriction_template(self) -> Template | None:
        """The restriction written once with DPP parameters, and the function that sets them for a z."""
        return None

    def _iter_neighbors(self, z: Point, rng: np.random.Generator) -> Iterator[Point]:
        """The neighbours in random order."""
        neighbors = list(self.neighbors(z))
        shuffled = (self._point(neighbors[i]) for i in rng.permutation(len(neighbors)))
        if type(self).project.__module__.startswith(f"{__package__}."):
            return shuffled
        return (self._point(self.project(y)) for y in shuffled)  # a subclass may have narrowed the set

    def _perturb(self, z: Point, rng: np.random.Generator) -> Point:
        """A nearby member: the kick of an iterated search."""
        kicked = z
        for _ in range(KICK_STEPS):
            kicked = next(self._iter_neighbors(kicked, rng), kicked)
        return self._jolt(z, rng) if kicked is z else kicked

    def _quadratic_description(self) -> Description | None:
        return None

    def _lifted_description(self) -> Description | None:
        """The description under `lift=True`, which may hold many continuous auxiliaries."""
        return self._quadratic_description()

    def _jolt(self, z: Point, rng: np.random.Generator) -> Point:
        return self._point(self.project(z + KICK_NOISE * self._scale * rng.standard_normal(self.shape)))

    def _point(self, z: ArrayLike) -> Point:
        """z as a finite array of this variable's shape. It may share memory with z."""
        point = as_array(f"A point of {type(self).__name__}", z)
        if point.shape != self.shape:
            raise QCQPError(f"A point of {self!r} must have shape {self.shape}; got shape {point.shape}.")
        return point

    # Where CVXPY meets the variable.

    def _validate_value(self, val: Any, sparse_path: bool = False) -> Any:
        """CVXPY would check a value with `project`, which here would refuse the relaxation's solution."""
        return cp.Variable(self.shape, var_id=self.id)._validate_value(val)

    @property
    def canonical_form(self) -> Any:
        """Every conic or quadratic compilation asks for this. CVXPY's own property would cache it."""
        refuse_unless_allowed(self)
        return self.canonicalize()

    def is_dcp(self, dpp: bool = False) -> bool:
        refuse_nonconvex_solve(self)
        return super().is_dcp(dpp)

    def copy(self, args: Any = None, id_objects: Any = None) -> Any:
        """Only a reduction hands a leaf its arguments. This stops `nlp=True`, which compiles nothing."""
        if args is not None and id_objects is None:
            refuse_unless_allowed(self)
        return super().copy(args, id_objects)

    def tree_copy(self, id_objects: Any = None) -> Any:
        if id_objects and id(self) in id_objects:
            refuse_partial_optimize(self)
        return self.copy(None, id_objects)

    def save_value(self, val: Any, sparse_path: bool = False) -> None:
        refuse_cached_solve(self)
        super().save_value(val, sparse_path)


_SHORTCUTS = {
    "relax": {
        "_light_relax",
        "_cone_orders",
        "_restriction_box",
        "_quadratic_description",
        "_lifted_description",
    },
    "project": {"_iter_neighbors", "_perturb", "_quadratic_description", "_lifted_description"},
    "restrict": {"_is_discrete", "_restriction_box", "_restriction_template"},
    "neighbors": {"_iter_neighbors", "_perturb"},
}


def set_variables(problem: cp.Problem) -> list[SetVariable]:
    return [variable for variable in problem.variables() if isinstance(variable, SetVariable)]
