"""Which compiled search a problem's numbers allow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from qcqp.frontend.parsed import ParsedProblem
from qcqp.improve.engines.annealer import can_move
from qcqp.improve.supports.problem import ALWAYS, support_problem
from qcqp.improve.supports.search import SupportSearch
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.runtime.arrays import Indices, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.sets import Assign, Card, Cycle, Permute, SetVariable
from qcqp.sets.base import set_variables
from qcqp.solvers.nonconvex_sets.moves.assignments import swap_search
from qcqp.solvers.nonconvex_sets.moves.engine import EngineSearch
from qcqp.solvers.nonconvex_sets.moves.general_tours import GeneralTourSearch
from qcqp.solvers.nonconvex_sets.moves.tours import TourSearch, edge_costs


class CompiledSearch(Protocol):
    """Takes and returns members z of the sets, flat. The caller polishes and judges them. One per thread."""

    def descend(self, z: Vector, rng: Generator, budget: Budget) -> Vector:
        """A local optimum near z."""

    def iterate(self, z: Vector, rng: Generator, budget: Budget, rounds: int) -> Vector:
        """The best of some rounds of perturbing and searching again. A round takes a few milliseconds."""


def compiled_search(problem: cp.Problem, project: Callable[[Vector], Vector]) -> CompiledSearch | None:
    """None where nothing fits. A subclass of a set may have other members, so types must match exactly."""
    sets = set_variables(problem)
    kinds = {type(variable) for variable in sets}
    try:
        if kinds == {Cycle} and len(problem.variables()) == 1:
            return _tour_search(problem, sets[0])
        if kinds == {Card}:
            return _support_search(problem, [variable for variable in sets if isinstance(variable, Card)])
        if all(variable._is_discrete for variable in sets):
            return _discrete_search(problem, sets, project)
    except QCQPError:  # an atom is not quadratic, or a set has no quadratic description
        pass
    return None


def _tour_search(problem: cp.Problem, cycle: SetVariable) -> CompiledSearch | None:
    n = cycle.shape[0]
    model, columns = _read_plainly(problem, [cycle], symmetric=True)
    if n < 4 or model.n != n * (n + 1) // 2:
        return None
    edge, upper = columns.reshape(n, n), np.ones(model.n)
    upper[edge.diagonal()] = 0.0
    if not model.declared.is_interval.all():
        return None
    model = replace(model, declared=Domains.build(model.n, 0.0, upper, integer=True))
    cost = edge_costs(model, edge)
    return GeneralTourSearch(model, edge) if cost is None else TourSearch(cost)


def _support_search(problem: cp.Problem, cards: Sequence[Card]) -> CompiledSearch | None:
    model, columns = _read_plainly(problem, cards)
    group, bound = np.full(model.n, ALWAYS), np.full(model.n, np.inf)
    group[columns] = np.repeat(np.arange(len(cards)), [card.size for card in cards])
    bound[columns] = np.array([card._M for card in cards])[group[columns]]
    found = support_problem(model, group, np.array([card._k for card in cards]), bound)
    return None if found is None else SupportSearch(found, columns)


def _discrete_search(
    problem: cp.Problem, sets: Sequence[SetVariable], project: Callable[[Vector], Vector]
) -> CompiledSearch | None:
    if type(sets[0]) in (Assign, Permute) and len(problem.variables()) == 1:
        model, columns = _read_plainly(problem, sets)
        if model.n == len(columns) and (
            swaps := swap_search(model, columns.reshape(sets[0].shape, order="F"))
        ):
            return swaps
    parsed = ParsedProblem(problem)
    if not can_move(parsed.model):
        return None
    return EngineSearch(parsed.model, _columns_of(parsed, sets), project)


def _read_plainly(
    problem: cp.Problem, sets: Sequence[cp.Variable], symmetric: bool = False
) -> tuple[Model, Indices]:
    """The model that ignores the sets, and its variable for each entry of z. It must be quadratic."""
    plain = {id(variable): cp.Variable(variable.shape, symmetric=symmetric) for variable in sets}
    objective, *constraints = (part.tree_copy(plain) for part in (problem.objective, *problem.constraints))
    parsed = ParsedProblem(cp.Problem(objective, constraints))
    return parsed.model, _columns_of(parsed, list(plain.values()))


def _columns_of(parsed: ParsedProblem, variables: Sequence[cp.Variable]) -> Indices:
    """The model's variable for each entry of these real variables, column-major."""
    return np.concatenate([parsed.basis(variable).indices for variable in variables]).astype(np.int64)
