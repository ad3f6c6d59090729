"""Multicast beamforming: the least transmit power that lets every user of a cell decode one stream.

Everything is in watts, with noise of 1e-13 and channel gains near 1e-11. Nothing needs rescaling.
"""

import cvxpy as cp
import numpy as np

from examples import pictures
from qcqp import *

NOISE, SNR = 1e-13, 10  # watts at each receiver, and the ratio of signal to noise that it needs


def channels(users=12, antennas=6, seed=1):
    """Rayleigh fading and urban path loss, for users 150 to 500 metres from the mast."""
    rng = np.random.RandomState(seed)
    gain = 10**-12.81 * rng.uniform(0.15, 0.5, (users, 1)) ** -3.76
    return np.sqrt(gain / 2) * (rng.randn(users, antennas) + 1j * rng.randn(users, antennas))


def main(work_limit=2):
    H = channels()
    w = cp.Variable(H.shape[1], complex=True, name="w")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.abs(H.conj() @ w) ** 2 >= SNR * NOISE])
    result = QCQP(problem, seed=0).solve(work_limit=work_limit)
    print(result)
    weakest = np.abs(H.conj() @ w.value).min() ** 2
    print(f"{result.objective:.4g} W sent; the weakest user has {10 * np.log10(weakest / NOISE):.2f} dB")
    return result, w.value


def draw(figure, found):
    result, w = found
    H = channels()
    users, axes = np.arange(1, len(H) + 1), figure.subplots()
    axes.bar(users, 10 * np.log10(np.abs(H.conj() @ w) ** 2 / NOISE))
    axes.axhline(10 * np.log10(SNR), color="C3", linestyle="--", label="needed to decode")
    axes.set(xlabel="user", ylabel="signal to noise, dB", xticks=users)
    axes.set_title(f"{result.objective:.4g} W sent ({result.status})")
    figure.legend(loc="outside lower center")


if __name__ == "__main__":
    pictures.run(main, draw)
