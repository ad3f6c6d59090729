from dataclasses import replace

import numpy as np
import pytest

import qcqp
from qcqp.formats.entries import Entries
from qcqp.formats.lp.reader import read_lp
from qcqp.formats.lp.writer import write_lp

INF = np.inf
KEPT = ["b", "a", "f(1,2)", "é", "east", "info", "A#1.x"]
RENAMED = ["st", "End", "e5", "inf", "x[0,1]", "a b", "z" * 300, "a", "2x", "a-b", "free", "a:b", "\\", "int"]
RENAMED += ["Constant"]
MIXED = """Maximize
 obj: 3 x - y + 0 unused + 2 b - s - 1.5 k + [ - 2 x ^ 2 + x * y ] / 2 - 7
Subject To
 band: -1 <= x + y + [ x * y ] <= 2
 [ - x ^ 2 - y ^ 2 ] >= -9
 empty: <= 1
 loose: x <= inf
 obj: s + k + b >= 2.5
 e5: x - f = 1
Bounds
 x free
 -inf <= y <= -0.5
 2 <= s <= 8
 3 <= k <= 9
 f = -0.25
Generals
 k
Binaries
 b
Semis
 s k
End"""
# x = 0.75, b = 1, s = 2, k = 0, and y is as low as the band allows.
BEST = 2.25 + 1 + 2 - 2 - 0.5625 - 0.375 - 7


def text_of(model):
    return "".join(write_lp(model))


def test_numbers_and_order_survive_exactly():
    rng, n = np.random.default_rng(0), 30

    def numbers(*shape):
        return rng.normal(size=shape) * 10.0 ** rng.integers(-18, 18, shape) * (rng.random(shape) < 0.5)

    rows = [(np.triu(numbers(n, n)), numbers(n), 0) for _ in range(3)] + [(None, None, 0)]
    model = qcqp.Model.from_arrays(
        (np.triu(numbers(n, n)), numbers(n), 0.1),
        rows,
        hi=numbers(4),
        lower=-abs(numbers(n)),
        upper=abs(numbers(n)),
        names=[f"v{j}" for j in rng.permutation(n)],
    )
    text = text_of(model)
    ours, back = Entries.of(model), Entries.of(read_lp(text))
    for field in ours.__dataclass_fields__.keys() - {"row_names"}:
        np.testing.assert_array_equal(getattr(back, field), getattr(ours, field), field)
    assert max(map(len, text.splitlines())) <= 100


def named_model():
    n = len(KEPT + RENAMED)
    model = qcqp.Model.from_arrays((None, np.arange(n) + 1.0, 0), lower=1, upper=2, integer=True)
    return replace(model, variable_labels=KEPT + RENAMED)


def test_names_are_kept_or_replaced():
    back = read_lp(text_of(named_model()))
    assert back.names[: len(KEPT)] == KEPT and len(set(back.names)) == len(KEPT + RENAMED)
    assert not set(back.names[len(KEPT) :]) & set(RENAMED)
    assert back.objective_form()[1].tolist() == list(range(1, back.n + 1))


def test_a_range_becomes_two_rows_and_other_rows_stay():
    model = read_lp(MIXED)
    back = read_lp(text_of(model))
    assert back.names == model.names
    assert list(back.row_names) == ["band_lhs", "band_rhs", "c2", "empty", "loose", "obj", "e5"]
    for point in np.random.default_rng(0).normal(size=(20, model.n)) * 3:
        assert back.evaluate(point) == model.evaluate(point)


def solved_by_scip(path):
    peer = pytest.importorskip("pyscipopt").Model()
    peer.hideOutput()
    peer.readProblem(path)
    peer.optimize()
    return peer.getObjVal(), {variable.name for variable in peer.getVars()} - {"quadobjvar", "Constant"}


def solved_by_gurobi(path):
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(path, env) as peer:
        peer.optimize()
        return peer.ObjVal, {variable.VarName for variable in peer.getVars()}


@pytest.mark.parametrize("solve", [solved_by_scip, solved_by_gurobi])
def test_solvers_read_the_same_meaning(tmp_path, solve):
    path, named = str(tmp_path / "a.lp"), named_model()
    for model, best in [(read_lp(MIXED), BEST), (named, named.n * (named.n + 1) / 2)]:
        qcqp.write(model, path)
        objective, names = solve(path)
        assert objective == pytest.approx(best, abs=1e-4)
        assert names == set(qcqp.read(path).names)


def test_scip_takes_a_solution_for_a_file_with_a_constant(tmp_path):
    peer = pytest.importorskip("pyscipopt").Model()
    peer.hideOutput()
    model = qcqp.Model.from_arrays((None, [2.0], 5), lower=0, upper=3, names=["x"])
    qcqp.write(model, tmp_path / "a.lp")
    qcqp.write_solution(model, [1.5], tmp_path / "a.sol")
    peer.readProblem(str(tmp_path / "a.lp"))
    solution = peer.readSolFile(str(tmp_path / "a.sol"))
    assert peer.checkSol(solution, original=True) and peer.getSolObjVal(solution) == 8
    assert qcqp.read_solution(tmp_path / "a.sol", model).tolist() == [1.5]
