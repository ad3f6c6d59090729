"""The methods by name, and the handing of keyword options to them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any

from qcqp.bounds.methods import Lp, Socp
from qcqp.improve.admm import Admm
from qcqp.improve.ccp import Ccp
from qcqp.improve.coord_descent import CoordDescent
from qcqp.improve.ipopt import Ipopt
from qcqp.improve.local_search import LocalSearch
from qcqp.improve.newton import Newton
from qcqp.improve.rounding import Round
from qcqp.improve.scale import Scale
from qcqp.runtime.errors import QCQPError, offer_nearest
from qcqp.runtime.options import (
    option_names,
    refuse_unknown,
    refuse_unknown_options,
    require_number,
    require_tighten,
)
from qcqp.suggest.lagrangian import Lagrangian
from qcqp.suggest.random import Random
from qcqp.suggest.sdr import Sdr
from qcqp.suggest.spectral import Spectral

RANDOM = "random"
SPECTRAL = "spectral"
SDR = "sdr"
LAGRANGIAN = "lagrangian"
LP = "lp"
SOCP = "socp"
ROUND = "round"
SCALE = "scale"
COORD_DESCENT = "coord-descent"
ADMM = "admm"
CCP = "ccp"
DCCP = "dccp"
LOCAL_SEARCH = "local-search"
NEWTON = "newton"
IPOPT = "IPOPT"  # CVXPY's value, so that `from cvxpy import *` and this package agree

_METHODS: dict[str, dict[str, type]] = {
    "suggest": {RANDOM: Random, SPECTRAL: Spectral, SDR: Sdr, LAGRANGIAN: Lagrangian},
    "bound": {SPECTRAL: Spectral, SDR: Sdr, LAGRANGIAN: Lagrangian, LP: Lp, SOCP: Socp},
    "improve": {
        ROUND: Round,
        SCALE: Scale,
        COORD_DESCENT: CoordDescent,
        ADMM: Admm,
        CCP: Ccp,
        DCCP: Ccp,
        LOCAL_SEARCH: LocalSearch,
        NEWTON: Newton,
        IPOPT: Ipopt,
    },
}

for _kind in {kind for table in _METHODS.values() for kind in table.values()}:
    refuse_unknown_options(_kind)


def resolve(
    role: str, methods: Any, options: Mapping[str, Any], row_weights: Callable[[Any], Any]
) -> list[Any]:
    """Method objects with the options set, and weights by row. A user's own callable passes as it is."""
    steps = [
        _method(role, method) for method in (methods if isinstance(methods, (list, tuple)) else [methods])
    ]
    accepted = [set() if callable(step) else option_names(step) for step in steps]
    called = " or ".join(getattr(step, "__name__", type(step).__name__) for step in steps) or "no method"
    refuse_unknown(options, called, {"time_limit"}.union(*accepted))
    return [
        step if callable(step) else _with_options(step, own, options, row_weights)
        for step, own in zip(steps, accepted)
    ]


def _with_options(step: Any, own: set[str], options: Mapping[str, Any], row_weights: Any) -> Any:
    given = {name: options[name] for name in own & options.keys()}
    if "weights" in own and (weights := given.get("weights", step.weights)) is not None:
        given["weights"] = row_weights(weights)
    return replace(step, **given)


def is_relaxation(step: Any) -> bool:
    return not callable(step) and hasattr(step, "relax")


def name_of(relaxation_method: Any) -> str:
    return type(relaxation_method).__name__.lower()


def label_of(step: Any) -> str:
    """A method's constant, with the options that differ from its defaults; or a function's own name."""
    if callable(step):
        return str(getattr(step, "__name__", type(step).__name__))
    name = next(key for table in _METHODS.values() for key, kind in table.items() if kind is type(step))
    default, options = type(step)(), []
    for option in (field.name for field in fields(step)):
        value = getattr(step, option)
        if not (value is None or isinstance(value, (str, Real))):
            options.append(f"{option}=...")
        elif value != getattr(default, option):
            options.append(f"{option}={value:g}" if isinstance(value, float) else f"{option}={value}")
    return f"{name}({', '.join(options)})" if options else name


def with_accuracy(method: Any, tighten: Any, tol: float | None) -> Any:
    """A bound method with the options that `bound` offers for all. One that is exact has no use for them."""
    require_tighten("auto" if tighten is None else tighten)
    require_number("tol", tol, above=0, optional=True)
    given = {"tighten": tighten, "tol": tol}
    own = option_names(method)
    return replace(
        method, **{name: value for name, value in given.items() if value is not None and name in own}
    )


def _method(role: str, method: Any) -> Any:
    if isinstance(method, str):
        name = method.lower().replace("_", "-")
        kinds = [kind for table in _METHODS.values() for key, kind in table.items() if key.lower() == name]
        if not kinds:
            raise QCQPError(f"{method!r} is not a method of {role}. {offer_nearest(method, _METHODS[role])}")
        method = kinds[0]
    kind = method if isinstance(method, type) else type(method)
    if kind in _METHODS[role].values():
        return kind() if method is kind else method
    for other, table in _METHODS.items():
        if kind in table.values():
            choices = ", ".join(_METHODS[role])
            raise QCQPError(f"{kind.__name__} is a method of {other}, not of {role}, which takes {choices}.")
    if callable(method) and role != "bound" and not isinstance(method, type):
        return _users_method(method)
    raise QCQPError(f"{role} takes a method such as {', '.join(_METHODS[role])}; got {method!r}.")


def _users_method(function: Any) -> Any:
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        raise QCQPError(f"Your own method must take one argument, the QCQP object: {error}.") from None
    except ValueError:
        pass  # a compiled function may have no signature to check
    return function
