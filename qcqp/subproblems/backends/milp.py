"""Mixed-integer linear programs on HiGHS: silent, on one thread, on time, and repeatable."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qcqp.runtime.arrays import Mask, Sparse, Vector
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.subproblems.backends.highs import Refused, feasible_point, load, new_highs, pivot_cost, run
from qcqp.subproblems.backends.terms import Outcome

Options = Mapping[str, float | str]

# Counted work, in seconds: a call, each nonzero in it, and each nonzero between two of HiGHS's polls.
CALL_COST, SETUP_COST, POLL_COST = 1e-3, 3e-6, 3e-7
# A poll of the smallest problem costs as much as this many nonzeros.
POLL_NONZEROS = 500
# An LP polls at each pivot, which is worth its cost only if the time limit is further off than this.
LONG_LP = 1.0
_MOST = 2**31 - 1
# On small problems, HiGHS's own sub-MILPs, restarts and strong branching cost more than they save.
PLAIN: Options = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
# For many short solves, where so do cuts below the root.
NIMBLE: Options = {
    **PLAIN,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_abs_gap": 1e-9,
}
FIRST_POINT: Options = {"mip_max_improving_sols": 1}


class MilpAnswer(NamedTuple):
    """`x` meets the rows to HiGHS's tolerance, and its integers are exact. Without it, `objective` is inf."""

    outcome: Outcome
    x: Vector | None
    objective: float
    nodes: int


def solve_milp(
    cost: Vector,
    A: Sparse,
    lo: Vector,
    hi: Vector,
    lower: Vector,
    upper: Vector,
    integer: Mask,
    budget: Budget,
    *,
    start: Vector | None = None,
    node_limit: int | None = None,
    gap: float = 1e-4,
    seed: int = 0,
    options: Options | None = None,
    on_point: Callable[[Vector], None] | None = None,
) -> MilpAnswer:
    """Minimise `cost @ x` subject to `lo <= A @ x <= hi` and bounds. With no integers this is an LP.

    A start that breaks a row still lends its integers. `options` are HiGHS's own. `on_point` sees each
    improving point as HiGHS has it. The work is charged.
    """
    if budget.expired:
        return MilpAnswer("stopped", None, np.inf, 0)
    if not len(cost):
        holds = (lo <= 0).all() and (hi >= 0).all()
        return MilpAnswer("solved", cost, 0.0, 0) if holds else MilpAnswer("infeasible", None, np.inf, 0)
    nodes = _MOST if node_limit is None else min(node_limit, _MOST)
    settings = {"mip_rel_gap": float(gap), "mip_max_nodes": int(nodes), "random_seed": int(seed) % _MOST}
    highs = new_highs({**settings, **(options or {})})
    try:
        load(highs, cost, A.tocsr(), lo, hi, lower, upper, integer)
    except Refused:
        return MilpAnswer("failed", None, np.inf, 0)
    if start is not None and integer.any():
        highs.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), np.clip(start, lower, upper))

    work = POLL_COST * (A.nnz + POLL_NONZEROS) if integer.any() else pivot_cost(len(lo))

    def poll(event: Any) -> None:
        # HiGHS polls at fixed places in its search, so counting them measures work even within the root.
        CLOCK.charge(work)
        if budget.expired:
            event.interrupt()

    if integer.any():
        highs.cbMipInterrupt.subscribe(poll)
    elif budget.wall_seconds > LONG_LP:
        highs.cbSimplexInterrupt.subscribe(poll)
    if on_point is not None:
        highs.cbMipImprovingSolution.subscribe(lambda event: on_point(np.array(event.data_out.mip_solution)))
    outcome = run(highs, budget)
    highs.clearCallbacks()
    CLOCK.charge(CALL_COST + SETUP_COST * A.nnz)
    nodes, x = max(0, highs.getInfo().mip_node_count), feasible_point(highs)
    if x is None:
        return MilpAnswer("failed" if outcome == "solved" else outcome, None, np.inf, nodes)
    x = np.clip(np.where(integer, np.round(x), x), lower, upper)
    return MilpAnswer(outcome, x, float(cost @ x), nodes)
