"""Factor analysis (Diamond, Takapoui and Boyd, 6.5): a covariance as a low-rank matrix plus a diagonal one.

The baseline penalises the nuclear norm, which for a positive semidefinite matrix is its trace.
"""

import cvxpy as cp
import numpy as np

from examples import pictures
from qcqp.sets import Rank


def instance(n, seed=0):
    """A covariance with n/2 factors, and its two planted parts. The signal is 20 times the noise."""
    rng = np.random.default_rng(seed)
    F, d, noise = rng.normal(size=(n, n // 2)), rng.exponential(size=n), rng.normal(size=(n, n))
    signal = F @ F.T + np.diag(d)
    return signal + (noise + noise.T) / np.sqrt(2) * np.linalg.norm(signal) / (20 * n), n // 2, (F @ F.T, d)


def build(Sigma, k):
    L = Rank(Sigma.shape, k, symmetric=True)
    d = cp.Variable(len(Sigma), nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(Sigma - L - cp.diag(d)))), L, d


def nuclear_norm(Sigma, k):
    """Bisect for the least weight that gives rank k, then refit within the factors that it found."""
    L, d = cp.Variable(Sigma.shape, PSD=True), cp.Variable(len(Sigma), nonneg=True)
    weight, size = cp.Parameter(nonneg=True), np.linalg.norm(Sigma, 2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Sigma - L - cp.diag(d)) + weight * cp.trace(L)))
    low, high = 1e-4 * size, 2 * size
    while high > 1.02 * low:
        weight.value = np.sqrt(low * high)
        problem.solve(solver=cp.CLARABEL)
        values, vectors = np.linalg.eigh(L.value)
        if values[-k - 1] > 1e-5 * size:
            low = weight.value
        else:
            high, factors = weight.value, vectors[:, -k:]
    L = factors @ cp.Variable((k, k), PSD=True) @ factors.T
    cp.Problem(cp.Minimize(cp.sum_squares(Sigma - L - cp.diag(d)))).solve(solver=cp.CLARABEL)
    return L.value, d.value


def misfit(Sigma, L, d):
    return Sigma - L - np.diag(d)


def main(n=20, restarts=5):
    Sigma, k, planted = instance(n)
    problem, L, d = build(Sigma, k)
    fits = {"planted": planted, "nuclear norm": nuclear_norm(Sigma, k)}
    for method, options in ("relax-round-polish", {}), ("nc-admm", {"restarts": restarts}):
        problem.solve(method=method, seed=0, **options)
        fits[method] = L.value, d.value
    print(f"{k} factors of {n} variables")
    for name, parts in fits.items():
        print(f"{name:20}squared error {np.sum(misfit(Sigma, *parts) ** 2):9.4f}")
    return Sigma, fits


def draw(figure, result):
    Sigma, fits = result
    misfits = {name: misfit(Sigma, *fits[name]) for name in ("nc-admm", "nuclear norm")}
    largest = np.abs(list(misfits.values())).max()
    for axes, (name, left) in zip(figure.subplots(1, 2), misfits.items()):
        image = axes.imshow(left, cmap="RdBu", vmin=-largest, vmax=largest)
        axes.set(title=f"{name}: squared error {np.sum(left**2):.2f}", xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, shrink=0.8, label="covariance left unexplained")


if __name__ == "__main__":
    pictures.run(main, draw)
