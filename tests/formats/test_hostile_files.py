"""Files that cost more than their size, or that reach the model's own checks."""

import gzip
import tracemalloc

import numpy as np
import pytest

import qcqp
from fuzz import demands, seeds
from qcqp import Model, QCQPError
from qcqp.formats import limits, solution

MPS = "NAME\nROWS\n N o\n N free\n L a\n L b\nCOLUMNS\n x o 1 a 1\n{}ENDATA\n"


def load(tmp_path, format, content):
    (path := tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return qcqp.read(path, format)


@pytest.mark.parametrize("format", seeds.FORMATS)
def test_the_fuzzers_seeds_and_their_cuts_meet_its_demands(tmp_path, format):
    for seed in seeds.seeds(format, tmp_path):
        assert demands.check(format, seed, tmp_path)
        for length in range(0, len(seed), 59):
            demands.check(format, seed[:length], tmp_path)


@pytest.mark.parametrize(
    ("format", "content", "cause"),
    [
        ("gset", "10000000 0", "line 1: .* 10 characters"),
        ("cnf", "p cnf 10000000 0", "line 1: .* 16 characters"),
        ("qplib", "t\nLCN\nmin\n10000000\n1\n0\n0\n", "line 4: .*variables"),
        ("qplib", "t\nLCL\nmin\n1\n10000000\n1\n0\n0\n0\n", "line 5: .*constraints"),
        ("lp", gzip.compress(b"\n" * 2**20, mtime=0) * 1000, "400 times its size"),
        ("lp", "min\n x\n" + "st\n" * 20_000 + "end\n", "line 1002: .* 1000 sections"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_small_file_is_refused_in_little_memory(tmp_path, format, content, cause):
    tracemalloc.start()
    try:
        with pytest.raises(QCQPError, match=cause):
            load(tmp_path, format, content)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_a_file_that_backs_its_size_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNBACKED_SIZE", 10)
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 0)
    ring = "500 500\n" + "".join(f"{k + 1} {(k + 1) % 500 + 1} 1\n" for k in range(500))
    assert load(tmp_path, "gset", gzip.compress(ring.encode(), mtime=0)).evaluate(np.arange(500) % 2) == (
        500,
        0,
    )


@pytest.mark.parametrize(
    ("format", "text", "cause"),
    [
        ("lp", "\nmin 1e308 x + 1e308 x\nend", "line 2: .* in the objective"),
        ("lp", "min x\nst\n a: x >= 0\n b: x\n + [ x^2 ] / 1e-320 >= 0\nend", "line 4: .* in b"),
        ("lp", "min x\nst\n x >= 0\nst\n x >= 1\n 3 <= x <= 2\nend", "line 6: .* 3 and 2 of c3"),
        ("lp", "min x + y\nbounds\n .2 <= y <= .8\n x <= 1\ngen\n y\nend", "line 3: .* of y leave it no"),
        ("mps", MPS.format(" y o 1e308 o 1e308\n"), "line 3: .* in the objective"),
        ("mps", MPS.format(" y b 1e308 b 1e308\n"), "line 6: .* in b"),
        (
            "mps",
            "ROWS\n L a\nCOLUMNS\n x a 1\nQUADOBJ\n" + " x x 1e308\n" * 4 + "ENDATA",
            "line 5: .*objective",
        ),
    ],
)
def test_what_the_model_refuses_has_a_line(tmp_path, format, text, cause):
    with pytest.raises(QCQPError, match=cause):
        load(tmp_path, format, text)


@pytest.mark.parametrize("name", ["r" * 10_000, "a\u2028b\x85c"], ids=["long", "line ends"])
def test_a_message_is_one_short_line_whatever_the_names(tmp_path, name):
    with pytest.raises(QCQPError, match="line 3: .*infeasible") as caught:
        load(tmp_path, "lp", f"min x\nst\n {name}: 3 <= x <= 2\nend")
    assert str(caught.value).isprintable() and len(str(caught.value)) < len(str(tmp_path)) + 250


def test_long_names_are_not_searched_for_the_nearest(monkeypatch):
    monkeypatch.setattr(solution, "get_close_matches", None)
    with pytest.raises(QCQPError, match="another model"):
        solution.read_sol("v" * 190 + " 1", [["v" * 190 + str(k) for k in range(1000)]])


@pytest.mark.parametrize("format", ["lp", "mps"])
@pytest.mark.parametrize("limit", [{"upper": 1e20}, {"lower": -1e25}, {"hi": 1e300}])
def test_a_finite_limit_is_not_written_as_infinite(tmp_path, format, limit):
    model = Model.from_arrays((None, [1], 0), [(None, [1], 0)], **limit)
    with pytest.raises(QCQPError, match=f"{format.upper()} takes for infinity"):
        qcqp.write(model, tmp_path / f"m.{format}")


@pytest.mark.parametrize(("format", "name"), [("lp", "quadobjvar"), ("mps", "qmatrixvar")])
@pytest.mark.parametrize("best", [0, 2])
def test_a_variable_called_like_scips_own(tmp_path, format, name, best):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()

    def build(P):
        return Model.from_arrays((P, [-2 * best, -6], 0), lower=0, upper=5, names=[name, "y"])

    model, path, point = build(np.eye(2)), tmp_path / f"m.{format}", tmp_path / "m.sol"
    qcqp.write(model, path)
    qcqp.write_solution(model, [1, 4], point)
    scip.readProblem(str(path))
    assert sorted(variable.name for variable in scip.getVars()) == [name, f"x_{name}", "y"]
    assert scip.checkSol(ours := scip.readSolFile(str(point)))
    assert scip.getSolObjVal(ours) == pytest.approx(model.evaluate([1, 4])[0])
    scip.optimize()
    scip.writeBestSol(str(point))
    assert qcqp.read_solution(point, model) == pytest.approx([best, 3], abs=1e-2)

    point.write_text(f"objective value: -9\ny 3 (obj:-6)\n{name} 9 (obj:1)\n")
    with pytest.warns(qcqp.QCQPWarning, match="SCIP adds one"):
        qcqp.read_solution(point, build(np.eye(2)))
    qcqp.write(build(None), path)  # SCIP adds nothing to a linear objective
    assert qcqp.read(path).names == [name, "y"]
