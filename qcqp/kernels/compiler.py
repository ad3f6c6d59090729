"""The decorators that every kernel uses, and where their machine code is cached."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cpu, event
from numba.types import unliteral

from qcqp.kernels.disk_cache import guard_cache
from qcqp.runtime.clock import CLOCK

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
# This option and `get_call_template` are private to Numba. Without them kernels are slower, and a test fails.
_UNCOUNTED = {"_nrt": False} if hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt") else {}


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, dividing by zero as NumPy does."""
    return _cached(function)


def helper(function: Function) -> Function:
    """A kernel that only other kernels call. Leaving out its Python wrapper saves compile time."""
    return cast(Function, _dispatcher(function, no_cpython_wrapper=True))


def reordering_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums to use vector instructions. Never for code that certifies."""
    return _cached(function, fastmath={"reassoc", "contract"})


def uncounted_kernel(function: Function) -> Function:
    """A `kernel` that neither allocates nor returns an array, and so needs no reference counts.

    Numba counts references to every array of a tuple that it passes to a helper, with an atomic operation
    each. For the move engine that costs several times the move itself.
    """
    return _cached(function, **_UNCOUNTED)


def uncounted_helper(function: Function) -> Function:
    """A `helper` of such kernels. It is always inlined, so that a tuple of arrays is free to pass."""
    return cast(Function, _dispatcher(function, no_cpython_wrapper=True, forceinline=True, **_UNCOUNTED))


def _dispatcher(function: Function, **options: Any) -> Any:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Numba would compile it once more for each constant that another kernel passes.
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, *rest: resolve(tuple(map(unliteral, args)), *rest)
    return compiled


def _cached(function: Function, **options: Any) -> Function:
    folder = _cache_folder()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_folder  # Numba reads this while it decorates
    try:
        compiled = _dispatcher(function, **options)
        if folder is not None and not numba.config.DISABLE_JIT:
            with suppress(RuntimeError, OSError):  # Numba found no room for a folder of its own
                compiled.enable_caching()
            guard_cache(compiled)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources: Numba alone misses a change in another file."""
    digest = hashlib.sha256()
    for source in sorted(_KERNELS.glob("*.py")):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"qcqp-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return None


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _KERNELS / "__pycache__"
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


class _PauseClock(event.Listener):
    def on_start(self, _: event.Event) -> None:
        CLOCK.pause()

    def on_end(self, _: event.Event) -> None:
        CLOCK.resume()


class _Announce(event.Listener):
    """Tells a user at a terminal, once, why nothing seems to happen."""

    has_spoken = False

    def on_start(self, compiling: event.Event) -> None:
        is_ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("qcqp.")
        if is_ours and not self.has_spoken and sys.stderr is not None and sys.stderr.isatty():
            self.has_spoken = True
            print("qcqp: compiling kernels. Later runs will load them from a cache.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _PauseClock())
event.register("numba:compile", _Announce())
