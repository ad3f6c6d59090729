"""The options of `method="ccp"`, and their names in the dccp package."""

import math
from dataclasses import dataclass
from multiprocessing.context import BaseContext
from typing import Any

from numpy.random import Generator

from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import (
    require_choice,
    require_count,
    require_flag,
    require_number,
    require_seed,
)
from qcqp.runtime.workers import require_workers
from qcqp.solvers.ccp.protocol import Variant
from qcqp.subproblems.external import require_solver, usable_solver
from qcqp.subproblems.splits import SPLITS

OTHER_NAMES = {
    "k_ccp": "starts",
    "ccp_times": "starts",
    "tau_ini": "tau",
    "max_workers": "workers",
    "num_iters": "max_iter",
    # Flags in calls written for dccp. Here the rules are always checked and the subproblem is always reused.
    "verify_dccp": None,
    "warm_start": None,
    "ignore_dpp": None,
}
# The factor by which `line_search=True` lengthens a step.
STRETCH = 2.0


@dataclass(frozen=True)
class Options:
    """docs/ccp.md describes each."""

    starts: int | None = None
    seed: int | Generator | None = None
    time_limit: float | None = None
    workers: int | None = None
    executor: Any = None
    parallel: bool | None = None
    mp_context: BaseContext | None = None
    verbose: bool = False
    solver: str | None = None
    split: str | None = None
    lift: bool = False
    penalty: bool = True
    line_search: bool | float = False
    soft_convex: bool = False
    cutting_planes: bool | str | None = "auto"
    cuts: int | None = None
    tau: Any = None
    mu: float = 1.5
    tau_max: float | None = None
    max_iter: int = 200
    tol: float = 1e-6
    ep: float | None = None
    max_slack: float | None = None

    def __post_init__(self) -> None:
        for name in ("starts", "cuts"):
            require_count(name, getattr(self, name), least=1, optional=True)
        require_count("max_iter", self.max_iter)
        require_seed(self.seed)
        require_number("time_limit", self.time_limit, optional=True, finite=False)
        for name in ("verbose", "lift", "penalty", "soft_convex"):
            require_flag(name, getattr(self, name))
        require_number("mu", self.mu)
        if self.mu < 1:
            raise QCQPError(f"mu is the penalty's growth, so it must be at least 1; got {self.mu!r}.")
        require_number("tau_max", self.tau_max, above=0, optional=True)
        require_number("tol", self.tol)
        require_number("ep", self.ep, optional=True)
        require_number("max_slack", self.max_slack, optional=True)
        self._check_workers()
        self._check_variant()

    def _check_workers(self) -> None:
        require_workers(self.workers, self.executor)
        if self.parallel is not None:
            require_flag("parallel", self.parallel)
        if self.mp_context is not None and not isinstance(self.mp_context, BaseContext):
            raise QCQPError(
                f"mp_context must come from multiprocessing.get_context; got {self.mp_context!r}."
            )
        if self.executor is not None and (self.mp_context is not None or self.is_serial):
            raise QCQPError("executor contradicts mp_context and parallel=False. Give only one of them.")

    def _check_variant(self) -> None:
        require_solver(self.solver)
        if self.split is not None:
            require_choice("split", self.split, SPLITS)
        if not isinstance(self.line_search, bool):
            require_number("line_search", self.line_search, above=1)
        if self.cutting_planes is not None and not isinstance(self.cutting_planes, bool):
            require_choice("cutting_planes", self.cutting_planes, ("auto", "violated", "largest"))
        if self.cuts is not None and self.cutting_planes not in ("auto", "largest", True):
            raise QCQPError('cuts is the number of rows that cutting_planes="largest" keeps. Give both.')
        if not self.penalty and (self.soft_convex or self.tau is not None or self.tau_max is not None):
            raise QCQPError("penalty=False leaves no slacks, so omit tau, tau_max and soft_convex.")

    @property
    def is_serial(self) -> bool:
        return self.parallel is not None and not self.parallel

    @property
    def start_count(self) -> float:
        """Infinite where the time limit alone ends the run."""
        if self.starts is not None:
            return self.starts
        return 1 if self.time_limit in (None, math.inf) else math.inf

    @property
    def stretch(self) -> float | None:
        return STRETCH if self.line_search is True else self.line_search or None

    def variant(self) -> Variant:
        cutting = self.cutting_planes or None
        if cutting is True or (cutting == "auto" and self.cuts is not None):
            cutting = "largest"
        solver = usable_solver(self.solver)
        return Variant(bool(self.soft_convex), not self.penalty, cutting, self.cuts, solver, self.split)
