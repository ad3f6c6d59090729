"""What a subclass or a newer CVXPY could change silently is refused."""

import cvxpy as cp
import pytest

from qcqp import QCQP, QCQPError
from qcqp.frontend.convex.conic import ConicForm
from qcqp.frontend.convex.stand_ins import StandIns


class Doubled(cp.abs):
    def numeric(self, values):
        return 2 * abs(values[0])


class Renamed(cp.abs):
    pass


class Loose(cp.NonNeg):
    @property
    def residual(self):
        return 0.0


@pytest.mark.parametrize("lift", [False, True])
def test_a_subclass_is_read_as_its_base_unless_it_has_other_values(lift):
    x = cp.Variable(value=-3.0)
    assert QCQP(cp.Problem(cp.Minimize(Renamed(x))), lift=lift).evaluate() == (3, 0)
    with pytest.raises(QCQPError, match="Doubled"):
        QCQP(cp.Problem(cp.Minimize(Doubled(x))), lift=lift)
    with pytest.raises(QCQPError, match="Loose"):
        QCQP(cp.Problem(cp.Minimize(x), [Loose(x)]), lift=lift)


def test_an_unknown_attribute_is_refused_only_if_it_is_set():
    x = cp.Variable()
    x.attributes["semicontinuous"] = False
    assert QCQP(cp.Problem(cp.Minimize(x))).model.n == 1
    x.attributes["semicontinuous"] = True
    with pytest.raises(QCQPError, match="semicontinuous"):
        QCQP(cp.Problem(cp.Minimize(x)))


@pytest.mark.parametrize("change", ["bounds", "cones"])
def test_conic_data_of_an_unknown_form_are_refused(monkeypatch, change):
    compile_problem = cp.Problem.get_problem_data

    def newer(*args, **options):
        data, *rest = compile_problem(*args, **options)
        if change == "bounds":
            data[cp.settings.PARAM_PROB].lower_bounds = data["c"]
        else:
            data["dims"].nonneg -= 1
        return data, *rest

    monkeypatch.setattr(cp.Problem, "get_problem_data", newer)
    x = cp.Variable(2)
    with pytest.raises(QCQPError, match="does not know"):
        ConicForm(StandIns([x], []), cp.norm1(x))
