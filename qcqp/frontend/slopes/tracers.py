"""Which rule each nonlinear atom takes, and on which entries."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from qcqp.frontend.expressions.algebra import Operand, as_polynomial, dense, multiply
from qcqp.frontend.expressions.atoms import rule_for
from qcqp.frontend.expressions.constants import ParameterWatch, as_numbers
from qcqp.frontend.expressions.polynomials import Polynomial, counting, grid_of, stack
from qcqp.frontend.refusals import Refusal
from qcqp.frontend.slopes import entrywise, reductions, spectral
from qcqp.frontend.slopes.entrywise import Rule
from qcqp.frontend.slopes.recorder import Recorder
from qcqp.frontend.slopes.support import support
from qcqp.runtime.arrays import Indices

Tracer: TypeAlias = Callable[[Recorder, Any, list[Operand]], Operand]

NO_RULE = (
    "cannot be linearised. Write it with CVXPY's convex and concave atoms, or give it a variable of its own "
    "and state its meaning in constraints."
)
# From this length, the triangular matrix of a running sum costs more than a few levels of steps.
LONG_CUMSUM = 200


def constant(leaf: Any) -> Any:
    return (
        ParameterWatch().read(leaf) if isinstance(leaf, cp.Parameter) else as_numbers(leaf.value, leaf.shape)
    )


def refuse(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    raise Refusal(NO_RULE)


def _as_parsed(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    return rule_for(node.__class__)(recorder, node, args)


def _each(rule: Rule) -> Tracer:
    return lambda recorder, node, args: recorder.each(rule, args[0])


def _across(rule: Rule) -> Tracer:
    """Each output reads its own entry of every argument, after broadcasting."""

    def tracer(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
        forms = stack([as_polynomial(arg).broadcast(node.shape) for arg in args])
        return recorder.record(rule, forms.real, grid_of((node.size, len(args))), node.shape)

    return tracer


def _lines(node: Any) -> Indices:
    """For each output of an atom with an axis, the entries that it reduces."""
    shape = node.args[0].shape
    if node.size == 1:
        return counting(math.prod(shape))[None]
    axes = np.atleast_1d(node.axis).tolist()
    return np.moveaxis(grid_of(shape), axes, range(len(axes))).reshape((-1, node.size), order="F").T


def _along(rule: Rule) -> Tracer:
    return lambda recorder, node, args: recorder.record(rule, args[0], _lines(node), node.shape)


def _matrices(p: Polynomial) -> Indices:
    """For each matrix in the last two axes, its entries, row-major."""
    shape = _matrix_shape(p)
    return grid_of((p.size // math.prod(shape), *shape)).reshape(-1, math.prod(shape))


def _matrix_shape(p: Polynomial) -> tuple[int, ...]:
    return (*p.shape, 1, 1)[:2] if len(p.shape) < 2 else p.shape[-2:]


def _top_weights(count: float, n: int) -> tuple[float, ...]:
    """Increasing weights that sum the `count` largest of n, where the count may be fractional."""
    return tuple(np.clip(count - np.arange(n)[::-1], 0.0, 1.0).tolist())


def _number(setting: Any) -> float:
    if not isinstance(setting, cp.Expression):
        return float(setting)
    for parameter in setting.parameters():
        constant(parameter)  # complains if it has no value
    return float(np.asarray(setting.value).item())


def _power(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    p = _number(node.p)
    if p in (0, 1):
        return args[0] if p else np.ones(node.shape)
    if p == 2:
        return multiply(recorder, args[0], args[0], node.shape)
    return recorder.each(entrywise.power, args[0].real, p)


def _divide(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    top, bottom = args
    if not isinstance(bottom, Polynomial):
        return _as_parsed(recorder, node, args)
    if bottom.is_complex:
        top = multiply(recorder, top, bottom.conj(), node.shape)
        bottom = recorder.squared_modulus(bottom)
    return multiply(recorder, top, recorder.each(entrywise.reciprocal, bottom), node.shape)


def over_positive(recorder: Recorder, top: Polynomial, bottom: Operand) -> Polynomial:
    if isinstance(bottom, Polynomial):
        return multiply(
            recorder, top, recorder.each(entrywise.power, bottom.real.reshaped(()), -1.0), top.shape
        )
    divisor = dense(bottom).real.item()
    return top.with_coef(top.coef / (divisor if divisor > 0 else np.nan))


def _quad_over_lin(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    squares = recorder.squared_modulus(as_polynomial(args[0])).summed(node.axis, node.shape)
    return over_positive(recorder, squares, args[1])


def _pnorm(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    rule = reductions.norm if node.p > 1 else reductions.concave_norm
    return recorder.record(rule, args[0], _lines(node), node.shape, float(node.p))


def _geo_mean(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    weights, lines = np.array(node.w, float), _lines(node)
    if lines.shape[1] > len(weights):
        lines = lines[:, node._keep]
    used = weights > 0
    return recorder.record(reductions.geo_mean, args[0], lines[:, used], node.shape, tuple(weights[used]))


def _sum_largest(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    lines = _lines(node)
    weights = _top_weights(_number(node.k), lines.shape[1])
    return recorder.record(reductions.sorted_sum, args[0], lines, node.shape, weights)


def _dotsort(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    x, given = args[0], dense(args[1]).ravel()
    weights = tuple(np.sort(np.pad(given, (0, x.size - len(given)))).tolist())
    return recorder.record(reductions.sorted_sum, x, counting(x.size)[None], node.shape, weights)


def _running(recorder: Recorder, rule: Rule, neutral: float | None, node: Any, p: Polynomial) -> Polynomial:
    """By doubling the reach of a rule on two entries, which takes few levels and no square array."""
    lines = p.grid.ravel() if node.axis is None or not p.shape else np.moveaxis(p.grid, node.axis, 0)
    own, reach = counting(p.size), 1
    while reach < len(lines):
        earlier = own.copy() if neutral is None else np.full(p.size, p.size)
        earlier[lines[reach:]] = lines[:-reach]
        forms = p if neutral is None else stack([p, Polynomial.constant(np.array(neutral))])
        p = recorder.record(rule, forms, np.column_stack([own, earlier]), p.shape)
        reach *= 2
    return p if p.shape == node.shape else p.take(lines, node.shape)


def _cumsum(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    (p,) = args
    if p.size == 1:
        return p.reshaped(node.shape)
    if p.is_complex or (p.size if node.axis is None else p.shape[node.axis]) < LONG_CUMSUM:
        return _as_parsed(recorder, node, args)
    return _running(recorder, reductions.total, 0.0, node, p)


def _support(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    return recorder.record(support, args[0], counting(args[0].size)[None], node.shape, node._parent)


def _eigenvalue_sum(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    weights = _top_weights(_number(getattr(node, "k", 1)), _matrix_shape(args[0])[0])
    return recorder.record(spectral.eigenvalue_sum, args[0], _matrices(args[0]), node.shape, weights)


def _trace_of(rule: Rule, *settings: Any) -> Tracer:
    def tracer(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
        (A,), n = args, _matrix_shape(args[0])[0]
        return recorder.record(spectral.trace_of, A, _matrices(A), node.shape, n, rule, settings)

    return tracer


def _of_singular_values(rule: Rule) -> Tracer:
    return lambda recorder, node, args: recorder.record(
        rule, args[0], _matrices(args[0]), node.shape, _matrix_shape(args[0])
    )


def _of_two_matrices(rule: Rule) -> Tracer:
    def tracer(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
        first, second = map(as_polynomial, args)
        inputs = np.hstack([_matrices(first), _matrices(second) + first.size])
        return recorder.record(rule, stack([first, second]), inputs, node.shape, _matrix_shape(second)[0])

    return tracer


def _matrix_frac(recorder: Recorder, node: Any, args: list[Operand]) -> Operand:
    if isinstance(args[1], Polynomial):
        return _of_two_matrices(spectral.matrix_frac)(recorder, node, args)
    return _as_parsed(recorder, node, args)


TRACERS: dict[str, Tracer] = {
    **{name: _each(getattr(entrywise, name)) for name in ("exp", "xexp", "log", "log1p", "entr", "logistic")},
    "abs": _each(entrywise.absolute),
    "huber": lambda recorder, node, args: recorder.each(entrywise.huber, args[0], _number(node.M)),
    "Power": _power,
    "DivExpression": _divide,
    "kl_div": _across(entrywise.kl_div),
    "rel_entr": _across(entrywise.rel_entr),
    "maximum": _across(reductions.largest),
    "minimum": _across(reductions.smallest),
    "max": _along(reductions.largest),
    "min": _along(reductions.smallest),
    "norm1": _along(entrywise.absolute),
    "norm_inf": _along(reductions.norm_inf),
    "log_sum_exp": _along(reductions.log_sum_exp),
    "Pnorm": _pnorm,
    "GeoMean": _geo_mean,
    "sum_largest": _sum_largest,
    "dotsort": _dotsort,
    "cummax": lambda recorder, node, args: _running(recorder, reductions.largest, None, node, args[0]),
    "cumsum": _cumsum,
    "cumprod": refuse,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _as_parsed,
    "SuppFuncAtom": _support,
    "lambda_max": _eigenvalue_sum,
    "log_det": _trace_of(entrywise.log),
    "tr_inv": _trace_of(entrywise.power, -1.0),
    "von_neumann_entr": _trace_of(entrywise.entr),
    "sigma_max": _of_singular_values(spectral.sigma_max),
    "normNuc": _of_singular_values(spectral.nuclear_norm),
    "MatrixFrac": _matrix_frac,
    "quantum_rel_entr": _of_two_matrices(spectral.quantum_rel_entr),
}
