"""How many workers a call has. It imports no library, since the command line's help reads the limit."""

from concurrent.futures import Executor
from numbers import Integral
from typing import Any

from qcqp.runtime.errors import QCQPError

# Each is a thread with a search of its own, so a slip of the finger could fill the memory.
MOST_WORKERS = 1024


def is_dask_client(executor: object) -> bool:
    return all(hasattr(executor, name) for name in ("get_executor", "nthreads"))


def require_workers(workers: object, executor: object = None) -> None:
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if workers is not None and not (is_whole and 1 <= workers <= MOST_WORKERS):  # type: ignore[operator]
        raise QCQPError(
            f"workers must be a whole number, at least 1 and at most {MOST_WORKERS}; got {workers!r}."
        )
    if executor is not None and not isinstance(executor, Executor) and not is_dask_client(executor):
        raise QCQPError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {type(executor)}. "
            "For threads, give workers instead."
        )
    if is_dask_client(executor):
        if getattr(executor, "asynchronous", False):
            raise QCQPError("executor is an asynchronous Dask Client. Give one with asynchronous=False.")
        if getattr(executor, "status", None) in ("closing", "closed"):
            raise QCQPError("executor is a Dask Client that has been closed. Give an open one.")


def worker_count(workers: int | None, executor: Any = None) -> int:
    """`workers`, or else the jobs that the executor can run at once as far as it tells, or else one."""
    if workers is not None:
        return int(workers)
    if is_dask_client(executor):
        size = sum(executor.nthreads().values())
    else:
        size = int(getattr(executor, "_max_workers", 1))
    return min(max(size, 1), MOST_WORKERS)
