"""Points, parameters, names, duals and bad input."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from qcqp.frontend.parsed import ParsedProblem
from qcqp.runtime.errors import QCQPError, QCQPWarning
from tests.frontend.reference import assert_agrees


def parse(objective, *constraints):
    return ParsedProblem(cp.Problem(cp.Minimize(objective), list(constraints)))


def test_layout_and_names():
    X, z = cp.Variable((2, 2), name="X"), cp.Variable(name="z", complex=True)
    twin, lookalike = cp.Variable(name="z"), cp.Variable(name="X[0,0]")
    parsed = parse(cp.sum(X), (X[0] * z == 1j).set_label("phase"), cp.abs(twin) >= lookalike)
    model = parsed.model
    assert model.names[:6] == ["X[0,0]", "X[1,0]", "X[0,1]", "X[1,1]", "z.real", "z.imag"]
    assert model.names[6:] == ["X[0,0]_2", "z_2", "extra[0]"]  # CVXPY stores a >= b as b <= a
    assert model.row_names[1:5] == [f"constraint 0 (phase), entry [{i}]" for i in (0, 1, 1)] + [
        "constraint 1"
    ]
    assert model.complex_pairs.tolist() == [[4, 5]] and model.blocks.tolist() == [0, 0, 0, 0, 1, 1, 2, 3, 4]
    x = np.arange(9.0)
    parsed.write(x)
    x[:] = -1
    assert X.value.tolist() == [[0, 2], [1, 3]] and z.value == 4 + 5j
    assert parsed.constraint_of_row(-1) is parsed.problem.constraints[1]


def test_rows_are_as_written():
    x = cp.Variable(2)
    model = parse(0, x**2 == 1, 3 * x[0] >= -6, x[1] + 1 <= np.inf).model
    assert model.lo.tolist() == [1, 1, -6, -np.inf] and model.hi.tolist() == [1, 1, np.inf, np.inf]
    assert model.row_form(2)[1].tolist() == [3, 0]
    assert np.isinf(model.declared.lower).all() and model.domains.is_two_valued.all()


def test_bad_points_and_foreign_variables():
    x = cp.Variable(2, name="speed")
    parsed = parse(x @ x)
    assert not parsed.has_point
    with pytest.raises(QCQPError, match="speed has no value.*suggest"):
        parsed.read()
    x.save_value(np.array([1.0, np.nan]))
    with pytest.raises(QCQPError, match="speed holds NaN"):
        parsed.read()
    x.value = np.ones(2)
    with pytest.raises(QCQPError, match="flat array of 2"):
        parsed.write(np.zeros(3))
    assert parsed.has_point and parsed.read().tolist() == [1, 1]
    with pytest.raises(QCQPError, match="other is not a variable"):
        parsed.basis(cp.Variable(name="other"))


def test_refresh_sees_every_parameter():
    gain, levels = cp.Parameter(2, value=np.ones(2)), cp.Parameter(2, value=np.array([0.0, 1.0]))
    limit, exponent = cp.Parameter(value=1.0), cp.Parameter(value=2.0, name="exponent")
    x = cp.Variable(2, bounds=[-2 * limit, None])
    parsed = parse(gain @ cp.power(x, exponent), cp.FiniteSet(x[0], levels))
    parsed.write([0.25, -7.0])
    changes = [
        lambda: gain.value.__setitem__(0, 5.0),
        lambda: setattr(limit, "value", 4.0),
        lambda: setattr(levels, "value", np.array([-3.0, 2.0])),
        lambda: setattr(exponent, "value", 1.0),
    ]
    for change in changes:
        before = parsed.model.evaluate(parsed.read())
        assert not parsed.refresh()
        change()
        assert parsed.refresh() and parsed.model.evaluate(parsed.read()) != before
        assert_agrees(parsed)

    model = parsed.model
    for value, message in ((3.0, "degree above two"), (None, "exponent has no value")):
        exponent.value = value
        for _ in range(2):
            with pytest.raises(QCQPError, match=message):
                parsed.refresh()
    exponent.value = 1.0
    assert not parsed.refresh() and parsed.model is model


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_duals_follow_cvxpy(sense):
    rng = np.random.default_rng(0)
    X, z, t = cp.Variable((2, 3)), cp.Variable(2, complex=True), cp.Variable()
    cost = cp.sum_squares(X - rng.standard_normal((2, 3))) + cp.sum_squares(z - 1j) + (t + 2) ** 2
    constraints = [
        X[:, :2] >= 0.5,
        cp.sum(X, axis=1) == 3,
        (1 + 2j) * z[0] == X[0, 0] + 1j,
        cp.NonNeg(cp.real(z[1]) - 1),
        cp.sum_squares(X[0]) <= 3.05,
        cp.abs(X[1, 0] - 5) <= t,
    ]
    problem = cp.Problem(sense(cost if sense is cp.Minimize else -cost), constraints)
    problem.solve(solver=cp.CLARABEL)
    parsed = ParsedProblem(problem)
    model, x = parsed.model, parsed.read()
    values = model.rows.values(x)
    active = np.minimum(abs(values - model.lo), abs(values - model.hi)) < 1e-5
    y = np.zeros(model.m)
    gradient = model.objective.jacobian(x).toarray()[0]
    y[active] = np.linalg.lstsq(model.rows.jacobian(x).toarray()[active].T, -gradient)[0]
    duals = parsed.per_constraint(y)
    for dual, constraint in zip(duals, constraints):
        assert dual.shape == constraint.shape
        np.testing.assert_allclose(dual, constraint.dual_value, atol=5e-3)


def test_row_weights():
    X, z = cp.Variable((2, 2)), cp.Variable(complex=True)
    parsed = parse(0, X >= 0, z == 1j, cp.norm(X[0]) == X[1, 1] - 1)
    assert parsed.row_weights([[[1, 2], [3, 4]], 5, -6]).tolist() == [1, 3, 2, 4, 5, 5, -6, 6]


@pytest.mark.parametrize("weights", [[1], 2.0, [1, np.ones(3)], [1, np.nan], [1, "heavy"], [1j, 1]])
def test_bad_weights(weights):
    x = cp.Variable(2)
    with pytest.raises(QCQPError, match="weight"):
        parse(0, x @ x <= 1, x >= 0).row_weights(weights)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x, bad: bad * x <= 1,
        lambda x, bad: np.array([[1, bad]]) @ x == 1,
        lambda x, bad: cp.sum_squares(x - bad) <= 1,
        lambda x, bad: x[0] * (x[1] + bad) <= 1,
        lambda x, bad: bad * cp.norm(x) <= 1,
        lambda x, bad: cp.norm(x - bad) >= 1,
        lambda x, bad: cp.norm(x) >= bad * x[0],
        lambda x, bad: x[0] / (bad * x[1] ** 2 + 1) <= 1,
        lambda x, bad: cp.FiniteSet(x, [1, bad]),
        lambda x, bad: x == bad,
        lambda x, bad: cp.norm(x) >= bad,
        lambda x, bad: x * 1j * bad == 1,
    ],
)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_numbers_name_their_constraint(constraint, bad):
    x = cp.Variable(2)
    with pytest.raises(QCQPError, match="constraint 1"):
        parse(x @ x, x[0] * x[1] <= 1, constraint(x, bad))


def test_other_bad_problems():
    x = cp.Variable(2)
    for build, message in [
        (lambda: ParsedProblem(x), "cvxpy.Problem"),
        (lambda: parse(1), "no variables"),
        (lambda: parse(cp.sum(x) / 0), "objective"),
        (lambda: parse(cp.norm(x) + np.nan), "objective"),
        (lambda: parse(cp.Parameter(name="price") * x[0]), "price has no value"),
        (lambda: parse(cp.Variable(name="k", integer=True, bounds=[0.2, 0.8])), "k leave it no value"),
    ]:
        with pytest.raises(QCQPError, match=message):
            build()


def test_column_broadcast_warns():
    A, x, u, b = np.ones((3, 2)), cp.Variable(2), cp.Variable((2, 1)), np.ones((3, 1))
    for trap in (
        lambda: [cp.sum_squares(A @ x - b)],
        lambda: [0, A @ x <= b],
        lambda: [0, A @ u == b.ravel()],
    ):
        with pytest.warns(QCQPWarning, match=r"\(3, 1\)"):
            parse(*trap())
    with warnings.catch_warnings():
        warnings.simplefilter("error", QCQPWarning)
        parse(cp.sum_squares(A @ u - b) + cp.sum_squares(x[:, None] - x))


@pytest.mark.filterwarnings("ignore")
def test_star_is_still_a_matrix_product():
    A, x = np.arange(6.0).reshape(3, 2), cp.Variable(2)
    assert parse(cp.sum_squares(A * x - 1)).model.evaluate([1.0, 2.0])[0] == np.sum((A @ [1, 2] - 1) ** 2)


def test_a_parameter_in_an_atoms_settings_is_watched():
    x, threshold = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    parsed = ParsedProblem(cp.Problem(cp.Minimize(cp.huber(cp.Constant(3.0), threshold) * x**2)))
    threshold.value = 2.0
    assert parsed.refresh() and parsed.model.evaluate([1.0])[0] == 8
