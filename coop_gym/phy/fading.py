"""The randomness of a run of slots.

Rayleigh gains are never stored: each is a hash of the slot's key and the link's number. So a link
is the same from both ends, a slot can be replayed from its key, and only gains that matter are drawn.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.jit import allocating_kernel, inline_kernel
from .._kernels.sampling import STRIDE, new_streams, scramble
from ..errors import InputError
from ..scenario import Fading

_BATCH_SLOTS = 2**14  # few enough that the intermediate arrays stay in cache
_BATCH_GAINS = 2**17
_NO_GAINS = np.empty((0, 0))


class Slots(NamedTuple):
    keys: np.ndarray  # (slots,) uint64
    gains: np.ndarray  # (slots, links) |h|^2 before path loss from `phy.fading`; empty for Rayleigh


Batches = Iterator[tuple[slice | np.ndarray, Slots]]  # each with its place among the slots asked for


@inline_kernel
def _mix(bits: np.uint32) -> np.uint32:
    """MurmurHash3's finaliser. The casts keep Numba from widening to 64 bits."""
    bits = np.uint32(np.uint32(bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B))
    bits = np.uint32(np.uint32(bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35))
    return np.uint32(bits ^ (bits >> 16))


@inline_kernel
def slot_uniform(key: np.uint64, counter: int) -> float:
    """A slot's `counter`-th independent draw from (0, 1), in steps of 2^-32.

    One round for each half of the key: unlike 64-bit products, 32-bit ones vectorise on most processors.
    """
    bits = _mix(np.uint32(np.uint32(key) + np.uint32(counter)))
    bits = _mix(np.uint32(bits ^ np.uint32(key >> np.uint64(32))))
    return float(np.int32(bits)) * 2.0**-32 + (0.5 + 2.0**-33)


@inline_kernel
def gain(slots: Slots, slot: int, link: int) -> float:
    if slots.gains.size:
        return slots.gains[slot, link]
    return -math.log(slot_uniform(slots.keys[slot], link))


@inline_kernel
def threshold_of(slots: Slots, power_gain: float) -> float:
    """A gain in the form that `mark_strong` takes, which spares it a logarithm per link."""
    return power_gain if slots.gains.size else math.exp(-power_gain)


@inline_kernel
def mark_strong(
    slots: Slots, slot: int, links: np.ndarray, threshold: np.ndarray, strong: np.ndarray
) -> None:
    """Whether each link's gain reaches its threshold. These loops compile to vector instructions."""
    if slots.gains.size:
        for i in range(len(links)):
            strong[i] = slots.gains[slot, links[i]] >= threshold[i]
    else:
        key = slots.keys[slot]
        for i in range(len(links)):
            strong[i] = slot_uniform(key, links[i]) <= threshold[i]


def fresh_slots(fading: Fading | None, links: int, rng: np.random.Generator, count: int) -> Batches:
    size = _batch_size(fading, links)
    for start in range(0, count, size):
        keys = new_streams(rng, min(size, count - start))
        gains = _NO_GAINS if fading is None else _checked_gains(fading, rng, (len(keys), links))
        yield slice(start, start + size), Slots(keys, gains)


def table_slots(fading: Fading | None, links: int, seed: int, rows: np.ndarray) -> Batches:
    """The given rows of the endless table that `seed` defines."""
    keys = _row_keys(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0], rows)
    size = _batch_size(fading, links)
    if fading is None:
        for start in range(0, len(rows), size):
            yield slice(start, start + size), Slots(keys[start : start + size], _NO_GAINS)
    elif len(rows):
        # Each block of rows has its own generator, so a row is found without those before it.
        order = np.argsort(rows, kind="stable")
        blocks, starts = np.unique(rows[order] // size, return_index=True)
        for block, places in zip(blocks, np.split(order, starts[1:]), strict=True):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(block),)))
            yield places, Slots(keys[places], _checked_gains(fading, rng, (size, links))[rows[places] % size])


def fingerprint(fading: Fading | None) -> tuple[int, int] | None:
    """Tells fading models apart, even one function whose parameters have been changed since."""
    if fading is None:
        return None
    first, second = (_checked_gains(fading, np.random.default_rng(0), (64, 64)).tobytes() for _ in range(2))
    if first != second:
        raise InputError(
            "phy.fading: must draw only from the generator that it is given, so that seeds repeat"
        )
    return id(fading), hash(first)


@allocating_kernel
def _row_keys(origin: np.uint64, rows: np.ndarray) -> np.ndarray:
    keys = np.empty(len(rows), np.uint64)
    for i, row in enumerate(rows):
        keys[i] = scramble(origin + np.uint64(row) * STRIDE)
    return keys


def _batch_size(fading: Fading | None, links: int) -> int:
    return _BATCH_SLOTS if fading is None else max(1, _BATCH_GAINS // max(links, 1))


def _checked_gains(fading: Fading, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    gains = np.asarray(fading(rng, shape))
    if gains.shape != shape:
        raise InputError(f"phy.fading: was asked for shape {shape} and returned {gains.shape}")
    if gains.dtype.kind not in "fiu":
        raise InputError(f"phy.fading: must return real power gains |h|^2, not {gains.dtype}")
    if not np.all((gains >= 0) & (gains < np.inf)):
        raise InputError("phy.fading: returned a power gain that is negative, infinite or NaN")
    return np.array(gains, dtype=float, order="C")
