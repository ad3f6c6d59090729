"""Atoms of arguments near 1. CVXPY's cones compare an argument with the constant 1, whatever its size."""

import math
from functools import cache
from typing import Any

import numpy as np

from qcqp.frontend.dc.columns import Columns
from qcqp.frontend.expressions.algebra import Operand, dense
from qcqp.frontend.expressions.polynomials import Polynomial

# A size within this factor of 1 is left as it is.
ORDINARY = 8.0

_HOMOGENEOUS = frozenset(
    {"abs", "Pnorm", "norm1", "norm_inf", "maximum", "minimum", "max", "min", "sum_largest", "cummax"}
    | {"lambda_max", "lambda_sum_largest", "sigma_max", "normNuc", "GeoMean", "rel_entr", "kl_div"}
)
_EXPONENTIAL = frozenset({"exp", "logistic", "log_sum_exp", "log1p", "xexp"})


def kind_of(node: Any) -> str:
    return _kind(node.__class__)


@cache
def _kind(atom: type) -> str:
    """The name of the nearest CVXPY class."""
    names = (base.__name__ for base in atom.__mro__ if base.__module__.startswith("cvxpy."))
    return next(names).removesuffix("Approx")


def degree_of(node: Any) -> float | None:
    """The atom's size is about its argument's to this power. None if it wants an argument near 1."""
    kind = kind_of(node)
    if kind in _EXPONENTIAL:
        return None
    return float(node.p.value) if kind == "Power" else 0.0 if kind in ("log", "log_det") else 1.0


def normalised(node: Any, args: list[Operand], columns: Columns) -> tuple[list[Operand], float, Operand]:
    """Arguments near 1, a gain and a rest (or None), with `atom(args) = gain * atom(new args) + rest`."""
    kind, sizes = kind_of(node), [_size(arg, columns) for arg in args]
    varying = [size for size, arg in zip(sizes, args) if isinstance(arg, Polynomial)]
    size = _rounded(max(varying, default=1.0))
    if any(isinstance(arg, Polynomial) and arg.is_complex for arg in args):
        return args, 1.0, None
    if kind == "quad_over_lin":
        top, bottom = map(_rounded, sizes)
        return [_divided(args[0], top), _divided(args[1], bottom)], top**2 / bottom, None
    if size == 1:
        return args, 1.0, None
    scaled = [_divided(arg, size) for arg in args]
    if kind in _HOMOGENEOUS:
        return scaled, size, None
    if kind == "Power":  # CVXPY evaluates the fraction that it compiles
        return scaled, size ** float(getattr(node, "p_used", None) or node.p.value), None
    if kind == "log":
        return scaled, 1.0, np.array(math.log(size))
    if kind == "log_det":
        return scaled, 1.0, np.array(args[0].shape[0] * math.log(size))
    if kind == "entr" and columns.is_affine(args[0]):
        return scaled, size, args[0].with_coef(-math.log(size) * args[0].coef)
    return args, 1.0, None


def _size(arg: Operand, columns: Columns) -> float:
    sizes = columns.item_sizes(arg) if isinstance(arg, Polynomial) else np.abs(dense(arg))
    return float(sizes.max(initial=0.0))


def _rounded(size: float) -> float:
    """To a power of two, which divides without error."""
    is_unusual = 0 < size < 1 / ORDINARY or ORDINARY < size < math.inf
    return 2.0 ** round(math.log2(size)) if is_unusual else 1.0


def _divided(arg: Operand, size: float) -> Operand:
    return arg.with_coef(arg.coef / size) if isinstance(arg, Polynomial) else arg / size
