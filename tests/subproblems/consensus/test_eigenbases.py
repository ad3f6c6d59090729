import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.model.domains import Domains
from qcqp.model.model import Model
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.budget import Budget
from qcqp.runtime.errors import QCQPError
from qcqp.subproblems.consensus.eigenbases import eigenbases


def with_rows(rows):
    return Model(
        Quadratics.build(1, rows.n), rows, np.zeros(rows.count), np.ones(rows.count), Domains.build(rows.n)
    )


def random_rows(rng, m=12, n=9):
    terms = Terms(*rng.integers(0, [[m], [n], [n]], (3, 15)), rng.standard_normal(15))
    factors = rng.standard_normal((14, n)) * (rng.random((14, n)) < 0.4)
    factors[1] = 2 * factors[0]
    owner = np.append([0, 0], rng.integers(0, m, 12))
    squares = Squares(owner, rng.standard_normal(14), factors, rng.standard_normal(14))
    linear = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.3)
    return Quadratics.build(m, n, terms, squares, linear, rng.standard_normal(m))


@pytest.mark.parametrize("seed", range(10))
def test_orthonormal_coordinates_give_each_rows_value(seed):
    rng = np.random.default_rng(seed)
    rows = random_rows(rng)
    basis, sets = eigenbases(with_rows(rows), Budget())
    x = rng.standard_normal(rows.n)
    for i, value in enumerate(rows.values(x)):
        own = slice(sets.ptr[i], sets.ptr[i + 1])
        B = basis.toarray()[own]
        w = B @ x
        assert np.allclose(B @ B.T, np.eye(len(B)), atol=1e-8)
        assert sets.curvature[own] @ w**2 + sets.slope[own] @ w - sets.lo[i] == pytest.approx(value)


def test_a_low_rank_row_keeps_only_its_factors():
    n = 20_000
    factors = np.random.default_rng(0).standard_normal((2, n))
    rows = Quadratics.build(1, n, squares=Squares([0, 0], [1, 1], factors, [0, 0]))
    assert eigenbases(with_rows(rows), Budget()).basis.shape == (2, n)


def test_separate_products_are_diagonalised_separately():
    n = 20_000
    left = np.arange(0, n, 2)
    rows = Quadratics.build(1, n, Terms(0 * left, left, left + 1, np.ones(len(left))))
    assert eigenbases(with_rows(rows), Budget()).basis.nnz == 2 * n


def test_set_up_gives_way_to_the_budget_and_is_done_once():
    model = with_rows(random_rows(np.random.default_rng(0)))
    assert eigenbases(model, Budget.of(0)) is None
    bases = eigenbases(model, Budget())
    assert bases is not None and eigenbases(model, Budget.of(0)) is bases


def test_a_row_that_links_too_many_variables_is_refused():
    chain = sp.eye_array(6000, k=1)
    with pytest.raises(QCQPError, match="6000 variables.*COORD_DESCENT"):
        eigenbases(Model.from_arrays((None, np.ones(6000), 0), [(chain, None, -1)]), Budget())
