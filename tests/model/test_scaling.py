"""The units do not depend on how the normal equations are summed."""

import numpy as np

from qcqp.model import votes
from qcqp.model.domains import Domains
from qcqp.model.model import Model
from tests.cases.random_models import random_functions


def test_dense_sparse_and_unformed_normal_equations_give_the_same_units(monkeypatch):
    rng = np.random.default_rng(0)
    for _ in range(10):
        unit = 10.0 ** rng.integers(-4, 5, 6)
        f, rows = (random_functions(rng, count, 6)[0].rescaled(np.ones(count), unit) for count in (1, 8))
        domains, found = Domains.build(6, integer=np.arange(6) == 0), []
        monkeypatch.setattr(votes, "FEW_UNKNOWNS", 0)
        for share, many in (0, 0), (0, np.inf), (np.inf, np.inf):
            monkeypatch.setattr(votes, "MANY_VOTES", many)
            monkeypatch.setattr(votes, "DENSE_NORMAL", share)
            found.append(Model(f, rows, np.full(8, -np.inf), np.ones(8), domains).scaling.variable)
        assert (found == found[0]).all() and len(set(found[0])) > 1
