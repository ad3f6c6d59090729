import csv
import gzip
import itertools

import numpy as np
import pytest

from qcqp import QCQPError, read

EDGES = [(1, 2, 3), (2, 3, -1.5), (4, 1, 2), (2, 1, 1), (3, 3, 7)]
GSET = "5 5 \n" + "\n".join(f"{i} {j} {w}" for i, j, w in EDGES)
CLAUSES = [(1, -2), (2, 3, -4), (-1, -1, 4), (3, -3), (-3, -4)]
CNF = "c a formula\np cnf 4  5 \n 1 -2 0\n2 3\nc within a clause\n-4 0 -1 -1 4 0\n\n3 -3 0\n-3 -4 0"


def load(tmp_path, name, text, **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("G1", GSET),
        ("G1.TXT", ("# a graph\n\n" + GSET + "\n\n").replace("\n", "\r\n").encode("utf-16")),
        ("G1.txt.gz", gzip.compress(GSET.encode(), mtime=0)),
        ("a graph.gset", GSET.replace(" ", "\t")),
    ],
)
def test_the_objective_is_the_weight_of_the_cut(tmp_path, name, text):
    model = load(tmp_path, name, text)
    assert model.maximize and model.evaluate([0.5, 0, 0, 0, 0])[1] == 0.5
    for x in itertools.product([0, 1], repeat=5):
        assert model.evaluate(x) == (sum(w for i, j, w in EDGES if x[i - 1] != x[j - 1]), 0)


@pytest.mark.parametrize(
    ("name", "text"), [("f.cnf", CNF), ("f.dimacs", CNF + "\n%\n0\n\n"), ("F.CNF", CNF.upper())]
)
def test_feasible_points_are_the_satisfying_assignments(tmp_path, name, text):
    model = load(tmp_path, name, text)
    for x in itertools.product([0, 1], repeat=4):
        holds = all(any(x[abs(k) - 1] == (k > 0) for k in clause) for clause in CLAUSES)
        assert (model.evaluate(x)[1] == 0) == holds


@pytest.mark.parametrize(("format", "text"), [("gset", GSET), ("cnf", CNF)])
def test_every_prefix_is_an_error(tmp_path, format, text):
    for length in range(len(text)):
        with pytest.raises(QCQPError):
            load(tmp_path, "cut", text[:length], format=format)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GSET.replace("5 5", "5 4"), "line 6: there are more edges"),
        (GSET.replace("5 5", "5 6"), "after line 6.*cut short"),
        (GSET.replace("5 5", "50000000000 5"), "line 1: .*at most 10000000"),
        (GSET.replace("4 1 2", "0 1 2"), "line 4: index 0"),
        (GSET.replace("4 1 2", "4 1 inf"), "line 4: the weight is infinite"),
        (GSET.replace("4 1 2", "4 1 1e308"), "line 4: .*infinite coefficient in the objective"),
        (GSET.replace("-1.5", "-1,5"), "line 3: expected"),
        (CNF.replace("4  5", "4 4"), "line 9: there are more clauses"),
        (CNF.replace("4  5", "4 6"), "after line 9, with 5 of its 6"),
        (CNF.replace("4  5", "3 5"), "line 6: there is no variable 4"),
        (CNF.replace("4  5", "4 50000000000"), "line 2: .*at most 10000000"),
        (CNF.replace("p cnf", "p wcnf"), "line 2: expected 'p cnf"),
        (CNF.replace("3 -3", "x3 -3"), "line 8: expected whole numbers"),
        ("Dear reader", "no known format"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, text, cause):
    with pytest.raises(QCQPError, match=f"bad.txt: .*{cause}"):
        load(tmp_path, "bad.txt", text)


def test_published_files_have_their_published_sizes(data_dir):
    with open(data_dir / "index.csv", newline="") as index:
        lines = [line for line in csv.DictReader(index) if line["file"].startswith(("gset/G1", "satlib/"))]
    assert lines
    for line in lines:
        model = read(data_dir / line["file"])
        assert (model.n, model.maximize) == (int(line["n"]), line["sense"] == "max")
        assert model.evaluate(np.zeros(model.n))[0] == 0
