"""Recruitment as a decision: what the AP can announce, and what each choice would have given."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..scenario import Recruitment, Scenario
from ..scenario.radio import MAX_STBC_LENGTH
from .channel import check_user
from .fading import Slots
from .protocol import Protocol
from .rule import Rule, announce

NOBODY = 0  # the action that recruits no relay
STBC_LENGTHS = range(2, MAX_STBC_LENGTH + 1)


class Trials(NamedTuple):
    """Every action, played on the same slots. The last four are (actions, slots)."""

    slots: Slots
    direct_rate: np.ndarray  # (slots,) int64
    rate: np.ndarray
    energy: np.ndarray
    relays: np.ndarray
    cooperated: np.ndarray


class Choices:
    """One user's actions: `NOBODY`, then each whole Phase I rate with each STBC length.

    A fractional Phase I rate recruits the same nodes as its ceiling and is slower, so none is offered.
    """

    def __init__(self, scenario: Scenario, user: int | None = None, energy_weight: float = 0.0) -> None:
        if user is None:  # The farthest has the most to gain.
            user = int(np.argmax([each.distance or 0 for each in scenario.users]))
        self.user = check_user(scenario, user)
        if scenario.users[user].distance is None:
            raise InputError(f"user {user} has its own rates and no position, so it cannot recruit relays")
        if not scenario.phy.cooperation:
            raise InputError("phy.cooperation is off, so there is no recruitment to choose")
        if (
            not isinstance(energy_weight, int | float | np.floating | np.integer)
            or not 0 <= energy_weight < math.inf
        ):
            raise InputError(f"energy_weight must be a finite number, 0 or more, not {energy_weight!r}")
        self.energy_weight = float(energy_weight)
        self.protocol = Protocol(scenario)
        rates = scenario.phy.max_bits_per_symbol + 1
        # (Phase I rate, STBC length) of each action. No link reaches the first one's rate.
        self.actions = [(rates, 2), *((rate, length) for rate in range(1, rates) for length in STBC_LENGTHS)]
        # (direct rates, actions). Two hops are slower than the first, so it must beat the direct rate.
        self.useful = np.array([[rate > direct for rate, _ in self.actions] for direct in range(rates)])
        self._rules = [Rule([announce(*action)] * rates) for action in self.actions]

    def reward(self, rate: np.ndarray, energy: np.ndarray) -> np.ndarray:
        return rate - self.energy_weight * energy

    def trials(self, rng: np.random.Generator, count: int) -> Iterator[Trials]:
        """`count` slots of fresh fading, in batches."""
        return (self._try_all(slots) for _, slots in self.protocol.fresh_slots(rng, count))

    def active_relays(self, slots: Slots, slot: int, action: int) -> np.ndarray:
        """The nodes that relay in one of the slots under this action."""
        one = Slots(slots.keys[slot : slot + 1], slots.gains[slot : slot + 1])
        active = np.zeros((1, len(self.protocol.topology.positions)), bool)
        self.protocol.handshake(one, self.user, self._rules[action], active)
        return np.flatnonzero(active)

    def as_recruitment(self, table: Sequence[int] | np.ndarray) -> Recruitment:
        """An action for each direct rate, as a value for `phy.recruitment`."""
        first_hop_rate, stbc_length = zip(*(self.actions[action] for action in table), strict=True)
        return Recruitment(first_hop_rate=first_hop_rate, stbc_length=stbc_length)

    def _try_all(self, slots: Slots) -> Trials:
        protocol, user, count = self.protocol, self.user, len(slots.keys)
        direct, source_snr = protocol.measure_direct(slots, user)
        # Who answers depends on the Phase I rate alone.
        rates = {rate for rate, _ in self.actions}
        answers = {rate: protocol.self_select(slots, user, np.full(count, rate)) for rate in rates}
        shape = len(self.actions), count
        trials = Trials(
            slots, direct, np.empty(shape), np.empty(shape), np.empty(shape, np.int16), np.empty(shape, bool)
        )
        for action, (rate, length) in enumerate(self.actions):
            (relays, relay_snr), rule = answers[rate], self._rules[action]
            second = protocol.measure_second_hop(slots, user, source_snr, relay_snr, np.full(count, length))
            outcomes = rule.outcomes(rule.decide(direct, relays, second))
            for name in Trials._fields[2:]:
                getattr(trials, name)[action] = getattr(outcomes, name)
        return trials
