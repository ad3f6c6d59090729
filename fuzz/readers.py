"""Fuzz one reader: `python -m fuzz.readers lp --seconds 600`. The format "text" is decoding and gzip.

A finding ends the run and is stored in build/fuzz/. Give its path after the format to replay it.
"""

import argparse
import gc
import random
import re
import sys
from pathlib import Path
from types import FunctionType

import atheris

from fuzz import demands, seeds
from qcqp.formats import limits

FORMATS_FOLDER = str(Path(limits.__file__).parent)
NUMBER = re.compile(rb"(?<!\w)[0-9.]+([eE][+-]?[0-9]+)?")
LONGEST_INPUT = 2048
HANG_SECONDS = 10
MEMORY_MB = 1024  # with the interpreter and its libraries
# Larger models from so few bytes would slow the search, and reach no other code.
LARGEST_DECLARED_SIZE = 300


def instrument_formats():
    """Only this layer: coverage of the rest would cost time and guide nowhere."""
    for function in gc.get_objects():
        if type(function) is FunctionType and function.__code__.co_filename.startswith(FORMATS_FOLDER):
            # Without tracing comparisons: atheris never frees their results, and ours are arrays.
            function.__code__ = atheris.patch_code(function.__code__, False, True)


def mutate(data, max_size, seed):
    """Most changes of bytes break the grammar, so half of the changes keep it: a number or a line."""
    rng = random.Random(seed)
    numbers, choice = list(NUMBER.finditer(data)), rng.random()
    if choice < 0.5 or not numbers:
        return atheris.Mutate(data, max_size)
    if choice < 0.85:
        start, end = rng.choice(numbers).span()
        return (data[:start] + rng.choice(seeds.NUMBERS).encode() + data[end:])[:max_size]
    lines = data.split(b"\n")
    lines.insert(rng.randrange(len(lines)), rng.choice(lines))
    return b"\n".join(lines)[:max_size]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("format", choices=seeds.FORMATS)
    parser.add_argument("replay", nargs="*", help="files to check in place of a search")
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--folder", type=Path, default=Path("build/fuzz"), help="for inputs and findings")
    arguments = parser.parse_args()
    format, folder = arguments.format, arguments.folder / arguments.format
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    # libFuzzer ends the process itself, so a temporary folder would be left behind.
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    for k, seed in enumerate(seeds.seeds(format, scratch)):
        (corpus / f"seed{k}").write_bytes(seed)
    (folder / "keywords").write_text(seeds.dictionary(format))
    limits.MAX_UNBACKED_SIZE = LARGEST_DECLARED_SIZE
    instrument_formats()
    flags = {
        "dict": folder / "keywords",
        "artifact_prefix": f"{folder}/",
        "max_total_time": arguments.seconds,
        "max_len": LONGEST_INPUT,
        "timeout": HANG_SECONDS,
        "rss_limit_mb": MEMORY_MB,
        "print_final_stats": 1,
    }
    options = [f"-{flag}={value}" for flag, value in flags.items()]
    atheris.Setup(
        [sys.argv[0], *options, *(arguments.replay or [str(corpus)])],
        lambda data: demands.check(format, data, scratch),
        custom_mutator=mutate,
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
