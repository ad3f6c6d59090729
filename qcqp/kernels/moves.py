"""The move engine: a point whose row values, slopes and violated rows follow each change of one variable.

A slot is one variable in one function. Along that variable the function is `p t² + q t + r` in the step
t, with `p = curvature[slot]`, `q = slope(slot)` and `r = value[function]`. Slot j is variable j in the
objective, which is function m. The slots of the rows come after those, a variable's side by side.
"""

from typing import NamedTuple

from qcqp.kernels.compiler import uncounted_helper
from qcqp.kernels.one_variable import clip, whole_below
from qcqp.runtime.arrays import Indices, Matrix, Vector

# Kinds of domain. Those from FINITE on are discrete.
CONTINUOUS, FINITE, INTEGER, TWO_VALUED, FIXED = range(5)
# Places in `State.counters`.
VIOLATED, WORK, RANDOM = range(3)
# An index masked with this is unchanged, but Numba can leave out its code for negative indices.
INDEX = 2**62 - 1
# Knuth's 64-bit linear congruence, from which the searches draw their pseudo-random numbers.
MULTIPLIER, INCREMENT = 6364136223846793005, 1442695040888963407


class Layout(NamedTuple):
    """What no move changes. Any number of states and threads may share it."""

    column_ptr: Indices  # per variable: its slots in the rows
    slot_row: Indices
    curvature: Vector
    link_ptr: Indices  # per variable: a step t adds `link_coef * t` to `sparse_slope[link_slot]`
    link_slot: Indices
    link_coef: Vector
    dense_links: Matrix  # the links to the objective's slots once more, or no columns if they are sparse
    sparse_start: Indices  # per variable: its first link that `dense_links` does not hold
    factor_ptr: Indices  # per slot: the factored squares that hold its variable
    factor_square: Indices
    factor_coef: Vector
    factor_pull: Vector  # `2 * weight * factor_coef`: the slope per unit of the square's inner value
    row_ptr: Indices  # per row: its variables and their slots
    row_variable: Indices
    row_slot: Indices
    lo: Vector
    hi: Vector
    kind: Indices
    piece_ptr: Indices
    piece_lo: Vector
    piece_hi: Vector


class State(NamedTuple):
    """What moves change. Moving a variable back undoes a move, up to rounding."""

    x: Vector
    value: Vector  # of the rows, and last of the objective
    sparse_slope: Vector  # per slot, without the factored squares
    inner: Vector  # per factored square: the affine function that is squared
    floor: Vector  # a row counts as violated outside `[floor, ceiling]`, which holds `[lo, hi]`
    ceiling: Vector
    weight: Vector  # of each row's violation
    violated: Indices  # the first `counters[VIOLATED]` entries, in any order
    place: Indices  # of each row in `violated`, or -1
    counters: Indices


@uncounted_helper
def slope(layout: Layout, state: State, slot: int) -> float:
    """The derivative of the slot's function in the slot's variable."""
    q = state.sparse_slope[slot]
    k = layout.factor_ptr[slot]
    while k < layout.factor_ptr[slot + 1]:
        q += layout.factor_pull[k] * state.inner[layout.factor_square[k]]
        k += 1
    return q


@uncounted_helper
def move(layout: Layout, state: State, j: int, target: float) -> None:
    """Set `x[j]`, at the cost of its column."""
    t = target - state.x[j]
    state.x[j] = target
    first, last = layout.column_ptr[j] & INDEX, layout.column_ptr[j + 1]
    slot, following = j & INDEX, first
    while following <= last:
        q = state.sparse_slope[slot]
        k = layout.factor_ptr[slot]
        while k < layout.factor_ptr[slot + 1]:
            square = layout.factor_square[k]
            q += layout.factor_pull[k] * state.inner[square]
            state.inner[square] += layout.factor_coef[k] * t
            k += 1
        i = layout.slot_row[slot] & INDEX
        value = state.value[i] + t * (q + layout.curvature[slot] * t)
        state.value[i] = value
        if value < state.floor[i] or value > state.ceiling[i]:
            if state.place[i] < 0:
                state.place[i] = state.counters[VIOLATED]
                state.violated[state.place[i]] = i
                state.counters[VIOLATED] += 1
        elif state.place[i] >= 0:
            state.counters[VIOLATED] -= 1
            other = state.violated[state.counters[VIOLATED]]
            state.violated[state.place[i]] = other
            state.place[other] = state.place[i]
            state.place[i] = -1
        slot, following = following, following + 1
    k, last_link = layout.sparse_start[j] & INDEX, layout.link_ptr[j + 1]
    width = layout.dense_links.shape[1]
    factors = (
        layout.factor_ptr[last] - layout.factor_ptr[first] + layout.factor_ptr[j + 1] - layout.factor_ptr[j]
    )
    state.counters[WORK] += 4 + last - first + (last_link - k + factors) // 4 + width // 16
    while k < last_link:
        state.sparse_slope[layout.link_slot[k] & INDEX] += layout.link_coef[k] * t
        k += 1
    k = 0
    while k < width:
        state.sparse_slope[k] += layout.dense_links[j, k] * t
        k += 1


@uncounted_helper
def damage(layout: Layout, state: State, j: int, t: float, squared: bool) -> float:
    """What a step would add to the weighted sum of the violations, or of their squares."""
    total = 0.0
    first, last = layout.column_ptr[j] & INDEX, layout.column_ptr[j + 1]
    state.counters[WORK] += 4 + last - first + (layout.factor_ptr[last] - layout.factor_ptr[first]) // 4
    slot = first
    while slot < last:
        i = layout.slot_row[slot] & INDEX
        value = state.value[i]
        if state.place[i] >= 0:
            miss = abs(value - clip(value, layout.lo[i], layout.hi[i]))
            total -= state.weight[i] * (miss * miss if squared else miss)
        value += t * (slope(layout, state, slot) + layout.curvature[slot] * t)
        if value < state.floor[i] or value > state.ceiling[i]:
            miss = abs(value - clip(value, layout.lo[i], layout.hi[i]))
            total += state.weight[i] * (miss * miss if squared else miss)
        slot += 1
    return total


@uncounted_helper
def towards(layout: Layout, j: int, x: float, target: float) -> float:
    """The value of variable j nearest the target; or, if that is x itself, the next one on that side."""
    piece, last = layout.piece_ptr[j], layout.piece_ptr[j + 1] - 1
    if layout.kind[j] == TWO_VALUED:
        return layout.piece_hi[last] if target > x else layout.piece_lo[piece] if target < x else x
    if layout.kind[j] == INTEGER:
        nearest = whole_below(target + 0.5)
        target = nearest if nearest != x or target == x else x + 1.0 if target > x else x - 1.0
    while piece < last:
        below, above = layout.piece_hi[piece], layout.piece_lo[piece + 1]
        if target <= below:
            break
        if target < above and x != below and (x == above or target - below < above - target):
            break
        piece += 1
    return clip(target, layout.piece_lo[piece], layout.piece_hi[piece])


@uncounted_helper
def flipped(layout: Layout, j: int, x: float) -> float:
    """The other value of a two-valued variable."""
    lower = layout.piece_lo[layout.piece_ptr[j]]
    return layout.piece_hi[layout.piece_ptr[j + 1] - 1] if x == lower else lower


@uncounted_helper
def random_below(counters: Indices, count: int) -> int:
    """A pseudo-random index. `count` is below 2**31."""
    counters[RANDOM] = counters[RANDOM] * MULTIPLIER + INCREMENT
    return (((counters[RANDOM] >> 33) & 0x7FFFFFFF) * count) >> 31
