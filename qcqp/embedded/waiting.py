"""Which of the embedded solver's work needs a thread of its own, so that Ctrl-C is heard."""

from collections.abc import Callable

from qcqp.runtime.budget import Budget
from qcqp.runtime.waiting import Value, in_time

# Up to this many variables and rows every step is short, and a thread would only add to a loop's time.
MOST_IN_PLACE = 1000


def interruptibly(work: Callable[[], Value], order: int) -> Value:
    """`work()` on one BLAS thread. It may run on after Ctrl-C, so it must change nothing that is kept."""
    return in_time(work, Budget(), is_quick=order <= MOST_IN_PLACE)
