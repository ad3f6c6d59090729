"""The moves that annealing tries on a tableau's nonconvex variables."""

from typing import NamedTuple

import numpy as np

from qcqp.kernels.batch_steps import Pieces, nearest, piece_near
from qcqp.kernels.compiler import uncounted_helper, uncounted_kernel
from qcqp.kernels.tableau import WORK, Tableau
from qcqp.runtime.arrays import Indices, Mask, Matrix, Vector

# The most variables in a greedy chain.
LONGEST_CHAIN = 12


class Walk(NamedTuple):
    sets: Pieces
    movable: Indices  # in the user's order, where neighbours are often neighbours in time
    partners: Indices  # for each of them, the places in `movable` of those most strongly coupled to it
    floor: Matrix  # the curvature with no bound active, which no active set undercuts
    steps: Matrix  # for each movable variable, the change to its next value below and above, or 0
    best: Vector
    marks: Vector


class Trial(NamedTuple):
    """Scratch for one move: `mover[k]` goes to `target[k]`."""

    mover: Indices
    target: Vector
    x: Vector
    g: Vector
    basic: Mask
    held: Mask
    columns: Matrix
    pivots: Indices
    signs: Vector


@uncounted_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@uncounted_kernel
def propose(x: Vector, walk: Walk, trial: Trial) -> int:
    """One variable, two, or a run of neighbours. Returns how many."""
    movable, size, kind = walk.movable, len(walk.movable), np.random.random()
    place, way = _place(x, movable)
    j = movable[place]
    trial.mover[0], trial.target[0] = j, _next_value(walk.sets, j, x[j], x[movable[(place - way) % size]])
    if kind < 0.3 or size == 1:
        return 1
    if kind < 0.7:
        other, way = _place(x, movable)
        if kind < 0.45:
            other = walk.partners[place, _below(walk.partners.shape[1])]
        i = movable[other]
        trial.mover[1], trial.target[1] = i, _next_value(walk.sets, i, x[i], x[movable[(other - way) % size]])
        return 1 if i == j else 2
    longest = min(size, len(trial.mover))
    length = longest if kind < 0.78 else 2 + int(np.random.random() ** 2 * (longest - 1))
    count = 1
    for offset in range(1, length):
        i = movable[(place + way * offset) % size]
        if kind < 0.85 and x[i] != x[j]:  # a run of equal values changes as one
            break
        wanted = trial.target[0] if kind < 0.85 else x[movable[(place + way * (offset - 1)) % size]]
        value = nearest(walk.sets, i, wanted)  # otherwise the stretch shifts by one place
        if value != x[i]:
            trial.mover[count], trial.target[count] = i, value
            count += 1
    return count


@uncounted_helper
def _place(x: Vector, movable: Indices) -> tuple[int, int]:
    """A place and a direction, more often than by chance with a different value just behind it."""
    place, way = 0, 1
    for _ in range(12 if np.random.random() < 0.7 else 1):
        draw = _below(2 * len(movable))
        place, way = draw // 2, 2 * (draw % 2) - 1
        if x[movable[place]] != x[movable[(place - way) % len(movable)]]:
            break
    return place, way


@uncounted_kernel
def _next_value(sets: Pieces, j: int, value: float, hint: float) -> float:
    """The next integer, or a point of the next piece, most often on the side of the hint."""
    piece, step = piece_near(sets, j, value), sets.step[j]
    can_rise = piece + 1 < sets.ptr[j + 1] or (step > 0.0 and value + 0.5 * step < sets.hi[piece])
    can_fall = piece > sets.ptr[j] or (step > 0.0 and value - 0.5 * step > sets.lo[piece])
    rises = can_rise and (not can_fall or np.random.random() < 0.5 + 0.3 * np.sign(hint - value))
    if step > 0.0:
        stepped = nearest(sets, j, value + (step if rises else -step))
        if stepped != value:
            return stepped
    piece += 1 if rises else -1
    if not sets.ptr[j] <= piece < sets.ptr[j + 1]:  # an integer so large that a step is lost to rounding
        return value
    lo, hi = sets.lo[piece], sets.hi[piece]
    if step == 0.0 and 0.0 < hi - lo < np.inf and np.random.random() < 0.5:
        return lo + np.random.random() * (hi - lo)
    return lo if rises else hi


@uncounted_kernel
def list_steps(t: Tableau, walk: Walk) -> None:
    sets = walk.sets
    for place in range(len(walk.movable)):
        j = walk.movable[place]
        value, step, piece = t.x[j], sets.step[j], piece_near(sets, j, t.x[j])
        below = sets.hi[piece - 1] - value if piece > sets.ptr[j] else 0.0
        above = sets.lo[piece + 1] - value if piece + 1 < sets.ptr[j + 1] else 0.0
        walk.steps[0, place] = -step if step > 0.0 and value - 0.5 * step > sets.lo[piece] else below
        walk.steps[1, place] = step if step > 0.0 and value + 0.5 * step < sets.hi[piece] else above
        if t.basic[j]:
            walk.steps[0, place] = walk.steps[1, place] = 0.0
    t.totals[WORK] += 8.0 * len(walk.movable)


@uncounted_kernel
def propose_chain(t: Tableau, walk: Walk, trial: Trial) -> int:
    """A random step, then the best further steps if the active set stayed, cut where their sum is least."""
    movable, slopes, diagonal = walk.movable, trial.g, trial.x
    for place in range(len(movable)):
        slopes[place], diagonal[place] = t.g[movable[place]], 0.5 * t.T[movable[place], movable[place]]
    chosen, side = _below(len(movable)), _below(2)
    change = walk.steps[side, chosen] if walk.steps[side, chosen] != 0.0 else walk.steps[1 - side, chosen]
    total, least, count = 0.0, np.inf, 0
    for depth in range(2 + _below(LONGEST_CHAIN - 1)):
        if change == 0.0:
            break
        j = movable[chosen]
        trial.mover[depth], trial.target[depth] = j, nearest(walk.sets, j, t.x[j] + change)
        total += change * (slopes[chosen] + change * diagonal[chosen])
        if total < least:
            least, count = total, depth + 1
        diagonal[chosen], line, last, change, lowest = np.inf, t.T[j], change, 0.0, np.inf
        for place in range(len(movable)):
            slopes[place] += last * line[movable[place]]
            for side in range(2):
                step = walk.steps[side, place]
                rise = step * (slopes[place] + step * diagonal[place]) if step != 0.0 else np.inf
                if rise < lowest:
                    lowest, chosen, change = rise, place, step
        t.totals[WORK] += 30.0 + 4.0 * len(movable)
    return count
