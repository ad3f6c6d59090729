"""The parts of a model, from the user's `(P, q, r)` triples."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from qcqp.model.checks import as_real
from qcqp.model.domains import Domains
from qcqp.model.limits import require_terms, require_variables
from qcqp.model.quadratics import Quadratics, Terms
from qcqp.model.wording import Sense
from qcqp.runtime.arrays import Vector
from qcqp.runtime.errors import QCQPError
from qcqp.runtime.options import require_flag

Triple: TypeAlias = tuple[Any, Any, Any]


def fields_from_arrays(
    objective: Triple,
    constraints: Sequence[Triple],
    lo: Any,
    hi: Any,
    lower: Any,
    upper: Any,
    integer: Any,
    maximize: bool,
    names: Sequence[str] | None,
) -> dict[str, Any]:
    require_flag("maximize", maximize)
    converted: dict[int, Any] = {}  # a matrix that many functions share is converted once
    triples = _listed("constraints", constraints)
    parts = [_parts(f"constraint {i}", triple, converted) for i, triple in enumerate(triples)]
    m = len(parts)
    parts.append(_parts("the objective", (None, None, None) if objective is None else objective, converted))
    functions = _functions(parts)
    n, sense = functions.n, Sense(bool(maximize))
    if lo is None and hi is None:
        hi = 0.0
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    integer = _one_each("integer", False if integer is None else integer, n)
    if not np.isin(integer, (0, 1)).all():
        raise QCQPError(
            "integer must be True, False, or one of them for each variable; not a list of indices."
        )
    return {
        "objective": functions.take([m]).rescaled(np.array([sense.sign])),
        "rows": functions.take(np.arange(m)),
        "lo": _one_each("lo", -np.inf if lo is None else lo, m),
        "hi": _one_each("hi", np.inf if hi is None else hi, m),
        "declared": Domains.build(n, _one_each("lower", lower, n), _one_each("upper", upper, n), integer),
        "sense": sense,
        "variable_labels": None if names is None else _names(names, n),
    }


def _listed(what: str, items: Any) -> list[Any]:
    if items is not None and (isinstance(items, str) or not np.iterable(items)):
        raise QCQPError(f"{what} must be a list; got {type(items).__name__}.")
    return [] if items is None else list(items)


def _names(given: Iterable[str], n: int) -> list[str]:
    names = [str(name) for name in _listed("names", given)]
    if len(names) != n:
        raise QCQPError(f"names has {len(names)} entries, but there are {n} variables.")
    for name, count in Counter(names).items():
        if count > 1:
            raise QCQPError(f"names holds {name!r} {count} times. Give each variable its own name.")
    return names


def _parts(
    where: str, triple: Triple, converted: dict[int, Any]
) -> tuple[str, sp.coo_array | None, sp.coo_array | None, float]:
    if not isinstance(triple, (tuple, list)) or len(triple) != 3:
        raise QCQPError(f"Give {where} as a triple (P, q, r), with None for a part that it lacks.")
    for name, part in zip("Pq", triple):
        if id(part) not in converted:
            converted[id(part)] = _sparse(f"{name} of {where}", part)
    P, q = converted[id(triple[0])], converted[id(triple[1])]
    r = as_real(f"r of {where}", 0.0 if triple[2] is None else triple[2])
    if P is not None and (P.ndim != 2 or P.shape[0] != P.shape[1]):
        raise QCQPError(f"P of {where} must be square; got shape {P.shape}.")
    if q is not None and (q.ndim != 2 or 1 not in q.shape):
        raise QCQPError(f"q of {where} must be a vector; got shape {q.shape}.")
    if r.size != 1:
        raise QCQPError(f"r of {where} must be one number; got shape {r.shape}.")
    return where, P, q, r.item()


def _sparse(what: str, value: Any) -> sp.coo_array | None:
    if value is None or (np.isscalar(value) and value == 0):
        return None
    require_variables(max(getattr(value, "shape", ()), default=0), f"the array {what}")
    if isinstance(value, np.ndarray) and not all(value.strides):  # a broadcast view takes no memory
        require_terms(value.size, unit="entries", subject=f"the array {what}")
    if sp.issparse(value):
        value = sp.coo_array(value).reshape(1, -1) if value.ndim == 1 else sp.coo_array(value)
        return sp.coo_array((as_real(what, value.data), value.coords), value.shape)
    dense = np.atleast_2d(as_real(what, value))
    if dense.ndim > 2:
        raise QCQPError(f"{what} has too many dimensions: its shape is {dense.shape}.")
    return sp.coo_array(dense)


def _functions(parts: list[tuple[str, Any, Any, float]]) -> Quadratics:
    sizes = [(where, max(part.shape)) for where, P, q, _ in parts for part in (P, q) if part is not None]
    if not any(size for _, size in sizes):
        raise QCQPError("Every P and q is None, 0 or empty, so there are no variables. Give at least one.")
    first, n = sizes[-1]
    for where, size in sizes:
        if size != n:
            raise QCQPError(f"A part of {where} is for {size} variables, but one of {first} is for {n}.")
    matrices = [part for _, P, q, _ in parts for part in (P, q) if part is not None]
    distinct = {id(part): part.nnz for part in matrices}
    require_terms(sum(part.nnz for part in matrices), sum(distinct.values()), subject="the model")
    terms = [
        (np.full(P.nnz, i), P.row, P.col, P.data) for i, (_, P, _, _) in enumerate(parts) if P is not None
    ]
    linear = [sp.coo_array((1, n)) if q is None else q.reshape(1, n) for _, _, q, _ in parts]
    return Quadratics.build(
        len(parts),
        n,
        Terms(*map(np.concatenate, zip(*terms))) if terms else None,
        linear=sp.vstack(linear),
        constant=np.array([r for *_, r in parts]),
    )


def _one_each(name: str, value: Any, count: int) -> Vector:
    numbers = as_real(name, value)
    if numbers.shape not in ((), (count,)):
        raise QCQPError(f"{name} must be one value or {count} of them; got shape {numbers.shape}.")
    if np.isnan(numbers).any():
        raise QCQPError(f"{name} holds NaN or None. Use an infinite value for no limit.")
    return np.broadcast_to(numbers, count).copy()
