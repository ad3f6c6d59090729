"""The options of the methods for nonconvex sets. `None` leaves a value to the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_count, require_flag, require_number, require_seed
from qcqp.runtime.workers import require_workers


@dataclass(frozen=True)
class Options:
    """What every method takes."""

    seed: int | np.random.Generator | None = None
    time_limit: float | None = None
    workers: int | None = None
    verbose: bool = False
    solver: str | None = None

    def __post_init__(self) -> None:
        require_seed(self.seed)
        require_number("time_limit", self.time_limit, optional=True, finite=False)
        require_workers(self.workers)
        require_flag("verbose", self.verbose)


@dataclass(frozen=True)
class HeuristicOptions(Options):
    sigma: float | None = None
    lamb: float | None = None
    polish_depth: int | None = None
    neighbors: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("sigma", self.sigma, optional=True)
        require_number("lamb", self.lamb, above=0, optional=True)
        require_count("polish_depth", self.polish_depth, least=1, optional=True)
        require_count("neighbors", self.neighbors, optional=True)


@dataclass(frozen=True)
class RoundingOptions(HeuristicOptions):
    samples: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("samples", self.samples, least=1, optional=True)


@dataclass(frozen=True)
class AdmmOptions(HeuristicOptions):
    restarts: int | None = None
    max_iter: int = 50
    rho: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("restarts", self.restarts, least=1, optional=True)
        require_count("max_iter", self.max_iter, least=1)
        rho = self.rho.tolist() if isinstance(self.rho, np.ndarray) else self.rho
        if not isinstance(rho, Sequence) or isinstance(rho, str):
            require_number("rho", rho, above=0, optional=True)
        else:
            for value in rho:
                require_number("each rho", value, above=0)
            if not rho or self.restarts not in (None, len(rho)):
                raise QCQPError(
                    f"rho has {len(rho)} values, but restarts is {self.restarts}. "
                    "Give one number, or one for each restart."
                )
            object.__setattr__(self, "restarts", len(rho))
        object.__setattr__(self, "rho", rho)
