"""What the AP announces for each direct rate, and the cooperation decision that follows.

Rates are worked out as exact fractions, then rounded once. So a two-hop rate that equals the direct
one never passes for higher, and equal rates are equal floats, which the solvers rely on.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..scenario import Phy
from .outcomes import Outcomes, packet_energy
from .signalling import count_messages


class Announcement(NamedTuple):
    first_hop_rate: Fraction  # beta^{i,1}; above the highest rate, it recruits nobody
    stbc_length: int  # L
    stbc_rate: Fraction  # R_c


def orthogonal_design_rate(length: int) -> Fraction:
    """The highest rate of a complex orthogonal design: (m + 1) / 2m for 2m - 1 or 2m antennas."""
    half = (length + 1) // 2
    return Fraction(half + 1, 2 * half)


def announce(first_hop_rate: float, stbc_length: int) -> Announcement:
    """With the code's true rate."""
    return Announcement(_as_meant(first_hop_rate), stbc_length, orthogonal_design_rate(stbc_length))


class Rule:
    """One announcement for each direct rate from 0 to the highest.

    A handshake is stored as one integer `code`: its relay count, Phase II rate and direct rate as
    digits. The Phase II digit is 0 when the source sends directly, so each outcome has one code.
    """

    def __init__(self, announcements: Sequence[Announcement], cooperation: bool = True) -> None:
        self.cooperation = cooperation
        self.base = base = len(announcements)
        # Link rates are whole, so reaching the Phase I rate means reaching its ceiling.
        self.needed = np.array([min(math.ceil(each.first_hop_rate), base) for each in announcements])
        self.length = np.array([each.stbc_length for each in announcements])

        direct, second = np.indices((base, base), dtype=float)
        first, two_hop, coded = np.stack([_hop_rates(each, base) for each in announcements], axis=1)
        self._helps = used = two_hop > direct
        rate = np.maximum(two_hop, direct)
        self._by_rates = {
            "direct_rate": direct,
            "rate": rate,
            "cooperated": used,
            "source_energy": packet_energy(rate),
            "relay_energy": packet_energy(coded * used),
            "first_hop_rate": first * used,
            "second_hop_rate": second * used,
            "time_split": np.divide(two_hop, first, out=np.ones(used.shape), where=used),
        }

    def decide(self, direct: np.ndarray, relays: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Step 6, as codes: cooperate if a relay answered and two hops are strictly faster."""
        pair = direct * self.base
        return relays * self.base**2 + pair + second * (self._helps.take(pair + second) & (relays > 0))

    def cooperated(self, code: np.ndarray) -> np.ndarray:
        return code % self.base > 0

    def outcomes(self, code: np.ndarray) -> Outcomes:
        relays = code.astype(np.int64) // self.base**2
        pair = code - relays * self.base**2
        fields = {name: values.take(pair) for name, values in self._by_rates.items()}
        return Outcomes(
            relays=relays,
            energy=fields["source_energy"] + relays * fields["relay_energy"],
            messages=count_messages(self.cooperation, relays, fields["rate"]),
            **fields,
        )


def scenario_rule(phy: Phy) -> Rule:
    rates = phy.max_bits_per_symbol + 1
    if not phy.cooperation:
        return Rule([announce(rates, phy.stbc_length)] * rates, cooperation=False)
    if phy.recruitment is not None:
        return Rule(list(map(announce, phy.recruitment.first_hop_rate, phy.recruitment.stbc_length)))
    xi, length = _as_meant(phy.xi), phy.stbc_length
    code_rate = orthogonal_design_rate(length) if phy.stbc_rate is None else _as_meant(phy.stbc_rate)
    return Rule([Announcement(max(direct, 1) / xi, length, code_rate) for direct in range(rates)])


@lru_cache(maxsize=1024)
def _hop_rates(announcement: Announcement, base: int) -> np.ndarray:
    """(3, base): the Phase I, two-hop and coded Phase II rate, for each Phase II rate."""
    first, _, code_rate = announcement
    if first > base - 1:
        return np.zeros((3, base))
    coded = [code_rate * second for second in range(base)]
    return np.array([[first] * base, [first * rate / (first + rate) for rate in coded], coded], dtype=float)


def _as_meant(value: float) -> Fraction:
    """0.2 is 1/5, not the nearest binary fraction, which would put 1 / xi just off 5."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=1e-14) else Fraction(value)
