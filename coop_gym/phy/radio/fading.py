"""Slots of Rayleigh fading or of a user's function: fresh, as rows of a seeded table, or drifting."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._kernels.jit import allocating_kernel
from ..._kernels.sampling import STRIDE, new_streams, scramble
from ...errors import InputError, TooLargeError
from ...scenario.fading import FadingFunction
from .links import Links
from .slots import BulkSlots, NextSlots, Slots, StoredSlots

MAX_LIVE_LINKS = 50_000_000  # over all copies; each holds some state
_BATCH_SLOTS, _BATCH_NODES = 2**12, 2**18  # few enough that the intermediate arrays stay in cache
_BATCH_GAINS, LIVE_GAINS = 2**17, 2**20
_PROBE_SLOTS, _PROBE_GAINS = 2048, 2**20  # with which a function is tried for memory
_BULK_SLOTS = 1024  # more than one environment draws ahead, so that it waits for no compiler
_BULK_TABLE = 2 * 10**7  # rows times nodes, from which a table gains more than compiling costs

Batches = Iterator[tuple[slice | np.ndarray, Slots]]  # each with its place among the slots asked for


def fresh_slots(fading: FadingFunction | None, links: Links, rng: np.random.Generator, count: int) -> Batches:
    size, rayleigh = _batch_size(fading, links), BulkSlots if count >= _BULK_SLOTS else Slots
    for start in range(0, count, size):
        keys = new_streams(rng, min(size, count - start))
        if fading is None:
            yield slice(start, start + size), rayleigh(keys)
        else:
            yield slice(start, start + size), StoredSlots(keys, _gains(fading, rng, (len(keys), links.count)))


def table_slots(fading: FadingFunction | None, links: Links, seed: int, rows: np.ndarray) -> Batches:
    """The given rows of the endless table that `seed` defines."""
    keys, size = row_keys(seed, rows), _batch_size(fading, links)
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
        keys, phase_keys = (row_keys(seed, rows[places], stream) for stream in (1, 2))
        yield places, NextSlots(before, correlation, keys, phase_keys)


def check_live_size(field: str, copies: int, links: int) -> None:
    if copies * links > MAX_LIVE_LINKS:
        raise TooLargeError(
            f"{field}: {copies:,} copies of {links:,} links are too many for the live channel, "
            f"whose limit is {MAX_LIVE_LINKS:,} in all; use the table channel"
        )


class DriftingFading:
    """Copies of some links' complex gains, which follow h' = c h + sqrt(1 - c^2) w from slot to slot."""

    def __init__(self, correlation: float, links: np.ndarray, copies: int) -> None:
        check_live_size("phy.fading_correlation", copies, len(links))
        self._correlation, self._shape = correlation, (2, copies, len(links))
        self._column = np.zeros(links.max() + 1, np.intp)
        self._column[links] = np.arange(len(links))
        # sqrt(2) h in the last slot, as real and imaginary parts. None starts from the stationary law.
        self.state: np.ndarray | None = None

    def slots(self, rng: np.random.Generator, count: int) -> Batches:
        """The next `count` slots of every copy, ordered by slot and then by copy."""
        _, copies, links = self._shape
        size, kept = max(1, LIVE_GAINS // (copies * links)), self._correlation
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


def fingerprint(fading: FadingFunction, links: int) -> tuple[int, int]:
    """Tells functions apart, even one whose parameters have been changed since."""
    shape = _probe_shape(links, 64)
    first, second = (_gains(fading, np.random.default_rng(0), shape).tobytes() for _ in range(2))
    if first != second:
        raise InputError(
            "phy.fading: must draw only from the generator that it is given, and keep no state between "
            "calls, so that seeds repeat; for fading with memory, subclass coop_gym.Fading"
        )
    return id(fading), hash(first)


def warn_of_memory(fading: FadingFunction, links: int) -> None:
    """Warn if the function's gains are correlated from slot to slot, on any one link or a little on all."""
    shape = _probe_shape(links, _PROBE_SLOTS)
    gains = np.stack([_gains(fading, np.random.default_rng(seed), shape) for seed in range(2)])
    ranks = np.unique(gains, return_inverse=True)[1].reshape(gains.shape)  # Tails would drown the test.
    # Less another call's slots, since links with different means are no memory.
    change = (ranks[0] - ranks[1]) / (math.sqrt(2) * ranks.std() or 1)
    products = change[:-1] * change[1:]
    # Without memory each product is as likely negative, so a sum passes 6 norms with odds below 1e-7.
    found = np.count_nonzero(abs(products.sum(axis=0)) > 6 * np.linalg.norm(products, axis=0))
    mean = products.mean(axis=1)
    if found or abs(mean.mean()) > 0.02 + 5 * mean.std() / math.sqrt(len(mean)):
        where = f" on {found} of its {links} links" if found else ""
        warnings.warn(
            f"phy.fading: the function's gains are correlated from slot to slot{where}, and that memory is "
            "not kept: the table channel and the solvers take slots as independent, and the live channel "
            "keeps it only in part. Subclass coop_gym.Fading, which keeps it",
            stacklevel=2,
        )


def _probe_shape(links: int, slots: int) -> tuple[int, int]:
    """With the cell's own links, since a function may pick out one column."""
    links = max(links, 1)
    return min(max(_PROBE_GAINS // links, 4), slots), links


def row_keys(seed: int, rows: np.ndarray, stream: int = 0) -> np.ndarray:
    origin = np.random.SeedSequence(seed).generate_state(stream + 1, np.uint64)[stream]
    uncompiled: Any = getattr(scramble, "py_func", scramble)
    return uncompiled(origin + rows.astype(np.uint64) * STRIDE)


def _batch_size(fading: FadingFunction | None, links: Links) -> int:
    if fading is None:
        return min(max(_BATCH_NODES // max(links.nodes, 1), 256), _BATCH_SLOTS)
    return max(1, _BATCH_GAINS // max(links.count, 1))


def _gains(fading: FadingFunction, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    gains = np.asarray(fading(rng, shape))
    if gains.shape != shape:
        raise InputError(f"phy.fading: was asked for shape {shape} and returned {gains.shape}")
    return checked_gains(gains, "phy.fading:")


def checked_gains(gains: np.ndarray, who: str) -> np.ndarray:
    if gains.dtype.kind not in "fiu":
        raise InputError(f"{who} must return real power gains |h|^2, not {gains.dtype}")
    if gains.size and not 0 <= gains.min() <= gains.max() < np.inf:
        raise InputError(f"{who} returned a power gain that is negative, infinite or NaN")
    return np.array(gains, dtype=float, order="C")
