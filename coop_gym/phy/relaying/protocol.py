"""The paper's nine-step recruitment protocol, run on batches of slots."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...scenario import Scenario
from ...scenario.radio import MAX_STBC_LENGTH
from ...scenario.support import refuse_movement
from ..radio.fading import Batches
from ..radio.links import Links
from ..radio.slots import Slots
from ..radio.sources import RunningSlots, SlotSource
from ..radio.topology import place_nodes
from .handshake import Handshake
from .rule import Rule, scenario_rule

_USERS_AT_ONCE = 32  # whose links at many moments are held in memory


class Protocol:
    """A scenario's radio network. It holds no random state. `user` is always one with a position."""

    def __init__(self, scenario: Scenario) -> None:
        self.phy, self._scenario = scenario.phy, scenario
        self.topology = place_nodes(scenario)
        self.rule = scenario_rule(scenario.phy)
        self._links = Links(self.topology, scenario)
        self.code_type = np.min_scalar_type((self._links.nodes + 1) * self.rule.span)
        self._handshakes: dict[int, Handshake] = {}
        self.source = SlotSource(scenario, self.topology, self._links)
        self.fresh_slots, self.table_slots = self.source.fresh, self.source.table

    def running_slots(self, users: Sequence[int], copies: int) -> RunningSlots | None:
        """Episodes of these users' links. None if they have no memory, so that `fresh_slots` will do."""
        if not self._scenario.fading_has_memory:
            return None
        return RunningSlots(self.source, lambda: self._crossed(users), copies)

    def _crossed(self, users: Sequence[int]) -> np.ndarray:
        """Every link that these users' packets can cross."""
        each = [self.steps(user).hops for user in users]
        links = [np.r_[hops.direct_link, hops.first_link, hops.second_link] for hops in each]
        return np.unique(np.concatenate(links))

    def steps(self, user: int) -> Handshake:
        if user not in self._handshakes:
            (self._handshakes[user],) = self._steps_at([user], self.topology.positions[None])
        return self._handshakes[user]

    def _steps_at(
        self, users: Sequence[int], places: np.ndarray, moment: np.ndarray | None = None
    ) -> Iterator[Handshake]:
        for first in range(0, len(users), _USERS_AT_ONCE):
            nodes = self.topology.user_node[list(users[first : first + _USERS_AT_ONCE])].tolist()
            for node, hops in zip(nodes, self._links.hops(nodes, places), strict=True):
                counter = self._links.count + node * MAX_STBC_LENGTH  # after the draws of the links
                yield Handshake(hops, self._links.levels, counter, moment)

    def _moving_steps(self, users: Sequence[int], seconds: np.ndarray) -> Iterator[Handshake]:
        """For slots at these times."""
        assert self.topology.routes
        times, moment = np.unique(seconds, return_inverse=True)
        return self._steps_at(users, self.topology.routes.places(times), moment)

    def handshake(self, slots: Slots, user: int, rule: Rule, active: np.ndarray | None = None) -> np.ndarray:
        """Each slot's outcome as a code of `rule`. Marks the nodes that relay in `active` (slots, nodes)."""
        return self._play(self.steps(user), slots, rule, active)

    @staticmethod
    def _play(steps: Handshake, slots: Slots, rule: Rule, active: np.ndarray | None) -> np.ndarray:
        direct, gain = steps.measure_direct(slots)  # RTS
        relays, snr = steps.self_select(slots, rule.asking(direct), active)  # CRS
        code, (slot,) = rule.unanswered(direct), (relays > 0).nonzero()
        if not len(slot):
            return code
        row = direct.take(slot)
        length = rule.length.take(row)
        second = steps.measure_second_hop(slots, slot, gain.take(slot), snr.take(slot), length)  # HTS
        if rule.follows_weakest:
            row = rule.row_at_weakest(row, steps.weakest_rate(slots, slot[row == 0], relays).take(slot))
        code[slot] = rule.decide(row, relays.take(slot), second)  # CTS
        if active is not None:
            active &= rule.cooperated(code)[:, None]
        return code

    def run(
        self,
        batches: Batches,
        count: int,
        users: Sequence[int],
        active: np.ndarray | None = None,
        seconds: np.ndarray | None = None,
    ) -> np.ndarray:
        """Codes (users, slots) under the scenario's rule. Fills `active` (users, slots, nodes).

        Where nodes move, `seconds` has each slot's time.
        """
        if seconds is None:
            refuse_movement(self._scenario, "what plays a standing cell")
        nodes = len(self.topology.positions)
        codes = np.empty((len(users), count), self.code_type)
        for places, slots in batches:
            each = map(self.steps, users) if seconds is None else self._moving_steps(users, seconds[places])
            for i, steps in enumerate(each):
                marks = None if active is None else np.zeros((len(slots), nodes), bool)
                codes[i, places] = self._play(steps, slots, self.rule, marks)
                if active is not None:
                    active[i, places] = marks
        return codes
