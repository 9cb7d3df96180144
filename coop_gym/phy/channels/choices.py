"""Recruitment as a decision: what the AP can announce, and what each choice would have given."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...scenario import Recruitment, Scenario
from ...scenario.radio import MAX_STBC_LENGTH
from ...scenario.support import refuse_movement, refuse_others
from ..radio.slots import Slots
from ..radio.sources import RunningSlots
from ..relaying.protocol import Protocol
from ..relaying.rule import Rule, announce
from .channel import check_user

NOBODY = 0  # the action that recruits no relay
STBC_LENGTHS = range(2, MAX_STBC_LENGTH + 1)
_SLOTS_AHEAD = 512


class Trials(NamedTuple):
    """Every action, played on the same slots. The last four are (actions, slots)."""

    slots: Slots
    direct_rate: np.ndarray  # (slots,) int64: its level, which without `phy.mcs` is the rate itself
    rate: np.ndarray
    energy: np.ndarray
    relays: np.ndarray
    cooperated: np.ndarray


class Choices:
    """One user's actions: `NOBODY`, then each of a link's rates for Phase I with each STBC length.

    A rate between two of those recruits the same nodes as the higher and is slower, so none is offered.
    """

    def __init__(self, scenario: Scenario, user: int | None = None, energy_weight: float = 0.0) -> None:
        refuse_movement(scenario, "choosing how to recruit")
        if user is None:  # The farthest has the most to gain.
            user = int(np.argmax([each.distance or 0 for each in scenario.users]))
        self.user = check_user(scenario, user)
        refuse_others(scenario, "choosing how to recruit, which has its own energy_weight,", user=self.user)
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
        self.rates = rates = scenario.phy.link_rates
        # (Phase I rate, STBC length) of each action. No link reaches the first one's rate.
        self.actions = [(rates[-1] + 1, 2), *itertools.product(rates[1:], STBC_LENGTHS)]
        # (direct rates, actions). Two hops are slower than the first, so it must beat the direct rate.
        self.useful = np.array([[rate > direct for rate, _ in self.actions] for direct in rates])
        self._rules = [Rule(rates, [announce(*action)] * len(rates)) for action in self.actions]

    def reward(self, rate: np.ndarray, energy: np.ndarray) -> np.ndarray:
        return rate - self.energy_weight * energy

    def trials(self, rng: np.random.Generator, count: int) -> Iterator[Trials]:
        """`count` slots in batches, with no order of time."""
        return (self._try_all(slots) for _, slots in self.protocol.fresh_slots(rng, count))

    def ahead(self, rng: np.random.Generator, fading: RunningSlots | None) -> Trials:
        """An episode's next batch of slots, which is far cheaper than drawing them one by one."""
        if fading is None:
            return next(self.trials(rng, _SLOTS_AHEAD))
        return self._try_all(next(fading.slots(rng, _SLOTS_AHEAD))[1])

    def active_relays(self, slots: Slots, slot: int, action: int) -> np.ndarray:
        """The nodes that relay in one of the slots under this action."""
        active = np.zeros((len(slots), len(self.protocol.topology.positions)), bool)
        self.protocol.handshake(slots, self.user, self._rules[action], active)
        return np.flatnonzero(active[slot])

    def as_recruitment(self, table: Sequence[int] | np.ndarray) -> Recruitment:
        """An action for each direct rate, as a value for `phy.recruitment`."""
        first_hop_rate, stbc_length = zip(*(self.actions[action] for action in table), strict=True)
        return Recruitment(first_hop_rate=first_hop_rate, stbc_length=stbc_length)

    def _try_all(self, slots: Slots) -> Trials:
        steps, count = self.protocol.steps(self.user), len(slots)
        direct, gain = steps.measure_direct(slots)
        shape, lengths = (len(self.actions), count), np.array(STBC_LENGTHS)[:, None]
        trials = Trials(
            slots, direct, np.empty(shape), np.empty(shape), np.empty(shape, np.int16), np.empty(shape, bool)
        )
        # Who answers depends on the Phase I rate alone.
        rates = sorted({rate for rate, _ in self.actions})
        answers = [steps.self_select(slots, {level: np.arange(count)}) for level in range(1, len(rates) + 1)]
        snr = np.array([each.snr for each in answers])[:, None]
        second = steps.measure_second_hop(slots, slice(None), gain, snr, lengths)
        for action, ((rate, length), rule) in enumerate(zip(self.actions, self._rules, strict=True)):
            asked = rates.index(rate)
            trials.relays[action] = relays = answers[asked].relays
            links = rule.links(rule.decide(direct, relays, second[asked, length - STBC_LENGTHS.start]))
            trials.rate[action], trials.energy[action], trials.cooperated[action] = links
        return trials
