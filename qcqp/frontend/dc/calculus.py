"""Maxima and products of differences of convex functions, which are such differences again."""

from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from qcqp.frontend.dc.scaling import kind_of
from qcqp.frontend.expressions.algebra import Operand, add, as_polynomial, dense
from qcqp.frontend.expressions.polynomials import Polynomial, Shape, counting, grid_of, stack, total
from qcqp.frontend.expressions.pool import forms_in, is_square
from qcqp.runtime.arrays import max_by, pointers

if TYPE_CHECKING:
    from qcqp.frontend.dc.terms import DcTerms


def difference(terms: "DcTerms", node: Any, args: list[Operand]) -> Polynomial | None:
    """An atom that CVXPY's composition rule does not cover. None if no rule here does."""
    if any(as_polynomial(arg).is_complex for arg in args):
        return None
    kind, shape, first = kind_of(node), node.shape, terms.linear(args[0])
    if kind == "maximum":
        return _maximum(terms, [first, *args[1:]], shape)
    if kind == "minimum":
        return -_maximum(terms, [-arg for arg in (first, *args[1:])], shape)
    if kind == "max":
        return _largest(terms, first, node.axis, shape)
    if kind == "min":
        return -_largest(terms, -first, node.axis, shape)
    if kind in ("abs", "norm1", "norm_inf"):
        size = _maximum(terms, [first, -first], first.shape)
        if kind == "norm_inf":
            return _largest(terms, size, node.axis, shape)
        return size if kind == "abs" else size.summed(node.axis, shape)
    if kind == "Power" and node.p.value == 2:
        return _product(terms, first, first)
    if kind == "quad_over_lin" and not isinstance(args[1], Polynomial):
        if (squares := _product(terms, first, first)) is None:
            return None
        return squares.with_coef(squares.coef / dense(args[1]).item()).summed(node.axis, shape)
    if kind == "multiply":
        return _product(terms, first.broadcast(shape), terms.linear(args[1]).broadcast(shape))
    if kind == "MulExpression" and node.size == 1:
        products = _product(terms, first, terms.linear(args[1]).reshaped(first.shape))
        return None if products is None else products.summed(None, shape)
    return None


def modulus(terms: "DcTerms", z: Polynomial) -> Polynomial:
    """`|z|` entry by entry, for a complex affine z."""
    halves = stack([z.real, z.imag]).reshaped((z.size, 2))
    return terms.convex(lambda pairs: cp.norm(pairs, 2, axis=1), [halves]).reshaped(z.shape)


def root_of_squares(terms: "DcTerms", p: Polynomial) -> Polynomial | None:
    """The square root as a 2-norm, if each entry is a sum of squares and a constant that is not negative."""
    p = p.real.merged()
    squared = is_square(p.key)
    if not squared.any() or (p.coef < 0).any() or not (squared | (p.key == 0)).all():
        return None
    forms = stack([terms.pool.forms(), Polynomial.constant(np.ones(1))])
    roots = forms.take(np.where(squared, forms_in(p.key)[0], forms.size - 1)).scaled(np.sqrt(p.coef))
    place = counting(len(p.key)) - pointers(p.entry, p.size)[p.entry]
    table = roots.moved(p.entry + p.size * place, (p.size, int(place.max()) + 1))
    return terms.convex(lambda rows: cp.norm(rows, 2, axis=1), [table]).reshaped(p.shape)


def _subtracted(terms: "DcTerms", p: Polynomial) -> Polynomial:
    return -p.only(terms.columns.is_concave_item(p))


def _maximum(terms: "DcTerms", args: list[Operand], shape: Shape) -> Polynomial:
    """`max(u, v) = max(u + g, v + g) - g`, where g is all that they subtract."""
    parts = [terms.linear(arg).broadcast(shape) for arg in args]
    g = total([_subtracted(terms, part) for part in parts], shape)
    return add([terms.convex(cp.maximum, [add([part, g], shape) for part in parts]), -g], shape)


def _largest(terms: "DcTerms", p: Polynomial, axis: Any, shape: Shape) -> Polynomial:
    """The same along an axis."""
    p = terms.linear(p)
    kept = np.max(grid_of(p.shape), axis=axis, keepdims=True).shape
    g = _subtracted(terms, p).summed(axis, kept)
    largest = terms.convex(lambda v: cp.max(v, axis=axis), [add([p, g], p.shape)])
    return add([largest.reshaped(shape), -g.reshaped(shape)], shape)


def _product(terms: "DcTerms", u: Polynomial, v: Polynomial) -> Polynomial | None:
    """`2 (A - B)(C - D) = (A + C)² + (B + D)² - (A + D)² - (B + C)²` for convex A, B, C, D >= 0."""
    shape, is_same = u.shape, u is v
    u, v = u.merged(), v.merged()
    first = _nonnegative_parts(terms, u)
    second = first if is_same else _nonnegative_parts(terms, v)
    if first is None or second is None:
        return None
    (A, B), (C, D), c, d = first, second, u.constants(), v.constants()
    # The split is tightest where both factors have one size.
    gain = np.ones(u.size) if is_same else _sizes(A, B) / _sizes(C, D)
    C, D = C.scaled(gain), D.scaled(gain)

    def square(weight: float, *summands: Polynomial) -> Polynomial:
        base = total(summands, shape)
        return terms.convex(cp.square, [base], True).scaled(weight / gain) if len(base.key) else base

    if not is_same:
        squares = [square(0.5, A, C), square(0.5, B, D), square(-0.5, A, D), square(-0.5, B, C)]
    elif len(A.key) and len(B.key):
        squares = [square(2, A), square(2, B), square(-1, A, B)]
    else:
        squares = [square(1, A, B)]
    return total([*squares, v.scaled(c), u.scaled(d), Polynomial.constant(-c * d)], shape)


def _nonnegative_parts(terms: "DcTerms", p: Polynomial) -> tuple[Polynomial, Polynomial] | None:
    """Convex A, B >= 0 with `p = A - B + constant`, if all of p's atoms have a known sign."""
    columns = terms.columns
    atoms, affine = p.only(p.key > columns.n), p.only((p.key > 0) & (p.key <= columns.n))
    if not all(columns.sources[k].is_nonneg for k in np.unique(columns.source_of(atoms.key))):
        return None
    above, below = [atoms.only(atoms.coef > 0)], [-atoms.only(atoms.coef < 0)]
    if len(affine.key):
        above.append(terms.convex(cp.maximum, [affine, np.zeros(())]))
        below.append(terms.convex(cp.maximum, [-affine, np.zeros(())]))
    return total(above, p.shape), total(below, p.shape)


def _sizes(A: Polynomial, B: Polynomial) -> Any:
    both = total([A, B], A.shape)
    sizes = max_by(both.entry, np.abs(both.coef), both.size)
    return np.where(sizes > 0, sizes, 1.0)
