"""What every writer owes to any model, and the QPLIB writer's own cases."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from qcqp import QCQP, Model, QCQPError, read, write
from qcqp.formats import limits
from qcqp.formats.entries import Entries
from qcqp.formats.qplib.reader import read_qplib
from qcqp.model.domains import Domains, Gaps

rng = np.random.default_rng(0)
A, B = rng.standard_normal((4, 3)), rng.standard_normal((2, 2)) + 1j * rng.standard_normal((2, 2))
every_format = pytest.mark.parametrize("format", ["qplib", "lp", "mps"])


def again(tmp_path, model, format="qplib"):
    write(model, tmp_path / f"m.{format}")
    return read(tmp_path / f"m.{format}")


def with_gaps(lower, upper, gaps, integer=False):
    start, end = np.array(gaps, float).T
    domain = Domains.build(1, lower, upper, integer, Gaps(np.zeros(len(gaps), np.int64), start, end))
    return replace(Model.from_arrays((None, [1], 0), names=["flow"]), declared=domain)


@every_format
def test_squares_are_multiplied_out(tmp_path, format):
    x = cp.Variable(3)
    rows = [cp.square(A @ x + 2) <= 1 + x[0], cp.sum_squares(A @ x - 1) - cp.square(x[1] + x[2]) >= 9]
    problem = cp.Problem(cp.Maximize(cp.sum_squares(A @ x - 1) - x[0] * x[1] + 4), rows)
    model = again(tmp_path, QCQP(problem).model, format)
    for x.value in rng.standard_normal((20, 3)):
        expected = problem.objective.value, max(np.max(row.violation()) for row in rows)
        assert model.maximize and model.evaluate(x.value) == pytest.approx(expected)


@every_format
def test_complex_variables_become_their_parts(tmp_path, format):
    z = cp.Variable(2, complex=True, name="z")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(B @ z - 1j)), [cp.sum_squares(z) >= 5])
    model = again(tmp_path, QCQP(problem).model, format)
    for x in rng.standard_normal((10, 4)):
        z.value = x[:2] + 1j * x[2:]
        expected = problem.objective.value, float(problem.constraints[0].violation())
        assert model.evaluate(x) == pytest.approx(expected)


def test_a_lifted_model_keeps_its_values(tmp_path):
    x = cp.Variable(2, bounds=[0.5, 2])
    problem = cp.Problem(cp.Minimize(x[0] * x[0] * x[1] + x[0] / x[1] + cp.abs(x[0] - 1)))
    lifted = QCQP(problem, lift=True).model
    model = again(tmp_path, lifted)
    for x.value in rng.uniform(0.5, 2, (10, 2)):
        point = lifted.wording.complete(np.concatenate([x.value, np.zeros(model.n - 2)]))
        assert model.evaluate(point) == pytest.approx((problem.objective.value, 0), abs=1e-9)
        for j, step in itertools.product(range(2, model.n), [-0.1, 0.1]):
            objective, violation = model.evaluate(point + step * np.eye(model.n)[j])
            assert violation > 1e-3 or objective >= problem.objective.value - 1e-9


@every_format
@pytest.mark.parametrize(
    ("domain", "inside", "outside"),
    [
        ((-1, 1, [(-1, 1)]), [-1, 1], [0, 0.999, 2]),
        ((0, 1e-4, [(0, 1e-4)]), [0, 1e-4], [5e-5]),
        ((-np.inf, 9, [(-2, 1), (1, 2.5)]), [-50, -2, 1, 2.5, 9], [-1.9, 0, 2, 10]),
        ((-3, 7, [(0, 1), (2, 5)], True), [-3, 0, 1, 2, 5], [3, 4, 0.5, 5.5]),
    ],
)
def test_gaps_become_rows(tmp_path, format, domain, inside, outside):
    model = again(tmp_path, with_gaps(*domain), format)
    assert [x for x in inside + outside if model.evaluate([x])[1] <= 1e-6] == inside


@pytest.mark.parametrize(("lower", "upper"), [(2, 5), (-5, -2), (-1, 1), (5, 2)])
def test_a_semicontinuous_variable_is_zero_or_within_its_bounds(lower, upper):
    bounds = {"lower": np.array([lower]), "upper": np.array([upper]), "semicontinuous": np.array([True])}
    model = replace(Entries.of(Model.from_arrays((None, [1], 0))), **bounds).to_model()
    for x in np.arange(-6, 6, 0.5):
        assert (model.evaluate([x])[1] == 0) == (x == 0 or lower <= x <= upper)


def test_what_cannot_be_held_is_refused_and_the_old_file_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXPANDED_TERMS", 5)
    x, path = cp.Variable(3), tmp_path / "m.qplib"
    path.write_text("old")
    for model, cause in [
        (with_gaps(0, 5, [(0, 2)]), "flow is semi-continuous"),
        (with_gaps(-5, 0, [(-2, 0)]), "flow is semi-continuous"),
        (with_gaps(1e9, 2e9, [(1e9, 1e9 + 0.5)]), "flow is too narrow"),
        (QCQP(cp.Problem(cp.Minimize(cp.norm(A @ x - 1)))).model, "the objective is a norm"),
        (QCQP(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1)))).model, "up to 6 terms"),
        (Model.from_arrays(([[1e308]], None, 0)), "overflows"),
    ]:
        with pytest.raises(QCQPError, match=f"m.qplib: .*{cause}"):
            write(model, path)
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("QCN", {}),
        ("QCB", {"lower": [0, -np.inf, 1 / 3]}),
        ("QBN", {"lower": 0, "upper": 1, "integer": True}),
        ("QIL", {"integer": True, "constraints": [(None, A[0], 1)]}),
        ("QMQ", {"lower": 0, "upper": 1, "integer": [True, False, False], "constraints": [(A[1:], 0, 0)]}),
        ("QGQ", {"integer": [True, False, False], "constraints": [(A[1:], A[0], 2)], "lo": -1, "hi": 0.1}),
    ],
)
def test_each_qplib_type_survives(tmp_path, code, options):
    model = Model.from_arrays((A[:3], A[3], -0.1), maximize=True, names=["inf", "größe", "a #b"], **options)
    copy = again(tmp_path, model)
    assert (tmp_path / "m.qplib").read_text("utf-8").split()[1] == code
    assert copy.names == ["inf", "größe", "a_b"]
    for x in 2 * rng.standard_normal((20, 3)):
        assert copy.evaluate(x) == pytest.approx(model.evaluate(x), rel=1e-13)


def test_every_prefix_of_a_qplib_file_is_an_error_up_to_its_last_name(tmp_path):
    again(tmp_path, Model.from_arrays((A[:3], A[3], 1), [(A[1:], A[0], 2)], upper=[1, 2, 3]))
    text = (tmp_path / "m.qplib").read_text()
    for length in range(text.rindex("row_0") + 1):
        if "#" not in text[: max(length - 1, 0)].rpartition("\n")[2]:  # cuts in one comment are all alike
            with pytest.raises(QCQPError):
                read_qplib(text[:length])
