"""AC optimal power flow from a MATPOWER case file.

The cheapest generation that serves every load within the limits of the network:

    python -m examples.optimal_power_flow case.m

Without a file it solves the made-up network in six_buses.m.
"""

import argparse
import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from examples import pictures
from qcqp import QCQP, QCQPError

SIX_BUSES = Path(__file__).with_name("six_buses.m")
# The columns of each table, in order. A "_" is not used.
COLUMNS = {
    "bus": "number kind pd qd gs bs _ _ _ _ _ vmax vmin",
    "gen": "bus _ _ qmax qmin _ _ status pmax pmin",
    "branch": "start end r x b rating _ _ ratio shift status angmin angmax",
}
REFERENCE, ISOLATED, POLYNOMIAL = 3, 4, 2


def read_case(path):
    """The elements that are in service, with buses renumbered from 0. Powers are in MW and MVAr."""
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", Path(path).read_text(errors="replace")))
    base = re.search(r"mpc\.baseMVA\s*=\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)\s*[;\n]", text)
    if not base or float(base[1]) == 0:
        raise QCQPError(f"{path} sets no positive mpc.baseMVA. Give a MATPOWER case file of version 2.")
    if re.search(r"mpc\.\w+\s*\(.*\)\s*=|mpc\.dcline\s*=\s*\[\s*\d", text):
        raise QCQPError(f"{path} has DC lines, or code that changes its tables. Give plain AC tables.")
    bus, gen, branch = (_columns(_table(text, name), name) for name in COLUMNS)
    gen.cost = _costs(_table(text, "gencost"), len(gen.bus))

    live = bus.kind != ISOLATED
    position = dict(zip(bus.number, np.where(live, np.cumsum(live) - 1, -1)))
    if len(position) < len(live):
        raise QCQPError("Two lines of mpc.bus have the same number. Give each bus its own.")
    if unknown := {*gen.bus, *branch.start, *branch.end} - position.keys():
        raise QCQPError(f"A generator or branch is at bus {min(unknown):g}. Add that bus to mpc.bus.")
    gen.bus, branch.start, branch.end = (
        np.array([position[number] for number in numbers]) for numbers in (gen.bus, branch.start, branch.end)
    )
    bus, gen = _kept(bus, live), _kept(gen, (gen.status > 0) & (gen.bus >= 0))
    branch = _kept(branch, (branch.status > 0) & (branch.start >= 0) & (branch.end >= 0))
    if not (len(gen.bus) and len(branch.r) and (bus.kind == REFERENCE).any()):
        raise QCQPError("The case needs a reference bus (type 3), and a generator and a branch in service.")
    if ((branch.r == 0) & (branch.x == 0)).any():
        raise QCQPError("A branch has no impedance. Merge its two buses, or give it a small reactance.")
    return SimpleNamespace(base=float(base[1]), bus=bus, gen=gen, branch=branch)


def _table(text, name):
    found = re.search(rf"mpc\.{name}\s*=\s*\[(.*?)\]", text, re.DOTALL)
    lines = [line.replace(",", " ").split() for line in re.split(r"[;\n]", found[1] if found else "")]
    if not any(lines):
        raise QCQPError(f"The case has no table mpc.{name}. It needs bus, gen, branch and gencost.")
    try:
        return np.array([line for line in lines if line], float)
    except ValueError:
        raise QCQPError(f"mpc.{name} must hold numbers only, as many in each line.") from None


def _columns(table, name):
    names = COLUMNS[name].split()
    if name == "branch" and table.shape[1] == len(names) - 2:  # the angle limits are optional
        table = np.pad(table, ((0, 0), (0, 2)))
    if table.shape[1] < len(names):
        raise QCQPError(f"mpc.{name} has {table.shape[1]} columns, and needs {len(names)}.")
    return SimpleNamespace(**dict(zip(names, table.T)))


def _kept(elements, kept):
    return SimpleNamespace(**{name: column[kept] for name, column in vars(elements).items()})


def _costs(table, generators):
    """For each generator, the coefficients of 1, P and P²."""
    if len(table) != generators:
        raise QCQPError("mpc.gencost needs one line for each generator. Reactive power may have no cost.")
    costs = np.zeros((generators, 3))
    for k, line in enumerate(table):
        if len(line) < 4 or len(line) < 4 + line[3]:
            raise QCQPError(f"Line {k + 1} of mpc.gencost is too short for its number of coefficients.")
        rising = line[4 : 4 + int(line[3])][::-1]
        if line[0] != POLYNOMIAL or rising[3:].any():
            raise QCQPError(
                f"Line {k + 1} of mpc.gencost must be a polynomial (model 2) of degree 2 or less."
            )
        costs[k, : len(rising[:3])] = rising[:3]
    return costs


def build(case):
    """The problem, in per unit. Its variables are named "voltage", "p", "q", "sent" and "returned"."""
    bus, gen, branch, base = case.bus, case.gen, case.branch, case.base
    V = cp.Variable(len(bus.pd), complex=True, name="voltage")
    p, q = (cp.Variable(len(gen.bus), name=name) for name in "pq")
    # The power that enters a branch at each end. As variables, they keep the thermal limits quadratic.
    sent, returned = (cp.Variable(len(branch.r), complex=True, name=name) for name in ("sent", "returned"))

    series = 1 / (branch.r + 1j * branch.x)
    own = np.conj(series + 0.5j * branch.b)
    tap = np.where(branch.ratio == 0, 1.0, branch.ratio) * np.exp(1j * np.radians(branch.shift))
    squared, across = cp.abs(V) ** 2, cp.multiply(V[branch.start], cp.conj(V[branch.end]))

    def at(buses):
        return sp.csr_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), (V.size, len(buses)))

    consumed = (bus.pd + 1j * bus.qd + cp.multiply(bus.gs - 1j * bus.bs, squared)) / base
    reference = np.flatnonzero(bus.kind == REFERENCE)[0]
    constraints = [
        sent
        == cp.multiply(own / abs(tap) ** 2, squared[branch.start]) - cp.multiply(series.conj() / tap, across),
        returned
        == cp.multiply(own, squared[branch.end]) - cp.multiply((series / tap).conj(), cp.conj(across)),
        at(gen.bus) @ (p + 1j * q) == consumed + at(branch.start) @ sent + at(branch.end) @ returned,
        squared >= bus.vmin**2,
        squared <= bus.vmax**2,
        cp.imag(V[reference]) == 0,
        cp.real(V[reference]) >= 0,
    ]
    for power, least, most in ((p, gen.pmin, gen.pmax), (q, gen.qmin, gen.qmax)):
        constraints += [power >= least / base, power <= most / base]
    if (rated := np.flatnonzero(branch.rating > 0)).size:
        constraints += [
            cp.abs(end[rated]) ** 2 <= (branch.rating[rated] / base) ** 2 for end in (sent, returned)
        ]
    constraints += _angle_limits(across, branch)

    cost = gen.cost[:, 0].sum() + base * gen.cost[:, 1] @ p + base**2 * gen.cost[:, 2] @ cp.square(p)
    return cp.Problem(cp.Minimize(cost), constraints)


def _angle_limits(across, branch):
    """Each limit is a half-plane for `across`, whose phase is the difference of the angles."""
    unset = (branch.angmin == 0) & (branch.angmax == 0)
    limited = np.flatnonzero(~unset & ((branch.angmin > -180) | (branch.angmax < 180)))
    if not limited.size:
        return []
    least, most = np.radians(branch.angmin[limited]), np.radians(branch.angmax[limited])
    if (most - least > np.pi).any():
        raise QCQPError("A branch's angle limits are over 180 degrees apart. Narrow them, or set both to 0.")
    return [
        cp.imag(cp.multiply(np.exp(-1j * least), across[limited])) >= 0,
        cp.imag(cp.multiply(np.exp(-1j * most), across[limited])) <= 0,
    ]


def main(path=SIX_BUSES, time_limit=30, work_limit=None):
    problem = build(read_case(path))
    result = QCQP(problem, seed=0).solve(time_limit=time_limit, work_limit=work_limit)
    print(result)
    return problem, result


def draw(figure, found):
    problem, result = found
    voltage, p, q = (problem.var_dict[name].value for name in ("voltage", "p", "q"))
    left, middle, right = figure.subplots(1, 3)
    buses, generators = np.arange(1, len(voltage) + 1), np.arange(1, len(p) + 1)
    left.plot(buses, np.abs(voltage), "o")
    left.set(xlabel="bus", ylabel="voltage, per unit")
    middle.plot(buses, np.angle(voltage, deg=True), "o")
    middle.set(xlabel="bus", ylabel="angle, degrees")
    right.bar(generators - 0.2, p, 0.4, label="real")
    right.bar(generators + 0.2, q, 0.4, label="reactive")
    right.set(xlabel="generator", ylabel="power, per unit")
    right.legend()
    for axes in figure.axes:
        axes.locator_params("x", integer=True)
    figure.suptitle(f"Cost {result.objective:.1f}, bound {result.bound:.1f} ({result.status})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", default=SIX_BUSES, metavar="case", help="a MATPOWER .m file")
    parser.add_argument("--time-limit", type=float, default=30, help="in seconds")
    pictures.run(main, draw, parser)
