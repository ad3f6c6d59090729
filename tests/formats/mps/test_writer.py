from dataclasses import replace

import highspy
import numpy as np
import pytest

import qcqp
from benchmarks.readers import by_qcqp, by_scip, difference
from qcqp.formats.entries import Entries

inf = np.inf
FORMATS = ["mps", "fixed-mps"]
pytestmark = pytest.mark.filterwarnings("error::qcqp.QCQPWarning")

# Lower, upper, integer, semi-continuous.
DOMAINS = [
    *[(*ends, integer, False) for ends in [(0, inf), (-inf, inf), (-inf, -2)] for integer in (False, True)],
    *[(*ends, integer, False) for ends in [(-3, -2), (0, 1), (2, 2), (2, inf)] for integer in (False, True)],
    *[(2, upper, integer, True) for upper in (5, inf) for integer in (False, True)],
]
SIDES = [(-inf, 3), (-2, inf), (0, 0), (-1, 4), (-5, 2), (-inf, inf)]


def varied_model(draw, **changes):
    n, (lower, upper, integer, semi), (lo, hi) = len(DOMAINS), zip(*DOMAINS), zip(*SIDES)
    triples = [(draw((n, n)) * (k % 2 == 0), draw(n), float(draw(1)[0])) for k in range(len(SIDES) + 1)]
    model = qcqp.Model.from_arrays(
        triples[0], triples[1:], lo=lo, hi=hi, lower=lower, upper=upper, integer=integer, maximize=True
    )
    return replace(Entries.of(model), semicontinuous=np.array(semi), **changes).to_model()


def whole_numbers(shape):
    return np.random.default_rng(0).integers(-3, 4, shape)


def copied(model, path, format):
    qcqp.write(model, path, format=format)
    return qcqp.read(path)


@pytest.mark.parametrize("format", FORMATS)
def test_awkward_names_keep_the_meaning_for_us_and_for_scip(format, tmp_path):
    kept = ["obj", "set", "mark", "RHS", "ENDATA", "QUADOBJ", "1e5", "x[0,1]", "a_b"]
    renamed = ["a b", "$x", "*x", "'MARKER'", "name", "", "RHS", "x" * 300, "line\nend"]
    names = kept + renamed
    model = varied_model(whole_numbers, names=names, row_names=names[6:12])
    copy = copied(model, path := tmp_path / "model.mps", format)
    assert copy.names[: len(kept)] == kept
    assert len(set(copy.names)) == model.n
    assert difference(by_qcqp(model, copy.names), by_qcqp(copy), 0) is None
    assert difference(by_qcqp(model, copy.names), by_scip(path)) is None


def test_free_files_keep_every_digit(tmp_path):
    model = varied_model(np.random.default_rng(1).standard_normal)
    copy = copied(model, tmp_path / "model.mps", "mps")
    assert copy.names == model.names
    assert np.array_equal(copy.functions.term_coef, model.functions.term_coef)
    assert (copy.functions.linear != model.functions.linear).nnz == 0
    assert difference(by_qcqp(model), by_qcqp(copy), 1e-15) is None


def test_fixed_files_keep_to_their_columns_and_warn_of_rounding(tmp_path):
    rng = np.random.default_rng(2)
    model = varied_model(lambda shape: rng.standard_normal(shape) * 10.0 ** rng.integers(-9, 3, shape))
    with pytest.warns(qcqp.QCQPWarning, match="were rounded"):
        copy = copied(model, path := tmp_path / "model.mps", "fixed-mps")
    assert np.allclose(copy.functions.term_coef, model.functions.term_coef, rtol=1e-6, atol=0)
    for line in path.read_text().splitlines():
        if line.startswith(" ") and "MA" not in line:
            assert len(line) <= 36
            assert not (line[3] + line[12:14] + line[22:24]).strip()


def test_highs_reads_the_same_bounds_and_objective(tmp_path):
    lower, upper, _, _ = zip(*DOMAINS)
    entries = Entries.of(varied_model(whole_numbers))
    linear_rows = replace(entries, products=type(entries.products)(*(part[:0] for part in entries.products)))
    qcqp.write(linear_rows.to_model(), path := tmp_path / "model.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    lp = highs.getLp()
    assert (tuple(lp.col_lower_), tuple(lp.col_upper_)) == (lower, upper)
    assert (list(lp.row_lower_), list(lp.row_upper_)) == (entries.lo.tolist(), entries.hi.tolist())
    assert (list(lp.col_cost_), lp.offset_) == (entries.objective.tolist(), entries.constant)


def test_a_variable_that_appears_nowhere_is_kept(tmp_path):
    model = qcqp.Model.from_arrays((None, [0, 1], 0), lower=0)
    assert copied(model, tmp_path / "model.mps", "mps").n == 2


def test_a_finite_bound_that_would_read_as_infinite_is_refused(tmp_path):
    with pytest.raises(qcqp.QCQPError, match="takes for infinity"):
        qcqp.write(qcqp.Model.from_arrays((None, [1], 0), upper=1e25), tmp_path / "model.mps")
