import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qcqp.runtime import csr


@pytest.mark.parametrize("is_known", [csr._IS_KNOWN, False])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_unchecked_matrices_are_those_of_scipy(monkeypatch, is_known, index_type):
    monkeypatch.setattr(csr, "_IS_KNOWN", is_known)
    dense = np.random.default_rng(0).integers(-1, 2, (5, 4)).astype(float)
    own = sp.csr_array(dense)
    A = csr.unchecked_csr(own.data, own.indices.astype(index_type), own.indptr, 4)
    rows, none = np.array([3, 0, 3]), np.zeros(0, np.int64)
    for found, expected in [
        (A, dense),
        (csr.with_entries(A, 2 * A.data), 2 * dense),
        (csr.rows_of(A, rows), dense[rows]),
        (csr.rows_of(A, none), dense[none]),
        (csr.stacked([A, csr.rows_of(A, none), own]), np.vstack([dense, dense])),
    ]:
        assert found.indices.dtype == found.indptr.dtype
        found.check_format()
        assert np.array_equal(pickle.loads(pickle.dumps(found)).toarray(), expected)
        assert np.array_equal((found.T @ found).toarray(), expected.T @ expected)


def test_a_scipy_that_stores_more_is_noticed(monkeypatch):
    construct = sp.csr_array.__init__

    def counting(self, *args, **options):
        construct(self, *args, **options)
        self._stored = len(self.data)

    monkeypatch.setattr(sp.csr_array, "__init__", counting)
    monkeypatch.setattr(csr, "_EMPTY_STATE", dict(vars(sp.csr_array((1, 1)))))
    assert not csr._matches_constructor()
