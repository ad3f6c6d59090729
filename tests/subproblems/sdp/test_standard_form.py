import numpy as np
import pytest

from qcqp.subproblems.sdp import standard_form


@pytest.mark.parametrize("locked_order", [0, 100])
@pytest.mark.parametrize("rank", [4, 6])
def test_dependent_rows_are_found_with_or_without_the_shortcut(rank, locked_order, monkeypatch):
    monkeypatch.setattr(standard_form, "LOCKED_ORDER", locked_order)
    rows = np.random.default_rng(0).normal(size=(6, rank))
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    dependent, conflict = standard_form._dependence(np.tril(rows @ rows.T), rows.sum(axis=1))
    assert len(dependent) == 6 - rank and conflict is None
