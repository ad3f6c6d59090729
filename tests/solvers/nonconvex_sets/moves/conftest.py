import cvxpy as cp
import numpy as np
import pytest

from qcqp.sets.base import set_variables
from qcqp.solvers.nonconvex_sets.moves.choice import compiled_search


@pytest.fixture
def search_for():
    def build(objective, constraints=()):
        problem = cp.Problem(objective, list(constraints))
        sets = set_variables(problem)

        def project(z):
            parts = np.split(z, np.cumsum([s.size for s in sets])[:-1])
            members = [s.project(part.reshape(s.shape, order="F")) for s, part in zip(sets, parts)]
            return np.concatenate([member.ravel("F") for member in members])

        return compiled_search(problem, project)

    return build
