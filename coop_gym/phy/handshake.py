"""What the nodes measure during the handshake, as kernels over slots. Rates are bits per symbol."""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import allocating_kernel, inline_kernel, kernel
from .fading import Slots, gain, mark_strong, slot_uniform, threshold_of
from .links import Route


class _Answers(NamedTuple):
    relays: np.ndarray  # (slots,) int64
    relay_snr: np.ndarray  # (slots,)
    selected: np.ndarray  # (slots, nodes) bool, or empty


@inline_kernel
def link_rate(snr: float, highest: int) -> int:
    """floor(log2(1 + snr)), up to `highest`."""
    return math.frexp(min(1.0 + snr, float(1 << highest)))[1] - 1


@allocating_kernel
def measure_direct(slots: Slots, route: Route, highest: int) -> tuple[np.ndarray, np.ndarray]:
    """Steps 1 and 2: the direct rate, and the SNR that the source itself would add in Phase II."""
    rate, source_snr = np.empty(len(slots.keys), np.int64), np.empty(len(slots.keys))
    for slot in range(len(rate)):
        power = gain(slots, slot, route.direct_link)
        rate[slot] = link_rate(route.direct_snr * power, highest)
        source_snr[slot] = route.source_snr * power
    return rate, source_snr


@allocating_kernel
def self_select(
    slots: Slots, route: Route, highest: int, needed: np.ndarray, selected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step 5: the nodes whose rate from the source is at least the slot's `needed` one.

    Returns their count and their summed SNR at the destination, and marks them in `selected`
    (slots, nodes) unless that is empty.
    """
    nodes = len(route.first_link)
    threshold = np.empty((highest + 1, nodes))
    asked = np.zeros(highest + 2, np.bool_)
    for rate in needed:
        asked[min(rate, highest + 1)] = True
    for rate in np.flatnonzero(asked[:-1]):
        for node in range(nodes):
            threshold[rate, node] = threshold_of(slots, ((1 << rate) - 1) / route.first_snr[node])
    answers = _Answers(np.zeros(len(needed), np.int64), np.zeros(len(needed)), selected)
    scratch = np.empty(nodes, np.uint8), np.empty(nodes, np.uint32)
    _select_in_each_slot(slots, route, threshold, needed, scratch, answers)
    return answers.relays, answers.relay_snr


@kernel
def _select_in_each_slot(
    slots: Slots, route: Route, threshold: np.ndarray, needed: np.ndarray, scratch: tuple, answers: _Answers
) -> None:
    (strong, chosen), (count, relay_snr, selected) = scratch, answers
    for slot in range(len(needed)):
        if needed[slot] >= len(threshold):
            continue
        mark_strong(slots, slot, route.first_link, threshold[needed[slot]], strong)
        found = np.uint64(0)
        for node in range(len(strong)):
            # Written always and kept sometimes: a branch here would be unpredictable.
            chosen[found] = node
            found += strong[node]
        count[slot] = found
        for relay in chosen[:found]:
            relay_snr[slot] += route.second_snr[relay] * gain(slots, slot, route.second_link[relay])
            if selected.size:
                selected[slot, relay] = True


@allocating_kernel
def measure_second_hop(
    keys: np.ndarray,
    counter: int,
    source_snr: np.ndarray,
    relay_snr: np.ndarray,
    length: np.ndarray,
    highest: int,
) -> np.ndarray:
    """Step 6: the Phase II rate under a randomised STBC of each slot's `length` (L).

    Each of the L - 1 non-zero entries of R h is CN(0, |h|^2 / L) given h, so |R h|^2 is |h|^2 / L times
    a sum of L - 1 unit exponentials. These come from the slot's draws numbered `counter` and up.
    """
    rate = np.empty(len(keys), np.int64)
    for slot, key in enumerate(keys):
        snr = source_snr[slot]
        if relay_snr[slot] > 0:
            product = 1.0
            for row in range(length[slot] - 1):
                product *= slot_uniform(key, counter + row)
            snr -= relay_snr[slot] / length[slot] * math.log(product)
        rate[slot] = link_rate(snr, highest)
    return rate
