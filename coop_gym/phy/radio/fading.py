"""Where slots come from: fresh fading, the rows of a seeded table, or fading that drifts."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import allocating_kernel
from ..._kernels.sampling import STRIDE, new_streams, scramble
from ...errors import InputError, TooLargeError
from ...scenario import Fading
from .links import Links
from .slots import BulkSlots, NextSlots, Slots, StoredSlots

MAX_DRIFTING_LINKS = 50_000_000  # over all copies; each holds a complex gain
_BATCH_SLOTS, _BATCH_NODES = 2**12, 2**18  # few enough that the intermediate arrays stay in cache
_BATCH_GAINS = 2**17
_BULK_SLOTS = 1024  # more than one environment draws ahead, so that it waits for no compiler
_BULK_TABLE = 2 * 10**7  # rows times nodes, from which a table gains more than compiling costs

Batches = Iterator[tuple[slice | np.ndarray, Slots]]  # each with its place among the slots asked for


def fresh_slots(fading: Fading | None, links: Links, rng: np.random.Generator, count: int) -> Batches:
    size, rayleigh = _batch_size(fading, links), BulkSlots if count >= _BULK_SLOTS else Slots
    for start in range(0, count, size):
        keys = new_streams(rng, min(size, count - start))
        if fading is None:
            yield slice(start, start + size), rayleigh(keys)
        else:
            yield slice(start, start + size), StoredSlots(keys, _gains(fading, rng, (len(keys), links.count)))


def table_slots(fading: Fading | None, links: Links, seed: int, rows: np.ndarray) -> Batches:
    """The given rows of the endless table that `seed` defines."""
    keys, size = _row_keys(seed, rows), _batch_size(fading, links)
    if fading is None:
        rayleigh = BulkSlots if len(rows) * links.nodes >= _BULK_TABLE else Slots
        for start in range(0, len(rows), size):
            yield slice(start, start + size), rayleigh(keys[start : start + size])
    elif len(rows):
        # Each block of rows has its own generator, so a row is found without those before it.
        order = np.argsort(rows, kind="stable")
        blocks, starts = np.unique(rows[order] // size, return_index=True)
        for block, places in zip(blocks, np.split(order, starts[1:]), strict=True):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(block),)))
            gains = _gains(fading, rng, (size, links.count))
            yield places, StoredSlots(keys[places], gains[rows[places] % size])


def next_slots(correlation: float, links: Links, seed: int, rows: np.ndarray) -> Batches:
    """For each of those rows of a Rayleigh table, a slot that follows it."""
    for places, before in table_slots(None, links, seed, rows):
        keys, phase_keys = (_row_keys(seed, rows[places], stream) for stream in (1, 2))
        yield places, NextSlots(before, correlation, keys, phase_keys)


class DriftingFading:
    """Copies of some links' complex gains, which follow h' = c h + sqrt(1 - c^2) w from slot to slot."""

    def __init__(self, correlation: float, links: np.ndarray, copies: int) -> None:
        if copies * len(links) > MAX_DRIFTING_LINKS:
            raise TooLargeError(
                f"phy.fading_correlation: {copies:,} copies of {len(links):,} links are too many for the "
                f"live channel, whose limit is {MAX_DRIFTING_LINKS:,} in all; use the table channel"
            )
        self._correlation, self._shape = correlation, (2, copies, len(links))
        self._column = np.zeros(links.max() + 1, np.intp)
        self._column[links] = np.arange(len(links))
        # sqrt(2) h in the last slot, as real and imaginary parts. None starts from the stationary law.
        self.state: np.ndarray | None = None

    def slots(self, rng: np.random.Generator, count: int) -> Batches:
        """The next `count` slots of every copy, ordered by slot and then by copy."""
        _, copies, links = self._shape
        size, kept = max(1, 8 * _BATCH_GAINS // (copies * links)), self._correlation
        if self.state is None:
            self.state = rng.standard_normal(self._shape)
        for start in range(0, count, size):
            gains = np.empty((min(size, count - start) * copies, links))
            real, imaginary = self.state.reshape(2, -1)
            _drift(rng, kept, math.sqrt(1 - kept**2), real, imaginary, gains.reshape(-1, copies * links))
            keys = new_streams(rng, len(gains))
            yield slice(start * copies, (start + size) * copies), StoredSlots(keys, gains, self._column)


@allocating_kernel
def _drift(
    rng: np.random.Generator, kept: float, fresh: float, x: np.ndarray, y: np.ndarray, gains: np.ndarray
) -> None:
    """Move x + iy on by a slot for each row of `gains`. These are NumPy's normals, in a third of the time."""
    for slot in range(len(gains)):
        for i in range(len(x)):
            x[i] = fresh * rng.standard_normal() + kept * x[i]
        for i in range(len(y)):
            y[i] = fresh * rng.standard_normal() + kept * y[i]
            gains[slot, i] = 0.5 * (x[i] * x[i] + y[i] * y[i])


def fingerprint(fading: Fading | None) -> tuple[int, int] | None:
    """Tells fading models apart, even one function whose parameters have been changed since."""
    if fading is None:
        return None
    first, second = (_gains(fading, np.random.default_rng(0), (64, 64)).tobytes() for _ in range(2))
    if first != second:
        raise InputError(
            "phy.fading: must draw only from the generator that it is given, and keep no state between "
            "calls, so that seeds repeat; for fading with memory, set phy.fading_correlation"
        )
    return id(fading), hash(first)


def warn_of_memory(fading: Fading) -> None:
    """Warn if the function's gains are correlated from one slot, its first axis, to the next."""
    gains = np.stack([_gains(fading, np.random.default_rng(seed), (1024, 32)) for seed in range(2)])
    ranks = np.searchsorted(np.sort(gains, axis=None), gains).astype(float)  # Tails would drown the test.
    one, other = (ranks - ranks.mean()) / (ranks.std() or 1)
    # Less the product with another call's slots, since links with different means are no memory.
    excess = ((one[:-1] - other[:-1]) * (one[1:] - other[1:])).mean(axis=1) / 2
    if abs(excess.mean()) > 0.02 + 5 * excess.std() / math.sqrt(len(excess)):
        warnings.warn(
            f"phy.fading: the function's gains are correlated from slot to slot ({excess.mean():.2f}), and "
            "that memory is not kept: the table channel and the solvers take slots as independent, and the "
            "live channel keeps it only in part. Use phy.fading_correlation, rates.transition or rates.trace",
            stacklevel=2,
        )


def _row_keys(seed: int, rows: np.ndarray, stream: int = 0) -> np.ndarray:
    origin = np.random.SeedSequence(seed).generate_state(stream + 1, np.uint64)[stream]
    uncompiled: Any = getattr(scramble, "py_func", scramble)
    return uncompiled(origin + rows.astype(np.uint64) * STRIDE)


def _batch_size(fading: Fading | None, links: Links) -> int:
    if fading is None:
        return min(max(_BATCH_NODES // max(links.nodes, 1), 256), _BATCH_SLOTS)
    return max(1, _BATCH_GAINS // max(links.count, 1))


def _gains(fading: Fading, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    gains = np.asarray(fading(rng, shape))
    if gains.shape != shape:
        raise InputError(f"phy.fading: was asked for shape {shape} and returned {gains.shape}")
    if gains.dtype.kind not in "fiu":
        raise InputError(f"phy.fading: must return real power gains |h|^2, not {gains.dtype}")
    if not np.all((gains >= 0) & (gains < np.inf)):
        raise InputError("phy.fading: returned a power gain that is negative, infinite or NaN")
    return np.array(gains, dtype=float, order="C")
