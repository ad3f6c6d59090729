"""The power flow example, against a model of the same circuit in polar form."""

import csv

import numpy as np
import pytest
from scipy.optimize import minimize

from examples.optimal_power_flow import build, main, read_case
from qcqp import QCQP, QCQPError

CASE = """function mpc = four_buses
mpc.baseMVA = 50;
mpc.bus = [  % bus 9 is cut off
    7 1 60 20 2 8  1 1 0 230 1 1.06 0.94;
    2 3  0  0 0 0  1 1 0 230 1 1.05 0.95;
    9 4 99  9 0 0  1 1 0 230 1 1.10 0.90;
    5 2 30 10 0 0  1 1 0 230 1 1.05 0.95;
    1 1 40 -5 0 -3 1 1 0 230 1 1.06 0.94
];
mpc.gen = [
    2 0 0 Inf -Inf 1 50 1 200 0;
    7 0 0  50  -50 1 50 0 200 0;
    5 0 0  40  -40 1 50 1 120 5;
];
mpc.gencost = [
    2 0 0 3 0.02 10 7;
    2 0 0 3 0 1 0;
    2 0 0 2 30 3 0;
];
mpc.branch = [
    2, 7, 0.02, 0.10, 0.04, 45, 0, 0, 0, 0, 1, -360, 360;
    2 1 0.01 0.12 0    0 0 0 0.98 3 1 -30 7;
    7 1 0.03 0.15 0.02 0 0 0 0    0 1   0  0;
    5 7 0.02 0.08 0.03 90 0 0 1.02 0 1 -30 30;
    2 5 0.01 0.05 0    0 0 0 0    0 0 -30 30;
    9 5 0.01 0.05 0    0 0 0 0    0 1 -30 30;
];
"""


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "case.m").write_text(text)
        return tmp_path / "case.m"

    return write


def polar_optimum():
    """The case above, with buses in the order 7, 2, 5, 1. A branch is a transformer and a pi section."""
    lines = [
        (1, 0, 0.02 + 0.10j, 0.04, 1),
        (1, 3, 0.01 + 0.12j, 0, 0.98 * np.exp(1j * np.radians(3))),
        (0, 3, 0.03 + 0.15j, 0.02, 1),
        (2, 0, 0.02 + 0.08j, 0.03, 1.02),
    ]

    def flows(z):
        V = z[:4] * np.exp(1j * z[4:8])
        for a, b, impedance, charging, tap in lines:
            for bus, near, far in ((a, V[a] / tap, V[b]), (b, V[b], V[a] / tap)):
                yield bus, near * np.conj((near - far) / impedance + 0.5j * charging * near)

    def balance(z):
        left = (np.array([60 + 20j, 0, 30 + 10j, 40 - 5j]) + np.array([2 - 8j, 0, 0, 3j]) * z[:4] ** 2) / 50
        left[1:3] -= z[8:10] + 1j * z[10:]
        for bus, power in flows(z):
            left[bus] += power
        return np.r_[left.real, left.imag, z[5]]

    def room(z):
        apparent = 50 * np.abs([power for _, power in flows(z)])
        return np.r_[45 - apparent[:2], 90 - apparent[6:], 7 - np.degrees(z[5] - z[7])]

    voltages = [(0.94, 1.06), (0.95, 1.05), (0.95, 1.05), (0.94, 1.06)]
    answer = minimize(
        lambda z: (0.02 * (50 * z[8]) ** 2 + 500 * z[8] + 1500 * z[9] + 10) / 1000,
        np.r_[np.ones(4), np.zeros(4), 1, 1, 0, 0],
        method="SLSQP",
        bounds=voltages + [(-1, 1)] * 4 + [(0, 4), (0.1, 2.4), (None, None), (-0.8, 0.8)],
        constraints=[{"type": "eq", "fun": balance}, {"type": "ineq", "fun": room}],
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert answer.success
    return 1000 * answer.fun, answer.x[:4] * np.exp(1j * answer.x[4:8]), room(answer.x)


def test_a_small_case_matches_the_polar_form(written):
    cost, voltages, room = polar_optimum()
    assert room[:2].min() < 1e-6 and room[-1] < 1e-6, "a thermal limit and an angle limit are meant to bind"
    problem, result = main(written(CASE), work_limit=0.3)
    assert result.status in ("feasible", "optimal") and result.bound <= cost + 1e-4
    assert problem.objective.value == pytest.approx(cost, rel=1e-5)
    assert problem.var_dict["voltage"].value == pytest.approx(voltages, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.baseMVA = 50;", "", "baseMVA"),
        ("mpc.gencost", "mpc.costs", "no table mpc.gencost"),
        ("1.06 0.94;", "1.06;", "as many in each line"),
        ("7 1 60", "7 1 sixty", "numbers only"),
        ("    9 4 99", "    7 4 99", "same number"),
        ("    9 5 0.01", "    8 5 0.01", "bus 8"),
        ("2 3  0", "2 2  0", "reference bus"),
        ("7 1 0.03 0.15", "7 1 0 0", "no impedance"),
        ("2 0 0 3 0.02", "1 0 0 3 0.02", "polynomial"),
        ("2 0 0 3 0.02", "2 0 0 4 0.02", "too short"),
        ("    2 0 0 3 0 1 0;\n", "", "one line for each generator"),
        ("-30 7", "-360 7", "180 degrees"),
        ("mpc.gen =", "mpc.bus(:, 3) = 0;\nmpc.gen =", "code that changes"),
    ],
)
def test_faults_in_a_file_are_named(written, old, new, message):
    with pytest.raises(QCQPError, match=message):
        build(read_case(written(CASE.replace(old, new))))


@pytest.mark.parametrize("name", ["case3_lmbd", "case5_pjm", "case14_ieee", "case30_ieee", "case118_ieee"])
def test_public_cases_reach_their_listed_costs(data_dir, name):
    file = f"pglib_opf/pglib_opf_{name}.m"
    with open(data_dir / "index.csv", newline="") as index:
        listed = next(float(line["best_known"]) for line in csv.DictReader(index) if line["file"] == file)
    problem = build(read_case(data_dir / file))
    QCQP(problem, seed=0).solve(
        work_limit=10, callback=lambda at: at.feasible and at.objective < 1.001 * listed
    )
    assert problem.objective.value == pytest.approx(listed, rel=1e-3)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) <= 1e-6
