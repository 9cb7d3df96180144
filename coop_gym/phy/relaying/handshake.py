"""What the nodes measure during one user's handshake, in many slots at once. Rates are bits per symbol.

This is NumPy and not a kernel, so that the first environment and the first solve wait for no compiler.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..radio.links import Route
from ..radio.slots import Slots, Thresholds

_BLOCK = 2**17  # links tested at once, over all slots, which stay in cache
_ANSWERS = 2**14  # worked on at once, likewise
_NONE = np.empty(0, np.intp)


class Answers(NamedTuple):
    """One entry for each node that self-selects in a slot."""

    slot: np.ndarray
    node: np.ndarray


def _snrs(
    slots: Slots, answers: Answers, links: np.ndarray, mean_snr: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each answer's slot, and the SNR on its node's link, in batches."""
    for start in range(0, len(answers.slot), _ANSWERS):
        slot, node = (each[start : start + _ANSWERS] for each in answers)
        snr = slots.gain(slot, links.take(node))
        snr *= mean_snr.take(node)
        yield slot, snr


class Handshake:
    """The user's weights R take each slot's draws numbered `counter` and up."""

    def __init__(self, route: Route, highest: int, counter: int) -> None:
        self.route, self._highest, self._counter = route, highest, counter
        self._candidates: dict[tuple[int, float], tuple[np.ndarray, Thresholds]] = {}

    def link_rate(self, snr: np.ndarray) -> np.ndarray:
        """floor(log2(1 + snr)) up to the highest rate, read exactly from the float's exponent."""
        return np.minimum(((1.0 + snr).view(np.int64) >> 52) - 1023, self._highest)

    def measure_direct(self, slots: Slots) -> tuple[np.ndarray, np.ndarray]:
        """Steps 1 and 2: the direct rate, and the direct link's gain."""
        gain = slots.gain(slice(None), np.uint32(self.route.direct_link))
        return self.link_rate(self.route.direct_snr * gain), gain

    def self_select(self, slots: Slots, asking: dict[int, np.ndarray]) -> Answers:
        """Step 5: the nodes whose rate from the source reaches a rate, in the slots `asking` for it."""
        found_slots, found_nodes = [_NONE], [_NONE]
        for rate, among in asking.items():
            nodes, thresholds = self._within_reach(rate, slots.peak)
            size = max(1, _BLOCK // max(len(among), 1))
            for first in range(0, len(nodes) if len(among) else 0, size):
                some = Thresholds(*(column[first : first + size] for column in thresholds))
                (found,) = slots.reach(among, some).ravel().nonzero()
                row = found // len(among)
                found_slots.append(among.take(found - row * len(among)))
                found_nodes.append(nodes[first:].take(row))
        return Answers(np.concatenate(found_slots), np.concatenate(found_nodes))

    def weakest_rate(self, slots: Slots, answers: Answers) -> np.ndarray:
        """For each slot, the lowest rate from the source among the nodes that answered."""
        weakest = np.full(len(slots), np.inf)
        for slot, snr in _snrs(slots, answers, self.route.first_link, self.route.first_snr):
            np.minimum.at(weakest, slot, snr)
        return np.maximum(self.link_rate(weakest), 1)

    def relay_snr(self, slots: Slots, answers: Answers) -> np.ndarray:
        """For each slot, the summed SNR at the destination of the nodes that answered."""
        total = np.zeros(len(slots))
        for slot, snr in _snrs(slots, answers, self.route.second_link, self.route.second_snr):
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
        return self.link_rate(self.route.source_snr * direct_gain - relay_snr / length * np.log(product))

    def _within_reach(self, rate: int, peak: float) -> tuple[np.ndarray, Thresholds]:
        """The nodes that can reach this rate with a gain up to `peak`, and what each one needs."""
        if (rate, peak) not in self._candidates:
            with np.errstate(divide="ignore", over="ignore"):
                needed = (2**rate - 1) / self.route.first_snr
            nodes = np.flatnonzero((needed < peak) & (rate <= self._highest))
            self._candidates[rate, peak] = nodes, Thresholds.of(self.route.first_link[nodes], needed[nodes])
        return self._candidates[rate, peak]
