"""Moves that take a point of a working model out of its basin, for a local solver to start from."""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from qcqp.model.model import Model
from qcqp.runtime.arrays import Sparse, Vector

# How much of a point changes, drawn log-uniformly. Less falls back into its basin, more forgets it.
WEAKEST, STRONGEST = 0.01, 0.3
# Steps from a variable through its rows to their other variables. More make rounder regions.
DIFFUSION_STEPS = 4


def strength(rng: Generator) -> float:
    return WEAKEST * (STRONGEST / WEAKEST) ** rng.random()


def kicked(model: Model, x: Vector, fresh: Vector, rng: Generator) -> Vector:
    """x plus Gaussian noise, in proportion to its own size."""
    size = np.sqrt(x @ x / len(x)) or 1.0
    return x + 2 * strength(rng) * size * rng.standard_normal(len(x))


def scattered(model: Model, x: Vector, fresh: Vector, rng: Generator) -> Vector:
    """x with a few variables, anywhere, taken from a fresh point."""
    taken = rng.random(len(x)) < strength(rng)
    taken[rng.integers(len(x))] = True
    return np.where(taken, fresh, x)


def regional(model: Model, x: Vector, fresh: Vector, rng: Generator) -> Vector:
    """x with one of the user's arrays taken from a fresh point, or variables that rows tie together."""
    seed = rng.integers(model.n)
    if model.blocks is not None and rng.random() < 0.5:
        return np.where(model.blocks == model.blocks[seed], fresh, x)
    to_rows, to_variables = model.derived(_random_walk)
    nearness = np.zeros(model.n)
    nearness[seed] = 1.0
    for _ in range(DIFFUSION_STEPS):
        nearness += to_variables @ (to_rows @ nearness)
    region = np.argsort(-nearness * rng.uniform(0.5, 1.0, model.n))[: 1 + int(strength(rng) * model.n)]
    x = x.copy()
    x[region] = fresh[region]
    return x


def _random_walk(model: Model) -> tuple[Sparse, Sparse]:
    """Averages over each row's variables, and over each variable's rows."""
    support = model.rows.support
    to_rows, to_variables = (
        sp.csr_array(S.multiply(1 / np.maximum(S.sum(axis=1), 1)[:, None])) for S in (support, support.T)
    )
    return to_rows, to_variables


MOVES = (kicked, scattered, regional)
