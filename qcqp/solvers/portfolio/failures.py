"""A method that fails is logged and dropped, and the run goes on."""

import logging
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from qcqp.runtime.errors import TooLargeError

_log = logging.getLogger("qcqp")


class Failure(NamedTuple):
    method: str
    trace: str

    def log(self) -> None:
        if self.trace:
            _log.warning("The method %r failed, and the run goes on without it.\n%s", self.method, self.trace)


@contextmanager
def failures_kept(method: str, failures: list[Failure]) -> Iterator[None]:
    """One method's fault must not cost the user the run. With QCQP_STRICT set, as in the tests, it raises."""
    try:
        yield
    except TooLargeError:
        failures.append(Failure(method, ""))
    except BaseException as error:
        # A panic in a solver that is written in Rust is no Exception, and its class cannot be imported.
        is_fault = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not is_fault or os.environ.get("QCQP_STRICT"):
            raise
        failures.append(Failure(method, traceback.format_exc()))


@contextmanager
def failures_logged(step: str) -> Iterator[None]:
    """The same, for a step in the caller's thread that the result can do without."""
    failures: list[Failure] = []
    with failures_kept(step, failures):
        yield
    for failure in failures:
        failure.log()
