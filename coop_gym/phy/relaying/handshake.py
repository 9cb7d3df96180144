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
_ANSWERS = 2**13  # worked on at once, likewise


class Answers(NamedTuple):
    """Of the nodes that self-select in each slot."""

    relays: np.ndarray  # how many they are
    snr: np.ndarray  # the sum of theirs at the destination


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

    def self_select(
        self, slots: Slots, asking: dict[int, np.ndarray], marks: np.ndarray | None = None
    ) -> Answers:
        """Step 5: the nodes whose rate from the source reaches a level, in the slots `asking` for it.

        They are set in `marks` (slots, nodes).
        """
        answers, links = Answers(np.zeros(len(slots), np.int64), np.zeros(len(slots))), self.hops.second_link
        for level, among in asking.items():
            for slot, node in self._answering(slots, level, among) if len(among) else ():
                snr, moment = slots.gain(slot, links.take(node)), self._moments(slot)
                snr *= self.hops.second_snr.take(node if moment is None else moment * len(links) + node)
                np.add.at(answers.snr, slot, snr)
                np.add.at(answers.relays, slot, 1)
                if marks is not None:
                    marks[slot, node] = True
        return answers

    def weakest_rate(self, slots: Slots, among: np.ndarray, relays: np.ndarray) -> np.ndarray:
        """For each slot, the lowest rate from the source of its `relays` nodes that hear it at all.

        That is the last level that as many nodes reach, which is nearly always the first. It is 1 in the
        slots that are not `among` those asked about.
        """
        weakest = np.ones(len(slots), np.int64)
        for level in range(2, len(self._levels.rates)):
            if not len(among):
                break
            reached = slots.reach(among, self._within_reach(level, slots.peak)[1], self._moments(among))
            among = among[reached.sum(axis=0, dtype=np.int32) == relays.take(among)]
            weakest[among] = level
        return weakest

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

    def _moments(self, slot: np.ndarray) -> np.ndarray | None:
        return None if self._moment is None else self._moment.take(slot)

    def _answering(self, slots: Slots, level: int, among: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """The slot and node of each answer, in batches. One array of all would be fresh memory every time."""
        nodes, thresholds = self._within_reach(level, slots.peak)
        size, moment = max(1, _BLOCK // len(among)), self._moments(among)
        for first in range(0, len(nodes), size):
            some = Thresholds(*(column[first : first + size] for column in thresholds))
            (found,) = slots.reach(among, some, moment).ravel().nonzero()
            for start in range(0, len(found), _ANSWERS):
                places = found[start : start + _ANSWERS]
                row = places // len(among)
                yield among.take(places - row * len(among)), nodes[first:].take(row)

    def _within_reach(self, level: int, peak: float) -> tuple[np.ndarray, Thresholds]:
        """The nodes that can reach this level with a gain up to `peak`, and what each one needs."""
        if (level, peak) not in self._candidates:
            least = self._levels.least_snr[level] if level < len(self._levels.rates) else np.inf
            with np.errstate(divide="ignore", over="ignore"):
                needed = least / self.hops.first_snr.T
            nodes = np.flatnonzero((needed < peak).any(axis=1))
            self._candidates[level, peak] = nodes, Thresholds.of(self.hops.first_link[nodes], needed[nodes])
        return self._candidates[level, peak]
