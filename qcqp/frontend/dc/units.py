"""The usual size of each variable, guessed from the data: the terms of one sum have sizes alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from qcqp.frontend.dc.scaling import ORDINARY
from qcqp.frontend.dc.terms import DcTerms
from qcqp.frontend.expressions.expansion import expand
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, stack, total
from qcqp.runtime.arrays import Mask, Matrix, Vector, owners

# Sizes pass from constants through at most this many sums.
MAX_ROUNDS = 12
# The range of an exponential's level. Beyond it, the tangent at a start near 0 is too steep or too flat.
LEVELS = 1e-10, 1e4
ONE = -1  # the source of a constant


def variable_units(terms: DcTerms, sums: Sequence[Polynomial], lower: Vector, upper: Vector) -> Vector:
    """A power of two for each scalar, shared by each variable.

    `terms` has read the sums with units of 1. The first sum is the objective.
    """
    columns, variables = terms.columns, len(terms.columns.blocks)
    log_size = np.full(len(columns.sources) + 1, np.nan)
    log_size[[ONE, *(link.source for link in terms.links if not link.degree)]] = 0.0
    has_side = [np.isfinite(side) & (side != 0) for side in (lower, upper)]
    bounds = [
        Polynomial((columns.n,), np.tile(k, 2), np.append(k + 1, 0 * k), np.append(np.ones(len(k)), side[k]))
        for side, k in zip((lower, upper), map(np.flatnonzero, has_side))
    ]
    items, is_weak = _items(terms, [*sums, *bounds])
    for _ in range(MAX_ROUNDS):
        if not np.isnan(log_size[:variables]).any():
            break
        # A bound, or a weight in the objective, is often only a large or a small number: they are asked last.
        if not (_spread(items[:, ~is_weak], log_size) or _fit(items, log_size) or _spread(items, log_size)):
            break
    starts = columns.starts[: variables + 1]
    widest = np.maximum.reduceat(np.maximum(np.abs(lower), np.abs(upper)), starts[:-1])
    logs = np.minimum(np.nan_to_num(log_size[:variables]), np.log2(np.where(widest > 0, widest, 1.0)))
    logs = np.where(np.abs(logs) <= np.log2(ORDINARY), 0.0, np.round(logs))
    return np.repeat(2.0**logs, np.diff(starts))


def in_logarithms(terms: DcTerms, equalities: Polynomial) -> Polynomial:
    """The same rows, with `f - log(c)` for each `exp(f) - c` whose c is far from 1."""
    if not terms.exponentials:
        return equalities
    columns, p = terms.columns, equalities.merged()
    lone = p.only((p.key != 0) & (p.count(p.key != 0) == 1)[p.entry])
    logs, sources = np.log(-p.constants()[lone.entry] / lone.coef), columns.source_of(lone.key)
    is_far = np.abs(logs) > np.log(ORDINARY)
    parts, is_replaced = [], np.zeros(p.size, bool)
    for _, (argument, source, _) in terms.exponentials:
        own = np.isfinite(logs) & (sources == source)
        if is_far[own].any():  # all its entries, since one that is left would keep the whole atom
            inner = argument.take(lone.key[own] - 1 - columns.starts[source])
            parts += [
                side.moved(lone.entry[own], p.shape) for side in (inner, Polynomial.constant(-logs[own]))
            ]
            is_replaced[lone.entry[own]] = True
    return total([p.only(~is_replaced[p.entry]), *parts], p.shape) if parts else equalities


def exponential_levels(terms: DcTerms, equalities: Sequence[Polynomial]) -> dict[Any, Vector]:
    """The `levels` of `DcTerms`, from rows such as `exp(x) + exp(y) == 1e-9`. No unit of x scales those."""
    if not terms.exponentials or not equalities:
        return {}
    columns, p = terms.columns, stack(equalities).merged()
    constants, p = p.constants(), p.only(p.key != 0)
    is_exponential = np.isin(columns.source_of(p.key), [link.source for _, link in terms.exponentials])
    shares = -constants[p.entry] / (p.coef * np.bincount(p.entry)[p.entry])
    is_set = p.count(~is_exponential | (shares <= 0))[p.entry] == 0
    is_set &= np.abs(np.log(np.abs(shares))) > np.log(ORDINARY)
    level = np.ones(columns.count)
    level[p.key[is_set] - 1] = np.clip(shares[is_set], *LEVELS)
    levels = {
        id(node): level[columns.starts[link.source] :][: node.size] for node, link in terms.exponentials
    }
    return {identity: own for identity, own in levels.items() if (own != 1).any()}


def _items(terms: DcTerms, sums: Sequence[Polynomial]) -> tuple[Matrix, Mask]:
    """A column (sum, log coefficient, source, power, second source) for each term; which come last."""
    columns, links = terms.columns, terms.links
    p = stack([*(link.argument for link in links), *sums]).merged()
    p = p.with_coef(np.abs(p.coef))
    linear, products = p.only(p.key < PRODUCT), p.only(p.key >= PRODUCT)
    groups: list[tuple[Any, ...]] = [(linear.entry, linear.coef, columns.source_of(linear.key), 1.0, ONE)]
    if len(products.key):
        q = expand(products, terms.pool, columns.n)
        left, right = columns.source_of(q.term_left + 1), columns.source_of(q.term_right + 1)
        is_square, row, F = left == right, owners(q.square_ptr), q.factors.tocoo()
        groups += [
            (owners(q.term_ptr), q.term_coef, left, 1.0 + is_square, np.where(is_square, ONE, right)),
            (row[F.row], q.square_weight[F.row] * F.data**2, columns.source_of(F.col + 1), 2.0, ONE),
            (row, q.square_weight * q.offsets**2, ONE, 1.0, ONE),
        ]
    start = 0
    for argument, source, degree in links:
        if degree != 0:
            groups.append(
                (start + np.arange(argument.size), 1.0, source if degree else ONE, 1 / (degree or 1), ONE)
            )
        start += argument.size
    items = np.concatenate([np.array(np.broadcast_arrays(*group), float) for group in groups], axis=1)
    items = items[:, (items[1] != 0) & np.isfinite(items[1])]
    items[1] = np.log2(np.abs(items[1]))
    is_weak = (p.count(p.key > 0) == 1) & (p.count(p.key > columns.n) == 0) & (np.arange(p.size) >= start)
    is_weak[start] = True
    return items, is_weak[items[0].astype(int)]


def _fit(items: Matrix, log_size: Vector) -> bool:
    """Where only a product's size is known, its factors' come from least squares over all sums."""
    (row, first, second), log_coef, power = items[[0, 2, 4]].astype(int), items[1], items[3]
    is_open, known = np.isnan(log_size), np.nan_to_num(log_size)
    is_anchored = np.isin(row, row[~is_open[first] & ~is_open[second]])
    is_factor = is_anchored & is_open[first] & is_open[second]
    if not is_factor.any():
        return False
    count, sources = len(row), np.append(first, second) % len(known)
    gains = np.append(power * is_open[first], is_open[second])
    columns = np.append(sources, len(known) + row)
    A = sp.csr_array((np.append(gains, -np.ones(count)), (np.tile(np.arange(count), 3), columns)))
    fitted = lsqr(A, -(log_coef + power * known[first] + known[second]))[0]
    factors = np.append(first[is_factor], second[is_factor])
    log_size[factors] = fitted[factors]
    return True


def _spread(items: Matrix, log_size: Vector) -> bool:
    """Give a size to the sources that share a sum with a term of known size. Returns whether any did."""
    (row, first, second), log_coef, power = items[[0, 2, 4]].astype(int), items[1], items[3]
    of_row = np.full(row.max(initial=0) + 1, np.nan)
    np.fmax.at(of_row, row, log_coef + power * log_size[first] + log_size[second])
    room = of_row[row] - log_coef
    sources = np.append(first, second)
    votes = np.append((room - log_size[second]) / power, room - log_size[first])
    is_cast = np.isnan(log_size[sources]) & ~np.isnan(votes)
    order = np.lexsort((votes[is_cast], sources[is_cast]))
    votes = votes[is_cast][order]
    voted, start, count = np.unique(sources[is_cast][order], return_index=True, return_counts=True)
    # Where the votes disagree, the size nearest to 1 between their quartiles wins.
    log_size[voted] = np.clip(0.0, votes[start + count // 4], votes[start + count - 1 - count // 4])
    return bool(len(voted))
