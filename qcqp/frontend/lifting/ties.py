"""The rows that tie each lifted variable to what it stands for."""

import numpy as np

from qcqp.frontend.constraints.written import AT_LEAST, AT_MOST, EQUAL
from qcqp.frontend.expressions.algebra import add, multiply, subtract
from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import Polynomial, counting, stack
from qcqp.frontend.lifting.definitions import LARGEST, RATIO, ROOT, VALUE, Definitions
from qcqp.frontend.lifting.pool import LiftingPool
from qcqp.frontend.lifting.pressures import Pressure
from qcqp.runtime.arrays import Indices, Mask


class Table:
    """All that the pool has defined so far. Argument i belongs to `variables[owner[i]]`."""

    def __init__(self, pool: LiftingPool) -> None:
        counts = [len(batch.variables) for batch in pool.defined]
        starts = np.cumsum([0, *counts])
        self.variables = np.concatenate([batch.variables for batch in pool.defined])
        self.kind = np.repeat([batch.kind for batch in pool.defined], counts)
        self.owner = np.concatenate([batch.owner + start for batch, start in zip(pool.defined, starts)])
        self.arguments = stack([batch.arguments for batch in pool.defined])

    def definitions(self, pool: LiftingPool, weights: dict[int, int]) -> Definitions:
        weight = np.full(len(self.owner), -1)
        weight[list(weights)] = list(weights.values())
        functions = expand(self.arguments, pool, pool.n)
        return Definitions.build(self.variables, self.kind, self.owner, functions, weight)

    def of(self, chosen: Mask) -> tuple[Polynomial, Polynomial, Indices]:
        """The chosen variables, their arguments, and which of these variables each argument belongs to."""
        held = np.flatnonzero(chosen[self.owner])
        owner = (np.cumsum(chosen) - 1)[self.owner[held]]
        return _monomials(self.variables[chosen]), self.arguments.take(held), owner


class Ties:
    """Entry i of `functions` has the relation `relations[i]` to zero. Making them may add variables."""

    def __init__(self, pool: LiftingPool, pressure: Pressure) -> None:
        self._pool = pool
        self._parts: list[tuple[Polynomial, Indices]] = []
        self.weights: dict[int, int] = {}  # the variable that weighs an argument of a maximum
        table = Table(pool)
        down, up = pressure.down[table.variables], pressure.up[table.variables]
        self._maxima(table, up)
        self._roots(table, down, up)
        self._ratios(table)
        self.table = Table(pool)
        w, value, _ = self.table.of(self.table.kind == VALUE)
        self._add(subtract(value, w), EQUAL)
        self.functions = stack([g for g, _ in self._parts]).merged()
        self.relations = np.concatenate([relation for _, relation in self._parts])

    def _maxima(self, table: Table, up: Mask) -> None:
        """w is at least each argument. Where it is pushed up, it is also at most one of them."""
        pool, is_largest, count = self._pool, table.kind == LARGEST, np.bincount(table.owner)
        w, arguments, owner = table.of(is_largest & ~up)
        self._add(subtract(arguments, w.take(owner)), AT_MOST)

        w, arguments, owner = table.of(is_largest & up & (count == 2))
        excess = subtract(w.take(owner), pool.affine(arguments))
        self._add(excess, AT_LEAST)
        self._add(multiply(pool, *_halves(excess), w.shape), AT_MOST)

        # No mean of the arguments exceeds the largest, so the weights need not be Boolean.
        chosen = is_largest & up & (count != 2)
        w, arguments, owner = table.of(chosen)
        arguments, weights = pool.affine(arguments), pool.new_variables(arguments.size)
        self.weights.update(zip(np.flatnonzero(chosen[table.owner]).tolist(), weights.tolist()))
        z = _monomials(weights)
        self._add(subtract(w.take(owner), arguments), AT_LEAST)
        self._add(add([z.moved(owner, w.shape), -np.ones(w.size)], w.shape), EQUAL)
        self._add(subtract(w, multiply(pool, z, arguments, z.shape).moved(owner, w.shape)), AT_MOST)

    def _roots(self, table: Table, down: Mask, up: Mask) -> None:
        chosen = table.kind == ROOT
        w, radicand, _ = table.of(chosen)
        relation = np.where(up, np.where(down, EQUAL, AT_LEAST), AT_MOST)[chosen]
        self._add(subtract(radicand, self._pool.squared_modulus(w)), relation)

    def _ratios(self, table: Table) -> None:
        w, pairs, _ = table.of(table.kind == RATIO)
        top, bottom = _halves(pairs)
        self._add(subtract(top, multiply(self._pool, w, bottom, w.shape)), EQUAL)

    def _add(self, g: Polynomial, relation: Indices | int) -> None:
        self._parts.append((g, np.broadcast_to(relation, g.size)))


def _monomials(variables: Indices) -> Polynomial:
    return Polynomial.monomials((len(variables),), variables + 1, affine=True)


def _halves(pairs: Polynomial) -> tuple[Polynomial, Polynomial]:
    return pairs.take(counting(pairs.size)[::2]), pairs.take(counting(pairs.size)[1::2])
