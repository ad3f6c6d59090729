import random
import warnings

import numpy as np
import pytest

import qcqp
from benchmarks.readers import by_qcqp, by_scip, difference
from qcqp.formats.mps import lines as mps_lines
from qcqp.formats.mps.reader import read_mps

inf = np.inf
pytestmark = pytest.mark.filterwarnings("error::qcqp.QCQPWarning")

SAMPLE = """\
* Every section that SCIP reads too
NAME          sample
OBJSENSE
    MAX
ROWS
 N  gain
 L  disc
 E  sum
 N  unused
LAZYCONS
 G  late
COLUMNS
    x         gain      1.5            disc      1
    x         sum       1              unused    9
    M1        'MARKER'                 'INTORG'
    k         gain      -2             sum       1
    M2        'MARKER'                 'INTEND'
    s         late      4
RHS
    B         gain      -7             disc      9
    B         sum       2
RANGES
    R         sum       -3
BOUNDS
 MI BND       x
 UP BND       x         4
 UP BND       k         6
 LO BND       s         2
 SC BND       s         5
QUADOBJ
    x         x         4
    x         k         3
QCMATRIX      disc
    x         x         1
    x         s         .5
    s         x         .5
ENDATA
"""


def small(tail="", head="", rows="", columns="", row_type="L", marked=False):
    y = " y obj 2 c 1\n"
    y = f" M 'MARKER' 'INTORG'\n{y} M 'MARKER' 'INTEND'\n" if marked else y
    return (
        f"NAME\n{head}ROWS\n N obj\n {row_type} c\n{rows}COLUMNS\n x obj 1 c 1\n{y}{columns}"
        f"RHS\n B c 4\n{tail}ENDATA\n"
    )


def domain_of_y(bounds, marked=False):
    lines = "".join(f" {line}\n" for line in bounds.split(";"))
    return by_qcqp(read_mps(small(f"BOUNDS\n{lines}", marked=marked))).variables["y"]


def assert_is_sample(model):
    x, k, s = point = np.array([0.5, 3, 2.5])
    assert model.maximize
    assert model.evaluate(point)[0] == 7 + 1.5 * x - 2 * k + 2 * x * x + 3 * x * k
    assert model.rows.values(point).tolist() == [x + x * x + x * s, x + k, 4 * s]
    assert (model.lo.tolist(), model.hi.tolist()) == ([-inf, -1, 0], [9, 2, inf])
    assert list(by_qcqp(model).variables.values()) == [(-inf, 4, 0, 0), (0, 6, 1, 0), (2, 5, 0, 1)]


def test_sample_is_read_as_scip_reads_it(tmp_path):
    (path := tmp_path / "sample.mps").write_text(SAMPLE)
    model = qcqp.read(path)
    assert_is_sample(model)
    assert (model.names, model.row_names) == (["x", "k", "s"], ["disc", "sum", "late"])
    assert difference(by_qcqp(model), by_scip(path)) is None


SPELLINGS = {
    "lower case": str.lower,
    "tabs": lambda text: text.replace("    ", "\t"),
    "no indent": lambda text: "\n".join(line.strip() for line in text.splitlines()),
    "all indented": lambda text: text.replace("\n", "\n  "),
    "comments": lambda text: text.replace("\n", "\n\n*ROWS\n   * x gain 1\n"),
    "remarks": lambda text: text.replace("\n", "  $ a remark\n"),
    "sense on its line": lambda text: text.replace("\n    MAX", " Maximize"),
    "no set names": lambda text: text.replace("BND", "").replace(" B ", " ").replace(" R ", " "),
    "no name": lambda text: text.replace("NAME          sample\n", ""),
    "fortran": lambda text: text.replace("1.5", "+15D-1"),
    "level of laziness": lambda text: text.replace(" G  late", " G2 late"),
    "level in the heading": lambda text: text.replace("LAZYCONS", "LAZYCONS 2"),
    "cuts": lambda text: text.replace("LAZYCONS", "USERCUTS"),
    "unquoted markers": lambda text: text.replace("'", ""),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(spelling):
    assert_is_sample(read_mps(SPELLINGS[spelling](SAMPLE)))


@pytest.mark.parametrize("block", [1, 40, 1 << 18])
def test_fixed_names_hold_spaces_wherever_blocks_end(block, monkeypatch):
    monkeypatch.setattr(mps_lines, "BLOCK_CHARACTERS", block)
    assert_is_sample(read_mps(SAMPLE))
    text = (
        SAMPLE.replace("disc", "d  1").replace(" k  ", " k 2").replace("BND", "B D").replace(" B  ", "    ")
    )
    model = read_mps(text)
    assert_is_sample(model)
    assert (model.names[1], model.row_names[0]) == ("k 2", "d  1")
    with pytest.raises(qcqp.QCQPError, match="line 18: the row 'la e'"):
        read_mps(text.replace("late      4", "la e      4"))


@pytest.mark.parametrize(
    ("row_type", "span", "sides"),
    [
        *[("L", span, (1, 4)) for span in (3, -3)],
        *[("G", span, (4, 7)) for span in (3, -3)],
        *[(row_type, 0, (4, 4)) for row_type in "LGE"],
        ("E", 3, (4, 7)),
        ("E", -3, (1, 4)),
        ("E", -1e30, (-inf, 4)),
    ],
)
def test_ranges(row_type, span, sides):
    assert read_mps(small(f"RANGES\n R c {span}\n", row_type=row_type)).row_form(0)[3:] == sides


@pytest.mark.parametrize(
    ("bounds", "marked", "domain"),
    [
        ("", False, (0, inf, 0, 0)),
        ("UP B y 0", False, (0, 0, 0, 0)),
        ("UP B y -2;LO B y -3", False, (-3, -2, 0, 0)),
        ("LO B y -1e20;UP B y Infinity", False, (-inf, inf, 0, 0)),
        ("MI B y", False, (-inf, inf, 0, 0)),
        ("PL B y", False, (0, inf, 0, 0)),
        ("FR B y 0", False, (-inf, inf, 0, 0)),
        ("FX y -2.5", False, (-2.5, -2.5, 0, 0)),
        ("BV B y", False, (0, 1, 1, 0)),
        ("BV y 1", False, (0, 1, 1, 0)),
        ("FX B y 1;BV B y", True, (1, 1, 1, 0)),
        ("BV B y;UP B y 0", False, (0, 0, 1, 0)),
        ("BV B y;UP B y 5", False, (0, 1, 1, 0)),
        ("LI B y -2", False, (-2, inf, 1, 0)),
        ("UI B y 5", False, (0, 5, 1, 0)),
        ("SC B y 5", False, (0, 5, 0, 0)),
        ("SC B y 1e30;LO B y 2", False, (2, inf, 0, 1)),
        ("LO B y 2;SI B y 5", False, (2, 5, 1, 1)),
        ("", True, (0, 1, 1, 0)),
        ("LO B y 0", True, (0, inf, 1, 0)),
        ("MI B y", True, (-inf, inf, 1, 0)),
        ("LO B y 2;SC B y 5", True, (2, 5, 1, 1)),
    ],
)
def test_bounds(bounds, marked, domain):
    assert domain_of_y(bounds, marked) == domain


@pytest.mark.parametrize(
    ("bounds", "note", "domain"),
    [
        ("UP B y -2", "line 11: 'y' has a negative upper bound", (-inf, -2, 0, 0)),
        ("UP B y 5;UP B y 7", "line 12: 'y' has its upper bound from line 11", (0, 7, 0, 0)),
        ("UP B y 5;LI C y 1", "line 12: BOUNDS holds several sets", (0, 5, 0, 0)),
    ],
)
def test_bounds_that_solvers_disagree_on_warn(bounds, note, domain):
    with pytest.warns(qcqp.QCQPWarning, match=note):
        assert domain_of_y(bounds) == domain


def test_only_the_first_right_hand_side_counts():
    with pytest.warns(qcqp.QCQPWarning, match="RHS holds several sets"):
        assert read_mps(small(" other c 7 obj 1\n")).row_form(0)[4] == 4


@pytest.mark.parametrize(
    ("section", "objective", "row"),
    [
        ("QUADOBJ\n x x 2\n y x 6", 46, 0),
        ("QSECTION obj\n x x 2\n x y 6", 46, 0),
        ("QMATRIX\n x x 2 y 6\n y x 6", 46, 0),
        ("QCMATRIX obj\n x x 2\n x y 6\n y x 6", 46, 0),
        ("QSECTION c\n x x 2\n x y 6", 0, 46),
        ("QCMATRIX c\n x x 2\n x y 6\n y x 6", 0, 92),
    ],
)
def test_quadratic_sections(section, objective, row):
    model, point = read_mps(small(section + "\n")), np.array([2.0, 3.5])
    assert (model.evaluate(point)[0] - 9, model.rows.values(point)[0] - 5.5) == (objective, row)


@pytest.mark.parametrize("head", ["OBJNAME\n other\n", "OBJNAME other\n"])
def test_objname_picks_the_objective(head):
    model = read_mps(small(" B other 1 obj 9\n", head, " N other\n", " y other 5\n"))
    assert (model.m, model.evaluate([1, 1])[0]) == (1, 4)


def test_without_a_free_row_the_objective_is_only_quadratic():
    model = read_mps("ROWS\n L c\nCOLUMNS\n x c 1\n x c 2\nQUADOBJ\n x x 2\nENDATA")
    assert model.evaluate([2]) == (4, 6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (small("SOS\n S1 s\n x 1\n"), "line 10: SOS constraints"),
        (small(columns=" S1 s 'MARKER' 'SOSORG'\n"), "line 8: SOS constraints"),
        (small("INDICATORS\n IF c y 1\n"), "line 10: indicator constraints"),
        (small("GENCONS\n"), "line 10: general constraints"),
        (small("PWLOBJ\n x 1 1\n"), "line 10: piecewise-linear"),
        (small("CSECTION k 0 QUAD\n x\n"), "line 10: cone constraints"),
        (small(rows=" N second 2 1 0 0\n"), "line 5: several objectives"),
        (small("BOUND\n UP B x 1\n"), "line 10: 'BOUND' is not a known section"),
        (small() + "QUADOBJ\n x x 1\n", "line 11: found 'QUADOBJ' after ENDATA"),
        (small(head="OBJSENSE\n UP\n"), "line 2: OBJSENSE takes MIN or MAX"),
        (small(head="OBJNAME c\n"), "line 2: .* not an N row"),
        (small(rows=" G c\n"), "line 5: the row 'c' is declared twice"),
        (small(row_type="X"), "line 4: 'X' is no row type"),
        (small(columns=" z d 1\n"), "line 8: the row 'd' is not declared"),
        (small(columns=" z c 1 obj\n"), "line 8: expected a column and"),
        *[(small(columns=f" z c {word}\n"), "line 8: expected a number") for word in ("nan", "1_0", "1,5")],
        (small(columns=" z c 1e999\n"), "line 8: .* is infinite"),
        (small(" B obj inf\n"), "line 10: .* must be finite"),
        (small("BOUNDS\n UP B z 1\n"), "line 11: the column 'z' is not declared"),
        (small("BOUNDS\n UP B y\n"), "line 11: this bound needs a number"),
        (small("BOUNDS\n XX B y 1\n"), "line 11: 'XX' is no bound type"),
        (small("BOUNDS\n LO B y 0\n UP B y -1\n"), "line 12: .* no value"),
        (small("QCMATRIX d\n x x 1\n"), "line 10: the row 'd' is not declared"),
        (small("QCMATRIX\n x x 1\n"), "line 10: .* needs the name of a row"),
        (small("ROWS\n"), "line 10: ROWS must come before COLUMNS"),
        ("Minimize\n x\nEnd\n", "line 1: expected an MPS section"),
    ],
    ids=lambda value: value if value.startswith("line") else "",
)
def test_refusals(text, message):
    with pytest.raises(qcqp.QCQPError, match=message):
        read_mps(text)


def test_every_prefix_is_refused():
    for end in range(len(SAMPLE) - 1):
        if not SAMPLE.endswith("  ", 0, end):  # cuts in one run of blanks are all alike
            with pytest.raises(qcqp.QCQPError, match=r"line \d+: "):
                read_mps(SAMPLE[:end])


def test_damaged_files_give_a_model_or_an_error():
    rng, words, outcomes = random.Random(0), SAMPLE.split(" "), set()
    for _ in range(150):
        damaged = words.copy()
        damaged[rng.randrange(len(words))] = rng.choice(
            [*filter(None, words), "", "\n", "$", "1e308", "-inf"]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qcqp.QCQPWarning)
            try:
                outcomes.add(type(read_mps(" ".join(damaged))))
            except qcqp.QCQPError as error:
                outcomes.add(type(error))
    assert outcomes == {qcqp.Model, qcqp.QCQPError}


def test_a_sense_that_is_only_a_comment_is_pointed_out():
    with pytest.warns(qcqp.QCQPWarning, match="line 1: .*is a comment"):
        model = read_mps("*SENSE:Maximize\nNAME\nROWS\n N obj\nCOLUMNS\n x obj 1\nENDATA\n")
    assert not model.maximize
