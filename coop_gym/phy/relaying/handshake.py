"""What the nodes measure during one user's handshake, in many slots at once. Rates are given as levels.

This is NumPy and not a kernel, so that the first environment and the first solve wait for no compiler.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..radio.levels import RateLevels
from ..radio.links import Hops
from ..radio.slots import Slots, Thresholds

_BLOCK = 2**17  # links tested at once, over all slots, which stay in cache
_ANSWERS = 2**14  # worked on at once, likewise
_NONE = np.empty(0, np.intp)


class Answers(NamedTuple):
    """One entry for each node that self-selects in a slot."""

    slot: np.ndarray
    node: np.ndarray


class Handshake:
    """The user's weights R take each slot's draws numbered `counter` and up.

    `moment` gives each slot's place among the moments of `hops`. With none, the first holds in every slot.
    """

    def __init__(
        self, hops: Hops, levels: RateLevels, counter: int, moment: np.ndarray | None = None
    ) -> None:
        self.hops, self._levels, self._counter, self._moment = hops, levels, counter, moment
        self._candidates: dict[tuple[int, float], tuple[np.ndarray, Thresholds]] = {}

    def measure_direct(self, slots: Slots) -> tuple[np.ndarray, np.ndarray]:
        """Steps 1 and 2: the direct rate, and the direct link's gain."""
        gain = slots.gain(slice(None), np.uint32(self.hops.direct_link))
        return self._levels.level(self._in(slice(None), self.hops.direct_snr) * gain), gain

    def self_select(self, slots: Slots, asking: dict[int, np.ndarray]) -> Answers:
        """Step 5: the nodes whose rate from the source reaches a level, in the slots `asking` for it."""
        found_slots, found_nodes = [_NONE], [_NONE]
        for level, among in asking.items():
            if not len(among):
                continue
            nodes, thresholds = self._within_reach(level, slots.peak)
            size = max(1, _BLOCK // len(among))
            moment = None if self._moment is None else self._moment.take(among)
            for first in range(0, len(nodes), size):
                some = Thresholds(*(column[first : first + size] for column in thresholds))
                (found,) = slots.reach(among, some, moment).ravel().nonzero()
                row = found // len(among)
                found_slots.append(among.take(found - row * len(among)))
                found_nodes.append(nodes[first:].take(row))
        return Answers(np.concatenate(found_slots), np.concatenate(found_nodes))

    def weakest_rate(self, slots: Slots, answers: Answers) -> np.ndarray:
        """For each slot, the lowest rate from the source among the nodes that answered."""
        weakest = np.full(len(slots), np.inf)
        for slot, snr in self._snrs(slots, answers, self.hops.first_link, self.hops.first_snr):
            np.minimum.at(weakest, slot, snr)
        return np.maximum(self._levels.level(weakest), 1)

    def relay_snr(self, slots: Slots, answers: Answers) -> np.ndarray:
        """For each slot, the summed SNR at the destination of the nodes that answered."""
        total = np.zeros(len(slots))
        for slot, snr in self._snrs(slots, answers, self.hops.second_link, self.hops.second_snr):
            np.add.at(total, slot, snr)
        return total

    def measure_second_hop(
        self, slots: Slots, slot: Any, direct_gain: np.ndarray, relay_snr: np.ndarray, length: np.ndarray
    ) -> np.ndarray:
        """Step 6: the Phase II rate in these slots, under a randomised STBC of `length` (L). All broadcast.

        Each of the L - 1 non-zero entries of R h is CN(0, |h|^2 / L) given h, so |R h|^2 is |h|^2 / L times
        a sum of L - 1 unit exponentials.
        """
        product = slots.uniform(slot, np.uint32(self._counter))
        for row in range(1, length.max() - 1):
            draw = slots.uniform(slot, np.uint32(self._counter + row))
            product = product * np.where(row < length - 1, draw, 1.0)
        own_snr = self._in(slot, self.hops.source_snr) * direct_gain
        return self._levels.level(own_snr - relay_snr / length * np.log(product))

    def _in(self, slot: Any, by_moment: np.ndarray) -> np.ndarray:
        return by_moment[0 if self._moment is None else self._moment[slot]]

    def _snrs(
        self, slots: Slots, answers: Answers, links: np.ndarray, mean_snr: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each answer's slot, and the SNR on its node's link, in batches."""
        for start in range(0, len(answers.slot), _ANSWERS):
            slot, node = (each[start : start + _ANSWERS] for each in answers)
            snr = slots.gain(slot, links.take(node))
            snr *= mean_snr.take(
                node if self._moment is None else self._moment.take(slot) * len(links) + node
            )
            yield slot, snr

    def _within_reach(self, level: int, peak: float) -> tuple[np.ndarray, Thresholds]:
        """The nodes that can reach this level with a gain up to `peak`, and what each one needs."""
        if (level, peak) not in self._candidates:
            least = self._levels.least_snr[level] if level < len(self._levels.rates) else np.inf
            with np.errstate(divide="ignore", over="ignore"):
                needed = least / self.hops.first_snr.T
            nodes = np.flatnonzero((needed < peak).any(axis=1))
            self._candidates[level, peak] = nodes, Thresholds.of(self.hops.first_link[nodes], needed[nodes])
        return self._candidates[level, peak]
