import csv

import numpy as np
import pytest

from qcqp.formats import read, read_solution
from qcqp.runtime.errors import QCQPError

OFFICIAL = """\
small
QGQ
maximize
3 # number of variables
2 # number of constraints
2 # number of quadratic terms in objective
1 1 4.0
3 2 -6.0
1.0 # default value for linear coefficients in objective
1 # number of non-default linear coefficients in objective
2 0.5
7.0 # objective constant
1 # number of quadratic terms in all constraints
2 3 1 2.0
3 # number of linear terms in all constraints
1 1 1.0
1 2 1.0
2 2 -3.0
1.79769313486232E+308 # value for infinity
-1.79769313486232E+308 # default left-hand-side value
1 # number of non-default left-hand-sides
1 1.0
4.0 # default right-hand-side value
0 # number of non-default right-hand-sides
0.0 # default variable lower bound value
1 # number of non-default variable lower bounds
1 -inf
5.0 # default variable upper bound value
1 # number of non-default variable upper bounds
3 1.0
0 # default variable type
2 # number of non-default variable types
2 1
3 1
0.0 # default variable primal value in starting point
0 # number of non-default variable primal values in starting point
0.0 # default constraint dual value in starting point
0 # number of non-default constraint dual values in starting point
0.0 # default variable bound dual value in starting point
0 # number of non-default variable bound dual values in starting point
1 # number of non-default variable names
2 count
0 # number of non-default constraint names
"""
GALAHAD = (
    ("! a comment\n" + OFFICIAL)
    .replace("maximize", "Maximize  the objective\n")
    .replace("3 2 -6.0", "2 3 -0.6D1  with a remark")
    .replace("2 3 1 2.0", "2 1 3 2.0")
    .replace("-1.79769313486232E+308", "-1.0E20")
    .replace("1.79769313486232E+308", "1.0E19")
    .replace("-inf", "-1.0E19")
    .replace("3 1.0\n0 #", "3 9.0\n0 #")
    .replace("2 1\n3 1\n", "2 1\n3 2\n")
    .replace("#", "")
)
AS_SAVED = {
    "official": OFFICIAL.encode(),
    "galahad": GALAHAD.encode(),
    "byte-order mark": OFFICIAL.encode("utf-8-sig"),
    "utf-16": OFFICIAL.encode("utf-16"),
    "latin-1": OFFICIAL.replace("small", "fünf").encode("latin-1"),
    "windows": OFFICIAL.replace("\n", "\r\n").encode(),
    "tabs, no last newline": OFFICIAL.replace(" ", "\t").rstrip().encode(),
}


def load(tmp_path, data):
    path = tmp_path / "a model.QPLIB"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read(path)


@pytest.mark.parametrize("form", AS_SAVED)
def test_every_form_gives_the_model_as_written(tmp_path, form):
    model = load(tmp_path, AS_SAVED[form])
    assert model.names == ["x1", "count", "x3"] and model.maximize and model.feas_tol == 1e-6
    for a, b, c in 4 * np.random.default_rng(0).standard_normal((30, 3)):
        misses = [1 - a - b, a + b - 4, a * c - 3 * b - 4, a - 5, 0]
        misses += [abs(b - np.clip(round(b), 0, 5)), abs(c - np.clip(round(c), 0, 1))]
        objective = 2 * a * a - 3 * b * c + a + 0.5 * b + c + 7
        assert model.evaluate([a, b, c]) == pytest.approx((objective, max(misses)))


def test_a_file_cut_before_its_last_line_is_an_error(tmp_path):
    lines = OFFICIAL.splitlines()
    for kept in range(len(lines) - 1):
        with pytest.raises(QCQPError, match="cut short"):
            load(tmp_path, "\n".join(lines[:kept]))
    assert load(tmp_path, "\n".join(lines[:-1])).m == 2  # some writers leave out the constraints' names


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("QGQ", "QXQ", "line 2: expected a problem type"),
        ("maximize", "largest", "line 3: expected minimize or maximize"),
        ("3 # number of variables", "3e12", "line 4: .* at most"),
        ("3 2 -6.0", "4 2 -6.0", "line 8: index 4"),
        ("3 2 -6.0", "3 2 nan", "line 8: expected"),
        ("3 2 -6.0", "3 2 inf", "line 8: an infinite coefficient"),
        ("2 0.5", "2 0,5", "line 11: expected"),
        ("2 # number of quadratic terms in objective", "1", "line 8: expected the default"),
        ("2 1\n3 1", "2 1\n3 7", "line 34: .* type 7"),
        ("2 1\n3 1", "2 1\n2 0", "line 33: entry 2 .* two values"),
        ("constraint names\n", "\n1 2 3\n", "line 44: the model has ended"),
        ("5.0 # default variable upper", "-5.0 #", "line 28: .* of count leave it no value"),
        ("3 1.0\n0 #", "3 -1.0\n0 #", "line 30: .* of x3 leave it no value"),
        ("sides\n1 1.0", "sides\n1 5.0", "line 22: .* sides 5 and 4 of c1"),
        ("1 1 1.0\n1 2 1.0", "1 1 1e308\n1 1 1e308", "line 17: .* infinite coefficient in c1"),
        ("2 # number of quadratic terms in objective", "6" + "\n2 2 1e308" * 4, "line 12: .* the objective"),
    ],
)
def test_damage_is_named_with_its_line(tmp_path, good, bad, cause):
    with pytest.raises(QCQPError, match=f"a model.QPLIB: {cause}"):
        load(tmp_path, OFFICIAL.replace(good, bad))


def test_what_is_no_qplib_file_is_refused(tmp_path):
    with pytest.raises(QCQPError, match="No such file"):
        read(tmp_path / "absent.qplib")
    with pytest.raises(QCQPError, match="no known format"):
        read(tmp_path / "model.xlsx")
    with pytest.raises(QCQPError, match="not a text file"):
        load(tmp_path, bytes(range(256)))


def test_published_solutions_are_feasible_with_their_published_values(data_dir):
    with open(data_dir / "index.csv", newline="") as index:
        lines = [line for line in csv.DictReader(index) if line["file"].endswith(".qplib")]
    checked = 0
    for line in lines:
        path = data_dir / line["file"]
        model, solution = read(path), data_dir / "qplib" / "sol" / f"{path.stem}.sol"
        assert (model.n, model.maximize) == (int(line["n"]), line["sense"] == "max")
        if solution.exists():
            objective, violation = model.evaluate(read_solution(solution, model))
            assert objective == pytest.approx(float(line["best_known"]), rel=1e-6), path.name
            assert violation < 1e-5, path.name
            checked += 1
    assert checked > 50
