import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

from qcqp import QCQPError
from qcqp.frontend.convex.stand_ins import StandIns, substituted
from qcqp.frontend.convex.tape import Tape
from qcqp.frontend.slopes import OutsideDomain, Tangents, domain_constraints, reductions

x, s, S = cp.Variable(2), cp.Variable(nonneg=True), cp.Variable((2, 2), symmetric=True)


def tangents_of(*expressions):
    return Tangents(StandIns([], cp.sum([cp.sum(e) for e in expressions]).variables()), expressions)


def jacobian(tangents, point, rng=None):
    matrix = tangents.pattern.copy()
    matrix.data = tangents.at(np.array(point, float), rng)[1]
    return matrix.toarray()


def test_entries_are_stacked_on_a_pattern_that_keeps_zero_slopes():
    tangents = tangents_of(cp.square(x), cp.Constant(5.0), 3 * x[1] + 1, cp.max(x))
    assert tangents.pattern.toarray().tolist() == [[1, 0], [0, 1], [0, 0], [0, 1], [1, 1]]
    values, data = tangents.at(np.array([0.0, 2.0]))
    assert (values.tolist(), data.tolist()) == ([0, 4, 5, 7, 2], [0, 4, 3, 0, 1])
    assert x.value is None


def test_no_expressions():
    tangents = Tangents(StandIns([], [x]), [])
    assert tangents.pattern.shape == (0, 2)
    assert [len(part) for part in tangents.at(np.zeros(2))] == [0, 0]


def test_a_loop_of_small_terms_is_one_call(monkeypatch):
    calls, norm = [], reductions.norm
    monkeypatch.setattr(reductions, "norm", lambda u, *rest: calls.append(u.shape) or norm(u, *rest))
    X, pairs = cp.Variable((12, 2)), list(itertools.combinations(range(12), 2))
    centres = np.random.default_rng(0).random(X.shape)
    values, _ = tangents_of(*(cp.norm(X[i] - X[j]) for i, j in pairs)).at(centres.ravel("F"))
    assert calls == [(len(pairs), 2)]
    assert values == pytest.approx([np.linalg.norm(centres[i] - centres[j]) for i, j in pairs])


def test_a_shared_subtree_is_not_expanded():
    e = x
    for _ in range(60):
        e = cp.maximum(e, -1) / 2 + cp.maximum(e, -2) / 2
    assert jacobian(Tangents(StandIns([], [x]), [e]), [1, 2]) == pytest.approx(np.eye(2))


def test_a_pickled_copy_serves_many_threads():
    tangents = pickle.loads(pickle.dumps(tangents_of(cp.log_sum_exp(x) + cp.sum_largest(cp.abs(x), 2))))
    points = np.random.default_rng(0).standard_normal((40, 2))
    with ThreadPoolExecutor(4) as pool:
        slopes = np.array([data for _, data in pool.map(tangents.at, points)])
    assert slopes == pytest.approx(np.exp(points) / np.exp(points).sum(1, keepdims=True) + np.sign(points))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_norms_at_any_scale(scale):
    values, data = tangents_of(cp.norm(x)).at(scale * np.array([3.0, 4.0]))
    assert (values / scale, data) == (pytest.approx([5]), pytest.approx([0.6, 0.8]))


def test_the_trace_of_a_hermitian_inverse():
    """CVXPY's own value drops the imaginary part."""
    H, point = cp.Variable((2, 2), hermitian=True), np.array([3.0, 0.5, 2.0, 1.0])
    matrix = StandIns([], [H]).value(H, point)
    assert tangents_of(cp.tr_inv(H)).values(point) == pytest.approx([np.linalg.inv(matrix).trace().real])


def test_a_support_function():
    y = cp.Variable(2)
    tangents = tangents_of(cp.suppfunc(y, [cp.norm(y) <= 2])(x))
    values, data = tangents.at(np.array([3.0, 4.0]))
    assert (values, data) == (pytest.approx([10]), pytest.approx([1.2, 1.6], abs=1e-4))
    assert np.linalg.norm(tangents.at(np.zeros(2), np.random.default_rng(0))[1]) == pytest.approx(2)
    assert y.value is None
    with pytest.raises(OutsideDomain, match="SuppFunc"):
        tangents_of(cp.suppfunc(y, [y >= 0])(x)).at(np.ones(2))


RESTRICTED = """
cp.log(x); cp.log1p(x - 1); cp.sqrt(x); x**3; x**1.5; x**-2; cp.inv_pos(x); cp.entr(x); cp.xexp(x)
cp.geo_mean(x); cp.harmonic_mean(x); cp.pnorm(x, 0.5); cp.inv_prod(x); cp.kl_div(x[0], x[1]); cp.loggamma(x)
cp.rel_entr(x[0], x[1]); cp.quad_over_lin(x[0], x[1]); cp.log_det(S); cp.tr_inv(S); cp.von_neumann_entr(S)
cp.matrix_frac(x, S); cp.quantum_rel_entr(S, cp.diag(x)); cp.minimum(cp.log(x), -9); cp.exp(-cp.sqrt(x))
cp.lambda_min(cp.diag(cp.sqrt(x))); cp.log(1 - cp.norm(x) / 2); cp.perspective(-cp.log(x[0] - x[1] + 0.2), s)
"""


@pytest.mark.parametrize("text", RESTRICTED.strip().replace("\n", "; ").split("; "))
def test_values_are_finite_exactly_inside_the_domain(text):
    expression = eval(text)
    stand_ins = StandIns([], expression.variables())
    tangents, constraints = Tangents(stand_ins, [expression]), domain_constraints([expression])
    points = np.random.default_rng(0).normal(0.4, 1.0, (24, stand_ins.n))
    outside = 0
    try:
        for point in [*points, -np.ones(stand_ins.n)]:
            for variable in stand_ins.variables:
                variable.save_value(stand_ins.value(variable, point))
            if all(constraint.value() for constraint in constraints):
                assert tangents.at(point)[0] == pytest.approx(tangents.values(point))
                continue
            outside += 1
            assert np.isnan(tangents.values(point)).any()
            with pytest.raises(OutsideDomain):
                tangents.at(point)
    finally:
        for variable in stand_ins.variables:
            variable.value = None
    assert 0 < outside <= len(points)


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, cp.geo_mean, cp.harmonic_mean])
def test_the_edge_of_a_domain_has_values_but_no_slopes(atom):
    tangents = tangents_of(atom(x))
    assert not tangents.values(np.zeros(2)).any()
    with pytest.raises(OutsideDomain, match="The atom"):
        tangents.at(np.zeros(2))


def test_domains_leave_out_what_is_repeated_free_or_not_convex():
    free = [x**2.0, x**4, cp.lambda_max(S), cp.quad_over_lin(x, 2), cp.power(cp.exp(x) - 2, 3)]
    assert len(domain_constraints([cp.log(x), cp.sqrt(x), cp.entr(x), *free])) == 1


@pytest.mark.parametrize(
    "atom", [cp.tr_inv, cp.log_det, cp.lambda_max, lambda P: cp.matrix_frac(np.ones(2), P)]
)
def test_a_matrix_that_must_be_symmetric(atom):
    P = cp.Variable((2, 2), value=np.array([[2.0, 1.0], [0.0, 2.0]]))
    assert not all(constraint.value() for constraint in domain_constraints([atom(P)]))
    with pytest.raises(OutsideDomain):
        tangents_of(atom(P)).at(P.value.ravel("F"))


@pytest.mark.parametrize(
    "name, expression",
    [
        ("ceil", cp.ceil(x)),
        ("cumprod", cp.cumprod(x)),
        ("indicator", indicator([x >= 0])),
        ("PartialProblem", partial_optimize(cp.Problem(cp.Minimize(s), [s >= x]), [s])),
        ("weight has no value", cp.exp(cp.Parameter(name="weight") * x)),
    ],
)
def test_what_has_no_slope_is_named(name, expression):
    with pytest.raises(QCQPError, match=name):
        Tangents(StandIns([], [x]), [expression])


def test_a_support_function_survives_substitution():
    y = cp.Variable(2)
    (copy,) = substituted([cp.suppfunc(y, [cp.norm(y) <= 2])(x)], lambda leaf: cp.Constant([3.0, 4.0]))
    assert copy.value == pytest.approx(10)


def test_a_tape_evaluates_a_support_function():
    y = cp.Variable(2)
    tape = Tape(StandIns([], [x]), [cp.suppfunc(y, [cp.norm(y) <= 2])(x) + 1])
    assert tape(np.array([3.0, 4.0])) == pytest.approx([11])
