"""Where jobs run: in our own threads, on the user's executor or Dask cluster, or in the caller's thread.

A job is `work(shared, state, job, link)`. `shared` is large and the same for all, so it travels once to each
process. `state` is a dict that stays in the process, where a slot may leave things for its next job.
"""

import pickle
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import ignoring_warning, warn
from qcqp.runtime.waiting import ctrl_c_deferred
from qcqp.runtime.workers import is_dask_client

# A process keeps the shared data of this many runs, since it never learns that a run has ended.
RUNS_KEPT = 4
# After this many lost jobs in a row for each slot, the executor is taken to be broken.
LOSSES_TOLERATED = 3

_runs: dict[str, tuple[Any, dict[Any, Any]]] = {}
_runs_lock = threading.Lock()


class Link(NamedTuple):
    """A job's line to its coordinator. From another process, neither direction works."""

    send: Callable[[Any], None]
    is_cancelled: Callable[[], bool]


class Message(NamedTuple):
    slot: int
    content: Any
    is_last: bool  # the job's result, or None if the job was lost; the slot is free again


class _Missing:
    """The answer of a process that does not hold the shared data."""


class Slots:
    """Runs one job at a time in each slot. The caller's thread only waits, so Ctrl-C reaches it at once.

    But a lone slot whose work `is_quick`, with no long step, runs it there, to save the hand-overs.
    """

    def __init__(
        self, work: Callable[..., Any], shared: Any, count: int, executor: Any = None, is_quick: bool = False
    ) -> None:
        self._work, self._shared, self._count = work, shared, count
        self._state: dict[Any, Any] = {}
        is_here = is_quick and count == 1 and executor is None
        self._threads = None if is_here else ThreadPoolExecutor(count, "qcqp")
        # By default Dask takes a task for a pure function, and would hash its arguments to recall an answer.
        self._remote = executor.get_executor(pure=False) if is_dask_client(executor) else executor
        self._token, self._payload = (
            ("", b"") if executor is None else (uuid.uuid4().hex, pickle.dumps(shared))
        )
        self._inbox: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        self._running: dict[int, tuple[Any, Future[Any], bool]] = {}
        self._cancelled, self._losses = threading.Event(), 0
        self.has_answered = False

    @property
    def is_remote(self) -> bool:
        return self._remote is not None

    @property
    def free(self) -> list[int]:
        return [slot for slot in range(self._count) if slot not in self._running]

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def start(self, slot: int, job: Any) -> None:
        link = Link(lambda content: self._inbox.put((slot, content)), self._cancelled.is_set)
        if self._remote is not None and self._send(slot, job, None):
            return
        if self._threads is not None:
            self._watch(
                slot, job, self._threads.submit(_run, self._work, self._shared, self._state, job, link)
            )
            return
        future, result = Future[Any](), None
        self._watch(slot, job, future)
        with ctrl_c_deferred(self.cancel):
            try:
                result = _run(self._work, self._shared, self._state, job, link)
            finally:
                future.set_result(result)

    def receive(self, timeout: float) -> Message | None:
        try:
            slot, content = self._inbox.get(timeout=timeout)
        except Empty:
            return None
        if not isinstance(content, Future):
            return Message(slot, content, False)
        job, future, was_remote = self._running.pop(slot)
        try:
            result = future.result()
        except Exception as error:
            if not was_remote:
                raise
            self._losses += 1
            if self.is_remote and self._losses >= LOSSES_TOLERATED * self._count:
                self._give_up(error)
            return Message(slot, None, True)
        if isinstance(result, _Missing):
            if self._remote is None or not self._send(slot, job, self._payload):
                self.start(slot, job)
            return None
        self._losses, self.has_answered = 0, True
        return Message(slot, result, True)

    def cancel(self) -> None:
        """Ask the jobs to end. Those in threads do within a slice; the others run out their own time."""
        self._cancelled.set()

    def close(self) -> None:
        self.cancel()
        for _, future, _ in self._running.values():
            future.cancel()
        if self._threads is not None:
            self._threads.shutdown(wait=False)
        with _runs_lock:
            _runs.pop(self._token, None)

    def _send(self, slot: int, job: Any, payload: bytes | None) -> bool:
        try:
            # Dask advises scattering large data, but scattered data is lost with the worker that holds it.
            with ignoring_warning("Sending large graph"):
                future = self._remote.submit(_run_remotely, self._work, self._token, payload, job)
        except Exception as error:  # shut down, or broken by the death of a process
            self._give_up(error)
            return False
        self._watch(slot, job, future)
        return True

    def _watch(self, slot: int, job: Any, future: Future[Any]) -> None:
        self._running[slot] = job, future, self.is_remote
        inbox = self._inbox  # through `self`, a job that ends late would keep the whole run in a cycle
        future.add_done_callback(lambda done: inbox.put((slot, done)))

    def _give_up(self, error: Exception) -> None:
        warn(f"The executor has failed ({type(error).__name__}: {error}), so the run goes on in threads.")
        self._remote = None


def _run(work: Callable[..., Any], shared: Any, state: dict[Any, Any], job: Any, link: Link) -> Any:
    with CLOCK.scope(None, link.is_cancelled), one_blas_thread(), np.errstate(all="ignore"):
        return work(shared, state, job, link)


def _run_remotely(work: Callable[..., Any], token: str, payload: bytes | None, job: Any) -> Any:
    with _runs_lock:
        if token not in _runs:
            if payload is None:
                return _Missing()
            _runs[token] = pickle.loads(payload), {}
            for old in list(_runs)[:-RUNS_KEPT]:
                del _runs[old]
        shared, state = _runs[token]
    return _run(work, shared, state, job, Link(lambda _: None, lambda: False))
