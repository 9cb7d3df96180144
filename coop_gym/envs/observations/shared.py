"""One observation space and one action space for every user that an environment may play."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ...errors import InputError
from ...phy.channels.channel import check_user
from ...policies.base import Situations
from ...scenario import Scenario, ScenarioLike, load_scenario
from ...traffic.airtime import packet_limit
from ...traffic.layout import LOST, Layout
from .features import BLOCK, FRAME, HEAD, Features, entry_names, scaled_price, write_features
from .raw import UserSpaces

Scenarios = ScenarioLike | Sequence[ScenarioLike]


class State(NamedTuple):
    """What a -v1 observation says, in natural units."""

    scenario: int  # its place in the environment's list
    user: int
    phase: int
    packets: list[int]  # as the columns of a -v0 observation: -1 for a lost frame
    rate: float  # bits per symbol
    price: float


class SharedSpaces:
    """Of all users of one scenario, or of several. An action too large for a user is cut to its buffer."""

    def __init__(self, scenario: Scenarios, actions: str, replay: bool, masked: bool) -> None:
        listed: Sequence[Any] = scenario if isinstance(scenario, list | tuple) else [scenario]
        if not listed:
            raise InputError("scenario is an empty list; give at least one")
        self.scenarios: list[Scenario] = [load_scenario(each) for each in listed]
        self.actions, self.replay, self.masked = actions, replay, bool(masked)
        self.users = [(at, user) for at, each in enumerate(self.scenarios) for user in range(len(each.users))]
        own = [_own_spaces(each, actions) for each in self.scenarios]
        everyone = [each for users in own for each in users]
        self.window = max(each.params.window for each in everyone)
        self.names = entry_names(
            self.window, max(each.params.width - each.params.window for each in everyone)
        )
        self.counts = np.ones(1 if actions == "priority" else self.window, np.int64)
        for each in everyone:
            self.counts[: len(each.counts)] = np.maximum(self.counts[: len(each.counts)], each.counts)
        self.reward_units = [
            float(np.mean([_offered(each.layout) for each in users])) or 1.0 for users in own
        ]
        self.phases = max(len(each.layout.phases) for each in everyone)
        self.slots_ahead = max(max(each.layout.stream.window for each in everyone), 1)
        self.rate_scale = 1 / _power_above(max(each.observation_space.high[-1] for each in everyone))
        self.packet_scale = 1 / _power_above(max(each.layout.largest.max() for each in everyone))
        # Twice the most, so that a bid can add what a frame's descendants are worth.
        self.worth_unit = 2 * max(max(map(abs, _packet_values(each.layout))) for each in everyone) or 1.0
        self._made: dict[tuple[int, int], FeatureSpaces] = {}

    def of(self, scenario: int, user: int) -> "FeatureSpaces":
        key = scenario, check_user(self.scenarios[scenario], user)
        if key not in self._made:
            self._made[key] = FeatureSpaces(self, *key)
        return self._made[key]

    def observation_space(self, users: int = 1) -> spaces.Space:
        box = spaces.Box(-1, 1, (users * len(self.names),), np.float32)
        if not self.masked:
            return box
        mask = spaces.Box(0, 1, (users * int(self.counts.sum()),), np.int8)
        return spaces.Dict({"observation": box, "action_mask": mask})

    def action_space(self) -> spaces.Space:
        return (
            spaces.Discrete(self.counts[0])
            if self.actions == "priority"
            else spaces.MultiDiscrete(self.counts)
        )

    def shown(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        return (
            {"observation": observation, "action_mask": mask.astype(np.int8)} if self.masked else observation
        )

    def decode(self, observation: Any) -> State:
        values = np.asarray(observation["observation"] if isinstance(observation, Mapping) else observation)
        if values.shape != (len(self.names),) or not (abs(values) <= 1).all():
            raise InputError(
                f"expected one observation of {len(self.names)} numbers from -1 to 1, not {values!r:.200}"
            )
        phase, rate, _, price, code, *rest = values.tolist()
        scenario, user = self.users[round(code * (len(self.users) - 1))]
        params, frames = self.of(scenario, user).params, len(FRAME) * self.window
        held = [
            LOST if packets < 0 else round(packets / self.packet_scale)
            for packets in rest[: frames : len(FRAME)]
        ]
        later = [LOST * round(lost) for lost in rest[frames:]]
        packets = held[: params.window] + later[: params.width - params.window]
        price = self.reward_units[scenario] * price / max(1 - price, 2**-25)
        return State(scenario, user, round(phase * (self.phases - 1)), packets, rate / self.rate_scale, price)


class FeatureSpaces(UserSpaces):
    """One user's side of `SharedSpaces`."""

    features: Features

    def __init__(self, shared: SharedSpaces, scenario: int, user: int) -> None:
        super().__init__(shared.scenarios[scenario], user, shared.actions, shared.replay, shared.counts)
        self.shared, self.observation_size = shared, len(shared.names)
        layout, values = self.layout, _packet_values(self.layout)
        fixed = np.zeros((len(layout.phases), len(shared.names)), np.float32)
        fixed[:, HEAD.index("phase")] = np.arange(len(fixed)) / max(shared.phases - 1, 1)
        fixed[:, HEAD.index("user")] = shared.users.index((scenario, user)) / max(len(shared.users) - 1, 1)
        for phase, row in enumerate(fixed):
            for k, slots in enumerate(layout.slots_left(phase)):
                at = len(HEAD) + len(FRAME) * k
                row[at + FRAME.index("value")] = values[layout.columns[phase, k]["frame"]] / shared.worth_unit
                row[at + FRAME.index("time_left")] = slots / shared.slots_ahead
        self.reward_unit = shared.reward_units[scenario]
        scales = shared.rate_scale, shared.packet_scale, shared.worth_unit, self.reward_unit
        self.features = Features(fixed[None], shared.window, *scales)

    def observations_at(self, now: Situations, price: float) -> np.ndarray:
        order = np.argsort(now.states[:, 0], kind="stable")
        states, rates = np.ascontiguousarray(now.states[order].T), now.rates[order]
        out = np.empty((self.observation_size, len(order)), np.float32)
        edges = np.union1d(np.unique(states[0], return_index=True)[1], np.arange(0, len(order), BLOCK))
        for start, stop in zip(edges, [*edges[1:], len(order)], strict=True):
            which = 0, float(price), np.uint64(start), np.uint64(stop)
            write_features(self.params, self.features, which, states, rates, out)
        return out.T[np.argsort(order)]

    def situation_of(self, state: State) -> Situations:
        limit = packet_limit(self.params, state.rate * (1 + 2**-23), 1.0)  # as in `UserSpaces.situation`
        return Situations(
            np.array([[state.phase, *state.packets]], np.int16), np.array([state.rate]), np.array([limit])
        )

    def shows_price(self, state: State, price: float) -> bool:
        """Whether `price` is the one that was rounded into this state."""
        return (
            abs(scaled_price(price, self.reward_unit) - scaled_price(state.price, self.reward_unit)) < 2**-23
        )


def _own_spaces(scenario: Scenario, actions: str) -> list[UserSpaces]:
    alike: dict[tuple, UserSpaces] = {}
    keys = [(user.video, user.stream, user.window, user.utility, user.rates) for user in scenario.users]
    for user, key in enumerate(keys):
        if key not in alike:
            alike[key] = UserSpaces(scenario, user, actions)
    return [alike[key] for key in keys]


def _packet_values(layout: Layout) -> list[float]:
    whole = layout.stream.utility == "frame"
    return [frame.value / (frame.mean_packets if whole else 1) for frame in layout.stream.frames]


def _offered(layout: Layout) -> float:
    """The mean utility for a slot, were every packet to arrive."""
    frames = layout.stream.frames
    return (
        float(np.abs(_packet_values(layout)) @ [frame.mean_packets for frame in frames])
        / layout.stream.period
    )


def _power_above(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(value, 1)))
