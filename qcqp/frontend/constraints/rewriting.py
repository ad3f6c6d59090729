"""Exact quadratic rows for norms, ratios and finite sets."""

from functools import cached_property

import numpy as np

from qcqp.frontend import refusals
from qcqp.frontend.constraints.declared import Declarations
from qcqp.frontend.constraints.rows import Rows, polynomial_rows, with_width
from qcqp.frontend.constraints.signs import least_root_sums, least_values
from qcqp.frontend.constraints.written import AT_LEAST, AT_MOST, CONE, EQUAL, MEMBER, Written
from qcqp.frontend.expressions.algebra import add, subtract
from qcqp.frontend.expressions.expansion import expand, originals
from qcqp.frontend.expressions.polynomials import PRODUCT, Polynomial, counting, stack
from qcqp.frontend.expressions.pool import Irrationals, Pool, forms_in, is_square
from qcqp.frontend.wording import Extras, Ratios, Rewritten, RootSums
from qcqp.model.domains import Domains
from qcqp.model.quadratics import Quadratics
from qcqp.model.single_variable_rows import absorb
from qcqp.runtime.arrays import Indices, Mask, Vector
from qcqp.runtime.errors import QCQPError


class Rewriting:
    """Turns the written entries into `rows`, adding extra variables and declarations as it goes."""

    def __init__(self, written: Written, pool: Pool, declarations: Declarations, user_n: int) -> None:
        self._written, self._pool, self._declarations = written, pool, declarations
        self.user_n = self.n = user_n
        self._extras: list[tuple[Polynomial, Mask, Indices]] = []

        g, imag = written.real, written.imag
        has_atom = (g.count(g.key < 0) + imag.count(imag.key < 0)) > 0
        complex_atoms = has_atom & (np.bincount(imag.entry, minlength=g.size) > 0)
        for entry in np.flatnonzero(complex_atoms).tolist():
            raise self._refusal(
                entry, min(part.key[part.entry == entry].min(initial=0) for part in (g, imag))
            )
        self._parts = [polynomial_rows(written, ~has_atom & (written.relation != MEMBER), pool, user_n)]
        if written.sets:
            self._finite_sets()
        entries = np.flatnonzero(has_atom)
        self.rewritten = self._rewrite(entries) if len(entries) else None
        self.rows = Rows.in_written_order(self._parts, self.n)

    def extras(self, declared: Domains) -> Extras | None:
        if self.n == self.user_n:
            return None
        targets, is_root, member_of = zip(*self._extras)
        domains = declared.take(np.arange(self.user_n, self.n))
        functions = expand(stack(targets), self._pool, self.n)
        if not (functions.linear.indices >= self.user_n).any():
            functions = with_width(functions, self.user_n)
        return Extras(functions, np.concatenate(is_root), domains, np.concatenate(member_of))

    def _finite_sets(self) -> None:
        """A bare variable gets the set as its domain; anything else equals an extra variable that does."""
        entries = np.concatenate([finite.entries for finite in self._written.sets])
        g = self._written.real.take(entries)
        bare_items = (g.key > 0) & (g.key < PRODUCT) & (g.coef == 1) & (np.bincount(g.entry)[g.entry] == 1)
        variable = np.full(g.size, -1)
        variable[g.entry[bare_items]] = g.key[bare_items] - 1
        others = np.flatnonzero(variable < 0)
        member = g.take(others)
        extra = self._new_variables(member, member_of=entries[others])
        variable[others] = extra.key - 1
        self._add(subtract(member, extra), EQUAL, entries[others], dual_gain=0.0)
        for finite in self._written.sets:
            self._declarations.finite(variable[np.searchsorted(entries, finite.entries)], finite.values)

    def _rewrite(self, entries: Indices) -> Rewritten:
        g, relation = self._written.real.take(entries), self._written.relation[entries]
        self._check_numbers(g, entries)
        is_ratio = self._irrationals.ratios_in(g)
        cleared, ratios = self._clear_denominators(g, is_ratio, entries) if is_ratio.any() else (g, None)
        self._compare_norms(cleared, np.where(relation == CONE, AT_MOST, relation), entries)
        kinds = (relation == kind for kind in (AT_LEAST, EQUAL, CONE))
        return Rewritten(entries, self._root_sums(g.only(~is_ratio)), ratios, *kinds)

    def _clear_denominators(
        self, g: Polynomial, is_ratio: Mask, entries: Indices
    ) -> tuple[Polynomial, Ratios]:
        """`a top / bottom + c` has the sign of `a top + c bottom`, where the bottom is positive."""
        atoms = g.only(is_ratio)
        owner = atoms.entry
        for k in np.flatnonzero(g.count(g.key != 0)[owner] > 1).tolist():
            raise self._refusal(entries[owner[k]], atoms.key[k])
        top, bottom = (part.take(-1 - atoms.key) for part in self._irrationals[:2])
        ratios = Ratios(owner, self._root_sums(top.scaled(atoms.coef)), self._root_sums(bottom))
        self._check_numbers(bottom, entries[owner])
        for k in np.flatnonzero(~(least_root_sums(ratios.bottoms, self._domains) > 0)).tolist():
            raise self._refusal(entries[owner[k]], atoms.key[k], refusals.UNSIGNED_DENOMINATOR)

        c = g.constants()[owner]
        product = add([top.scaled(atoms.coef), bottom.scaled(np.where(np.isfinite(c), c, 0.0))], top.shape)
        untouched = g.only((g.count(is_ratio) == 0)[g.entry] | np.isinf(g.coef))  # inf means no limit
        cleared = add([untouched, product.moved(owner, g.shape)], g.shape).merged()
        self._check_numbers(cleared, entries)
        return cleared, ratios

    def _compare_norms(self, g: Polynomial, relation: Indices, entries: Indices) -> None:
        """An entry may hold an affine term and at most one norm on each side."""
        atoms, rest = g.only(g.key < 0), g.only(g.key >= 0)
        on_left, on_right = atoms.count(atoms.coef > 0), atoms.count(atoms.coef < 0)
        entangled = (on_left > 1) | (on_right > 1) | (rest.count(rest.key >= PRODUCT) > 0)
        for k in np.flatnonzero(entangled[atoms.entry]).tolist():
            raise self._refusal(entries[atoms.entry[k]], atoms.key[k])

        which = np.flatnonzero(on_left + on_right == 0)
        self._add(rest.take(which), relation[which], entries[which])
        # Beside an infinite constant nothing else matters, and squaring it would give NaN.
        rest = rest.only((rest.key == 0) | np.isfinite(rest.constants())[rest.entry])
        for count, rewrite in ((1, self._lone_norms), (2, self._pairs_of_norms)):
            if len(which := np.flatnonzero(on_left + on_right == count)):
                rewrite(atoms.take(which), rest.take(which), relation[which], entries[which])

    def _lone_norms(self, atoms: Polynomial, rest: Polynomial, relation: Indices, source: Indices) -> None:
        """`a ‖·‖ + rest`, turned so that it compares `|a| ‖·‖` with an affine t."""
        sign = np.sign(atoms.coef)
        turned = np.where((sign > 0) | (relation == EQUAL), relation, AT_MOST + AT_LEAST - relation)
        squared, t = self._squared(atoms), rest.scaled(-sign)
        gain = np.where(relation == EQUAL, sign, 1.0)

        varies = t.count(t.key != 0) > 0
        single = (np.bincount(squared.entry, minlength=t.size) == 1) & (
            squared.count(is_square(squared.key)) == 1
        )
        two_sided = varies & single & (turned == AT_MOST)
        for chosen, rewrite in (
            (~varies, self._norms_and_constants),
            (two_sided, self._moduli_under_terms),
            (varies & ~two_sided, self._norms_and_terms),
        ):
            if len(which := np.flatnonzero(chosen)):
                rewrite(squared.take(which), t.take(which), turned[which], source[which], gain[which])

    def _norms_and_constants(
        self, squared: Polynomial, t: Polynomial, relation: Indices, source: Indices, gain: Vector
    ) -> None:
        """`c |c|` keeps the order of any c, so a norm below a negative constant stays infeasible."""
        c = t.constants()
        side = np.where((relation == AT_LEAST) & (c <= 0), -np.inf, c * np.abs(c))
        self._add(add([squared, -side], t.shape), relation, source, gain)

    def _moduli_under_terms(
        self, squared: Polynomial, t: Polynomial, relation: Indices, source: Indices, gain: Vector
    ) -> None:
        """A real `|u| <= t` is two affine rows, which relax far better than `u² <= t²`."""
        u = self._pool.forms().take(forms_in(squared.key)[0]).scaled(np.sqrt(squared.coef))
        for signed in (u, -u):
            self._add(subtract(signed, t), relation, source, gain)

    def _norms_and_terms(
        self, squared: Polynomial, t: Polynomial, relation: Indices, source: Indices, gain: Vector
    ) -> None:
        """Squaring is exact once `t >= 0`. Below or at t a norm implies that; above t it does not."""
        unsigned = ~self._is_nonnegative(t)
        implied, free = np.flatnonzero(unsigned & (relation != AT_LEAST)), unsigned & (relation == AT_LEAST)
        # ‖·‖ >= t exactly when ‖·‖ >= s for some s >= max(t, 0).
        loose = np.flatnonzero(free)
        s = self._positive_parts(t.take(loose), source[loose])
        radius = add([t.only(~free[t.entry]), s.moved(loose, t.shape)], t.shape)
        self._add(subtract(squared, self._pool.squared_modulus(radius)), relation, source, gain)
        self._add(t.take(implied), AT_LEAST, source[implied], dual_gain=0.0)

    def _positive_parts(self, t: Polynomial, source: Indices) -> Polynomial:
        """Terms `s >= max(t, 0)`. Positive multiples of one t share a variable, as all pairs of discs do."""
        original, gain = originals(t.merged(), counting(t.size))
        original, gain = np.where(gain > 0, original, counting(t.size)), np.where(gain > 0, gain, 1.0)
        distinct, which = np.unique(original, return_inverse=True)
        s = self._new_variables(t.take(distinct))
        self._declarations.interval(s.key - 1, 0.0, np.inf)
        self._add(subtract(s, t.take(distinct)), AT_LEAST, source[distinct], dual_gain=0.0)
        return s.take(which).scaled(gain)

    def _pairs_of_norms(
        self, atoms: Polynomial, rest: Polynomial, relation: Indices, source: Indices
    ) -> None:
        """`a ‖·‖ - b ‖·‖ + rest`: both are squared if rest is zero; otherwise the second gets a variable."""
        left, right = atoms.only(atoms.coef > 0), atoms.only(atoms.coef < 0)
        shifted = np.bincount(rest.entry, minlength=rest.size) > 0
        which = np.flatnonzero(~shifted)
        difference = subtract(self._squared(left.take(which)), self._squared(right.take(which)))
        self._add(difference, relation[which], source[which])
        if len(which := np.flatnonzero(shifted)):
            squared = self._squared(right.take(which))
            s = self._new_variables(squared, is_root=True)
            self._declarations.interval(s.key - 1, 0.0, np.inf)
            self._add(subtract(squared, self._pool.squared_modulus(s)), EQUAL, source[which], dual_gain=0.0)
            self._lone_norms(left.take(which), subtract(rest.take(which), s), relation[which], source[which])

    def _squared(self, atoms: Polynomial) -> Polynomial:
        """The squares of entries that each hold one multiple of a root."""
        return self._irrationals.tops.take(-1 - atoms.key).scaled(atoms.coef**2)

    def _is_nonnegative(self, t: Polynomial) -> Mask:
        """Extra variables met here stand for norms, so they are at least 0 and have no upper bound."""
        is_extra = t.key > self.user_n
        least = least_values(self._expand(t.only(~is_extra)), self._domains)
        return (least >= 0) & (t.count(is_extra & (t.coef < 0)) == 0)

    @cached_property
    def _irrationals(self) -> Irrationals:
        return self._pool.irrationals()

    @cached_property
    def _domains(self) -> Domains:
        """What the declarations and the one-variable polynomial constraints leave the user's variables."""
        declared = self._declarations.together(self.n).take(counting(self.user_n))
        if declared.is_empty.any():  # reported when the model is checked
            return Domains.build(self.user_n)
        return absorb(declared, *self._parts[0][:3])[0]

    def _new_variables(
        self, targets: Polynomial, is_root: bool = False, member_of: Indices | None = None
    ) -> Polynomial:
        count = targets.size
        self._extras.append(
            (targets, np.full(count, is_root), np.full(count, -1) if member_of is None else member_of)
        )
        self.n += count
        return Polynomial.monomials((count,), self.n - count + 1 + counting(count), affine=True)

    def _add(
        self, g: Polynomial, relation: Indices | int, source: Indices, dual_gain: Vector | float = 1.0
    ) -> None:
        if g.size:
            relations = np.broadcast_to(relation, g.size)
            self._parts.append(Rows.relating(g, relations, source, self._pool, self.n).weighted(dual_gain))

    def _expand(self, p: Polynomial) -> Quadratics:
        """Functions of the user's variables alone, though other forms in the pool may hold extra ones."""
        return with_width(expand(p, self._pool, self.n), self.user_n)

    def _refusal(self, entry: int, key: int, reason: str | None = None) -> QCQPError:
        return self._pool.refusal(int(key), reason).at(self._written.names(entry))

    def _root_sums(self, g: Polynomial) -> RootSums:
        roots = g.only(g.key < 0)
        radicands = self._expand(self._irrationals.tops.take(-1 - roots.key))
        return RootSums(self._expand(g.only(g.key >= 0)), roots.entry, roots.coef, radicands)

    def _check_numbers(self, g: Polynomial, entries: Indices) -> None:
        """The signs of these coefficients choose the rewriting, so they cannot wait for the model's check."""
        for k in np.flatnonzero(np.isnan(g.coef) | np.isinf(g.coef) & (g.key != 0)).tolist():
            raise QCQPError(
                f"There is NaN or an infinite coefficient in {self._written.names(entries[g.entry[k]])}. "
                "Replace it with a finite number."
            )
