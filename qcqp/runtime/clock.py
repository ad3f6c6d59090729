"""The time that budgets see: wall time less compiling, or counted work where a run must repeat exactly."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Thread(threading.local):
    work: float | None = None  # the counted time, where this thread counts work
    tick = 0.0
    is_cancelled: Callable[[], bool] | None = None


class _Clock:
    """Without the pauses, a first call would spend its whole limit compiling and do no work."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at = 0.0
        self._lost = 0.0
        self._thread = _Thread()

    def now(self) -> float:
        thread = self._thread
        if thread.work is None:
            return self.wall()
        thread.work += thread.tick  # so that a loop which charges nothing still ends
        return thread.work

    def wall(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._lost

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.perf_counter()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if not self._pauses:
                self._lost += time.perf_counter() - self._paused_at

    @property
    def is_paused(self) -> bool:
        return self._pauses > 0

    @property
    def counts_work(self) -> bool:
        """If so, nothing may depend on real time: limit another solver by iterations or nodes instead."""
        return self._thread.work is not None

    def charge(self, seconds: float) -> None:
        """Count work that takes about this long. The estimate must come from counts, not from a timer."""
        if self._thread.work is not None:
            self._thread.work += seconds

    @property
    def cancelled(self) -> bool:
        is_cancelled = self._thread.is_cancelled
        return is_cancelled is not None and is_cancelled()

    @property
    def cancellation(self) -> Callable[[], bool] | None:
        """What `cancelled` asks in this thread, for another thread to ask in its place."""
        return self._thread.is_cancelled

    @contextmanager
    def scope(self, tick: float | None, is_cancelled: Callable[[], bool]) -> Iterator[None]:
        """In this thread, end every budget once `is_cancelled()`. With a `tick`, count work from zero."""
        thread = self._thread
        before = thread.work, thread.tick, thread.is_cancelled
        thread.work, thread.tick, thread.is_cancelled = (
            None if tick is None else 0.0,
            tick or 0.0,
            is_cancelled,
        )
        try:
            yield
        finally:
            thread.work, thread.tick, thread.is_cancelled = before


CLOCK = _Clock()


class Stopwatch:
    """The seconds that a result reports: those that the user waited, compiling included."""

    def __init__(self) -> None:
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began
