"""Every known spelling, against CVXPY's own evaluation."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.errors import QCQPError
from tests.cases import applications, spellings, user_models
from tests.frontend.reference import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY", "ignore::DeprecationWarning")

ACCEPTED = {
    name: build
    for name, build, *_ in spellings.CASES + spellings.CONES + applications.APPLICATIONS + user_models.MODELS
    if "psd" not in name.split("_") and name != "convex_extras" or name == "quad_form_psd"
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_model_agrees_with_cvxpy(name):
    problem, rng = ACCEPTED[name](), np.random.default_rng(0)
    parsed = ParsedProblem(problem)
    spellings.set_random_point(problem, rng)
    assert_agrees(parsed)

    x, model = parsed.read(), parsed.model
    for variable in problem.variables():
        assert np.array_equal(parsed.basis(variable) @ x, spellings.dense(variable.value).ravel("F"))
    x = model.wording.complete(rng.standard_normal(model.n))
    parsed.write(x)
    assert np.array_equal(parsed.read(), x)

    data = pickle.dumps(model)
    assert b"cvxpy." not in data
    copy = pickle.loads(data)
    assert copy.evaluate(x) == model.evaluate(x)
    assert len(set(copy.names)) == model.n and list(copy.row_names) == list(model.row_names)


@pytest.mark.parametrize("name, build, atom", spellings.REJECT, ids=[case[0] for case in spellings.REJECT])
def test_refusal_names_the_atom_and_the_place(name, build, atom):
    with pytest.raises(QCQPError, match=f"(?i)^In (the objective|constraint 0).*, the atom [^.]*{atom}"):
        ParsedProblem(build())


@pytest.mark.parametrize("name, build, atom", spellings.REJECT, ids=[case[0] for case in spellings.REJECT])
def test_a_refusal_offers_lifting_where_that_helps(name, build, atom):
    problem = build()
    with pytest.raises(QCQPError) as refusal:
        ParsedProblem(problem)
    if "lift=True" not in str(refusal.value):
        with pytest.raises(QCQPError, match=f"(?i)the atom [^.]*{atom}"):
            ParsedProblem(problem, lift=True)
        return
    try:
        parsed = ParsedProblem(problem, lift=True)
    except QCQPError as error:
        assert "denominator" in str(error)
    else:
        assert parsed.model.n > sum(variable.size for variable in problem.variables())


@pytest.mark.parametrize("name", ["psd_constraint", "attr_psd"])
def test_semidefinite_cones_are_refused(name):
    with pytest.raises(QCQPError, match="PSD.*L @ L.T"):
        ParsedProblem(dict(spellings.CONES)[name]())


def with_variable(shape, build, **attributes):
    return lambda: build(cp.Variable(shape, **attributes))


def sparse_parameter():
    P = cp.Parameter((2, 2), sparsity=([0, 1], [1, 1]))
    P.value_sparse = sp.coo_array(([2.0, 3.0], ([0, 1], [1, 1])), (2, 2))
    return P


CORNERS = {
    "sum_over_two_axes": with_variable((2, 3, 2), lambda T: cp.sum(T**2, axis=(0, 2)) <= 1),
    "permuted_axes": with_variable((2, 3, 4), lambda T: cp.transpose(T**2, (1, 2, 0)) <= 1),
    "cumsum_of_all": with_variable((2, 3), lambda X: cp.cumsum(X**2, axis=None) <= 1),
    "cumsum_last_axis": with_variable((2, 3, 2), lambda T: cp.cumsum(T, axis=-1) <= 0),
    "stacked_symmetric": with_variable((2, 2, 2), lambda T: cp.trace(T @ T) <= 0, symmetric=True),
    "prod_along_rows": with_variable((3, 2), lambda X: cp.prod(X, axis=1, keepdims=True) == 1),
    "kron_on_the_right": with_variable((2, 3), lambda X: cp.kron(X, np.array([[1.0, 2], [0, 3]])) == 1),
    "sparse_parameter": with_variable(2, lambda x: x @ (sparse_parameter() @ x) == 1),
    "sparse_side": with_variable((2, 2), lambda X: cp.Constant(sp.eye_array(2)) == X @ X),
    "callback_parameter": with_variable(2, lambda x: cp.CallbackParam(lambda: 2.0) * x == 1),
    "no_entries": with_variable(3, lambda x: cp.sum_squares(x[:0]) + x[0] == 1),
    "partly_integer": with_variable(3, lambda x: x @ x >= 0, integer=[(0, 2)]),
    "scalar_boolean": with_variable((), lambda b: b * b <= 9, boolean=True),
    "complex_symmetric": with_variable((2, 2), lambda Z: Z @ Z == 1j, symmetric=True, complex=True),
    "bounded_diagonal": with_variable((2, 2), lambda D: D @ D >= 0, diag=True, bounds=[-0.1, 0.1]),
    "norm_of_norms": with_variable((2, 3), lambda X: cp.norm(cp.hstack([cp.norm(X, axis=0), X[0]])) <= 1),
    "nested_norm_square": with_variable(
        2, lambda x: cp.square(0 * cp.norm(x)) + cp.abs(cp.norm(x)) ** 2 <= 1
    ),
    "column_matrix_norm": with_variable((1, 1), lambda X: cp.norm(X) >= 4),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corners(name):
    constraint = CORNERS[name]()
    problem = cp.Problem(cp.Minimize(0), [constraint])
    parsed = ParsedProblem(problem)
    parsed.write(np.random.default_rng(0).standard_normal(parsed.model.n))
    assert_agrees(parsed)
    assert not parsed.refresh()
