"""The links that each user's packets can cross."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...scenario import Scenario
from .levels import rate_levels
from .loss import mean_snr, shadowing_of
from .topology import Topology


class Hops(NamedTuple):
    """One user's links at some moments. Each SNR is a mean, times the margin of `RateLevels`."""

    direct_link: int
    direct_snr: np.ndarray  # (moments,) at the whole BEP
    source_snr: np.ndarray  # (moments,) the same link in Phase II, at BEP_2
    first_link: np.ndarray  # (nodes,) uint32: source to node
    first_snr: np.ndarray  # (moments, nodes) at BEP_1; 0 for the user, which cannot relay its own stream
    second_link: np.ndarray  # (nodes,) uint32: node to destination
    second_snr: np.ndarray  # (moments, nodes) at BEP_2


class Links:
    """Numbers every link that ends at a user or at the AP. Both directions share one number."""

    def __init__(self, topology: Topology, scenario: Scenario) -> None:
        self._relays, self._phy = topology.relay_count, scenario.phy
        self.levels, self.shadowing = rate_levels(scenario.phy), shadowing_of(scenario)
        self.nodes = len(topology.positions)  # and the AP's number, since it comes last
        self.count = int(self._links_below(self.nodes + 1))
        self._logged = topology.user_node[[user.snr is not None for user in scenario.users]]

    def hops(self, users: Sequence[int], places: np.ndarray) -> Iterator[Hops]:
        """Of the users at these nodes, given every node's `places` (moments, nodes, 2). NaN is absent."""
        phy, margin = self._phy, self.levels.margin
        first_bep = phy.bep * phy.first_hop_bep_share
        first_margin, second_margin = margin(first_bep), margin(phy.bep - first_bep)
        points = np.concatenate([places, np.zeros((len(places), 1, 2))], axis=1)
        snr = mean_snr(phy, self.shadowing, points[:, [*users, self.nodes]], points)
        if len(self._logged):  # A log gives the SNR itself, with no path loss, while its user is there.
            snr[:, -1, self._logged] = ~np.isnan(places[:, self._logged, 0])
            own = np.flatnonzero(np.isin(users, self._logged))
            snr[:, own, -1] = snr[:, -1, np.take(users, own)]
        for i, node in enumerate(users):
            ends = [(self._numbers(node), snr[:, i]), (self._numbers(self.nodes), snr[:, -1])]
            (first_link, first_snr), (second_link, second_snr) = ends[
                :: 1 if phy.direction == "uplink" else -1
            ]
            first_snr = first_snr[:, :-1] * first_margin
            first_snr[:, node] = first_snr[np.isnan(places[:, node, 0])] = 0.0
            yield Hops(
                direct_link=int(ends[0][0][-1]),
                direct_snr=snr[:, i, -1] * margin(phy.bep),
                source_snr=snr[:, i, -1] * second_margin,
                first_link=first_link[:-1],
                first_snr=first_snr,
                second_link=second_link[:-1],
                second_snr=second_snr[:, :-1] * second_margin,
            )

    def _numbers(self, end: int) -> np.ndarray:
        """Of the link from `end` to every node, and to the AP."""
        others = np.arange(self.nodes + 1)
        numbers = self._links_below(np.maximum(others, end)) + np.minimum(others, end)
        numbers[end] = 0  # no such link, but the number must stay in range
        return numbers.astype(np.uint32)

    def _links_below(self, point: np.ndarray | int) -> np.ndarray:
        """How many links join the points before `point`. No packet crosses from relay to relay."""
        return np.asarray((point * (point - 1) - self._relays * (self._relays - 1)) // 2)
