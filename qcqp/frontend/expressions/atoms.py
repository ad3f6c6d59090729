"""What each CVXPY atom does to polynomials. A rule is called when some argument is not constant."""

from collections.abc import Callable, Container
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.expressions.algebra import Operand, add, as_polynomial, contract, dense, matmul, multiply
from qcqp.frontend.expressions.polynomials import Polynomial, counting, grid_of, stack
from qcqp.frontend.expressions.pool import Pool, is_square
from qcqp.frontend.refusals import Refusal
from qcqp.model.limits import require_terms

Rule: TypeAlias = Callable[[Pool, Any, list[Operand]], Operand]


@cache
def rule_for(atom: type) -> Rule:
    return _RULES.get(known_base(atom, _RULES, "numeric"), _refuse)


def known_base(node_type: type, names: Container[str], meaning: str) -> str:
    """The name of the nearest CVXPY class among these, so `multiply` comes before its base `MulExpression`.

    Empty if there is none, or if a subclass, the user's or a newer CVXPY's, redefines the method `meaning`.
    """
    for base in node_type.__mro__:
        if base.__module__.startswith("cvxpy.") and base.__name__ in names:
            return base.__name__
        if meaning in vars(base):
            break
    return ""


def _refuse(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    raise refusals.unsupported(node)


def _select(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    """An atom that only picks and arranges entries does the same to their numbers."""
    chosen = np.asarray(node.numeric([args[0].grid]), np.int64)
    return args[0].take(chosen.ravel("F"), node.shape)


def _join(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    parts = [as_polynomial(arg) for arg in args]
    starts = np.cumsum([0] + [part.size for part in parts])
    chosen = np.asarray(node.numeric([part.grid + start for part, start in zip(parts, starts)]), np.int64)
    return stack(parts).moved(chosen.ravel("F").argsort(), node.shape)


def _reshape(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    return args[0].reshaped(node.shape) if node.order == "F" else _select(pool, node, args)


def _diagonal_matrix(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    order, along = node.shape[0], counting(args[0].size)
    return args[0].moved(along + max(-node.k, 0) + order * (along + max(node.k, 0)), node.shape)


def _trace(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    diagonal = np.diagonal(args[0].grid, axis1=-2, axis2=-1)
    return args[0].take(diagonal.ravel("F"), diagonal.shape).summed(-1, node.shape)


def _cumsum(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    source = args[0].grid.ravel() if node.axis is None else np.moveaxis(args[0].grid, node.axis, 0)
    target = counting(node.size) if node.axis is None else source
    require_terms(node.size * (len(source) + 1) // 2)
    later, earlier = np.tril_indices(len(source))
    return args[0].take(source[earlier].ravel()).moved(target[later].ravel(), node.shape)


def _convolve(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    require_terms(node.args[0].size * node.args[1].size, unit="products")
    first, second = counting(node.args[0].size)[:, None], counting(node.args[1].size)
    return contract(pool, args[0], first, args[1], second, first + second, node.shape)


def _kron(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    first, second = (grid_of(arg.shape) for arg in args)
    in_first, in_second = np.kron(first, np.ones_like(second)), np.kron(np.ones_like(first), second)
    return contract(pool, args[0], in_first, args[1], in_second, grid_of(in_first.shape), node.shape)


def _divide(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    return _quotient(pool, node, *args)


def _quotient(pool: Pool, node: Any, top: Operand, bottom: Operand) -> Operand:
    top = as_polynomial(top).broadcast(node.shape)
    if isinstance(bottom, Polynomial):
        return pool.ratio(top, bottom.broadcast(node.shape), node)
    divisor = dense(bottom)
    if divisor.size == 1:
        return top.with_coef(top.coef / divisor.item())
    return top.with_coef(top.coef / np.broadcast_to(divisor, node.shape).ravel("F")[top.entry])


def _power(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    base, exponent = args[0], float(node.p.value)
    if exponent == 2:
        return multiply(pool, base, base, node.shape)
    if exponent == 1:
        return base
    if exponent == 0:
        return np.ones(node.shape)
    if exponent == -1:
        return _quotient(pool, node, np.ones(()), base)
    if exponent == 0.5:
        radicand = base.real.merged()
        pool.refuse_irrationals(radicand)
        if (radicand.coef < 0).any() or not (is_square(radicand.key) | (radicand.key == 0)).all():
            raise Refusal(refusals.UNSIGNED_RADICAND)
        return pool.root(radicand, node)
    if exponent > 2 and exponent % 1 == 0:
        raise Refusal(refusals.HIGHER_DEGREE)
    raise Refusal(refusals.CONVEX_OR_CONCAVE if (2 * exponent) % 1 else refusals.OTHER_POWER)


def _quad_over_lin(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    squares = pool.squared_modulus(as_polynomial(args[0])).summed(node.axis, node.shape)
    return _quotient(pool, node, squares, args[1])


def _inner(pool: Pool, x: Operand, image: Operand, node: Any) -> Polynomial:
    """`vdot(x, image)`, in the node's scalar shape."""
    return multiply(pool, x.conj(), image, x.shape).summed(None, node.shape)


def _quad_form(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    x, P = args
    x = x.reshaped((x.size,)) if isinstance(x, Polynomial) else dense(x).ravel()
    return _inner(pool, x, matmul(pool, P, x, x.shape), node).real


def _matrix_frac(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    X, P = args
    if isinstance(P, Polynomial):
        raise refusals.unsupported(node)
    try:
        inverse = np.linalg.inv(dense(P))
    except np.linalg.LinAlgError:
        raise Refusal("has a singular matrix. Give it an invertible one.") from None
    return _inner(pool, X, matmul(pool, inverse, X, X.shape), node)


def _prod(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    (p,) = args
    if p.size == node.size:
        return p.reshaped(node.shape)
    if p.size != 2 * node.size:
        raise refusals.unsupported(node)
    axes = np.arange(len(p.shape)) if node.axis is None else np.atleast_1d(node.axis)
    first, second = np.moveaxis(p.grid, axes.tolist(), range(len(axes))).reshape((2, -1), order="F")
    return multiply(pool, p.take(first, node.shape), p.take(second, node.shape), node.shape)


def _modulus(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    return pool.root(_squares_under_root(pool, args[0]).reshaped(node.shape), node)


def _norm(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    """A 2-norm, or any norm of single entries."""
    if args[0].size == node.size and getattr(node, "p", 1) >= 1:
        return _modulus(pool, node, args)
    if getattr(node, "p", None) != 2:
        raise refusals.unsupported(node)
    return pool.root(_squares_under_root(pool, args[0]).summed(node.axis, node.shape), node)


def _largest_singular_value(pool: Pool, node: Any, args: list[Operand]) -> Operand:
    if len(args[0].shape) > 2 or min(args[0].shape) > 1:
        raise refusals.unsupported(node)
    return pool.root(_squares_under_root(pool, args[0]).summed(None, node.shape), node)


def _squares_under_root(pool: Pool, p: Polynomial) -> Polynomial:
    try:
        return pool.squared_modulus(p)
    except Refusal as refusal:
        raise refusal if refusal.atom else Refusal(refusals.QUADRATIC_IN_NORM) from None


_RULES: dict[str, Rule] = {
    "AddExpression": lambda pool, node, args: add(args, node.shape),
    "NegExpression": lambda pool, node, args: -args[0],
    "multiply": lambda pool, node, args: multiply(pool, args[0], args[1], node.shape),
    "MulExpression": lambda pool, node, args: matmul(pool, args[0], args[1], node.shape),
    "DivExpression": _divide,
    "Sum": lambda pool, node, args: args[0].summed(node.axis, node.shape),
    "real": lambda pool, node, args: args[0].real,
    "imag": lambda pool, node, args: args[0].imag,
    "conj": lambda pool, node, args: args[0].conj(),
    "Wrap": lambda pool, node, args: args[0],
    **dict.fromkeys(["Promote", "broadcast_to"], lambda pool, node, args: args[0].broadcast(node.shape)),
    **dict.fromkeys(["index", "special_index", "transpose", "diag_mat", "upper_tri"], _select),
    **dict.fromkeys(["Hstack", "Vstack", "Concatenate"], _join),
    **dict.fromkeys(["conv", "convolve"], _convolve),
    **dict.fromkeys(["Pnorm", "norm1", "norm_inf"], _norm),
    "reshape": _reshape,
    "diag_vec": _diagonal_matrix,
    "Trace": _trace,
    "cumsum": _cumsum,
    "kron": _kron,
    "Power": _power,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "MatrixFrac": _matrix_frac,
    "Prod": _prod,
    "abs": _modulus,
    "sigma_max": _largest_singular_value,
}
