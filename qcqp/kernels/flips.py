"""Metropolis sweeps over ±1 spins, for 32 replicas at once: bit r of a spin's word is its value in replica r.

A visit recomputes the spin's field in every replica with vector instructions. It has no branch that
depends on the spins and no exponential, and it draws one random number for all replicas.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from qcqp.kernels.compiler import uncounted_kernel
from qcqp.kernels.moves import INCREMENT, MULTIPLIER
from qcqp.runtime.arrays import Indices, Vector

REPLICAS = 32
# A visit reads its noise at one of 2**NOISE_BITS offsets of a table, which must fit the first-level cache.
NOISE_BITS = 12

Words = NDArray[np.uint32]
Spins = NDArray[np.int8]


class Couplings(NamedTuple):
    """Spin i feels the field `rest[i] + Σ weight[k]`, for k in `ptr[i]:ptr[i + 1]` with its neighbour up.

    Turning it up raises the energy by that field. Any such sum fits 32 bits.
    """

    ptr: Indices
    neighbour: NDArray[np.uint32]
    weight: NDArray[np.int32]
    rest: NDArray[np.int32]


@intrinsic
def _flipping(_: Any, *arguments: Any) -> Any:
    """`(words, neighbour, weight, start, end, rest, word, noise, offset, temperature)`: the bits to flip.

    Replica r flips if that costs less than `temperature * noise[offset + r]`. This is written in LLVM's
    vector types, which it maps to any processor, since it cannot vectorise a loop over the bits of a word.
    """

    def generate(context: Any, build: Any, signature: Any, packed: Any) -> Any:
        kinds, values = signature.args[0], cgutils.unpack_tuple(build, packed[0])
        words, neighbour, weight, start, end, rest, word, noise, offset, temperature = (
            context.make_array(kind)(context, build, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds, values)
        )
        int32 = ir.IntType(32)
        integers, reals = ir.VectorType(int32, REPLICAS), ir.VectorType(ir.FloatType(), REPLICAS)
        zeros, bits = integers([0] * REPLICAS), integers([1 << r for r in range(REPLICAS)])

        def entry(array: Any, index: Any) -> Any:
            return build.load(build.gep(array, [index]))

        def spread(value: Any) -> Any:
            vector = build.insert_element(ir.VectorType(value.type, REPLICAS)(None), value, int32(0))
            return build.shuffle_vector(vector, vector, zeros)

        def is_up(word: Any) -> Any:
            return build.icmp_unsigned("!=", build.and_(spread(word), bits), zeros)

        total = cgutils.alloca_once_value(build, spread(rest))
        with cgutils.for_range(build, end, start) as loop:
            other = entry(words, build.zext(entry(neighbour, loop.index), start.type))
            field = build.load(total)
            raised = build.add(field, spread(entry(weight, loop.index)))
            build.store(build.select(is_up(other), raised, field), total)
        field = build.load(total)
        cost = build.sitofp(build.select(is_up(word), build.sub(zeros, field), field), reals)
        drawn = build.load(build.bitcast(build.gep(noise, [offset]), reals.as_pointer()), align=4)
        return build.bitcast(build.fcmp_ordered("<", cost, build.fmul(drawn, spread(temperature))), int32)

    return types.uint32(types.StarArgTuple.from_types(arguments)), generate


@uncounted_kernel
def sweep(
    couplings: Couplings, words: Words, temperatures: Vector, noise: NDArray[np.float32], seed: int
) -> int:
    """One sweep at each temperature, and how many were made: it stops once a sweep at zero flips nothing."""
    ptr, neighbour, weight, rest = couplings
    state = np.uint64(seed)
    for done in range(len(temperatures)):
        temperature, moved = np.float32(temperatures[done]), False
        for i in range(len(words)):
            state = state * np.uint64(MULTIPLIER) + np.uint64(INCREMENT)
            offset = state >> np.uint64(64 - NOISE_BITS)
            flips = _flipping(
                words, neighbour, weight, ptr[i], ptr[i + 1], rest[i], words[i], noise, offset, temperature
            )
            words[i] ^= flips
            moved |= flips != 0
        if temperature == 0 and not moved:
            return done + 1
    return len(temperatures)


@uncounted_kernel
def fuse(couplings: Couplings, up: Spins, differs: Spins, queue: NDArray[np.uint32]) -> int:
    """Flip each connected set of differing spins unless that raises the energy, and return the change.

    The sets do not touch, so `up` ends at least as good as the point that it differed from.
    """
    ptr, neighbour, weight, rest = couplings
    change = 0
    for root in range(len(up)):
        if differs[root] == 0:
            continue
        differs[root], queue[0] = 0, root
        head, tail, cost = 0, 1, 0
        while head < tail:
            i = queue[head]
            head += 1
            field = np.int64(rest[i])
            for k in range(np.uint64(ptr[i]), np.uint64(ptr[i + 1])):
                j = neighbour[k]
                field += weight[k] * up[j]
                queue[np.uint64(tail)] = j  # kept only if it differs: a branch here would be unpredictable
                tail += differs[j]
                differs[j] = 0
            cost += field * (1 - 2 * up[i])
            up[i] ^= 1
        if cost > 0:
            for position in range(tail):
                up[queue[position]] ^= 1
        else:
            change += cost
    return change
