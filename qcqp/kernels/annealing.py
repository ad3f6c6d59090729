"""Annealing with repair chains, on the move engine.

A trial steps one variable, the leader. Each row that a step breaks is opened, and the oldest open row is
mended by its least damaging variable that has not moved yet. The whole chain is then kept or undone, by
its change in the objective plus the weighted violations.
"""

import math
from typing import NamedTuple

from qcqp.kernels.compiler import uncounted_helper, uncounted_kernel
from qcqp.kernels.moves import (
    CONTINUOUS,
    FIXED,
    INDEX,
    INTEGER,
    TWO_VALUED,
    VIOLATED,
    WORK,
    Layout,
    State,
    damage,
    flipped,
    move,
    random_below,
    slope,
    towards,
)
from qcqp.kernels.one_variable import (
    INF,
    NAN,
    OUTERMOST,
    best_point,
    clip,
    feasible_intervals,
    open_line,
    restrict,
    roots,
    stepped,
)
from qcqp.runtime.arrays import Indices, Vector

# Places in `Walk.counts`.
TRIAL, OPEN, HEAD, TAIL, WAITING, REWEIGHED = range(6)
# Places in `Walk.tally`.
RECORD_VIOLATED, RECORD_OBJECTIVE, CHANGE_SUM, CHANGE_COUNT = range(4)
# In scaled units, a smaller change is rounding error.
NOISE = 1e-12
# A random step is up to this many factors of e below the variable's reach.
STEP_SCALES = 6.0
# The share of leaders taken from a violated row. More finds feasibility sooner, and explores less.
FOCUS = 0.15
# A weight stays within this factor of its base, so that it can come back and never overflows.
HEAVIEST = 1e6


class Plan(NamedTuple):
    """What the structure of the model decides."""

    leaders: Indices
    reach: Vector  # per variable: the size of its longest random step
    is_linking: Indices  # per row: 1 if chains always mend it
    follower: Indices  # per row: the epigraph variable that it holds, or -1


class Schedule(NamedTuple):
    """One cycle. The temperature is `hot * exp(-cooling * (work - began))`."""

    hot: float
    cooling: float
    began: int
    length: int  # of a chain, at most
    breadth: int  # the most variables compared to mend a row
    thoroughness: float  # the chance that a chain mends the rows that do not link, too
    patience: int  # weights change after each sweep, or sooner after this much work
    growth: float  # of a violated row's weight, per sweep
    decay: float  # of every weight, per sweep that ends feasible


class Walk(NamedTuple):
    """What one annealer keeps besides the engine's state. A stamp is the number of a trial."""

    counts: Indices
    tally: Vector
    record: Vector  # the point with the fewest violated rows, and of those the least objective
    least_weight: Vector
    moved: Indices  # stamps, per variable
    opened: Indices  # stamps, per row
    queue: Indices  # of opened rows
    waiting: Indices  # epigraph variables whose rows have changed
    trail: Indices
    trail_value: Vector
    start: Vector  # gaps, for exact moves
    end: Vector


@uncounted_helper
def uniform(counters: Indices) -> float:
    """A pseudo-random number strictly between 0 and 1."""
    return (random_below(counters, 2**30) + 0.5) / 2**30


@uncounted_helper
def exact_target(layout: Layout, state: State, walk: Walk, j: int) -> float:
    """The best value of a continuous variable that meets every row it can change, or NaN."""
    x, start, end = state.x[j], walk.start, walk.end
    count, slot, last = open_line(start, end), layout.column_ptr[j], layout.column_ptr[j + 1]
    state.counters[WORK] += 12 + 3 * (last - slot)
    while slot < last:
        i, p, q = layout.slot_row[slot], layout.curvature[slot], slope(layout, state, slot)
        if p != 0.0 or abs(q) > NOISE:
            value = state.value[i]
            count = restrict(start, end, count, x, p, q, layout.lo[i] - value, layout.hi[i] - value)
        slot += 1
    count = feasible_intervals(start, end, count)
    piece, last = layout.piece_ptr[j], layout.piece_ptr[j + 1]
    p, q = layout.curvature[j], slope(layout, state, j)
    return best_point(start, end, count, layout.piece_lo, layout.piece_hi, piece, last, False, x, p, q)


@uncounted_helper
def random_target(layout: Layout, state: State, j: int, reach: float) -> float:
    """Another value: most often a neighbouring one, and at times a far one."""
    x, u = state.x[j], 2.0 * uniform(state.counters) - 1.0
    if x == layout.piece_lo[layout.piece_ptr[j]]:
        u = abs(u)
    elif x == layout.piece_hi[layout.piece_ptr[j + 1] - 1]:
        u = -abs(u)
    if layout.kind[j] != TWO_VALUED:
        reach *= math.exp(STEP_SCALES * (abs(u) - 1.0))
    return towards(layout, j, x, x + math.copysign(reach, u))


@uncounted_helper
def mender(layout: Layout, state: State, walk: Walk, i: int, breadth: int, blur: float) -> tuple[int, float]:
    """The least damaging step that brings row i nearer to its sides. The variable is -1 if there is none."""
    first, last = layout.row_ptr[i], layout.row_ptr[i + 1]
    value, lo, hi = state.value[i], layout.lo[i], layout.hi[i]
    miss = value - clip(value, lo, hi)
    best, best_target, least = -1, 0.0, INF
    k, left = first + random_below(state.counters, last - first), last - first
    state.counters[WORK] += 4 + left
    while left > 0 and breadth > 0:
        k = k + 1 if k + 1 < last else first
        left -= 1
        j, slot = layout.row_variable[k] & INDEX, layout.row_slot[k] & INDEX
        kind = layout.kind[j]
        if walk.moved[j] == walk.counts[TRIAL] or kind == FIXED:
            continue
        x, p, q = state.x[j], layout.curvature[slot], slope(layout, state, slot)
        if kind == TWO_VALUED:
            target = flipped(layout, j, x)
        elif p == 0.0 and abs(q) <= NOISE:
            continue
        else:
            small, large = roots(p, q, miss)
            t = -0.5 * q / p if small != small else small if abs(small) < abs(large) else large
            if kind == INTEGER and lo < hi:
                t += math.copysign(0.499, t)  # round to the side where the row holds
            target = towards(layout, j, x, clip(stepped(x, t), -OUTERMOST, OUTERMOST))
        t = target - x
        after = value + t * (q + p * t)
        if not abs(after - clip(after, lo, hi)) < abs(miss) - NOISE * abs(miss):
            continue
        breadth -= 1
        cost = t * (slope(layout, state, j) + layout.curvature[j] * t) + damage(layout, state, j, t, False)
        cost += blur * uniform(state.counters)
        if cost < least:
            best, best_target, least = j, target, cost
    return best, best_target


@uncounted_helper
def survey(layout: Layout, state: State, plan: Plan, walk: Walk, j: int, t: float, thorough: bool) -> float:
    """What a step will add to the weighted violations. Opens the rows it breaks, and shuts those it mends."""
    counts, total = walk.counts, 0.0
    trial, slot, last = counts[TRIAL], layout.column_ptr[j] & INDEX, layout.column_ptr[j + 1]
    state.counters[WORK] += 8 + last - slot
    while slot < last:
        i = layout.slot_row[slot] & INDEX
        value, before = state.value[i], 0.0
        if state.place[i] >= 0:
            before = abs(value - clip(value, layout.lo[i], layout.hi[i]))
            total -= state.weight[i] * before
        value += t * (slope(layout, state, slot) + layout.curvature[slot] * t)
        follower = plan.follower[i]
        if follower >= 0 and walk.moved[follower] != trial:
            walk.moved[follower] = trial
            walk.waiting[counts[WAITING]] = follower
            counts[WAITING] += 1
        if value < state.floor[i] or value > state.ceiling[i]:
            after = abs(value - clip(value, layout.lo[i], layout.hi[i]))
            total += state.weight[i] * after
            wanted = follower < 0 and (thorough or plan.is_linking[i] > 0)
            if wanted and after > before and walk.opened[i] != trial:
                walk.opened[i] = trial
                walk.queue[counts[TAIL]] = i
                counts[TAIL] += 1
                counts[OPEN] += 1
        elif before > 0.0 and walk.opened[i] == trial:
            walk.opened[i] = -1
            counts[OPEN] -= 1
        slot += 1
    return total


@uncounted_helper
def reweigh(state: State, walk: Walk, growth: float, decay: float) -> None:
    violated = state.counters[VIOLATED]
    k, count = 0, violated if violated else len(walk.least_weight)
    state.counters[WORK] += count // 2
    while k < count:
        i = state.violated[k] if violated else k
        least = walk.least_weight[i]
        state.weight[i] = clip(state.weight[i] * (growth if violated else decay), least, HEAVIEST * least)
        k += 1


@uncounted_helper
def save_record(x: Vector, record: Vector, trail: Indices, trail_value: Vector, length: int) -> None:
    """Copy the point as it was before the last `length` steps."""
    k = 0
    while k < len(x):
        record[k] = x[k]
        k += 1
    while length > 0:
        length -= 1
        record[trail[length]] = trail_value[length]


@uncounted_kernel
def anneal(layout: Layout, state: State, plan: Plan, walk: Walk, schedule: Schedule, limit: int) -> None:
    """Make trials until `counters[WORK]` reaches the limit."""
    counters, counts, tally, m = state.counters, walk.counts, walk.tally, len(layout.lo)
    at_record = False  # the record is copied only when the walk leaves it
    position = counts[TRIAL] % len(plan.leaders)
    while counters[WORK] < limit:
        temperature = schedule.hot * math.exp(-schedule.cooling * (counters[WORK] - schedule.began))
        threshold = -temperature * math.log(uniform(counters))
        counters[WORK] += 16
        counts[TRIAL] += 1
        counts[OPEN] = counts[HEAD] = counts[TAIL] = counts[WAITING] = 0
        position = position + 1 if position + 1 < len(plan.leaders) else 0
        if position == 0 or counters[WORK] > counts[REWEIGHED] + schedule.patience:
            counts[REWEIGHED] = counters[WORK]
            reweigh(state, walk, schedule.growth, schedule.decay)

        j, violated = plan.leaders[position], counters[VIOLATED]
        if violated and uniform(counters) < FOCUS:
            i = state.violated[random_below(counters, violated)]
            if layout.row_ptr[i] < layout.row_ptr[i + 1]:
                j = layout.row_variable[
                    layout.row_ptr[i] + random_below(counters, layout.row_ptr[i + 1] - layout.row_ptr[i])
                ]
        target = NAN  # asks for the exact move
        if layout.kind[j] != CONTINUOUS or uniform(counters) < 0.5:
            target = random_target(layout, state, j, plan.reach[j])
        thorough = uniform(counters) < schedule.thoroughness

        length, change, penalty = 0, 0.0, 0.0
        while j >= 0:
            x = state.x[j]
            if target != target:
                target = exact_target(layout, state, walk, j)
                target = target if target == target else x
            walk.moved[j], t = counts[TRIAL], target - x
            change += t * (slope(layout, state, j) + layout.curvature[j] * t)
            penalty += survey(layout, state, plan, walk, j, t, thorough)
            goes_on = counts[OPEN] > 0 and length + 1 < schedule.length
            if not (goes_on or counts[WAITING] > 0 or change + penalty < threshold):
                break  # the last step of a chain that fails need not be made
            walk.trail[length], walk.trail_value[length] = j, x
            length += 1
            move(layout, state, j, target)
            j = -1
            while goes_on and j < 0 and counts[OPEN] > 0:
                i = walk.queue[counts[HEAD]]
                if walk.opened[i] == counts[TRIAL]:
                    j, target = mender(layout, state, walk, i, schedule.breadth, temperature)
                    if j < 0:
                        walk.opened[i] = -1
                        counts[OPEN] -= 1
                if j < 0:
                    counts[HEAD] += 1
            if j < 0 and counts[WAITING] > 0:
                counts[WAITING] -= 1
                j, target = walk.waiting[counts[WAITING]], NAN

        if penalty <= NOISE and NOISE < abs(change) < INF:
            tally[CHANGE_SUM] += abs(change)
            tally[CHANGE_COUNT] += 1.0
        if change + penalty < threshold:
            violated, objective = counters[VIOLATED], state.value[m]
            if violated < tally[RECORD_VIOLATED] or (
                violated == tally[RECORD_VIOLATED] and objective < tally[RECORD_OBJECTIVE] - NOISE
            ):
                tally[RECORD_VIOLATED], tally[RECORD_OBJECTIVE], at_record = violated, objective, True
            elif at_record:
                save_record(state.x, walk.record, walk.trail, walk.trail_value, length)
                counters[WORK] += len(state.x) // 8
                at_record = False
        else:
            while length > 0:
                length -= 1
                move(layout, state, walk.trail[length], walk.trail_value[length])
    if at_record:
        save_record(state.x, walk.record, walk.trail, walk.trail_value, 0)
