"""Problems that a few characters make too large are refused by name, before they take the memory."""

import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from qcqp import QCQP, Model, QCQPError, to_cvxpy
from qcqp.frontend import parsed
from qcqp.frontend.expressions import algebra
from qcqp.model import limits
from qcqp.runtime.errors import QCQPWarning

N = 12_000
x, y, column, ones = cp.Variable(N, name="x"), cp.Variable(N), cp.Variable((N, 1)), np.ones(N)
total = cp.sum(x)


def minimised(terms, lift=False):
    return QCQP(cp.Problem(cp.Minimize(cp.sum(terms))), lift=lift).model


def second(constraint):
    return QCQP(cp.Problem(cp.Minimize(0), [x[0] >= 0, constraint])).model


def gram(X):
    return X @ X.T


TOO_LARGE = {
    "objective, the variable v of shape": lambda: minimised(cp.Variable(10**9, name="v")),
    "variable lifted of shape": lambda: minimised(cp.Variable(10**9, name="lifted"), lift=True),
    "variable d of shape": lambda: minimised(cp.Variable((N, N), diag=True, name="d")),
    "variable c of shape": lambda: cp.Problem(cp.Minimize(cp.norm1(cp.Variable(10**9, name="c")))).solve(
        method="ccp"
    ),
    r"objective, the atom MulExpression .* 144,000,000 products": lambda: minimised(gram(column)),
    "64,000,000 products": lambda: minimised(gram(cp.Variable((400, 400)))),
    "144,000,000 terms or so": lambda: minimised(ones[:, None] @ (ones[None] @ column)),
    "144,000,000 entries": lambda: minimised((cp.Constant(ones[:, None]) @ ones[None]) @ x),
    "atom kron": lambda: minimised(cp.kron(np.ones((100, 100)), cp.Variable((100, 100)))),
    "atom cumsum": lambda: minimised(cp.cumsum(x)),
    "atom convolve": lambda: minimised(cp.convolve(ones, x)),
    "atom Hstack": lambda: minimised(cp.hstack([cp.sum(cp.Variable(10**5))] * 501)),
    "atom Promote": lambda: minimised(total * y),
    "atom Trace": lambda: minimised(cp.trace(cp.diag(x))),
    "atom quad_over_lin": lambda: minimised(cp.sum_squares(cp.diag(x))),
    "atom index": lambda: minimised(cp.Constant(sp.eye_array(N))[1:] @ x),
    "constraint 1, the comparison .* entries": lambda: second(column <= column.T),
    "constraint 1, the comparison .* terms": lambda: second(total <= y),
    "constraint 1, the FiniteSet": lambda: second(cp.FiniteSet(x, np.arange(N))),
    "chiefly constraint 1, would": lambda: second(total**2 <= y),
    "Multiplied out, the constraints, chiefly constraint 1": lambda: second(cp.norm(x) <= y),
    "multiplied out, the objective": lambda: minimised(total**2).objective_form(),
    "multiplied out, constraint 1": lambda: second(total**2 <= 1).row_form(1),
    "array q of the objective": lambda: Model.from_arrays((None, sp.coo_array((1, 10**9)), 0)),
    "array P of the objective": lambda: Model.from_arrays((np.broadcast_to(1.0, (N, N)), None, 0)),
    "The model would": lambda: Model.from_arrays(None, [(np.ones((500, 500)), None, 0)] * 201),
}


@pytest.mark.parametrize("words", TOO_LARGE)
def test_a_refusal_names_the_expression_and_the_limit(words):
    tracemalloc.start()
    try:
        with pytest.raises(QCQPError, match=words) as refusal:
            TOO_LARGE[words]()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert "0,000,000. Use" in str(pickle.loads(pickle.dumps(refusal.value)))


def test_vast_shapes_with_few_terms_are_parsed():
    A = sp.eye_array(N, format="csr")
    model = minimised(y @ ((2 * cp.Constant(A).T) @ cp.diag(x) @ ones) + total**2)
    assert model.evaluate(np.ones(2 * N))[0] == 2 * N + N**2


def test_terms_that_add_up_or_were_given_do_not_count(monkeypatch):
    monkeypatch.setattr(limits, "MOST_TERMS", 1000)
    blocks = sp.block_diag([np.ones((10, 10))] * 8, format="csr")
    limits.require_product(blocks, blocks)  # 8,000 products make 800 terms
    limits.require_product(sp.csr_array(np.ones((50, 50))), sp.eye_array(50, format="csr"))
    with pytest.raises(QCQPError, match="2,500 terms"):
        limits.require_product(sp.csr_array(np.ones((50, 1))), sp.csr_array(np.ones((1, 50))))


def test_the_export_keeps_squares_whole_if_showing_convexity_takes_too_many_terms():
    model = minimised(total**2 + 2 * cp.sum_squares(x) - (x[0] + x[1]) ** 2)
    with pytest.warns(QCQPWarning, match="exported as it stands"):
        exported = to_cvxpy(model)
    exported.var_dict["x"].value = ones
    assert exported.objective.value == N**2 + 2 * N - 4


@pytest.mark.parametrize(
    ("fault", "seen"), [(MemoryError, QCQPError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_parse_that_is_cut_short_changes_nothing(monkeypatch, fault, seen):
    z, gain = cp.Variable(value=2.0), cp.Parameter(value=1.0)
    q = QCQP(cp.Problem(cp.Minimize(gain * z**2)))
    gain.value = 3.0

    def cut_short(*_):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(parsed, "parse", cut_short)
        with pytest.raises(seen):
            q.evaluate()
    assert z.value == 2 and q.evaluate() == (12, 0)


@pytest.mark.parametrize("density", [0.05, 1.0])
def test_a_long_product_is_the_same_in_pieces(monkeypatch, density):
    monkeypatch.setattr(algebra, "LONGEST_PRODUCT", 100)
    A, B = (sp.random_array(shape, density=density, format="csr", rng=0) for shape in ((50, 60), (60, 70)))
    np.testing.assert_allclose(algebra.sparse_product(A, B).toarray(), A.toarray() @ B.toarray())
