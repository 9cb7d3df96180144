"""One observation space and one action space for every user that a -v1 environment may play."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..phy.channels.channel import check_user
from ..scenario import Scenario, ScenarioLike, load_scenario
from ..scenario.support import refuse_others
from ..simulation.links import open_channel
from .info import extra_facts
from .observations.base import State
from .observations.features import Features
from .observations.portable import MAX_FRAMES, MAX_PACKETS, Portable
from .spaces import UserSpaces, action_counts

Scenarios = ScenarioLike | Sequence[ScenarioLike]


class SharedSpaces:
    """Of all users of one scenario, or of several. An action too large for a user is cut to its buffer."""

    def __init__(
        self,
        scenario: Scenarios,
        actions: str,
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        observation: str = "features",
        max_frames: int | None = None,
        max_packets: int | None = None,
    ) -> None:
        listed: Sequence[Any] = scenario if isinstance(scenario, list | tuple) else [scenario]
        if not listed:
            raise InputError("scenario is an empty list; give at least one")
        self.scenarios: list[Scenario] = [load_scenario(each) for each in listed]
        self.given = listed  # which a recorded run takes its names from
        self.actions, self.replay, self.masked = actions, replay, bool(masked)
        self.channels = [open_channel(each, channel, replay) for each in self.scenarios]
        own = [_own_spaces(each, actions) for each in self.scenarios]
        self.showing: dict[str, Any] = {
            "observation": observation,
            "max_frames": max_frames,
            "max_packets": max_packets,
        }
        self.observation = _observation(own, observation, max_frames, max_packets)
        everyone = [each for users in own for each in users]
        counts = np.ones(1 if actions == "priority" else self.observation.window, np.int64)
        for each in everyone:
            counts[: each.pick_place] = np.maximum(counts[: each.pick_place], each.packet_counts)
        if isinstance(self.observation, Portable):
            counts[:] = self.observation.max_packets + 1
        self._actions = counts, max(each.picks for each in everyone)
        self.counts = action_counts(*self._actions, actions == "priority")
        self._extras = extra_facts(*self.scenarios)
        self._made: dict[tuple[int, int], UserSpaces] = {}

    def of(self, scenario: int, user: int) -> UserSpaces:
        key = scenario, check_user(self.scenarios[scenario], user)
        if key not in self._made:
            own = UserSpaces(self.scenarios[scenario], user, self.actions, self.channels[scenario])
            self._made[key] = own.present(*self._actions, self.observation, scenario, self._extras)
        return self._made[key]

    def observation_space(self, users: int = 1) -> spaces.Space:
        box = spaces.Box(-1, 1, (users * len(self.observation.names),), np.float32)
        if not self.masked:
            return box
        mask = spaces.Box(0, 1, (users * int(self.counts.sum()),), np.int8)
        return spaces.Dict({"observation": box, "action_mask": mask})

    def action_space(self) -> spaces.Space:
        priority = self.actions == "priority"
        return spaces.Discrete(self.counts[0]) if priority else spaces.MultiDiscrete(self.counts)

    def shown(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        return (
            {"observation": observation, "action_mask": mask.astype(np.int8)} if self.masked else observation
        )

    def decode(self, observation: Any, place: tuple[int, int] | None = None) -> State:
        """`place` is its scenario and user, for an observation that does not tell."""
        values = np.asarray(observation["observation"] if isinstance(observation, Mapping) else observation)
        return self.observation.decode_as(*place, values) if place else self.observation.decode(values)


def _observation(own: list[list[UserSpaces]], name: str, frames: int | None, packets: int | None) -> Features:
    if name not in ("features", "portable"):
        raise InputError(f'observation must be "features" or "portable", not {name!r}')
    if name == "features":
        if (frames, packets) != (None, None):
            raise InputError('max_frames and max_packets are the limits of observation="portable"')
        return Features(own)
    for users in own:
        refuse_others(users[0].scenario, 'observation="portable"')
    portable = Portable(
        own, MAX_FRAMES if frames is None else frames, MAX_PACKETS if packets is None else packets
    )
    everyone = [each for users in own for each in users]
    needed = {
        "max_frames": max(
            max(each.params.window, each.params.width - each.params.window) for each in everyone
        ),
        "max_packets": max(each.layout.largest.max() for each in everyone),
    }
    limits = portable.window, portable.max_packets
    if short := [
        f"{key}={need}" for (key, need), most in zip(needed.items(), limits, strict=True) if need > most
    ]:
        raise InputError(
            f'this stream is past the limits of observation="portable"; pass {" and ".join(short)} or more, '
            "to every environment that the policy is to meet"
        )
    return portable


def _own_spaces(scenario: Scenario, actions: str) -> list[UserSpaces]:
    alike: dict[Any, UserSpaces] = {}
    # Where a user stands changes its spaces only through the rates that it may pick.
    keys = [
        own if own.rate_delay else own.model_copy(update={"distance": None, "angle": 0.0})
        for own in scenario.users
    ]
    for user, key in enumerate(keys):
        if key not in alike:
            alike[key] = UserSpaces(scenario, user, actions)
    return [alike[key] for key in keys]
