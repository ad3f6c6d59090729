from collections import Counter

import numpy as np
import pytest

import qcqp
from qcqp import QCQPError
from qcqp.formats.entries import Entries
from qcqp.formats.lp import sections as lp_sections
from qcqp.formats.lp import tokens as lp_tokens
from qcqp.formats.lp.reader import read_lp

INF = np.inf
SAMPLE = """\\ A comment: x <= 1
Maximize
 profit: 3 x - 2.5e-1 y + [ 4 x ^ 2
   - 2 x * y ] / 2 + 7
Subject To
 supply: x + y + z <= 10 \\ another
 ball: - z + [ x ^2 + 3 y * z ] >= -4
 band: 1 <= x - y <= 3
Bounds
 -1 <= x <= 5
 y free
 2 <= s <= 8
Generals
 x
Binaries
 z
Semi-continuous
 s
End"""


def lp(objective="x + y", rows="", rest=""):
    return f"Minimize\n {objective}\nSubject To\n {rows}\n{rest}\nEnd\n"


def value(form, point):
    P, q, r = form[:3]
    return point @ (P @ point) + q @ point + r


def at(model, **values):
    return np.array([values[name] for name in model.names], float)


def check_sample(model):
    point = at(model, x=2, y=3, z=5, s=7)
    entries = Entries.of(model)
    assert model.maximize and model.names == ["x", "y", "z", "s"]
    assert list(model.row_names) == ["supply", "ball", "band"]
    assert model.evaluate(point)[0] == 6 - 0.75 + 8 - 6 + 7
    assert [value(model.row_form(i), point) for i in range(3)] == [10, 44, -1]
    assert (model.lo.tolist(), model.hi.tolist()) == ([-INF, -4, 1], [10, INF, 3])
    assert (entries.lower.tolist(), entries.upper.tolist()) == ([-1, -INF, 0, 2], [5, INF, 1, 8])
    assert entries.integer.tolist() == [True, False, True, False]
    assert entries.semicontinuous.tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {" ": "\t"},
        {" ": "\u00a0", "- ": "\u2212", "<=": "≤"},
        {"\n": "\n\n  "},
        {"\n ": "\n"},
        {" ": "", "SubjectTo": "st", "yfree": "y free"},
        {"<=": "=<", ">=": "=>"},
        {"<=": "<", ">=": ">"},
        {"Maximize\n": "MAX", "Subject To\n": "S.T.", "Bounds\n": "bound", "Generals\n": "GEN", "End": "END"},
        {"Maximize": "maximise", "Subject To": "such  that", "Generals": "Integers", "Binaries": "bin"},
        {"Maximize": "maximum", "Subject To": "Subject to:", "Semi-continuous": "semis", "free": "FREE"},
        {" ball": "Lazy Constraints 2\n ball", " band": "User Cuts\n band"},
        {"y free": "-Infinity <= y <= +INF", "1 <= x - y <= 3": "3 >= x - y >= 1"},
        {"y free": "y >= -1e30\n 1e20 >= y", "-1 <= x <= 5": "x = 9\n 5 >= x >= -1"},
        {"End": "SOS\nEnd"},
    ],
)
def test_spellings_give_the_same_model(changes):
    text = SAMPLE
    for old, new in changes.items():
        text = text.replace(old, new)
    check_sample(read_lp(text))


@pytest.mark.parametrize("size", [1, 7, 30])
def test_the_size_of_pieces_does_not_matter(monkeypatch, size):
    monkeypatch.setattr(lp_tokens, "_PIECE", size)
    monkeypatch.setattr(lp_sections, "_BATCH", size)
    check_sample(read_lp(SAMPLE))
    with pytest.raises(QCQPError, match="line 11: 'y'"):
        read_lp(SAMPLE.replace("y free", "y"))


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("3x+2y", 12),
        ("2e1x-1E+1y+.5e-1x+5.y", 25.1),
        ("x + x - - y + - y + 4 - 5", 3),
        ("obj: [ x * y + y * x ] / 2 + [ x^2 ]/2", 8),
        ("[ x * y ] - [ x ^ 2 - y ^ 2 ] / 4", 7.25),
        ("2 * x + 3 x * y - y^2 + [ ] / 2", 13),
        ("obj:[x*y]/2+x", 5),
        ("[ +3 x y -1 x x ]/2", 7),
        ("1: x\n +\n 2\n y", 8),
    ],
)
def test_expressions(objective, expected):
    model = read_lp(lp(objective))
    assert model.evaluate(at(model, x=2, y=3))[0] == pytest.approx(expected)


def test_rows_with_constants_without_terms_and_without_names():
    model = read_lp(lp(rows="x + 2 >= 1\n c1: <= 3 b: 0 x = 0\n -2 <= -x <= 1e30\n 0 <= 4\n - y >= -inf"))
    assert list(model.row_names) == ["c1_", "c1", "b", "c4", "c5", "c6"]
    assert model.lo.tolist() == [-1, -INF, 0, -2, -INF, -INF]
    assert model.hi.tolist() == [INF, 3, 0, INF, 4, INF]


def test_odd_names():
    names = ["x[0,-1]", "y[a[1]][2]", "a/2", "e5", "x1e", "f(1,2)", "é#.3", "X", "x", "info", "gen", "end"]
    terms = "+".join(f"{k + 1}{name}" if name != "e5" else "4 e5" for k, name in enumerate(names))
    rest = "Bounds\n gen <= 4\n end free\nGenerals\n gen\n end"
    model = read_lp(lp(terms + "+[x[0,-1]*x[0,-1]]/2", "gen: x >= 1\n gen + x <= 3\n st: X = 1", rest))
    assert model.names == names and list(model.row_names) == ["gen", "c2", "st"]
    assert model.objective_form()[1].tolist() == list(range(1, 13))
    assert np.flatnonzero(Entries.of(model).integer).tolist() == [10, 11]


def test_a_row_named_like_a_variable_does_not_move_it():
    assert read_lp(lp("b: a", "c: d + c + b >= 1")).names == ["a", "d", "c", "b"]


@pytest.mark.parametrize(
    ("rows", "fixed", "names"),
    [("", 1, ["x"]), ("", 2, ["x", "Constant"]), ("Constant >= 0", 1, ["x", "Constant"])],
)
def test_gurobis_constant_is_no_variable(rows, fixed, names):
    model = read_lp(lp("x - 7 Constant", rows, f"Bounds\n Constant = {fixed}"))
    assert model.names == names
    assert model.evaluate(at(model, x=2, Constant=fixed)) == (2 - 7 * fixed, 0)


def test_binaries_keep_tighter_bounds():
    entries = Entries.of(read_lp(lp(rest="Bounds\n -3 <= x <= 5\n y = 1\nBinary\n x y")))
    assert (entries.lower.tolist(), entries.upper.tolist()) == ([0, 1], [1, 1])


@pytest.mark.parametrize("rest", ["Generals\n x\nSemis\n x", "Semi-integer\n x"])
def test_semi_integers(rest):
    model = read_lp(lp("x", rest="Bounds\n 2 <= x <= 4\n" + rest))
    assert [x for x in (0, 1, 2, 2.5, 4, 5) if model.evaluate([x])[1] == 0] == [0, 2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp(rest="SOS\n s: S1 :: x:1 y:2"), "line 5: SOS"),
        (lp(rest="General Constraints\n g: x = MAX ( y )"), "line 5: general constraints"),
        (lp("__pwl(x)", rest="PWLObj\n x: (0, 0) (1, 1)"), "line 5: piecewise-linear"),
        (lp(rest="Scenario one\n x"), "line 5: scenarios"),
        (lp(rows="c: y = 1 -> x <= 2"), "line 4: indicator"),
        (lp("[ x * y * x ] / 2"), "line 2: cubic"),
        (lp(rows="[ x y x ] <= 1"), "line 4: cubic"),
        (lp(rows="[ x ^ 3 ] <= 1"), "line 4: cubic"),
        (lp(rows="[ x ^ 2 * y ] <= 1"), "line 4: cubic"),
        (lp(rows="[ x * y ^ 2 ] <= 1"), "line 4: cubic"),
        (lp(rows="[ x ^ -2 ] <= 1"), "line 4: powers"),
        (lp("a: x\n b: y"), "line 3: .*several objectives"),
        (lp("x\nMaximize\n y"), "line 3: several objectives"),
        ("Minimize multi-objectives\n a: Priority=1\n x\nEnd", "line 1: several objectives"),
        (lp("x y"), "line 2: .* missing before 'y'"),
        (lp("x +"), "line 2: '\\+' is not followed"),
        (lp("1.2.3 x"), "line 2: '1.2.3' is not a number"),
        (lp("1e999 x"), "line 2: .* infinite"),
        (lp("x + nan"), "line 2: 'nan'"),
        (lp("2 (x + y)"), r"line 2: '\(x'"),
        (lp("2 [ x ^ 2 ]"), "line 2: .* missing before"),
        (lp("[ x + y ^ 2 ] / 2"), "line 2: 'x' is not quadratic"),
        (lp("[ x ^ 2 ] / 0"), "line 2: .* zero"),
        (lp("1/2 x"), "line 2: only a bracket"),
        (lp(rows="[ x ^ 2 <= 1\n x ^ 2 ] <= 1"), "line 4: ] is missing"),
        (lp(rows="x >= y"), "line 4: '>=' must be followed"),
        (lp(rows="x >= 2 + y\n - x <= 1"), "line 4: '>=' must be followed"),
        (lp(rows="x <= 1,5"), "line 4: ',5'"),
        (lp(rows="a: x + y\n b: x <= 1"), "line 5: the row before 'b'"),
        (lp(rows="a: x + y"), "line 4: the last row"),
        (lp(rows="1 <= x >= 0"), "line 4: a range"),
        (lp(rows="x >= inf"), "line 4: no number"),
        (lp(rest="Bounds\n 2 x <= 1"), "line 6: '2' does not fit"),
        (lp(rest="Bounds\n -x <= 1"), "line 6: 'x' does not fit"),
        (lp(rest="Generals\n x 3"), "line 6: expected the name"),
        (lp() + "x <= 1", "line 7: 'x' comes after End"),
        ("NAME a\nROWS", "line 1: an LP file starts"),
    ],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(QCQPError, match=message):
        read_lp(text)


def test_every_prefix_is_an_error():
    for size in range(len(SAMPLE)):
        with pytest.raises(QCQPError, match=r"line \d+"):
            read_lp(SAMPLE[:size])


def test_a_damaged_file_gives_a_model_or_a_clear_error():
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(200):
        words = SAMPLE.split(" ")
        words[rng.integers(len(words))] = words[rng.integers(len(words))]
        try:
            outcomes.add(type(read_lp(" ".join(words))))
        except QCQPError:
            outcomes.add(QCQPError)
    assert outcomes == {qcqp.Model, QCQPError}


def test_what_gurobi_writes(tmp_path):
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as peer:
        x, city = peer.addVar(-2, 2, name="x[0,1]"), peer.addVar(2, 5, vtype="N", name="New-York")
        peer.setObjective(x * city - 1e-7 * city + 3)
        peer.addConstr(x * x - city <= -1, "a-b")
        peer.write(str(tmp_path / "a.lp"))
    model = qcqp.read(tmp_path / "a.lp")
    point = at(model, **{"x[0,1]": -1, "New-York": 4})
    assert model.evaluate(point) == pytest.approx((-1 - 4e-7, 0))
    assert list(model.row_names) == ["a-b"]


@pytest.mark.parametrize("length", [7, 8, 9])
def test_many_words_around_the_length_of_an_integer(length):
    numbers = np.random.default_rng(0).integers(1, 3000, 9000).tolist()
    model = read_lp(lp(" + ".join(f"{k:0{length}} x{k:0{length - 1}}" for k in numbers)))
    assert [int(name[1:]) for name in model.names] == list(dict.fromkeys(numbers))
    assert model.objective_form()[1].tolist() == [k * count for k, count in Counter(numbers).items()]


@pytest.mark.parametrize("bounds", ["x <= 5\n x free", "x free\n x <= 5"])
def test_free_keeps_an_upper_bound_as_in_gurobi_and_scip(bounds):
    entries = Entries.of(read_lp(lp(rest=f"Bounds\n {bounds}")))
    assert (entries.lower[0], entries.upper[0]) == (-INF, 5)


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("Bounds\n x <= 4\n y <= -1", "line 7: the bounds 0 and -1 leave 'y' no value.*unless it is given"),
        ("Bounds\n x >= 2\nBinary\n x", "line 6: the bounds 2 and 1 leave 'x' no value"),
    ],
)
def test_bounds_that_cross_are_named_with_their_line(rest, cause):
    with pytest.raises(QCQPError, match=cause):
        read_lp(lp(rest=rest))


def test_a_misspelt_heading_in_a_list_is_pointed_out():
    with pytest.warns(qcqp.QCQPWarning, match="line 7: 'Binarys' is read as a variable.*'binary'"):
        read_lp(lp(rest="General\n x\nBinarys\n y"))


def test_a_file_that_grows_denser_keeps_its_terms_and_lines(monkeypatch):
    monkeypatch.setattr("qcqp.formats.lp.tokens._PIECE", 64)
    head = "min x" + " \n" * 500 + "+y-x\n" * 300
    assert read_lp(head + "end").objective_form()[1].tolist() == [-299, 300]
    with pytest.raises(QCQPError, match="line 801: "):
        read_lp(head + "+ 1.2.3 x\nend")
