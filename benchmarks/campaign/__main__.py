"""Run a range of seeds, print each fault with its seed, and count the coverage. Any fault gives status 1."""

import argparse
import faulthandler
import multiprocessing
import os
import sys
import time
from collections import Counter

import benchmarks.harness  # noqa: F401
from benchmarks.campaign.families import FAMILIES, family_of

REPORT_EVERY = 500


def work(jobs, patience, pipe):
    os.environ["QCQP_STRICT"] = "1"  # or solve() would carry on past a method that fails
    faulthandler.enable()
    for family, seed in jobs:
        faulthandler.dump_traceback_later(patience, exit=True)
        began = time.process_time()
        trial = FAMILIES[family](seed).run()
        pipe.send((trial.faults, trial.calls, time.process_time() - began))


def outcomes(jobs, patience):
    """Each job's faults, calls and seconds. A child does the work, so a crash or a hang costs one seed."""
    done = 0
    while done < len(jobs):
        receiver, sender = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.Process(target=work, args=(jobs[done:], patience, sender))
        child.start()
        sender.close()
        try:
            while done < len(jobs):
                done += 1
                yield receiver.recv()
        except EOFError:
            yield [f"seed {jobs[done - 1][1]}: the process hung or died"], Counter(), 0.0
        child.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000, help="the number of problems")
    parser.add_argument("--family", choices=FAMILIES, help="draw every problem from this family")
    parser.add_argument(
        "--patience", type=float, default=300, help="seconds for a problem, compiling included"
    )
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    jobs = [(arguments.family or family_of(seed), seed) for seed in seeds]
    problems, faulty, seconds, calls, slowest = Counter(), Counter(), Counter(), Counter(), {}
    for (faults, made, took), (family, seed) in zip(outcomes(jobs, arguments.patience), jobs):
        problems[family] += 1
        faulty[family] += bool(faults)
        seconds[family] += took
        calls += made
        slowest[family] = max(slowest.get(family, (0.0, seed)), (took, seed))
        for fault in faults:
            print(f"{family}, {fault}", flush=True)
        if problems.total() % REPORT_EVERY == 0:
            print(f"{problems.total()} done, {seconds.total():.0f} s of CPU", flush=True)
    print(f"\n{'family':18}problems  faulty  CPU s  slowest")
    for family in sorted(problems):
        longest = "{:.1f} s, seed {}".format(*slowest[family])
        print(f"{family:18}{problems[family]:8}{faulty[family]:8}{seconds[family]:7.0f}  {longest}")
    print("\n".join(["", *(f"{count:8}  {name}" for name, count in sorted(calls.items())), ""]))
    print(f"{problems.total()} problems, {faulty.total()} with a fault, {seconds.total():.0f} s of CPU")
    return int(faulty.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
