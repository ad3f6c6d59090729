"""Reading options: their names, their values and the seed. `None` passes only where `optional` says so."""

import inspect
import math
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from qcqp.runtime.errors import QCQPError, offer_nearest

Tighten: TypeAlias = Literal[False, "auto", "full"]
Options = TypeVar("Options")


def require_number(
    name: str, value: object, *, above: float | None = None, optional: bool = False, finite: bool = True
) -> None:
    """Refuse anything but a number that is at least 0, or greater than `above` if that is given."""
    if value is None and optional:
        return
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) if not isinstance(value, int) or abs(value) <= sys.float_info.max else math.nan
        if (number >= 0 if above is None else number > above) and not (finite and math.isinf(number)):
            return
    limit = "at least 0" if above is None else f"greater than {above:g}"
    raise QCQPError(f"{name} must be a {'finite ' if finite else ''}number, {limit}; got {value!r}.")


def require_count(name: str, value: object, *, least: int = 0, optional: bool = False) -> None:
    if value is None and optional:
        return
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise QCQPError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, (Integral, np.bool_)) or value not in (0, 1):
        raise QCQPError(f"{name} must be True or False; got {value!r}.")


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise QCQPError(f"{name}={value!r} is not known. {offer_nearest(str(value), choices)}")


def require_tighten(value: object) -> None:
    if value is not False and not (isinstance(value, str) and value in ("auto", "full")):
        raise QCQPError(
            'tighten must be False for the plain relaxation, "auto" for what is nearly free, '
            f'or "full" for rounds of cuts; got {value!r}.'
        )


def require_seed(seed: object) -> None:
    if not isinstance(seed, np.random.Generator):
        require_count("seed", seed, optional=True)


def generator(seed: Any) -> np.random.Generator:
    """None draws a seed from NumPy's global state, so that `np.random.seed` makes a script repeat."""
    require_seed(seed)
    return np.random.default_rng(np.random.randint(2**31 - 1) if seed is None else seed)


def option_names(kind: Any) -> set[str]:
    """The fields of a dataclass, or of one of its instances."""
    return {field.name for field in fields(kind)}


def refuse_unknown(given: Iterable[str], owner: str, known: Collection[str]) -> None:
    """Answer a misspelt option with the nearest name."""
    for name in given:
        if name not in known:
            raise QCQPError(f"{name!r} is not an option of {owner}. {offer_nearest(name, known)}")


def refuse_keywords(unknown: Collection[str], function: Callable[..., Any]) -> None:
    """The same, for what a function has gathered in `**unknown`."""
    if unknown:
        known = inspect.signature(function).parameters.keys() - {"unknown"}
        refuse_unknown(unknown, function.__name__, known)


def refuse_unknown_options(kind: Any) -> None:
    """The same, for every later call of a dataclass's constructor."""
    construct, known = kind.__init__, option_names(kind)

    @wraps(construct)
    def checked(self: Any, *args: Any, **options: Any) -> None:
        refuse_unknown(options, kind.__name__, known)
        construct(self, *args, **options)

    kind.__init__ = checked


def read_options(
    kind: type[Options],
    method: str,
    positional: tuple[Any, ...],
    given: Mapping[str, Any],
    other_names: Mapping[str, str | None] | None = None,
) -> Options:
    """The dataclass of options from the arguments of `problem.solve(method=...)`.

    `other_names` leads from a second name to ours, or to None for a flag that is accepted and has no effect.
    """
    if positional:
        raise QCQPError(f'method="{method}" takes its options by name, such as solver={positional[0]!r}.')
    ours = {name: name for name in option_names(kind)} | {**(other_names or {})}
    refuse_unknown(given, f'method="{method}"', ours)
    spelt: dict[str, str] = {}
    for name, value in given.items():
        if (own := ours[name]) is None:
            require_flag(name, value)
        elif (first := spelt.setdefault(own, name)) != name:
            raise QCQPError(f"{first} and {name} are two names of one option. Give only one.")
    try:
        return kind(**{own: given[name] for own, name in spelt.items()})
    except QCQPError as error:  # the message starts with our name of the option
        own, _, rest = str(error).partition(" ")
        raise QCQPError(f"{spelt.get(own, own)} {rest}") from None
