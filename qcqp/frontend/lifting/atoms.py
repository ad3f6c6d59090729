"""The atoms that lifting adds or widens, and the walker that uses them."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.expressions.algebra import Operand, add, as_polynomial, multiply
from qcqp.frontend.expressions.atoms import known_base, rule_for
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, counting, stack, total
from qcqp.frontend.expressions.pool import is_square
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.lifting.pool import LiftingPool
from qcqp.frontend.refusals import Refusal
from qcqp.runtime.arrays import Indices

Combine = Callable[[LiftingPool, Polynomial, Polynomial], Polynomial]


class LiftingWalker(Walker):
    pool: LiftingPool

    def __init__(self, roots: Sequence[tuple[Any, str]]) -> None:
        """Each root comes with the name of its place."""
        super().__init__(root for root, _ in roots)
        self.pool = LiftingPool()
        self._places = {id(root): place for root, place in reversed(roots)}

    def evaluate(self, root: Any) -> Operand:
        self.pool.place = self._places.get(id(root), "the problem")
        return super().evaluate(root)

    def _rule(self, atom: type) -> Any:
        return _lifted_rule(atom)


@cache
def _lifted_rule(atom: type) -> Any:
    return _RULES.get(known_base(atom, _RULES, "numeric")) or rule_for(atom)


def _times(pool: LiftingPool, a: Polynomial, b: Polynomial) -> Polynomial:
    return multiply(pool, a, b, a.shape)


def _larger(pool: LiftingPool, a: Polynomial, b: Polynomial) -> Polynomial:
    return pool.largest(stack([a, b]), np.tile(counting(a.size), 2), a.shape)


def _lines(p: Polynomial, axis: Any) -> Indices:
    """p's entries, with one column for each entry of its reduction along the axis."""
    axes = np.arange(len(p.shape)) if axis is None or not p.shape else np.atleast_1d(axis)
    length = int(np.prod([p.shape[k] for k in axes]))
    return np.moveaxis(p.grid, axes.tolist(), range(len(axes))).reshape((length, -1), order="F")


def _power(pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    """Halving the exponent makes an even power a square, and lets x³, x⁴ and x⁵ share x²."""
    base, exponent = args[0], float(node.p.value)
    if exponent == 0:
        return np.ones(node.shape)
    if (2 * exponent) % 1:
        raise Refusal(refusals.CONVEX_OR_CONCAVE)
    count = int(abs(exponent))
    if exponent % 1:
        base, count = _root(pool, base.real.merged(), node), int(2 * abs(exponent))

    @cache
    def power(k: int) -> Polynomial:
        return base if k == 1 else _times(pool, power(k // 2), power(k - k // 2))

    if exponent > 0:
        return power(count)
    return pool.ratio(as_polynomial(np.ones(node.shape)), power(count), node)


def _root(pool: LiftingPool, radicand: Polynomial, node: Any) -> Polynomial:
    if ((radicand.coef > 0) & (is_square(radicand.key) | (radicand.key == 0))).all():
        return pool.root(radicand, node)
    return pool.square_root(radicand)


def _prod(pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    """Neighbours are multiplied in pairs, so the depth is logarithmic."""
    p, lines = args[0], _lines(args[0], node.axis)
    while len(lines) > 1:
        paired, width = len(lines) // 2 * 2, lines.shape[1]
        products = _times(pool, p.take(lines[:paired:2].ravel()), p.take(lines[1:paired:2].ravel()))
        p = stack([products, p.take(lines[paired:].ravel())])
        lines = counting(p.size).reshape(-1, width)
    return p.take(lines[0], node.shape)


def _running(combine: Combine, pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    """A running product or maximum. Each round, a block's upper half takes in its lower half's last."""
    p = args[0]
    lines = p.grid.reshape(-1, 1) if node.axis is None else _lines(p, node.axis)
    position, half = counting(len(lines)), 1
    while half < len(lines):
        upper = position[position & half > 0]
        target, source = lines[upper].ravel(), lines[upper // half * half - 1].ravel()
        combined = combine(pool, p.take(source), p.take(target)).moved(target, p.shape)
        p, half = total([p.only(~np.isin(p.entry, target)), combined], p.shape), 2 * half
    return p.take(lines.ravel(), node.shape) if node.axis is None else p


def _entrywise_extreme(sign: float, pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    """The maximum for a sign of 1, and the minimum for -1."""
    candidates = stack([as_polynomial(arg).broadcast(node.shape) for arg in args])
    owner = np.tile(counting(node.size), len(args))
    result = pool.largest(candidates.with_coef(sign * candidates.coef), owner, node.shape)
    return result.with_coef(sign * result.coef)


def _extreme(sign: float, pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    p, lines = args[0], _lines(args[0], node.axis)
    if len(lines) == 1:
        return p.reshaped(node.shape)
    owner = counting(node.size).repeat(len(lines))
    result = pool.largest(p.with_coef(sign * p.coef).take(lines.ravel("F")), owner, node.shape)
    return result.with_coef(sign * result.coef)


def _modulus(pool: LiftingPool, node: Any, args: list[Operand]) -> Polynomial:
    p = args[0]
    if p.coef.imag.any() or ((p.key >= 0) & (p.key < PRODUCT)).all():
        return pool.root(pool.squared_modulus(p), node)
    return pool.magnitude(p.real)


def _norm(order: float | None, pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    p, order = args[0], order or node.p
    if p.size == node.size and order >= 1:
        return _modulus(pool, node, args).reshaped(node.shape)
    if order == 2:
        return pool.root(pool.squared_modulus(p).summed(node.axis, node.shape), node)
    if order not in (1, np.inf):
        raise Refusal(refusals.CONVEX_OR_CONCAVE)
    is_complex = p.coef.imag.any()
    if order == 1:
        moduli = _modulus(pool, node, args) if is_complex else pool.magnitude(p.real)
        return moduli.summed(node.axis, node.shape)
    lines = _lines(p, node.axis)
    sides = [_modulus(pool, node, args)] if is_complex else [p, -p]
    candidates = stack([side.take(lines.ravel("F")) for side in sides])
    result = pool.largest(candidates, np.tile(counting(node.size).repeat(len(lines)), len(sides)), node.shape)
    pool.nonnegative.append(result.key - 1)
    return result


def _logic(both: float, each: float, pool: LiftingPool, node: Any, args: list[Operand]) -> Operand:
    """On zeros and ones, And, Or and Xor are each `both * a * b + each * (a + b)`."""

    def combine(a: Polynomial, b: Polynomial) -> Polynomial:
        product, either = _times(pool, a, b), add([a, b], node.shape)
        return add([product.with_coef(both * product.coef), either.with_coef(each * either.coef)], node.shape)

    return reduce(combine, [as_polynomial(arg).broadcast(node.shape) for arg in args])


_RULES: dict[str, Any] = {
    "Power": _power,
    "Prod": _prod,
    "cumprod": partial(_running, _times),
    "cummax": partial(_running, _larger),
    "maximum": partial(_entrywise_extreme, 1.0),
    "minimum": partial(_entrywise_extreme, -1.0),
    "max": partial(_extreme, 1.0),
    "min": partial(_extreme, -1.0),
    "abs": _modulus,
    "Pnorm": partial(_norm, None),
    "norm1": partial(_norm, 1),
    "norm_inf": partial(_norm, np.inf),
    "Not": lambda pool, node, args: add([np.ones(()), -args[0]], node.shape),
    "And": partial(_logic, 1.0, 0.0),
    "Or": partial(_logic, -1.0, 1.0),
    "Xor": partial(_logic, -2.0, 1.0),
}
