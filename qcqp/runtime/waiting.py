"""Answering a time limit or Ctrl-C within a second, even while a step cannot look at its budget."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from qcqp.runtime.blas import one_blas_thread
from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import held_warnings, warn

Value = TypeVar("Value")

# Work may end this many seconds late. Less would throw away more results, and the promise is one second.
GRACE = 0.8
# After Ctrl-C, work gets this long to end, so that it is seldom left running behind the caller's back.
WINDING_DOWN = 0.2
# What a run's jobs get after its end: if they have a point to finish, and if they send each gain at once.
FINISHING, LAST_WORD = 0.6, 0.03
# Seconds between looks at the clock while waiting.
POLL = 0.02

_handed_in: ContextVar[list[Any] | None] = ContextVar("handed_in", default=None)


class Overdue(Exception):
    """The work was left behind, and ends at its next look at a budget. Users never see this error."""

    def __init__(self, handed_in: list[Any]) -> None:
        self.handed_in = handed_in


def is_overdue(budget: Budget) -> bool:
    return CLOCK.wall() > budget.deadline + GRACE


def hand_in(partial: Any) -> None:
    """Leave something for the caller of `in_time`, in case that the work is overdue."""
    if (handed_in := _handed_in.get()) is not None:
        handed_in.append(partial)


def in_time(work: Callable[[], Value], budget: Budget, is_quick: bool = False) -> Value:
    """`work()` on one BLAS thread, or `Overdue`. It may outlive this call, so it must set no user's value.

    Work that `is_quick` has no long step, and is spared the cost of a thread.
    """
    if is_quick:
        with one_blas_thread():
            return work()
    values: list[Value] = []
    errors: list[BaseException] = []
    handed_in: list[Any] = []
    warnings: list[str] = []
    cancelled, ended = threading.Event(), threading.Event()

    def attempt() -> None:
        _handed_in.set(handed_in)
        held_warnings.set(warnings)
        try:
            with CLOCK.scope(None, cancelled.is_set), one_blas_thread():
                values.append(work())
        except BaseException as error:
            errors.append(error)
        finally:
            ended.set()

    if is_overdue(budget):
        raise Overdue([])
    if CLOCK.cancelled:
        cancelled.set()
    try:
        # Not a daemon: a solver that is cut off by the interpreter's exit can abort the process.
        threading.Thread(target=copy_context().run, args=[attempt], name="qcqp", daemon=False).start()
        while not ended.wait(POLL):
            if CLOCK.cancelled:
                cancelled.set()
            if is_overdue(budget):
                raise Overdue(handed_in.copy())
    except KeyboardInterrupt:
        cancelled.set()
        ended.wait(WINDING_DOWN)
        raise
    finally:
        cancelled.set()
    for message in dict.fromkeys(warnings):  # rounds of cuts would repeat a solver's failure
        warn(message)
    if errors:
        raise errors.pop()
    return values[0]


@contextmanager
def ctrl_c_deferred(cancel: Callable[[], None]) -> Iterator[None]:
    """For quick work in the caller's thread: Ctrl-C calls `cancel`, and is raised once the block has ended.

    A second one is raised at once, as is one during compiling, which takes long.
    """
    usual, pressed = signal.default_int_handler, False
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return

    def note(*_: object) -> None:
        nonlocal pressed
        if pressed or CLOCK.is_paused:
            raise KeyboardInterrupt
        pressed = True
        cancel()

    try:
        signal.signal(signal.SIGINT, note)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        raise KeyboardInterrupt
