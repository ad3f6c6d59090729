"""CVXPY expressions as affine terms, quadratic terms and multiples of convex atoms.

The parser's rules carry the atoms through every affine operation, so each one's sign is read from numbers.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap, symmetric_wrap

from qcqp.frontend.convex.stand_ins import with_args
from qcqp.frontend.dc import calculus
from qcqp.frontend.dc.columns import Columns
from qcqp.frontend.dc.fractions import Fractions
from qcqp.frontend.dc.scaling import degree_of, kind_of, normalised
from qcqp.frontend.expressions.algebra import Operand, add, as_polynomial, dense, multiply
from qcqp.frontend.expressions.polynomials import Polynomial
from qcqp.frontend.expressions.walker import Walker
from qcqp.frontend.refusals import Refusal, atom_name
from qcqp.runtime.arrays import Vector

_UNKNOWN = "has unknown curvature"
_COMPOSITION = (
    f"{_UNKNOWN}: its argument is not affine, and does not curve the way that the atom needs. Give the "
    "argument a variable t of its own, with the constraint t == argument."
)
_PRODUCT = (
    f"{_UNKNOWN}: it multiplies terms that are not affine. Give each such factor a variable of its own, with "
    "a constraint such as t == factor; a product of two variables is allowed."
)
_RATIO = (
    f"{_UNKNOWN}: its denominator holds a variable. Give the ratio a variable r, with the constraint "
    "r * denominator == numerator, or use inv_pos or quad_over_lin."
)
_NEITHER = (
    f"{_UNKNOWN}. Write it as a sum of convex atoms, concave atoms and products of two affine terms, with a "
    "variable and an equality constraint for each inner term."
)
_PERSPECTIVE = "cannot be linearised. Write it with quad_over_lin, rel_entr or geo_mean, or as a cone."

_PRODUCTS = ("multiply", "MulExpression", "kron", "conv", "convolve")
_NORMS = ("abs", "Pnorm", "norm1", "norm_inf")


class Link(NamedTuple):
    """An atom's argument, and how the size of the atom's source follows from it (see `degree_of`)."""

    argument: Polynomial
    source: int
    degree: float | None


class DcTerms(Walker):
    """Evaluates `roots` to polynomials in `columns`, of which only the variables' are ever multiplied."""

    def __init__(
        self,
        roots: Iterable[Any],
        variables: Sequence[cp.Variable],
        unit: Vector | None = None,
        split: str | None = None,
        levels: dict[Any, Vector] | None = None,
    ) -> None:
        """`levels` holds the usual values of the entries of some `exp` atoms, by the atom's id."""
        super().__init__(roots)
        self.columns = Columns(variables, unit, split or "cholesky")
        self.fractions = Fractions(self.columns)
        self.links: list[Link] = []
        self.exponentials: list[tuple[Any, Link]] = []  # each `exp` atom
        self._levels = levels or {}
        self._affines: dict[Any, Any] = {}

    def linear(self, value: Operand) -> Polynomial:
        """The real part, merged and linear in the columns."""
        return self.fractions.merged(self.columns.without_products(as_polynomial(value), self.pool))

    def atom(self, node: Any, args: list[Operand]) -> Polynomial | None:
        """A convex or concave atom as new columns. None if its arguments curve the wrong way."""
        columns, curvature = self.columns, 1 if node.is_atom_convex() else -1
        values, signs = list(args), [0] * len(args)
        for i, arg in enumerate(args):
            if not isinstance(arg, Polynomial):
                continue
            if arg.is_complex:
                if not node.args[i].is_affine():
                    return None
                continue
            values[i] = p = self.linear(arg)
            if not columns.is_affine(p):
                signs[i] = curvature * (1 if node.is_incr(i) else -1 if node.is_decr(i) else 0)
                if not signs[i] or columns.is_concave_item(p if signs[i] > 0 else -p).any():
                    return None
        values, gain, rest = normalised(node, values, columns)
        if (level := self._levels.get(id(node))) is not None:
            values = [add([values[0], -np.log(level).reshape(node.shape, order="F")], node.shape).merged()]
        rebuilt = with_args(node, [self._argument(*each) for each in zip(node.args, values, signs)])
        is_nonneg = rest is None and (node.is_nonneg() if curvature > 0 else node.is_nonpos())
        result = columns.add(rebuilt if curvature > 0 else -rebuilt, is_nonneg)
        source, degree = len(columns.sources) - 1, degree_of(node)
        self.links += [Link(p, source, degree) for p in values if isinstance(p, Polynomial)]
        if kind_of(node) == "exp":
            self.exponentials.append((node, self.links[-1]))
        if (
            kind_of(node) == "MatrixFrac"
            and isinstance(values[0], np.ndarray)
            and not rebuilt.args[0].is_complex()
        ):
            self.fractions.note(int(result.key[0]), values[0], rebuilt.args[1])
        result = result.with_coef(curvature * (gain if level is None else level) * result.coef)
        return result if rest is None else add([result, rest], node.shape)

    def convex(self, function: Any, args: list[Operand], is_nonneg: bool = False) -> Polynomial:
        """`function` of arguments that are known to suit it."""
        blanks = [cp.Variable(arg.shape, nonneg=is_nonneg) for arg in args]
        node = function(*blanks)  # it may bring constants of its own, as `pos` does
        result = self.atom(node, [*args, *(np.asarray(arg.value) for arg in node.args[len(args) :])])
        assert result is not None
        return result

    def _argument(self, node: Any, value: Operand, sign: int) -> Any:
        if not isinstance(value, Polynomial):
            return cp.Constant(value)
        if value.is_complex:
            return node
        if not sign:
            return self._shared(node, value)
        rebuilt = self.columns.expression(value) if sign > 0 else -self.columns.expression(-value)
        return (
            nonneg_wrap(rebuilt)
            if node.is_nonneg()
            else nonpos_wrap(rebuilt)
            if node.is_nonpos()
            else rebuilt
        )

    def _shared(self, node: Any, p: Polynomial) -> Any:
        """Atoms of one argument share one expression, so that its domain is stated only once."""
        identity = p.shape, p.entry.tobytes(), p.key.tobytes(), p.coef.tobytes()
        if identity not in self._affines:
            rebuilt = self.columns.expression(p)
            is_symmetric = node.ndim == 2 and node.size > 1 and node.is_symmetric()
            self._affines[identity] = symmetric_wrap(rebuilt) if is_symmetric else rebuilt
        return self._affines[identity]

    def _leaf(self, node: Any, kind: int) -> Operand:
        if isinstance(node, cp.Variable):
            return self.columns.blocks[node.id].polynomial
        try:
            return super()._leaf(node, kind)
        except Refusal:
            reason = "cannot be evaluated. Write its variables and constraints into the problem itself."
            raise Refusal(reason, atom_name(node)) from None

    def _apply(self, node: Any, args: list[Operand]) -> Operand:
        if self._is_polynomial(node, args):
            try:
                return super()._apply(node, args)
            except Refusal:
                pass
        kind = kind_of(node)
        if kind == "perspective":
            raise Refusal(_PERSPECTIVE, atom_name(node))
        if kind in _NORMS and args[0].is_complex:
            return self._complex_norm(node, args[0])
        if kind == "DivExpression":
            return self._reciprocal(node, *args)
        if kind == "Power" and node.p.value == 0.5 and (norms := calculus.root_of_squares(self, args[0])):
            return norms
        is_curved = kind not in _PRODUCTS and (node.is_atom_convex() or node.is_atom_concave())
        result = self.atom(node, args) if is_curved else None
        if result is None:
            result = calculus.difference(self, node, args)
        if result is None:
            reason = _PRODUCT if kind in _PRODUCTS else _COMPOSITION if is_curved else _NEITHER
            raise Refusal(reason, atom_name(node))
        return result

    def _is_polynomial(self, node: Any, args: list[Operand]) -> bool:
        """Whether the parser's own rule applies."""
        kind, varies = kind_of(node), [isinstance(arg, Polynomial) for arg in args]
        if not any(varies) or (kind == "Power" and node.p.value in (0, 1)):
            return True
        if kind in ("DivExpression", "quad_over_lin", "MatrixFrac") and varies[1]:
            return False
        is_product = kind in _PRODUCTS and all(varies)
        is_square = kind == "Power" and node.p.value == 2
        if is_product or is_square or kind in ("quad_over_lin", "MatrixFrac", "QuadForm", "Prod"):
            return all(self.columns.is_affine(arg) for arg in args if isinstance(arg, Polynomial))
        return isinstance(node, cp.atoms.affine.affine_atom.AffAtom)

    def _complex_norm(self, node: Any, z: Polynomial) -> Polynomial:
        """Through real and imaginary parts: CVXPY takes a tiny complex constant for an imaginary one."""
        if not self.columns.is_affine(z := z.merged()):
            raise Refusal(_COMPOSITION, atom_name(node))
        moduli = calculus.modulus(self, z)
        if kind_of(node) == "abs":
            return moduli
        result = self.atom(node.copy([cp.Variable(z.shape, nonneg=True)]), [moduli])
        if result is None:
            raise Refusal(_COMPOSITION, atom_name(node))
        return result

    def _reciprocal(self, node: Any, top: Operand, bottom: Polynomial) -> Polynomial:
        is_simple = not isinstance(top, Polynomial) and node.args[1].is_nonneg()
        inverse = self.atom(cp.inv_pos(node.args[1]), [bottom]) if is_simple else None
        if inverse is None:
            raise Refusal(_RATIO, atom_name(node))
        return multiply(self.pool, inverse, np.asarray(dense(top)), node.shape)
