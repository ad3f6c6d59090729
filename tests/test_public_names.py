"""The public interface is frozen: tests/public_names.txt holds it, one fact a line.

After a deliberate addition, run `python -m tests.test_public_names` to write that file again.
"""

import argparse
import dataclasses
import difflib
import importlib
import inspect
import runpy
from pathlib import Path

import cvxpy as cp
import pytest

import qcqp
import qcqp.plot
from qcqp.api.bound_table import BoundRow, BoundTable
from qcqp.api.comparison import Cell, Comparison
from qcqp.api.registered import solve_problem
from qcqp.api.result import Violation
from qcqp.cli.arguments import _parser
from qcqp.embedded import EmbeddedQP, Integers
from qcqp.embedded.from_cvxpy import EmbeddedProblem
from qcqp.runtime.progress import Progress
from qcqp.solvers.ccp import options as ccp
from qcqp.solvers.nonconvex_sets import options as sets

PINNED = Path(__file__).with_name("public_names.txt")
REFERENCE = runpy.run_path(str(Path(__file__).parent.parent / "docs/hooks/reference.py"))
MODULES = ["qcqp", "qcqp.sets", "qcqp.embedded", "qcqp.graphs", "qcqp.plot"]
# Users get these from calls, and never import them.
UNNAMED = [BoundRow, BoundTable, Cell, Comparison, EmbeddedProblem, Progress, Violation]
# Users read these classes' attributes, which only an instance shows. The values are arguments for one.
INSTANCES = {EmbeddedQP: ([[1]], None, [{0, 1}]), Integers: ()}
OPTIONS = {
    "qcqp": [solve_problem, qcqp.QCQP.solve],
    "ccp": [ccp.Options],
    "relax": [sets.Options],
    "relax-round-polish": [sets.RoundingOptions],
    "nc-admm": [sets.AdmmOptions],
    "NC-ADMM": [sets.AdmmOptions],
}


def parameters(function):
    """Without annotations, nor the catch-all that only refuses misspelt options."""
    found = inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty) for p in found if p.name not in ("self", "unknown")]


def call(name, function):
    return f"{name}{inspect.Signature(parameters(function))}"


def class_lines(name, kind):
    if issubclass(kind, Exception):
        yield f"{name} is a kind of {kind.__base__.__name__}"
        return
    if kind not in UNNAMED and not REFERENCE["RETURNED"].fullmatch(kind.__name__):
        yield call(name, kind)
    elif hasattr(kind, "_fields"):
        yield f"{name} unpacks to {', '.join(kind._fields)}"
        return
    elif dataclasses.is_dataclass(kind) and kind is not qcqp.Model:
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    if kind in INSTANCES:
        yield from (f"{name}.{field}" for field in vars(kind(*INSTANCES[kind])) if field[0] != "_")
    for member in sorted(REFERENCE["_members"](kind.__name__, kind)):
        found = getattr(kind, member)
        is_method = inspect.ismethod(found) or inspect.isfunction(found)
        yield call(f"{name}.{member}", found) if is_method else f"{name}.{member}"


def module_lines(module_name):
    module = importlib.import_module(module_name)
    yield from (f"from {module_name} import * gives {name}" for name in sorted(module.__all__))
    for name, value in REFERENCE["public_names"](module).items():
        if inspect.isclass(value):
            yield from class_lines(f"{module_name}.{name}", value)
        elif callable(value):
            yield call(f"{module_name}.{name}", value)
        else:
            yield f"{module_name}.{name} = {value!r}"


def solve_method_lines():
    for method, function in sorted(cp.Problem.REGISTERED_SOLVE_METHODS.items()):
        if function.__module__.startswith("qcqp."):
            options = [
                p for source in OPTIONS[method] for p in parameters(source) if p.default is not p.empty
            ]
            yield from (f'method="{method}" takes {option}' for option in sorted(map(str, options)))
    yield from (
        f'method="ccp" reads {other} as {own}' for other, own in sorted(ccp.OTHER_NAMES.items()) if own
    )
    yield from (f'method="ccp" ignores {flag}' for flag, own in sorted(ccp.OTHER_NAMES.items()) if not own)


def command_lines(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_lines(command)
        elif action.dest != "help":
            words = [", ".join(action.option_strings), action.nargs != 0 and (action.metavar or "VALUE")]
            if action.choices:
                words.append(f"from {', '.join(action.choices)}")
            if action.nargs != 0 and action.default is not None:
                words.append(f"(default {action.default})")
            yield " ".join(filter(None, ["$", parser.prog, *words]))


def interface():
    for module_name in MODULES:
        yield from module_lines(module_name)
    for kind in UNNAMED:
        yield from class_lines(f"a returned {kind.__name__}", kind)
    yield from solve_method_lines()
    yield from command_lines(_parser())


def test_the_public_interface_is_as_pinned():
    changes = difflib.ndiff(PINNED.read_text(encoding="utf-8").splitlines(), list(interface()))
    report = "\n".join(line for line in changes if line[0] in "+-")
    assert not report, (
        f"The public interface changed:\n{report}\n"
        "A line with - is a promise to users: restore it. If a line with + is meant to be public, "
        "document it and run `python -m tests.test_public_names`."
    )


@pytest.mark.parametrize(
    ("name", "value"), [("qcqp.Model", qcqp.Model.from_arrays(([[1]], [1], 0))), ("qcqp.plot", qcqp.plot)]
)
def test_completion_offers_only_what_is_pinned(name, value):
    lines = PINNED.read_text(encoding="utf-8").splitlines()
    pinned = {line.partition("(")[0] for line in lines if line.startswith(f"{name}.")}
    assert {f"{name}.{member}" for member in dir(value) if member[0] != "_"} == pinned


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
