"""The randomness of a run of slots: each link's power gain |h|^2 before path loss.

Rayleigh gains are never stored: each is a hash of the slot's key and the link's number. So a link
is the same from both ends, a slot can be replayed from its key, and only gains that matter are drawn.

Throughout, `slot` indexes the run and broadcasts against `links`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import inline_kernel, kernel
from ..._kernels.memory import assume_no_overlap

# The rarest draw is 2^-33, so no Rayleigh gain is larger.
RAYLEIGH_PEAK = 33 * math.log(2)

_13, _16, _FIRST, _SECOND = map(np.uint32, (13, 16, 0x85EBCA6B, 0xC2B2AE35))


class Thresholds(NamedTuple):
    """The gain that each of some links must reach, at each of some moments."""

    links: np.ndarray  # (links, 1) uint32
    gain: np.ndarray  # (links, moments)
    bits: np.ndarray  # int32: the largest hash whose Rayleigh gain reaches it, which spares a logarithm

    @classmethod
    def of(cls, links: np.ndarray, gain: np.ndarray) -> "Thresholds":
        bits = np.maximum(np.floor(np.exp(-gain) * 2.0**32 - 0.5), 0) - 2.0**31
        return cls(links[:, None], gain, bits.astype(np.int32))


class Slots:
    """Slots of independent Rayleigh fading, one for each uint64 key."""

    peak = RAYLEIGH_PEAK

    def __init__(self, keys: np.ndarray) -> None:
        self.keys = keys
        self._low, high = keys.astype(np.uint32), (keys >> np.uint64(32)).astype(np.uint32)
        self._high = high ^ (high >> _16)

    def __len__(self) -> int:
        return len(self.keys)

    def uniform(self, slot: Any, counters: Any) -> np.ndarray:
        """The slots' independent draws with these uint32 numbers, from (0, 1) in steps of 2^-32."""
        draws = self._hash(slot, counters).astype(float)
        draws *= 2.0**-32
        draws += 0.5 + 2.0**-33
        return draws

    def gain(self, slot: Any, links: Any) -> np.ndarray:
        draws = self.uniform(slot, links)
        return np.negative(np.log(draws, out=draws), out=draws)

    def reach(self, slot: np.ndarray, thresholds: Thresholds, moment: np.ndarray | None = None) -> np.ndarray:
        """bool (links, slots): whether each gain reaches its threshold, at its slot's `moment` if any."""
        if moment is None:
            return self._hash(slot, thresholds.links) <= thresholds.bits
        # Strictly, so that a node that is absent at that moment never answers.
        return self._hash(slot, thresholds.links) < thresholds.bits.take(moment, axis=1)

    def _hash(self, slot: Any, counters: Any) -> np.ndarray:
        return _mix(*self._halves(slot), counters).view(np.int32)

    def _halves(self, slot: Any) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(slot, slice):
            return self._low[slot], self._high[slot]
        return self._low.take(slot), self._high.take(slot)


class BulkSlots(Slots):
    """The same slots for long live runs, where compiling the two hot loops pays."""

    def _hash(self, slot: Any, counters: Any) -> np.ndarray:
        if not np.shape(slot) == np.shape(counters) == (np.size(slot),):
            return super()._hash(slot, counters)
        hashes = np.empty(len(slot), np.int32)
        _hash_pairs(self._low, self._high, slot, counters, hashes)
        return hashes

    def reach(self, slot: np.ndarray, thresholds: Thresholds, moment: np.ndarray | None = None) -> np.ndarray:
        if moment is not None:
            return super().reach(slot, thresholds, moment)
        reached = np.empty((len(thresholds.links), len(slot)), bool)
        _reach(*self._halves(slot), thresholds.links, thresholds.bits, reached)
        return reached


def _mix(low: Any, high: Any, counter: Any) -> Any:
    """MurmurHash3's finaliser, once for each half of a key: 32-bit products vectorise everywhere.

    The shift that ends the first round and the one that begins the second cancel, except on `high`, which
    comes with it applied. This runs on arrays, and in a kernel on numbers, which the casts keep at 32 bits.
    """
    bits = np.uint32(low + counter)
    bits ^= bits >> _16
    bits *= _FIRST
    bits = np.uint32(bits)
    bits ^= bits >> _13
    bits *= _SECOND
    bits ^= high
    bits *= _FIRST
    bits = np.uint32(bits)
    bits ^= bits >> _13
    bits *= _SECOND
    bits = np.uint32(bits)
    bits ^= bits >> _16
    return bits


_mix_one = inline_kernel(_mix)


@kernel
def _reach(low: np.ndarray, high: np.ndarray, links: np.ndarray, bits: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(links)):
        link, largest = links[i, 0], bits[i, 0]
        for slot in range(len(low)):
            out[i, slot] = np.int32(_mix_one(low[slot], high[slot], link)) <= largest


@kernel
def _hash_pairs(
    low: np.ndarray, high: np.ndarray, slot: np.ndarray, links: np.ndarray, out: np.ndarray
) -> None:
    assume_no_overlap()
    for i in range(len(slot)):
        out[i] = _mix_one(low[np.uint64(slot[i])], high[np.uint64(slot[i])], links[i])


class _WorkedOut(Slots):
    """Slots whose gains are not one hash each."""

    def reach(self, slot: np.ndarray, thresholds: Thresholds, moment: np.ndarray | None = None) -> np.ndarray:
        needed = thresholds.gain if moment is None else thresholds.gain.take(moment, axis=1)
        return self.gain(slot, thresholds.links) >= needed


class StoredSlots(_WorkedOut):
    """Slots with given `gains` (slots, columns). `column` gives each link's, by default its number."""

    peak = math.inf

    def __init__(self, keys: np.ndarray, gains: np.ndarray, column: np.ndarray | None = None) -> None:
        super().__init__(keys)
        self._gains, self._column = gains, column

    def gain(self, slot: Any, links: Any) -> np.ndarray:
        return self._gains[slot, links if self._column is None else self._column[links]]


class PatchedSlots(_WorkedOut):
    """The slots `under`, in which some links have given `gains`. Their `column` there is -1 for the rest."""

    peak = math.inf

    def __init__(self, under: Slots, gains: np.ndarray, column: np.ndarray) -> None:
        super().__init__(under.keys)
        self._under, self._gains, self._column = under, gains, column

    def gain(self, slot: Any, links: Any) -> np.ndarray:
        gain, column = self._under.gain(slot, links), self._column[links]
        return np.where(column < 0, gain, self._gains[slot, column]) if (column >= 0).any() else gain


class NextSlots(_WorkedOut):
    """For each of the slots `before`, the one that follows under h' = c h + sqrt(1 - c^2) w."""

    def __init__(self, before: Slots, correlation: float, keys: np.ndarray, phase_keys: np.ndarray) -> None:
        super().__init__(keys)
        self._before, self._correlation, self._phases = before, correlation, Slots(phase_keys)

    def gain(self, slot: Any, links: Any) -> np.ndarray:
        kept = self._correlation**2 * self._before.gain(slot, links)
        fresh = (1 - self._correlation**2) * super().gain(slot, links)
        # The law of cosines: only the angle between h and w matters, and it is uniform.
        cosine = np.cos(np.pi * self._phases.uniform(slot, links))
        return np.maximum(kept + fresh + 2 * np.sqrt(kept * fresh) * cosine, 0)
