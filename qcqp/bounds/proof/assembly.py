"""A weighted sum of functions as a matrix around a centre, with a bound on each entry's error."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.bounds.proof.definiteness import UNDERFLOW
from qcqp.bounds.proof.enclosure import Enclosure
from qcqp.model.propagation import Box
from qcqp.model.quadratics import DENSE_FACTORS, Quadratics
from qcqp.runtime.arrays import UNIT_ROUNDOFF, Indices, Mask, Sparse, Vector, sum_by

# A coefficient may be off by this many roundoffs (four ulps), as in a computed product of bounds.
DATA_ERROR = 8
# A term multiplies up to three coefficients and a rounded multiplier, and meets a few more roundings.
TERM_ERROR = 3 * DATA_ERROR + 8


class Frame(NamedTuple):
    """The matrix is in `d = x[kept] - centre[kept]`. The centre is 0 for the other variables."""

    kept: Indices
    centre: Vector


def curved_variables(functions: Quadratics, used: Mask) -> Mask:
    """Which variables are in a term or a square of a used function."""
    curved = np.zeros(functions.n, bool)
    terms, entries = used[functions.term_row], used[functions.square_row][functions.factor_square]
    curved[functions.term_left[terms]] = curved[functions.term_right[terms]] = True
    curved[functions.factors.indices[entries]] = True
    return curved


def curving_functions(functions: Quadratics, variables: Mask) -> Mask:
    """Which functions hold one of the variables in a term or a square."""
    found = np.zeros(functions.count, bool)
    found[functions.term_row[variables[functions.term_left] | variables[functions.term_right]]] = True
    found[functions.square_row[functions.factor_square[variables[functions.factors.indices]]]] = True
    return found


def linear_part(functions: Quadratics, y: Vector) -> tuple[Vector, Vector]:
    """The linear coefficients of `Σ yᵢ fᵢ` and their errors, which are 0 only where nothing was summed."""
    weights = y[functions.linear_row]
    products, column = weights * functions.linear.data, functions.linear.indices
    count = sum_by(column, weights != 0, functions.n)
    size = sum_by(column, np.abs(products), functions.n)
    return sum_by(column, products, functions.n), _error(count, size) + UNDERFLOW * count


def constant_part(
    functions: Quadratics, y: Vector, sides: Vector, outside: Mask, linear: tuple[Vector, Vector], box: Box
) -> tuple[float, float]:
    """The constant of `Σ yᵢ (fᵢ - sidesᵢ)` with the outside variables at their best bounds, and its error."""
    slope, slope_error = linear
    ends = np.array([box.lower[outside], box.upper[outside]])
    ends = np.where(np.isfinite(ends), ends, np.where(np.isfinite(ends[::-1]), ends[::-1], 0.0))
    least = (slope[outside] * ends - slope_error[outside] * np.abs(ends)).min(axis=0)
    constants = np.concatenate([y * functions.constant, -y * sides, least])
    return float(constants.sum()), float(_error(int(np.count_nonzero(constants)), np.abs(constants).sum()))


def assemble(functions: Quadratics, y: Vector, sides: Vector, frame: Frame, box: Box) -> Enclosure:
    """`Σ yᵢ (fᵢ - sidesᵢ)`, with each variable outside the frame at its best bound.

    Such a variable must be linear in the sum. If it lacks a bound, the exact coefficient must be 0 or
    have the sign that makes the missing bound irrelevant.
    """
    k, c = len(frame.kept), frame.centre[frame.kept]
    position = np.full(functions.n, -1)
    position[frame.kept] = np.arange(k)
    M, E = _terms(functions, y, position, k)
    slope, slope_error = linear_part(functions, y)
    M[-1, :-1] = M[:-1, -1] = 0.5 * slope[frame.kept]
    E[-1, :-1] = E[:-1, -1] = 0.5 * slope_error[frame.kept]

    M[-1, -1], E[-1, -1] = constant_part(functions, y, sides, position < 0, (slope, slope_error), box)

    if c.any():
        v = np.append(c, 1.0)
        row, row_error = M @ v, (E + (2 * k + 4) * UNIT_ROUNDOFF * np.abs(M)) @ np.abs(v)
        M[-1], E[-1] = row, row_error
        M[:, -1], E[:, -1] = row, row_error
        M[-1, -1], E[-1, -1] = row @ v, row_error @ np.abs(v)
    if not y[functions.square_row].any():
        return Enclosure(M, E)
    squares = _squares(functions, y, frame)
    return Enclosure(M + squares.matrix, E + squares.error)


def affine_values(A: Sparse, offsets: Vector, centre: Vector) -> tuple[Vector, Vector]:
    """`A @ centre + offsets` and its error."""
    if not centre.any():
        return offsets, DATA_ERROR * UNIT_ROUNDOFF * np.abs(offsets)
    size = abs(A) @ np.abs(centre) + np.abs(offsets)
    return A @ centre + offsets, (np.diff(A.indptr) + 1 + DATA_ERROR) * UNIT_ROUNDOFF * size


def box_products(frame: Frame, box: Box, chosen: Mask) -> Enclosure:
    """`Σ (xⱼ - lⱼ)(xⱼ - uⱼ) / (uⱼ - lⱼ)²` over the chosen variables of the frame: never positive in the box.

    Dividing by the squared width makes each variable cost the same, however loose its bounds.
    """
    j, variable = np.flatnonzero(chosen), frame.kept[chosen]
    low, high = box.lower[variable] - frame.centre[variable], box.upper[variable] - frame.centre[variable]
    gain = 1 / (high - low) ** 2
    M, size = np.zeros((2, len(frame.kept) + 1, len(frame.kept) + 1))
    M[j, j] = size[j, j] = gain
    M[j, -1] = M[-1, j] = -0.5 * gain * (low + high)
    size[j, -1] = size[-1, j] = 0.5 * gain * (np.abs(low) + np.abs(high))
    M[-1, -1], size[-1, -1] = gain @ (low * high), (len(j) + 1) * (gain @ np.abs(low * high))
    return Enclosure(M, 8 * UNIT_ROUNDOFF * size)


def least_in_box(function: Quadratics, box: Box) -> float:
    """A lower limit of one function in the box, term by term: weak, but it needs no matrix."""
    ends = np.array([box.lower, box.upper])
    reach, left, right = np.abs(ends).max(axis=0), function.term_left, function.term_right
    firsts, seconds = function.term_coef * ends.take(left, axis=1), ends.take(right, axis=1)
    corners = (firsts[:, None] * seconds).reshape(4, -1)
    corners[np.isnan(corners)] = 0.0  # zero times no bound
    terms = corners.min(axis=0)
    terms = np.where((left == right) & (function.term_coef > 0), np.maximum(terms, 0.0), terms)
    concave = function.square_weight < 0
    inner = (abs(function.factors) @ reach + np.abs(function.offsets))[concave]
    linear = (function.linear.data * ends[:, function.linear.indices]).min(axis=0)
    parts = np.concatenate([terms, function.square_weight[concave] * inner**2, linear, function.constant])
    value = parts.sum() - _error(len(parts) + 2 * function.n, np.abs(parts).sum())
    return float(value) if np.isfinite(value) else -np.inf


def _error(count: Vector | int, size: Vector) -> Vector:
    return (count + TERM_ERROR) * UNIT_ROUNDOFF * size


def _terms(functions: Quadratics, y: Vector, position: Indices, k: int) -> Enclosure:
    weights = y[functions.term_row]
    used = np.flatnonzero(weights)
    half = 0.5 * weights[used] * functions.term_coef[used]
    entry = position[functions.term_left[used]] * (k + 1) + position[functions.term_right[used]]
    total = sum_by(entry, half, (k + 1) ** 2).reshape(k + 1, k + 1)
    error = sum_by(entry, _error(np.bincount(entry)[entry], np.abs(half)), (k + 1) ** 2).reshape(total.shape)
    return Enclosure(total + total.T, error + error.T)


def _squares(functions: Quadratics, y: Vector, frame: Frame) -> Enclosure:
    """Each square is moved to the centre before it is expanded, so data far from 0 does not cancel."""
    used = np.flatnonzero(y[functions.square_row])
    weight = (y[functions.square_row] * functions.square_weight)[used]
    F = functions.factors if len(used) == len(functions.offsets) else functions.factors[used]
    offsets, doubt = affine_values(F, functions.offsets[used], frame.centre)
    if len(frame.kept) < functions.n:
        F = F[:, frame.kept]
    if F.nnz > DENSE_FACTORS * len(used) * len(frame.kept) or F.shape[0] * F.shape[1] < 10_000:
        G = np.column_stack([F.toarray(), offsets])
        total, size = (G.T * weight) @ G, (np.abs(G).T * np.abs(weight)) @ np.abs(G)
    else:
        G = sp.hstack([F, offsets[:, None]], format="csr")
        weighted = sp.csr_array(G.multiply(weight[:, None]))
        total, size = (G.T @ weighted).toarray(), (abs(G).T @ abs(weighted)).toarray()
    count = np.append(np.bincount(F.indices, minlength=len(frame.kept)), np.count_nonzero(offsets))
    error = _error(np.minimum.outer(count, count), size)
    crossed = (np.abs(weight) * doubt) @ abs(G)
    error[-1] += crossed
    error[:, -1] += crossed
    error[-1, -1] += np.abs(weight) @ doubt**2
    return Enclosure(0.5 * (total + total.T), error)
