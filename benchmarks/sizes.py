"""Processor time and peak memory of each job at a usual size and at ten times it. Linux only.

    python -m benchmarks.sizes [NAME ...]

A name picks the rows that contain it. `leaks` runs only when it is named, and takes a few minutes.
"""

from benchmarks import harness

# isort: split
import argparse
import ctypes
import gc
import os
import pickle
import resource
import tempfile
import time
import warnings
from pathlib import Path

from numba.core import event

from benchmarks.size_jobs import ROWS, re_solvers

# A row may grow this much more than its job: caches, sorting and counts of iterations all add to it.
SLACK = 2.0
# Smaller figures are mostly the cost of the fork, so a ratio is taken against these.
LEAST_SECONDS, LEAST_MB = 0.02, 8.0
MOST_SECONDS, MOST_BYTES = 20, 4 * 2**30
RE_SOLVES = 10_000
# What the allocator's own tables may add over all the re-solves.
LEAK_MB = 2.0


def resident_mb():
    gc.collect()
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # or the next job would reuse freed memory unseen
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def in_child(function):
    """What the function returns in a forked process, which has a peak of its own."""
    answer, sink = os.pipe()
    if (child := os.fork()) == 0:
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
            resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
            os.write(sink, pickle.dumps(function()))
        except Exception as error:
            os.write(sink, pickle.dumps(f"{type(error).__name__}: {error}"[:200]))
        finally:
            os._exit(0)
    os.close(sink)
    with open(answer, "rb") as stream:
        data = stream.read()
    os.waitpid(child, 0)
    return pickle.loads(data) if data else f"ended at {MOST_SECONDS} s or {MOST_BYTES >> 30} GiB"


def cost(job):
    """Seconds and megabytes, or a sentence. A run that compiled a kernel is repeated from the cache."""

    def measure():
        with event.install_recorder("numba:compile") as compilations:
            before, start = peak_mb(), time.process_time()
            job()
            return time.process_time() - start, peak_mb() - before, bool(compilations.buffer)

    resident_mb()
    gc.freeze()  # a collection in the child would copy every page
    figures = in_child(measure)
    if figures[2] is True:
        figures = in_child(measure)
    gc.unfreeze()
    return figures if isinstance(figures, str) else figures[:2]


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def compare_sizes(name, row):
    row.prepare(row.size)()  # loads the kernels
    usual, large = cost(row.prepare(row.size)), cost(row.prepare(10 * row.size))
    work = f"{name}, {row.size:,} to {10 * row.size:,}"
    target = f"time x{10**row.time_power:,}, memory x{10**row.memory_power:,}"
    for figures in usual, large:
        if isinstance(figures, str):
            return harness.report(work, figures, target, False)
    slower, larger = large[0] / max(usual[0], LEAST_SECONDS), large[1] / max(usual[1], LEAST_MB)
    measured = (
        f"{usual[0]:.2f} to {large[0]:.2f} s, x{slower:.0f}; "
        f"{usual[1]:.0f} to {large[1]:.0f} MB, x{larger:.0f}"
    )
    met = slower <= SLACK * 10**row.time_power and larger <= SLACK * 10**row.memory_power
    harness.report(work, measured, target, met)


def leaks(count):
    for name, solve in re_solvers().items():
        for _ in range(count // 20):  # fills the caches of Python and the libraries
            solve()
        before, objects, start = resident_mb(), len(gc.get_objects()), time.process_time()
        for _ in range(count):
            solve()
        seconds, grown = time.process_time() - start, resident_mb() - before
        objects = len(gc.get_objects()) - objects
        harness.report(
            f"{count:,} re-solves, {name}",
            f"{grown:+.2f} MB and {objects:+} objects, in {seconds:.0f} s",
            "no growth",
            grown <= LEAK_MB and objects < count / 20,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--re-solves", type=int, default=RE_SOLVES)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # a few iterations seldom reach a feasible point
    with tempfile.TemporaryDirectory() as folder:
        tempfile.tempdir = folder
        for name, row in ROWS.items():
            if not arguments.names or any(part in name for part in arguments.names):
                compare_sizes(name, row)
    if "leaks" in arguments.names:
        leaks(arguments.re_solves)


if __name__ == "__main__":
    main()
