"""Certified gaps on box-constrained QPs, with cuts; and the first-order solver's speed beside SCS."""

from benchmarks.harness import data_parser, instances, report, timed  # isort: skip

import numpy as np
import scipy.sparse as sp
import scs

import qcqp
from qcqp.bounds.lifted.tightening import Added, tightened
from qcqp.bounds.sdr.first_order import GrowingSdr
from qcqp.bounds.sdr.reading import prove
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.runtime.budget import Budget

TOL = 1e-5


def read_boxqp(path):
    """The file holds n, c and Q. Maximise `x @ Q @ x / 2 + c @ x` on the unit box."""
    numbers = np.array(path.read_text().split(), float)
    n = int(numbers[0])
    objective = numbers[n + 1 :].reshape(n, n) / 2, numbers[1 : n + 1], 0.0
    return qcqp.Model.from_arrays(objective, lower=0, upper=1, maximize=True)


def gaps(lines, time_limit):
    found = []
    for line in lines:
        q = qcqp.QCQP(read_boxqp(line["path"]))
        bound, seconds = timed(q.bound, qcqp.SDR, tighten="full", time_limit=time_limit)
        found.append(bound.value / line["best"] - 1 if bound.certified else np.inf)
        print(f"{line['name']}  {bound.value:10.3f}  gap {found[-1]:8.4%}  {seconds:5.2f} s", flush=True)
    met = min(found) >= -1e-8 and max(found) < 0.002
    report(f"boxqp, {len(found)} instances", f"gaps from {min(found):.4%} to {max(found):.4%}", "0.2%", met)


def mccormick(problem):
    """The four products of bounds for each pair of variables."""
    n, ends = problem.scaled.n, np.array([problem.lower, problem.upper])
    i, j = (np.tile(side, 4) for side in np.triu_indices(n, 1))
    row, (first, second) = np.arange(len(i)), np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], len(i) // 4, axis=1)
    a, b, sign = ends[first, i], ends[second, j], np.where(first == second, 1.0, -1.0)
    linear = sp.csr_array((np.append(-sign * b, -sign * a), (np.tile(row, 2), np.append(i, j))), (len(i), n))
    rows = Quadratics.build(len(i), n, Terms(row, i, j, sign), linear=linear)
    return Added(rows, -sign * a * b, np.full(len(i), np.inf))


def scs_value(model):
    """The SDP of a model with terms only, and one finite side in each row."""
    f, order = model.functions, model.n + 1

    def entries(left, right, coef):
        return left * order - left * (left + 1) // 2 + right, np.where(left == right, coef, coef / np.sqrt(2))

    linear, size = sp.coo_array(f.linear), order * (order + 1) // 2
    terms = entries(f.term_left + 1, f.term_right + 1, f.term_coef)
    column, value = map(np.append, terms, entries(0 * linear.col, linear.col + 1, linear.data))
    F = sp.csr_array((value, (np.append(f.term_row, linear.row), column)), (f.count, size))
    sign = np.where(np.isfinite(model.hi), 1.0, -1.0)
    side = sign * (np.where(sign > 0, model.hi, model.lo) - model.rows.constant)
    A = sp.vstack([sp.eye_array(1, size), sp.diags_array(sign) @ F[:-1], -sp.eye_array(size)])
    data = {
        "A": sp.csc_matrix(A),
        "b": np.concatenate([[1], side, np.zeros(size)]),
        "c": F[[-1]].toarray()[0],
    }
    cone = {"z": 1, "l": model.m, "s": [order]}
    return scs.solve(data, cone, eps_abs=TOL, eps_rel=TOL, verbose=False)["info"]["dobj"] + f.constant[-1]


def certified_value(problem):
    growing = GrowingSdr(problem)
    return prove(problem, growing.solve(TOL, Budget()), Budget()).value


def beside_scs(lines):
    for line in lines:
        growing = GrowingSdr(tightened(read_boxqp(line["path"]).scaled, True))
        growing.add(mccormick(growing.problem))
        prove(growing.problem, growing.solve(TOL, Budget(), 1), Budget())  # loads the kernels
        ours, seconds = timed(certified_value, growing.problem)
        theirs, scs_seconds = timed(scs_value, growing.problem.model)
        apart, ratio = abs(ours / theirs - 1), scs_seconds / seconds
        measured = f"{seconds:.2f} s, {ratio:.1f} times faster than SCS, values {apart:.0e} apart"
        name = f"{line['name']}, {growing.problem.cut_count:,} cuts"
        report(name, measured, "faster", ratio > 1 and apart < 1e-4)


if __name__ == "__main__":
    parser = data_parser(__doc__)
    parser.add_argument("--largest", type=int, default=60, help="the most variables in an instance")
    parser.add_argument("--time-limit", type=float, default=10.0)
    options = parser.parse_args()
    chosen = [line for line in instances(options.data, "boxqp") if int(line["n"]) <= options.largest]
    beside_scs(chosen[-3:])
    gaps(chosen, options.time_limit)
