"""What the AP announces for each direct rate, and the cooperation decision that follows.

Rates are worked out as exact fractions, then rounded once. So a two-hop rate that equals the direct
one never passes for higher, and equal rates are equal floats, which the solvers rely on.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...scenario import Phy
from .outcomes import LinkOutcomes, Outcomes, packet_energy
from .signalling import count_messages


class Announcement(NamedTuple):
    first_hop_rate: Fraction  # beta^{i,1}; above the highest rate, it recruits nobody
    stbc_length: int  # L
    stbc_rate: Fraction  # R_c


def orthogonal_design_rate(length: int) -> Fraction:
    """The highest rate of a complex orthogonal design: (m + 1) / 2m for 2m - 1 or 2m antennas."""
    half = (length + 1) // 2
    return Fraction(half + 1, 2 * half)


def announce(first_hop_rate: float | Fraction, stbc_length: int) -> Announcement:
    """With the code's true rate."""
    return Announcement(_as_meant(first_hop_rate), stbc_length, orthogonal_design_rate(stbc_length))


class Rule:
    """One announcement for each of a link's `rates`, from 0 up. A link's level is its place among them.

    If it `follows_weakest`, an outage recruits at its announced rate but Phase I runs at the slowest
    relay's. Those cases are further rows after the direct rates' own, one for each level from 1.

    A handshake is stored as one integer `code`: its relay count, row and Phase II level as digits. The
    Phase II digit is 0 when the source sends directly, so each outcome has one code.
    """

    def __init__(
        self,
        rates: Sequence[float],
        announcements: Sequence[Announcement],
        cooperation: bool = True,
        follows_weakest: bool = False,
    ) -> None:
        self.cooperation, self.follows_weakest = cooperation, follows_weakest
        self.base = base = len(announcements)
        exact = tuple(map(_as_meant, rates))
        self._needed = np.array([bisect_left(exact, each.first_hop_rate) for each in announcements])
        self._asked = sorted({*self._needed.tolist()} - {base})
        self.length = np.array([each.stbc_length for each in announcements])

        weakest = exact[1:] if follows_weakest else ()
        rows = [*announcements, *(announcements[0]._replace(first_hop_rate=rate) for rate in weakest)]
        self.span = len(rows) * base  # codes with one count of relays
        levels = np.indices((len(rows), base))
        levels[0, base:] = 0
        direct, second = np.array(exact, dtype=float)[levels]
        first, two_hop, coded = np.stack([_hop_rates(each, exact) for each in rows], axis=1)
        used = two_hop > direct
        self._decided = np.where(used, np.arange(self.span).reshape(used.shape), levels[0] * base)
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
        self.rates, index = np.unique(rate, return_inverse=True)  # all that a handshake can end in
        self._rate_index = index.ravel()

    def asking(self, direct: np.ndarray) -> dict[int, np.ndarray]:
        """Step 3: for each level that relays may be asked to reach, the slots in which they are."""
        needed = self._needed.take(direct)
        return {level: (needed == level).nonzero()[0] for level in self._asked}

    def row_at_weakest(self, direct: np.ndarray, weakest: np.ndarray) -> np.ndarray:
        return np.where(direct == 0, self.base - 1 + weakest, direct)

    def unanswered(self, direct: np.ndarray) -> np.ndarray:
        return direct * self.base

    def decide(self, row: np.ndarray, relays: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Step 6, as codes: cooperate if a relay answered and two hops are strictly faster."""
        return relays * self.span + self._decided.take(row * self.base + second * (relays > 0))

    def cooperated(self, code: np.ndarray) -> np.ndarray:
        return code % self.base > 0

    def rate_index(self, code: np.ndarray) -> np.ndarray:
        """Each code's place among `rates`."""
        return self._rate_index.take(code % self.span)

    def links(self, code: np.ndarray) -> LinkOutcomes:
        relays, pair = self._digits(code)
        rate, cooperated, source, relay = (
            self._by_rates[name].take(pair)
            for name in ("rate", "cooperated", "source_energy", "relay_energy")
        )
        return LinkOutcomes(rate, source + relays * relay, cooperated)

    def outcomes(self, code: np.ndarray) -> Outcomes:
        relays, pair = self._digits(code)
        fields = {name: values.take(pair) for name, values in self._by_rates.items()}
        return Outcomes(
            relays=relays,
            energy=fields["source_energy"] + relays * fields["relay_energy"],
            messages=count_messages(self.cooperation, relays, fields["rate"]),
            **fields,
        )

    def merge_relay_counts(
        self, codes: np.ndarray, share: np.ndarray, limit: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """At most `limit` codes, if the rates allow: near relay counts merge into their middle one."""
        if len(codes) <= limit:
            return codes, share
        relays, pair = self._digits(codes)
        for width in range(2, relays.max() + 2):
            groups, group = np.unique(-(-relays // width) * self.span + pair, return_inverse=True)
            if len(groups) <= limit:
                break
        total = np.bincount(group, share)
        order = np.lexsort((abs(relays - (np.bincount(group, share * relays) / total)[group]), group))
        return codes[order[np.unique(group[order], return_index=True)[1]]], total

    def _digits(self, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pair = code.astype(np.int64, order="C")
        relays = pair // self.span
        pair -= relays * self.span
        return relays, pair


def scenario_rule(phy: Phy) -> Rule:
    rates = tuple(map(_as_meant, phy.link_rates))
    if not phy.cooperation:
        nobody = announce(rates[-1] + 1, phy.stbc_length)
        return Rule(phy.link_rates, [nobody] * len(rates), cooperation=False)
    everyone = phy.outage_recruitment == "all" and not phy.recruitment  # that hears the source at all
    if phy.recruitment:
        asked = list(map(announce, phy.recruitment.first_hop_rate, phy.recruitment.stbc_length))
    else:
        xi, length = _as_meant(phy.xi), phy.stbc_length
        code_rate = orthogonal_design_rate(length) if phy.stbc_rate is None else _as_meant(phy.stbc_rate)
        first_hop = [rates[1] if everyone else rates[1] / xi, *(direct / xi for direct in rates[1:])]
        asked = [Announcement(rate, length, code_rate) for rate in first_hop]
    if phy.mcs:  # A radio with a table sends at its entries only.
        asked = [each._replace(first_hop_rate=_round_up(each.first_hop_rate, rates)) for each in asked]
    return Rule(phy.link_rates, asked, follows_weakest=everyone)


def _round_up(rate: Fraction, rates: tuple[Fraction, ...]) -> Fraction:
    return next((entry for entry in rates if entry >= rate), rate)


@lru_cache(maxsize=1024)
def _hop_rates(announcement: Announcement, rates: tuple[Fraction, ...]) -> np.ndarray:
    """(3, rates): the Phase I, two-hop and coded Phase II rate, for each Phase II rate."""
    first, _, code_rate = announcement
    if first > rates[-1]:
        return np.zeros((3, len(rates)))
    coded = [code_rate * second for second in rates]
    two_hop = [first * rate / (first + rate) for rate in coded]
    return np.array([[first] * len(rates), two_hop, coded], dtype=float)


@lru_cache(maxsize=1024)
def _as_meant(value: float | Fraction) -> Fraction:
    """0.2 is 1/5, not the nearest binary fraction, which would put 1 / xi just off 5."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=1e-14) else Fraction(value)
