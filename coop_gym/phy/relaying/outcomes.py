"""What a slot's handshake settles."""

from typing import NamedTuple

import numpy as np

from .signalling import count_messages


class Outcomes(NamedTuple):
    """Arrays of one shape, float64 unless stated.

    Rates are bits per symbol, and 0 is an outage. Energies are per packet, in units where a packet sent
    at 1 bit per symbol costs 1, and are 0 in outage.
    """

    direct_rate: np.ndarray  # beta^{i0}
    rate: np.ndarray  # beta^i, after the cooperation decision; equal rates are equal floats
    cooperated: np.ndarray  # bool: z
    relays: np.ndarray  # int64: N, the nodes that self-selected, whether or not they were then used
    source_energy: np.ndarray  # the user's in the uplink, the AP's in the downlink
    relay_energy: np.ndarray  # one relay's; 0 when direct
    energy: np.ndarray  # the source's and every relay's
    messages: np.ndarray  # int64: control frames sent
    first_hop_rate: np.ndarray  # beta^{i,1}; 0 when direct
    second_hop_rate: np.ndarray  # beta^{i,2}; 0 when direct
    time_split: np.ndarray  # rho, Phase I's share of the airtime; 1 when direct

    def at(self, index: object) -> "Outcomes":
        """Every array, indexed alike."""
        return Outcomes(*(field[index] for field in self))  # type: ignore[call-overload]


class LinkOutcomes(NamedTuple):
    """The fields of `Outcomes` that an environment shows."""

    rate: np.ndarray
    energy: np.ndarray
    cooperated: np.ndarray


def packet_energy(rate: np.ndarray) -> np.ndarray:
    """Of one transmitter at this rate."""
    return np.divide(1.0, rate, out=np.zeros(rate.shape), where=rate > 0)


def direct_links(rate: np.ndarray) -> LinkOutcomes:
    return LinkOutcomes(rate, packet_energy(rate), np.zeros(rate.shape, bool))


def direct_outcomes(rate: np.ndarray) -> Outcomes:
    """Of a user that never recruits."""
    relays = np.zeros(rate.shape, np.int64)
    return Outcomes(
        direct_rate=rate.copy(),
        rate=rate.copy(),
        cooperated=np.zeros(rate.shape, bool),
        relays=relays,
        source_energy=packet_energy(rate),
        relay_energy=np.zeros(rate.shape),
        energy=packet_energy(rate),
        messages=count_messages(False, relays, rate),
        first_hop_rate=np.zeros(rate.shape),
        second_hop_rate=np.zeros(rate.shape),
        time_split=np.ones(rate.shape),
    )
