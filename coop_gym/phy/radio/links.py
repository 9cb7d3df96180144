"""Path loss, and the links that each user's packets can cross."""

import math
from typing import NamedTuple

import numpy as np

from ...scenario import Phy
from .topology import Topology

REFERENCE_METRES = 100.0  # where the mean SNR is `phy.snr_db`
NEAREST_METRES = 1e-3  # keeps the gain between coincident nodes finite


class Route(NamedTuple):
    """One user's links. Each SNR is a mean, scaled so that the rate is log2(1 + SNR * gain)."""

    direct_link: int
    direct_snr: float  # at the whole BEP
    source_snr: float  # the same link in Phase II, at BEP_2
    first_link: np.ndarray  # (nodes,) uint32: source to node
    first_snr: np.ndarray  # (nodes,) at BEP_1; 0 for the user itself, which cannot relay its own stream
    second_link: np.ndarray  # (nodes,) uint32: node to destination
    second_snr: np.ndarray  # (nodes,) at BEP_2


class Links:
    """Numbers every link that ends at a user or at the AP. Both directions share one number."""

    def __init__(self, topology: Topology, phy: Phy) -> None:
        self._topology, self._phy = topology, phy
        self._points = np.vstack([topology.positions, [0.0, 0.0]])  # the AP comes last
        self.nodes = len(topology.positions)
        self.count = int(self._links_below(len(self._points)))

    def route(self, node: int) -> Route:
        phy, access_point = self._phy, len(self._points) - 1
        source, destination = (node, access_point) if phy.direction == "uplink" else (access_point, node)
        first_bep = phy.bep * phy.first_hop_bep_share
        first_margin, second_margin = _margin(first_bep), _margin(phy.bep - first_bep)
        (first_link, first_snr), (second_link, second_snr) = self._from(source), self._from(destination)
        direct_snr = float(first_snr[destination])
        first_snr[node] = 0.0
        return Route(
            direct_link=int(first_link[destination]),
            direct_snr=direct_snr * _margin(phy.bep),
            source_snr=direct_snr * second_margin,
            first_link=first_link[:-1],
            first_snr=first_snr[:-1] * first_margin,
            second_link=second_link[:-1],
            second_snr=second_snr[:-1] * second_margin,
        )

    def _from(self, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The number and mean SNR of the link from `end` to every point."""
        others = np.arange(len(self._points))
        numbers = self._links_below(np.maximum(others, end)) + np.minimum(others, end)
        numbers[end] = 0  # no such link, but the number must stay in range
        metres = np.maximum(np.hypot(*(self._points - self._points[end]).T), NEAREST_METRES)
        snr = 10 ** (self._phy.snr_db / 10) * (metres / REFERENCE_METRES) ** -self._phy.path_loss_exponent
        return numbers.astype(np.uint32), snr

    def _links_below(self, point: np.ndarray | int) -> np.ndarray:
        """How many links join the points before `point`. No packet crosses from relay to relay."""
        relays = self._topology.relay_count
        return np.asarray((point * (point - 1) - relays * (relays - 1)) // 2)


def _margin(bep: float) -> float:
    """Gamma / gamma: the share of the SNR that counts toward the rate at this bit error probability."""
    return 1.5 / abs(math.log(bep / 4)) if bep / 4 > 0 else 0.0
