"""The variables of a solution file: those that other solvers see in the file of its model.

A format may rename variables and add some, so this remembers how each model was read and last written.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from qcqp.formats.lp.sections import CONSTANT
from qcqp.formats.names import is_word, safe_names
from qcqp.formats.registry import FORMATS, writable
from qcqp.model.model import Model
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import warn

_last_written: WeakKeyDictionary[Model, str] = WeakKeyDictionary()
_read_in: WeakKeyDictionary[Model, str] = WeakKeyDictionary()
# Models from LP files that hold the constant as a variable. Solutions for those files must give it a value.
_read_with_constant: WeakSet[Model] = WeakSet()
_FIXED_CONSTANT = re.compile(rf"{CONSTANT}\s*<?=\s*1")


def note_reading(model: Model, format: str, text: str) -> None:
    _read_in[model] = format
    if format == "lp" and _FIXED_CONSTANT.search(text) and CONSTANT not in model.names:
        _read_with_constant.add(model)


def note_writing(model: Model, format: str) -> None:
    _last_written[model] = format


def without_clash(model: Model, format: str) -> Model:
    """The model, with another name for a variable that is called like the one that SCIP will add."""
    if (name := _scips_variable(format, model)) and name in model.names:
        return replace(model, variable_labels=_names_in(format, model))
    return model


def namings_for(solution: str, model: Model) -> Iterator[list[str]]:
    """The names that the text of a solution may use, the likeliest first."""
    if model not in _last_written:
        _warn_of_clash(solution, model)
    formats = dict.fromkeys([_last_written.get(model), None, *writable()])
    return (_names_in(format, model) for format in formats)


def names_and_additions(model: Model, x: Vector, format: str | None) -> tuple[list[str], dict[str, float]]:
    """The names of the model's variables in its file, and the other variables there with their values."""
    format = format or _last_written.get(model)
    added = {CONSTANT: 1.0} if _has_constant(format, model) else {}
    name = _scips_variable(format or _read_in.get(model), model)
    if name and (format or name not in model.names):  # `write` keeps that name free
        added[name] = _quadratic_part(model, x)
    return _names_in(format, model), added


def _names_in(format: str | None, model: Model) -> list[str]:
    names = model.names
    if format:
        is_name, reserved = FORMATS[format].is_name, _scips_variable(format, model)
        names = safe_names(names, lambda name: name != reserved and is_name(name), "x")
    return safe_names(names, is_word, "x")


def _scips_variable(format: str | None, model: Model) -> str | None:
    return FORMATS[format].scips_variable if format and not model.objective.is_affine.all() else None


def _warn_of_clash(text: str, model: Model) -> None:
    """SCIP leaves out zeros, so its file may not show that the model's variable had been renamed."""
    for name in {_scips_variable(format, model) for format in FORMATS}.intersection(model.names):
        if f"_{name}" not in text and re.search(rf"^{name} .*\(obj:", text, re.MULTILINE):
            warn(
                f"{name} is read as the model's variable, but SCIP adds one of that name for a quadratic "
                "objective. Rename the model's."
            )


def _has_constant(format: str | None, model: Model) -> bool:
    if format is None:
        return model in _read_with_constant
    return format == "lp" and bool(model.objective.values(np.zeros(model.n))[0])


def _quadratic_part(model: Model, x: Vector) -> float:
    """The value of the objective's terms of degree 2, once its squares are multiplied out."""
    f = model.objective
    with np.errstate(all="ignore"):
        value = f.term_coef @ (x[f.term_left] * x[f.term_right]) + f.square_weight @ (f.factors @ x) ** 2
    return float(model.sense.sign * value) + 0.0
