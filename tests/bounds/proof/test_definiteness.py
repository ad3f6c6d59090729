"""The floating-point proofs against exact rational arithmetic, on nearly singular matrices."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg.lapack import dpotrf

from qcqp.bounds.proof.definiteness import is_positive_definite, proved_minimum
from qcqp.bounds.proof.enclosure import Enclosure
from qcqp.subproblems import cholesky

exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(params=[False, True], ids=["whole", "by panels"])
def either_factorisation(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(cholesky, "LOCKED_ORDER", 0)
        monkeypatch.setattr(cholesky, "PANEL", 2)


def last_pivot(M):
    """Exactly, or None unless all the pivots before it are positive."""
    while len(M) > 1:
        if M[0, 0] <= 0:
            return None
        M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]
    return M[0, 0]


def nearly_singular(rng, n):
    A = rng.normal(size=(n, n - 1))
    M = A @ A.T + rng.choice([-1, 1, 1]) * 10.0 ** rng.uniform(-18, -12) * np.eye(n)
    scale = 10.0 ** rng.uniform(-6, 6, n)
    return (M + M.T) * np.outer(scale, scale)


def test_no_indefinite_matrix_is_accepted_though_plain_cholesky_accepts_some(either_factorisation):
    rng, accepted, fooled = np.random.default_rng(0), 0, 0
    for _ in range(1000):
        M = nearly_singular(rng, rng.integers(2, 6))
        definite = (last_pivot(exact(M)) or 0) > 0
        proved = is_positive_definite(Enclosure(M, 0 * M))
        assert definite or not proved
        accepted += proved
        fooled += not definite and not dpotrf(M)[1]
    assert accepted > 100 and fooled > 10


def test_the_minimum_holds_for_the_worst_matrix_in_the_enclosure(either_factorisation):
    rng, proved = np.random.default_rng(1), 0
    for trial in range(500):
        M = nearly_singular(rng, rng.integers(2, 6))
        if trial % 2:  # the singular direction lies in P
            q = M @ rng.normal(size=len(M))
            M = np.block([[M, q[:, None]], [q, rng.normal()]])
        E = np.abs(M) * rng.choice([0, 1e-15, 1e-12])
        E[-1, :-1] = E[:-1, -1] = rng.choice([0, 1e-9]) * np.sqrt(np.abs(M.diagonal()[:-1]))
        least = proved_minimum(Enclosure(M, E))
        if least:
            signs = np.sign(least.v)
            truth = last_pivot(exact(M) - exact(E * np.outer(signs, signs)))
            assert truth is not None and Fraction(least.value) <= truth
            proved += 1
    assert proved > 200


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("entry", [(0, 0), (0, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("part", [0, 1])
def test_nan_and_overflow_prove_nothing(bad, entry, part):
    form = Enclosure(np.eye(3), np.zeros((3, 3)))
    form[part][entry] = form[part][entry[::-1]] = bad
    with np.errstate(all="ignore"):
        assert not is_positive_definite(form) and proved_minimum(form) is None
