"""Ctrl-C and SIGTERM. The work runs in a thread, so that a signal never breaks into a compiler or a write.

`runtime.waiting` also waits for a thread, but for a deadline, in a process that must outlive the work. Here
the process is ours: we take its signals, and may exit while the work goes on.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from qcqp.runtime.clock import CLOCK

Value = TypeVar("Value")

# After a signal, work has this many seconds to hand in what it has. Then it is left behind.
GRACE = 0.6
# Seconds between looks at whether a signal has come.
POLL = 0.02
# A signal this long after the first ends the process: a write is stuck. Sooner, it is only impatience.
PATIENCE = 3.0


class Interrupts:
    """While this is entered, a signal is only noted, and ends every budget of the work."""

    def __init__(self) -> None:
        self._signal: int | None = None
        self._first_at = 0.0
        self._is_raising = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            self._handlers = {
                stop: signal.signal(stop, self._note) for stop in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *_: object) -> None:
        for stop, handler in self._handlers.items():
            signal.signal(stop, handler)

    @property
    def happened(self) -> bool:
        return self._signal is not None

    @property
    def exit_code(self) -> int:
        """What a shell reports for a process that this signal ended."""
        return 128 + (self._signal or signal.SIGINT)

    def wait_for(self, work: Callable[[], Value], grace: float = 0.0) -> Value:
        """`work()`, or KeyboardInterrupt if it has not returned `grace` seconds after a signal."""
        values: list[Value] = []
        errors: list[BaseException] = []

        def attempt() -> None:
            try:
                with CLOCK.scope(None, lambda: self.happened):
                    values.append(work())
            except BaseException as error:
                errors.append(error)

        if self.happened:
            raise KeyboardInterrupt
        thread = threading.Thread(target=attempt, name="qcqp-command", daemon=True)
        thread.start()
        while thread.is_alive() and not self.happened:
            thread.join(POLL)
        thread.join(grace)
        if not values:
            raise errors[0] if errors else KeyboardInterrupt
        return values[0]

    @contextmanager
    def raising(self) -> Iterator[None]:
        """For work that must clean up after itself: the first signal raises KeyboardInterrupt in it."""
        self._is_raising = True
        try:
            if self.happened:
                raise KeyboardInterrupt
            yield
        finally:
            self._is_raising = False

    def _note(self, number: int, _frame: object) -> None:
        if self._signal is None:
            self._signal, self._first_at = number, time.monotonic()
        elif time.monotonic() - self._first_at > PATIENCE:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if self._is_raising:
            self._is_raising = False
            raise KeyboardInterrupt
