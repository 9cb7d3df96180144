"""Random draws inside kernels.

A stream is one uint64 counter, hashed by SplitMix64. That is cheap to hold per environment
copy, and survives pickling and checkpoints as plain data.
"""

import numpy as np
from numpy.typing import ArrayLike

from .jit import inline_kernel
from .lanes import int64, uint32, where
from .memory import take

STRIDE = np.uint64(0x9E3779B97F4A7C15)
# Typed once, since each conversion inside a kernel adds to the wait for the compiler.
_11, _27, _30, _31, _32 = map(np.uint64, (11, 27, 30, 31, 32))
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
ALIAS = np.dtype([("threshold", np.uint32), ("kept", np.int32), ("other", np.int32)])


def new_streams(rng: np.random.Generator, count: int = 1) -> np.ndarray:
    return rng.integers(0, 2**64, size=count, dtype=np.uint64)


@inline_kernel
def scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64's output function: counters `STRIDE` apart give independent bits."""
    bits = (bits ^ (bits >> _30)) * _FIRST
    bits = (bits ^ (bits >> _27)) * _SECOND
    return bits ^ (bits >> _31)


@inline_kernel
def next_bits(stream: np.ndarray) -> np.uint64:
    """Advance the counter in `stream[0]`."""
    stream[0] += STRIDE
    return scramble(stream[0])


@inline_kernel
def uniform(bits: np.uint64) -> float:
    """A float in [0, 1)."""
    return float(int64(bits >> _11)) * 2.0**-53


@inline_kernel
def happens(bits: np.uint64, chance: float) -> bool:
    """`uniform(bits) < chance`, in whole numbers, which are quicker in lanes."""
    return int64(bits >> _11) < int64(np.ceil(chance * 2.0**53))


def alias_table(values: ArrayLike, probability: ArrayLike) -> np.ndarray:
    """Walker's table, with which `pick` draws one of the integer `values` in constant time."""
    mass = np.asarray(probability, dtype=float)
    mass = mass * (len(mass) / mass.sum())
    table = np.empty(len(mass), ALIAS)
    table["threshold"] = 0
    table["kept"] = table["other"] = values
    light, heavy = list(np.flatnonzero(mass < 1)), list(np.flatnonzero(mass >= 1))
    while light and heavy:
        small, large = light.pop(), heavy.pop()
        table["threshold"][small] = int(max(mass[small], 0) * 2**32)
        table["other"][small] = table["kept"][large]
        mass[large] -= 1 - mass[small]
        (light if mass[large] < 1 else heavy).append(large)
    return table


@inline_kernel
def pick(table: np.ndarray, start: int, count: int, bits: np.uint64) -> int:
    """Draw from the alias table that fills `table[start : start + count]`."""
    place = int64(((bits >> _32) * np.uint64(count)) >> _32)
    threshold, kept, other = take(table, start + place)
    return where(uint32(bits) < threshold, kept, other)
