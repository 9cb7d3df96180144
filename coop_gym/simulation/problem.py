"""One user's problem: a stream, a link and costs. Environments, solvers and learners all start from it."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..phy import Chain, Channel
from ..phy.channels.channel import slot_at
from ..scenario import Scenario
from ..traffic.airtime import packet_airtime
from ..traffic.batch import whole_slot_limits
from ..traffic.params import user_layout, user_params
from ..traffic.sending import carries
from ..video import load_profile
from .links import LinkTable
from .reward import airtime_cost, own_cost, reward, reward_parts
from .slot import Facts


class UserProblem:
    """The link is worked out when first asked for. Arrays over `rates` follow the order of `chain`."""

    def __init__(self, scenario: Scenario, user: int, channel: Channel | None = None) -> None:
        self.channel, self.discount = channel or Channel(scenario), scenario.discount
        self.layout = user_layout(scenario, user)
        self.params = user_params(scenario, user, self.channel.replay)
        self.scenario, self.user = scenario, int(user)

    @cached_property
    def links(self) -> LinkTable:
        """Every state of the link, to play on."""
        return LinkTable.of(self.channel, self.user)

    @cached_property
    def chain(self) -> Chain:
        """What the sender sees of those states, to plan on."""
        return self.channel.rate_chain(self.user)

    @property
    def rates(self) -> np.ndarray:
        return self.chain.states

    @property
    def top_rate(self) -> float:
        """No slot exceeds it, be it live or replayed."""
        return self.channel.highest_rate(self.user)

    @cached_property
    def limits(self) -> np.ndarray:
        return whole_slot_limits(self.params, self.rates)

    @cached_property
    def packet_airtime(self) -> np.ndarray:
        return packet_airtime(self.params, self.rates)

    @cached_property
    def packet_energy(self) -> np.ndarray:
        return self.channel.mean_energy(self.user)

    @property
    def rate_laws(self) -> np.ndarray:
        """The next rate's law after each rate, or one row where it is always the same."""
        return self.chain.start[None] if self.chain.transition is None else self.chain.transition

    @property
    def carried(self) -> np.ndarray:
        """(picks, rates): whether a late sender's pick gets through at each true rate."""
        return carries(self.rates, self.params.choices["rate"][:, None])

    def by_pick(self, field: str) -> np.ndarray:
        """(rates seen, picks): the "rate" that it sends at, or a packet's mean "energy"."""
        if len(choices := self.params.choices):
            return np.tile(choices[field], (len(self.rates), 1))
        return np.array(self.rates if field == "rate" else self.packet_energy)[:, None]

    @property
    def chance(self) -> np.ndarray:
        """(rows of `rate_laws`, picks): that the packets get through."""
        return (
            self.rate_laws @ self.carried.T if len(self.params.choices) else np.ones((len(self.rate_laws), 1))
        )

    @property
    def own_costs(self) -> np.ndarray:
        """(rates seen, picks): what a packet takes off the reward, apart from the AP's price."""
        energy = self.by_pick("energy") if self.params.energy_price else 0.0  # A route has no table of it.
        return own_cost(self.params, 1, packet_airtime(self.params, self.by_pick("rate")), energy)

    def pick_costs(self, price: float) -> np.ndarray:
        """(rates seen, picks): all that one more packet takes off the reward."""
        return airtime_cost(self.params, self.by_pick("rate"), price) + self.own_costs

    def packet_costs(self, price: float) -> np.ndarray:
        """The same for a sender that is not late."""
        return self.pick_costs(price)[:, 0].copy()

    def count_costs(self, price: float, most: int) -> np.ndarray:
        """(packet counts up to `most`, rates): inf where they do not fit."""
        counts = np.arange(most + 1)[:, None]
        return np.where(counts <= self.limits, counts * self.packet_costs(price), np.inf)

    def idle_value(self, price: float) -> float:
        """Of never sending. The price adds as much to every policy's value, so solvers leave it out."""
        idle = reward_parts(Facts(airtime=self.params.control_airtime), price, self.params.fair_share)
        return reward(idle) / (1 - self.discount)

    def frames_before(self, time: Any) -> Any:
        """Those of a replayed video that come before the GOP in which each time, in seconds, falls."""
        params = self.params
        if time is None or not len(params.sequence):
            return 0
        gop = load_profile(str(self.scenario.users[self.user].video)).bits.shape[1]
        frames = slot_at(self.scenario.phy, time) * params.period_frames // params.period
        return frames // gop * gop % len(params.sequence)

    def key(self) -> Hashable:
        """Equal for problems with the same solution."""
        numbers = [value for value in self.params if not isinstance(value, np.ndarray)]
        energy = self.packet_energy if self.params.energy_price else None
        tables = *self.chain, self.limits, energy, self.params.choices
        arrays = [array.tobytes() for array in tables if array is not None]
        return self.layout, self.scenario.users[self.user].battery, self.discount, *numbers, *arrays


def recorded_seconds(channel: Channel) -> float:
    """The length of the scenario's longest video or measured link."""
    scenario, lengths = channel.scenario, [0.0]
    for user, own in enumerate(scenario.users):
        if own.video:
            lengths.append((profile := load_profile(own.video)).frames / profile.fps)
        lengths.append(channel.recorded_seconds(user))
    return max(lengths)


Model = TypeVar("Model", bound=UserProblem)


class Models(Generic[Model]):
    """Each user's model of one kind, made when first asked for. Alike users share one."""

    def __init__(self, scenario: Scenario, kind: type[Model]) -> None:
        self._scenario, self._kind, self._channel = scenario, kind, Channel(scenario)
        self._made: dict[Hashable, Model] = {}

    def __getitem__(self, user: int) -> Model:
        if (key := UserProblem(self._scenario, user, self._channel).key()) not in self._made:
            self._made[key] = self._kind(self._scenario, user, self._channel)
        return self._made[key]
