"""Where each CVXPY variable lies in the flat point, and the moving of values between the two."""

import math
from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from qcqp.frontend import refusals
from qcqp.frontend.expressions.constants import stored_value
from qcqp.frontend.expressions.polynomials import Polynomial, counting, grid_of, total
from qcqp.model.limits import MOST_VARIABLES, require_terms, require_variables
from qcqp.runtime.arrays import Indices, Sparse, Vector
from qcqp.runtime.errors import QCQPError

_KNOWN_ATTRIBUTES = {
    *("nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer"),
    *("complex", "imag", "symmetric", "hermitian", "diag", "sparsity", "PSD", "NSD"),
}


class Block(NamedTuple):
    """A variable's scalars, from `start`: real parts of `real_entries`, then imaginary of `imag_entries`."""

    variable: cp.Variable
    start: int
    real_entries: Indices
    imag_entries: Indices
    polynomial: Polynomial

    @property
    def length(self) -> int:
        return len(self.real_entries) + len(self.imag_entries)

    def value_in(self, x: Vector) -> Any:
        """The variable's value at a flat point, as a fresh array."""
        p = self.polynomial
        value = items = p.coef * x[p.key - 1]
        if not p.plain:
            value = np.zeros(p.size, items.dtype)
            np.add.at(value, p.entry, items)
        return value.reshape(p.shape, order="F")

    def store(self, value: Any, x: Vector) -> None:
        """Put a value of the variable into a flat point."""
        flat, middle = np.ravel(value, "F"), self.start + len(self.real_entries)
        x[self.start : middle] = flat.real[self.real_entries]
        x[middle : middle + len(self.imag_entries)] = flat.imag[self.imag_entries]


class Layout:
    def __init__(self) -> None:
        self._by_id: dict[int, Block] = {}
        self._hidden: set[int] = set()
        self.n = self._entries = 0

    @property
    def blocks(self) -> list[Block]:
        return list(self._by_id.values())

    @property
    def _shown(self) -> list[Block]:
        return [block for identity, block in self._by_id.items() if identity not in self._hidden]

    def hide(self, variables: Iterable[cp.Variable]) -> None:
        """These are not the user's: they are never written, and they read as zeros."""
        self._hidden.update(variable.id for variable in variables)

    def polynomial(self, variable: cp.Variable) -> Polynomial:
        return self.block(variable).polynomial

    def block(self, variable: cp.Variable) -> Block:
        """The variable's scalars, which come next in the point if it is new."""
        if variable.id not in self._by_id:
            self._entries = counted_in(variable, self._entries)
            self._by_id[variable.id] = block = _lay_out(variable, self.n)
            self.n += block.length
        return self._by_id[variable.id]

    def basis(self, variable: Any, n: int) -> Sparse:
        if not isinstance(variable, cp.Variable) or variable.id not in self._by_id:
            name = variable.name() if isinstance(variable, cp.Variable) else f"This {type(variable).__name__}"
            raise QCQPError(f"{name} is not a variable of this problem. Give one of problem.variables().")
        p = self._by_id[variable.id].polynomial
        return sp.csr_array((p.coef, (p.entry, p.key - 1)), (p.size, n), copy=True)

    def complex_pairs(self) -> Indices | None:
        pairs = []
        for _, start, real, imag, _ in self._by_id.values():
            if len(real) and len(imag):
                partner = start + np.searchsorted(real, imag)
                pairs.append(np.column_stack([partner, start + len(real) + counting(len(imag))]))
        return np.concatenate(pairs) if pairs else None

    @property
    def has_point(self) -> bool:
        return all(stored_value(block.variable) is not None for block in self._shown)

    def read(self) -> Vector:
        return self._point_of(self._shown)

    def read_partly(self) -> Vector | None:
        blocks = [block for block in self._shown if stored_value(block.variable) is not None]
        return self._point_of(blocks) if blocks else None

    def save(self) -> list[Any]:
        return [copy(stored_value(block.variable)) for block in self._shown]

    def restore(self, saved: list[Any]) -> None:
        for block, value in zip(self._shown, saved):
            if value is None:
                block.variable.save_value(None)
            else:
                block.variable.save_value(value if block.variable.sparse_idx is None else value.toarray())

    def write(self, x: Vector) -> None:
        """The values are made first, so that Ctrl-C hardly ever finds some variables set and others not."""
        for variable, value in [(block.variable, block.value_in(x)) for block in self._shown]:
            variable.save_value(value)

    def _point_of(self, blocks: list[Block]) -> Vector:
        x = np.zeros(self.n)
        for block in blocks:
            block.store(_flat_value(block.variable), x)
        return x


def counted_in(variable: cp.Variable, entries: int) -> int:
    """The count of all variables' entries, with this one's. Refuses too many, and unknown attributes."""
    for name in variable.attributes.keys() - _KNOWN_ATTRIBUTES:
        if variable.attributes[name] is not None and variable.attributes[name] is not False:
            raise QCQPError(
                f"The attribute {name} of the variable {variable.name()} is newer than this version of qcqp. "
                "Write it as a constraint."
            )
    size = free = math.prod(variable.shape)
    if variable.sparse_idx is not None:
        free = len(variable.sparse_idx[0])
    elif variable.attributes["diag"]:
        free = math.prod(variable.shape[1:])
    if max(size, entries + free) > MOST_VARIABLES:
        subject = f"the variable {variable.name()} of shape {variable.shape}"
        require_variables(entries + free, subject)
        require_terms(size, unit="entries", subject=subject)
    return entries + free


def _flat_value(variable: cp.Variable) -> Any:
    way_out = "Call suggest first, or set its .value."
    value = stored_value(variable)
    if value is None:
        raise QCQPError(f"The variable {variable.name()} has no value. {way_out}")
    value = np.asarray(value.toarray() if sp.issparse(value) else value)
    if value.size != variable.size:
        raise QCQPError(f"The variable {variable.name()} holds a value of shape {value.shape}. {way_out}")
    if not np.isfinite(value).all():
        raise QCQPError(f"The variable {variable.name()} holds NaN or infinity. {way_out}")
    return value.ravel("F")


def _lay_out(variable: cp.Variable, start: int) -> Block:
    attributes, shape = variable.attributes, variable.shape
    for cone in ("PSD", "NSD"):
        if attributes[cone]:
            raise QCQPError(f"The attribute {cone} of the variable {variable.name()} {refusals.SEMIDEFINITE}")
    hermitian = attributes["hermitian"]
    entries, mirrors = _free_entries(variable)
    has_real, has_imag = not attributes["imag"], hermitian or attributes["complex"] or attributes["imag"]
    if has_real and not has_imag and len(entries) == variable.size:
        whole = Polynomial.monomials(shape, start + 1 + entries, affine=True)
        return Block(variable, start, entries, counting(0), whole)

    in_real = np.full(len(entries), has_real)
    in_imag = (entries != mirrors) if hermitian else np.full(len(entries), bool(has_imag))
    parts: list[Polynomial] = []
    first = start + 1
    for chosen, unit, mirrored_unit in ((in_real, 1.0, 1.0), (in_imag, 1j, -1j if hermitian else 1j)):
        own, mirror = entries[chosen], mirrors[chosen]
        key, apart = first + counting(len(own)), own != mirror
        if len(own) or not parts:
            parts.append(Polynomial(shape, own, key, np.full(len(own), unit), True))
            parts.append(
                Polynomial(shape, mirror[apart], key[apart], np.full(apart.sum(), mirrored_unit), True)
            )
        first += len(own)
    return Block(variable, start, entries[in_real], entries[in_imag], total(parts, shape))


def _free_entries(variable: cp.Variable) -> tuple[Indices, Indices]:
    """The entries that can be chosen freely, in order, and the mirror image of each (itself if none)."""
    attributes, shape = variable.attributes, variable.shape
    if attributes["symmetric"] or attributes["hermitian"]:
        mirror = np.swapaxes(grid_of(shape), -1, -2).ravel("F")
        lower = np.flatnonzero(counting(len(mirror)) <= mirror)
        return lower, mirror[lower]
    if variable.sparse_idx is not None:
        entries = np.unique(np.ravel_multi_index(tuple(variable.sparse_idx), shape, order="F"))
    elif attributes["diag"]:
        entries = np.sort(np.diagonal(grid_of(shape), axis1=-2, axis2=-1), axis=None)
    else:
        entries = counting(variable.size)
    return entries, entries
