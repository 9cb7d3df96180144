"""The paper's nine-step recruitment protocol, run on batches of slots."""

from collections.abc import Sequence

import numpy as np

from ..scenario import Scenario
from ..scenario.radio import MAX_STBC_LENGTH
from .fading import Batches, Slots, fresh_slots, table_slots
from .handshake import measure_direct, measure_second_hop, self_select
from .links import Links, Route
from .rule import Rule, scenario_rule
from .topology import place_nodes

_UNRECORDED = np.zeros((0, 0), bool)


class Protocol:
    """A scenario's radio network. It holds no random state. `user` is always one with a position."""

    def __init__(self, scenario: Scenario) -> None:
        self.phy = scenario.phy
        self.topology = place_nodes(scenario)
        self.rule = scenario_rule(scenario.phy)
        self._links = Links(self.topology, scenario.phy)
        self._routes: dict[int, Route] = {}

    def fresh_slots(self, rng: np.random.Generator, count: int) -> Batches:
        return fresh_slots(self.phy.fading, self._links.count, rng, count)

    def table_slots(self, rows: np.ndarray) -> Batches:
        return table_slots(self.phy.fading, self._links.count, self.phy.table_seed, rows)

    def measure_direct(self, slots: Slots, user: int) -> tuple[np.ndarray, np.ndarray]:
        """RTS: the direct rate, and the source's own SNR in Phase II."""
        return measure_direct(slots, self._route(user), self.phy.max_bits_per_symbol)

    def self_select(
        self, slots: Slots, user: int, needed: np.ndarray, selected: np.ndarray = _UNRECORDED
    ) -> tuple[np.ndarray, np.ndarray]:
        """CRS: how many nodes reach the `needed` rate, and their summed SNR in Phase II."""
        return self_select(slots, self._route(user), self.phy.max_bits_per_symbol, needed, selected)

    def measure_second_hop(
        self, slots: Slots, user: int, source_snr: np.ndarray, relay_snr: np.ndarray, length: np.ndarray
    ) -> np.ndarray:
        """HTS: the Phase II rate."""
        # Each user's weights R take the slot's draws after those of the links.
        counter = self._links.count + int(self.topology.user_node[user]) * MAX_STBC_LENGTH
        highest = self.phy.max_bits_per_symbol
        return measure_second_hop(slots.keys, counter, source_snr, relay_snr, length, highest)

    def handshake(self, slots: Slots, user: int, rule: Rule, active: np.ndarray = _UNRECORDED) -> np.ndarray:
        """Each slot's outcome as a code of `rule`. Marks the nodes that relay in `active` (slots, nodes)."""
        direct, source_snr = self.measure_direct(slots, user)
        relays, relay_snr = self.self_select(slots, user, rule.needed.take(direct), active)
        second = self.measure_second_hop(slots, user, source_snr, relay_snr, rule.length.take(direct))
        code = rule.decide(direct, relays, second)
        if active.size:
            active &= rule.cooperated(code)[:, None]
        return code

    def run(
        self, batches: Batches, count: int, users: Sequence[int], active: np.ndarray | None = None
    ) -> np.ndarray:
        """Codes (users, slots) under the scenario's rule. Fills `active` (slots, all users, nodes)."""
        nodes = len(self.topology.positions)
        codes = np.empty((len(users), count), np.min_scalar_type((nodes + 1) * self.rule.base**2))
        for places, slots in batches:
            for row, user in zip(codes, users, strict=True):
                marks = _UNRECORDED if active is None else np.zeros((len(slots.keys), nodes), bool)
                row[places] = self.handshake(slots, user, self.rule, marks)
                if active is not None:
                    active[places, user] = marks
        return codes

    def _route(self, user: int) -> Route:
        if user not in self._routes:
            self._routes[user] = self._links.route(int(self.topology.user_node[user]))
        return self._routes[user]
