import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.subproblems.backends.qdldl import factorise, factorise_definite, solve_quasidefinite

SADDLE = np.array([[2.0, 0.0, 1.0], [0.0, 3.0, 1.0], [1.0, 1.0, -1.0]])


def test_the_factor_multiplies_out_and_tells_the_inertia():
    lower, pivots, order = factorise(sp.csr_array(SADDLE))
    L = np.eye(3) + lower.toarray()
    assert L * pivots @ L.T == pytest.approx(SADDLE[order][:, order]) and (pivots > 0).sum() == 2
    assert factorise_definite(sp.csr_array(SADDLE)) is None
    assert SADDLE @ solve_quasidefinite(sp.triu(sp.csr_array(SADDLE)), np.ones(3)) == pytest.approx(1)


@pytest.mark.parametrize("matrix", [[[1.0, 1.0], [1.0, 1.0]], [[0.0, 0.0], [0.0, 1.0]], [[np.nan]]])
def test_a_breakdown_gives_none(matrix):
    upper = sp.triu(sp.csr_array(matrix))
    assert factorise(upper, upper=True) is None and solve_quasidefinite(upper, np.ones(len(matrix))) is None
