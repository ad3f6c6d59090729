"""From real polynomials to `Quadratics`: squares stay whole, and other products become terms."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qcqp.frontend.expressions.algebra import dense, product, sparse_product
from qcqp.frontend.expressions.polynomials import MANY_ITEMS, PRODUCT, Polynomial, number_pairs, sort_pairs
from qcqp.frontend.expressions.pool import Pool, forms_in, product_key
from qcqp.model.limits import MOST_TERMS, require_product, require_terms
from qcqp.model.quadratics import Quadratics, Squares, Terms
from qcqp.runtime.arrays import Indices, Mask, Sparse, Vector, gather, owners, pointers, sum_by
from qcqp.runtime.csr import rows_of, unchecked_csr

# Two forms of at least this length are cheaper as a difference of squares, which rounds a little worse.
LONG_FORM = 64
# ... so that is done only where their expansions would exceed this many terms in all,
WORTH_SAVING = 2_000_000
# ... and only in rows that it shrinks by this factor.
LEAST_SAVING = 8
# From this many terms, one nearly full function is summed in a dense matrix.
MANY_TERMS = 100_000


class Products(NamedTuple):
    """Function `row[k]` gains `weight[k]` times the product of forms `left[k]` and `right[k]`."""

    row: Indices
    left: Indices
    right: Indices
    weight: Vector

    def only(self, chosen: Mask) -> "Products":
        return Products(self.row[chosen], self.left[chosen], self.right[chosen], self.weight[chosen])


def expand(p: Polynomial, pool: Pool, n: int) -> Quadratics:
    """One function of n variables for each entry of p, which holds no root or ratio."""
    count, constant = p.size, p.constants()
    linear, is_product = _slopes(p, n), p.key >= PRODUCT
    if not is_product.any():
        return Quadratics.build(count, n, linear=linear, constant=constant)

    forms = pool.forms()
    F, offsets = _slopes(forms, n), forms.constants()
    products = _with_repeats_merged(p.only(is_product), forms)
    is_whole = products.left == products.right
    whole, crossed = products.only(is_whole), products.only(~is_whole)
    squares = Squares(whole.row, whole.weight, _copies(F, whole.left), offsets[whole.left])
    if not len(crossed.row):
        return Quadratics.build(count, n, None, squares, linear, constant)

    # (a'x + c)(b'x + d) = (a'x)(b'x) + (d a + c b)'x + c d
    row, left, right, weight = crossed
    if offsets.any():
        gains = np.concatenate([weight * offsets[right], weight * offsets[left]])
        if (used := gains != 0).any():
            where = np.tile(row, 2)[used], np.concatenate([left, right])[used]
            require_product(pulls := sp.csr_array((gains[used], where), (count, forms.size)), F)
            linear = linear + pulls @ F
        constant = constant + sum_by(row, weight * offsets[left] * offsets[right], count)

    too_long = _too_long(crossed, F, count)
    if too_long.any():
        squares = _joined(squares, _differences_of_squares(crossed.only(too_long), F))
        crossed = crossed.only(~too_long)
    return Quadratics.build(count, n, _terms(crossed, F), squares, linear, constant)


def heaviest_entry(p: Polynomial, pool: Pool) -> int:
    """The entry whose products, also under roots and in ratios, have the most terms. For a message."""
    forms, (tops, bottoms, _) = pool.forms(), pool.irrationals()
    length = np.bincount(forms.entry, minlength=forms.size)

    def terms_in(part: Polynomial) -> Vector:
        products = part.only(part.key >= PRODUCT)
        left, right = forms_in(products.key)
        return sum_by(products.entry, length[left] * np.where(left == right, 1.0, length[right]), part.size)

    atoms = p.only(p.key < 0)
    within = sum_by(atoms.entry, (terms_in(tops) + terms_in(bottoms))[-1 - atoms.key], p.size)
    return int((terms_in(p) + within).argmax())


def _slopes(p: Polynomial, n: int) -> Sparse:
    linear = (p.key > 0) & (p.key < PRODUCT)
    coef, row, column = p.coef[linear], p.entry[linear], p.key[linear] - 1
    if (row[1:] < row[:-1]).any():
        return sp.csr_array((coef, (row, column)), (p.size, n))
    slopes = unchecked_csr(coef, column, pointers(row, p.size), n)
    slopes.sum_duplicates()
    return slopes


def _copies(F: Sparse, forms: Indices) -> Sparse:
    """A form that many functions share, as in `sum(x)**2 <= y`, is stored for each of them."""
    if len(forms) * F.nnz > MOST_TERMS:
        require_terms(np.diff(F.indptr)[forms].sum(dtype=float), F.nnz)
    return rows_of(F, forms)


def _with_repeats_merged(quadratic: Polynomial, forms: Polynomial) -> Products:
    """The products, with proportional forms made one: `(x - c) @ (x - c)` is squares however it was built."""
    left, right = forms_in(quadratic.key)
    weight = quadratic.coef
    if (left != right).any() and _may_repeat(forms, left, right):
        used = np.zeros(forms.size, bool)
        used[left] = used[right] = True
        original, gain = originals(forms, np.flatnonzero(used))
        weight, left, right = weight * gain[left] * gain[right], original[left], original[right]
    key = product_key(np.minimum(left, right), np.maximum(left, right))
    merged = Polynomial(quadratic.shape, quadratic.entry, key, weight).merged()
    return Products(merged.entry, *forms_in(merged.key), merged.coef)


def _may_repeat(forms: Polynomial, left: Indices, right: Indices) -> bool:
    """Among very many items, only a product that could be a square is worth the search."""
    if len(forms.key) < MANY_ITEMS:
        return True
    length = np.bincount(forms.entry, minlength=forms.size)
    return bool((length[left] == length[right]).any())


def originals(forms: Polynomial, used: Indices) -> tuple[Indices, Vector]:
    """For each used form, the first one that it is a multiple of, and that multiple."""
    original, gain = np.arange(forms.size), np.ones(forms.size)
    form_ptr = pointers(forms.entry, forms.size)
    used = used[np.diff(form_ptr)[used] > 0]
    if not len(used):
        return original, gain
    ptr, items = gather(form_ptr, used)
    owner, key, length = owners(ptr), forms.key[items], np.diff(ptr)
    lead = forms.coef[items[ptr[:-1]]]
    direction = forms.coef[items] / lead[owner]

    digest = np.add.reduceat(
        _scrambled(_scrambled(key.view(np.uint64)) ^ direction.view(np.uint64)), ptr[:-1]
    )
    _, first, group = np.unique(digest, return_index=True, return_inverse=True)
    match = np.where(length[first[group]] == length, first[group], np.arange(len(used)))
    # The digest only proposes; the numbers decide.
    twin = np.arange(len(items)) + (ptr[match] - ptr[:-1])[owner]
    same = np.logical_and.reduceat((key == key[twin]) & (direction == direction[twin]), ptr[:-1])
    original[used[same]], gain[used[same]] = used[match[same]], (lead / lead[match])[same]
    return original, gain


def _scrambled(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


def _terms(products: Products, F: Sparse) -> Terms:
    """`F' W F` for each function's weights W, by two sparse products that serve all functions at once."""
    row, left, right, weight = products
    length = np.diff(F.indptr)
    n, work = F.shape[1], float(length[left].astype(float) @ length[right])
    if work >= max(MANY_TERMS, n * n / 2) and row[0] == row[-1]:
        return _dense_terms(products, F)
    # The longer forms go in first, where they are summed before the others multiply them.
    swap = length[left] > length[right]
    kept, opened = np.where(swap, right, left), np.where(swap, left, right)
    if (length[kept] == 1).all() and len(sort_pairs(row, kept)[1]) == len(row):
        # As in `x @ (P @ x)`, each form meets a variable of its own, and nothing is summed.
        require_terms(work, F.nnz)
        ptr, items = gather(F.indptr, opened)
        owner, bare = owners(ptr), F.indptr[kept]
        coef = weight[owner] * F.data[items] * F.data[bare][owner]
        return Terms(row[owner], F.indices[bare][owner], F.indices[items], coef)
    for _ in range(2):
        line_row, line_kept, line = number_pairs(row, kept)
        result = sparse_product(sp.csr_array((weight, (line, opened)), (len(line_row), F.shape[0])), F)
        row, opened, weight = line_row[result.row], line_kept[result.row], result.data
        kept = result.col.astype(np.int64)
    return Terms(row, kept, opened, weight)


def _dense_terms(products: Products, F: Sparse) -> Terms:
    """The terms of one function that may have most of all there are, sorted and distinct without a sort."""
    row, left, right, weight = products
    kept, line = np.unique(left, return_inverse=True)
    require_product(weights := sp.csr_array((weight, (line, right)), (len(kept), F.shape[0])), F)
    opened = weights @ F
    P = dense(product(sp.csr_array(F[kept].T), opened))
    diagonal = P.diagonal().copy()
    P = P + P.T
    np.fill_diagonal(P, diagonal)
    is_term = np.triu(P != 0)
    left, right = is_term.nonzero()
    return Terms(np.full(len(left), row[0]), left, right, P[is_term])


def _too_long(products: Products, F: Sparse, count: int) -> Mask:
    length = np.diff(F.indptr).astype(float)
    left, right = length[products.left], length[products.right]
    is_long = np.minimum(left, right) >= LONG_FORM
    if not is_long.any():
        return is_long
    held = F[np.union1d(products.left[is_long], products.right[is_long])].indices
    variables = float(np.count_nonzero(np.bincount(held)))
    expanded = np.minimum(sum_by(products.row, is_long * left * right, count), variables**2)
    wasteful = expanded > LEAST_SAVING * sum_by(products.row, is_long * (left + right), count)
    return is_long & wasteful[products.row] & (expanded[wasteful].sum() > WORTH_SAVING)


def _differences_of_squares(products: Products, F: Sparse) -> Squares:
    """`a b = ((a + g b)² - (a - g b)²) / 4g`, with g a power of two that gives a and g b like sizes."""
    A, B = _copies(F, products.left), _copies(F, products.right)
    gain = 2.0 ** np.round(np.log2(abs(A).sum(axis=1) / abs(B).sum(axis=1)))
    B = sp.diags_array(gain) @ B
    weight = products.weight / (4 * gain)
    factors = sp.vstack([A + B, A - B], format="csr")
    return Squares(
        np.tile(products.row, 2), np.concatenate([weight, -weight]), factors, np.zeros(2 * len(gain))
    )


def _joined(a: Squares, b: Squares) -> Squares:
    row, weight, offsets = (np.concatenate([a[field], b[field]]) for field in (0, 1, 3))
    return Squares(row, weight, sp.vstack([a.factors, b.factors], format="csr"), offsets)
