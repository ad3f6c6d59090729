"""The one loop behind every solver with many starts: hand out jobs, take in what they find, end in time."""

from abc import ABC, abstractmethod
from contextlib import closing, suppress
from typing import Any

from qcqp.runtime.budget import Budget
from qcqp.runtime.clock import CLOCK
from qcqp.runtime.errors import warn
from qcqp.runtime.slots import Message, Slots
from qcqp.runtime.waiting import FINISHING, GRACE, LAST_WORD, POLL


class Restarts(ABC):
    """A solver says which job is next, and what a message means. All of that runs in the caller's thread."""

    # Seconds that running jobs get after the end, or after Ctrl-C. Then the run returns without them.
    last_call = FINISHING
    # Whether all slots start together and are heard in their order, so that timing decides nothing.
    is_in_step = False

    def __init__(self, budget: Budget) -> None:
        self.budget, self.was_interrupted = budget, False
        self._held: list[Message] = []

    @abstractmethod
    def next_job(self, slot: int) -> Any:
        """The job for this free slot, or None for now. The run ends when no slot has one."""

    @abstractmethod
    def take(self, message: Message) -> None:
        """Something that a job has sent, or its result."""

    @property
    def is_over(self) -> bool:
        return self.budget.expired

    @property
    def is_settled(self) -> bool:
        """Whether nothing that a running job could still hand in matters."""
        return False

    def run_on(self, slots: Slots) -> None:
        """Ctrl-C only ends the run: the solver passes it on if it has no point yet."""
        with closing(slots):
            try:
                self._work(slots)
                self._collect(slots)
            except KeyboardInterrupt:
                self.was_interrupted = True
                with suppress(KeyboardInterrupt):
                    self._collect(slots)
        if slots.is_remote and slots.busy and not slots.has_answered and self.budget.expired:
            warn("The executor finished no job in time. Check that it has free workers, or raise time_limit.")

    def _work(self, slots: Slots) -> None:
        self._fill(slots)
        while slots.busy and not self.is_over:
            self._listen(slots)
            if not (self.is_in_step and slots.busy):
                self._take_held()
                if not self.is_over:
                    self._fill(slots)

    def _fill(self, slots: Slots) -> None:
        for slot in slots.free:
            if (job := self.next_job(slot)) is not None:
                slots.start(slot, job)

    def _collect(self, slots: Slots) -> None:
        slots.cancel()
        now = CLOCK.wall()  # a solver that holds the GIL may have kept this thread past the deadline
        end = min(now + self.last_call, max(self.budget.deadline + GRACE, now + LAST_WORD))
        try:
            while slots.busy and not self.is_settled and CLOCK.wall() < end:
                self._listen(slots, end)
        finally:
            self._take_held()

    def _listen(self, slots: Slots, until: float | None = None) -> None:
        left = (self.budget.deadline if until is None else until) - CLOCK.wall()
        if message := slots.receive(left if 0 < left < POLL else POLL):
            self._held.append(message)

    def _take_held(self) -> None:
        self._held.sort(key=lambda message: message.slot)
        while self._held:
            self.take(self._held.pop(0))


class Lead:
    """Who has found the best point. Of equals the earlier job keeps the lead, whichever arrives first."""

    def __init__(self) -> None:
        self._rank: tuple[tuple[bool, float, float], int] | None = None

    def passes_to(self, number: int, merit: tuple[bool, float, float]) -> bool:
        if self._rank is not None and not (merit, number) < self._rank:
            return False
        self._rank = merit, number
        return True
