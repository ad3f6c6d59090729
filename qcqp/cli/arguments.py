"""The commands and their options."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from io import StringIO
from typing import Any, NoReturn

from qcqp.cli.screen import Screen
from qcqp.runtime.errors import QCQPError, offer_nearest
from qcqp.runtime.workers import MOST_WORKERS

_ABOUT = """\
Good points and certified bounds for nonconvex quadratic programs in files:
QPLIB, LP, MPS, Gset and DIMACS CNF, gzipped or not."""
_EXAMPLES = """\
examples:
  qcqp solve model.lp --time-limit 10 --output best.sol
  qcqp check model.lp best.sol
  qcqp solve --help

The exit code is 0 with a feasible point, 1 without, and 2 on bad input."""


def parse(argv: Sequence[str] | None, screen: Screen) -> argparse.Namespace | None:
    """None if the arguments asked only for the help or the version, which is then shown."""
    try:
        with redirect_stdout(StringIO()) as shown:
            return _parser().parse_args(argv)
    except SystemExit:
        screen.lines(shown.getvalue().splitlines())
        return None


class _Parser(argparse.ArgumentParser):
    """Its errors are one line, and offer the nearest name."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        self.commands: list[str] = []
        super().__init__(allow_abbrev=False, formatter_class=_layout, **settings)

    def add_argument(self, *names: Any, **settings: Any) -> Any:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        options, unknown = super().parse_known_args(args, namespace)
        for flag in (word.partition("=")[0] for word in unknown if word.startswith("-")):
            raise QCQPError(f"{flag} is not an option of {self.prog}. {offer_nearest(flag, self.flags)}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        if wrong := re.match(r"argument COMMAND: invalid choice: '(.*)' \(", message):
            raise QCQPError(f"{wrong[1]!r} is not a command. {offer_nearest(wrong[1], self.commands)}")
        raise QCQPError(f"{message}. See '{self.prog} --help'.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata  # it takes longer than all the rest of --help

        try:
            print("qcqp", metadata.version("qcqp"))
        except metadata.PackageNotFoundError:
            print("qcqp (not installed, so its version is unknown)")
        parser.exit()


def _layout(prog: str) -> argparse.HelpFormatter:
    return argparse.RawDescriptionHelpFormatter(prog, max_help_position=28)


def _parser() -> _Parser:
    parser = _Parser(prog="qcqp", description=_ABOUT, epilog=_EXAMPLES)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, add_options, summary, codes in (
        ("solve", _solve, "find a good point, with a certified bound", "0 with a feasible point, 1 without"),
        ("bound", _bound, "bound the optimum by relaxations", "0 with a finite certified bound, 1 without"),
        ("info", None, "describe a model", "0 on success"),
        ("convert", _convert, "write a model in another format", "0 on success"),
        ("check", _check, "check a solution against a model", "0 if the point is feasible, 1 if not"),
        ("compare", _compare, "compare the methods on a model", "0 with a feasible point, 1 without"),
    ):
        epilog = f"The exit code is {codes}, and 2 on bad input."
        command = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", epilog=epilog
        )
        parser.commands.append(name)
        command.add_argument("file", metavar="FILE", help="the model; its suffix names the format")
        if add_options:
            add_options(command.add_argument)
        command.add_argument("--format", metavar="NAME", help="FILE's format, whatever its suffix")
        command.add_argument("--json", action="store_true", help="print the result as JSON")
    return parser


def _solve(add: Callable[..., Any]) -> None:
    _time_limit(add, "default: until progress ends, 60 at most")
    add("-o", "--output", metavar="SOL", help="write the best point here, also after Ctrl-C")
    add("--start", metavar="SOL", help="start from the point in this file")
    _seed(add)
    add("--workers", type=_whole(1, MOST_WORKERS), metavar="N", help="threads that search (default: 1)")
    add("--work-limit", type=_amount, metavar="W", help="counted seconds; a seeded run repeats exactly")
    add(
        "--gap-tol", type=_amount, default=1e-5, metavar="TOL", help="the gap that is optimal (default: 1e-5)"
    )
    _feas_tol(add)
    add("-q", "--quiet", action="store_true", help="show no progress")


def _bound(add: Callable[..., Any]) -> None:
    methods = "sdr (default), spectral, lp, socp, lagrangian or all; or several, with commas"
    add("--method", type=_names, action="extend", metavar="NAMES", help=methods)
    add(
        "--tighten",
        choices=("none", "auto", "full"),
        metavar="HOW",
        help="cuts: none, auto (default) or full",
    )
    add("--tol", type=_amount, help="the relaxation's accuracy (default: 1e-6)")
    _time_limit(add, "for all the methods together")


def _convert(add: Callable[..., Any]) -> None:
    add("output", metavar="OUTPUT", help="the file to write: .qplib, .lp or .mps, .gz or not")
    add("--to", metavar="NAME", help="OUTPUT's format, whatever its suffix")


def _check(add: Callable[..., Any]) -> None:
    add("solution", metavar="SOL", help="the point, as a .sol file")
    _feas_tol(add)


def _compare(add: Callable[..., Any]) -> None:
    add("--suggest", type=_names, action="extend", metavar="NAMES", help="default: random,spectral,sdr")
    add(
        "--improve",
        type=_names,
        action="extend",
        metavar="NAMES",
        help="default: coord-descent,admm,ccp; a+b runs b after a",
    )
    add("--samples", type=_whole(1), default=20, metavar="N", help="points from each suggester (default: 20)")
    _time_limit(add, "for the whole table")
    _seed(add)
    _feas_tol(add)


def _time_limit(add: Callable[..., Any], meaning: str) -> None:
    add("-t", "--time-limit", type=_seconds, metavar="S", help=f"seconds; {meaning}")


def _seed(add: Callable[..., Any]) -> None:
    add("--seed", type=_whole(0), metavar="N", help="the seed of the random numbers")


def _feas_tol(add: Callable[..., Any]) -> None:
    add("--feas-tol", type=_amount, metavar="TOL", help="the largest feasible miss (default: 1e-6)")


def _seconds(text: str) -> float:
    return math.inf if text.lower() == "inf" else _amount(text)


def _amount(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a finite number, at least 0; got {text!r}")


def _whole(least: int, most: float = math.inf) -> Callable[[str], int]:
    def whole(text: str) -> int:
        if text.isdecimal() and least <= int(text) <= most:
            return int(text)
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise argparse.ArgumentTypeError(f"must be a whole number, {limits}; got {text!r}")

    return whole


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
