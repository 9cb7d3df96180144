"""One video user under a price."""

from typing import Any

from ..scenario import DEFAULT_PRESET
from .episodes import ANY
from .info import as_shown, slot_info
from .objectives import Objectives
from .rendering.scene import check_render_mode
from .shared_spaces import Scenarios, SharedSpaces
from .user_episode import EpisodeEnv, UserEpisode
from .v0 import stored_entry_points


class UserEnv(EpisodeEnv, Objectives):
    """`CoopGym/VideoUser-v1`: a camera chooses how many packets of each frame to send in each slot.

    ## Observation
    A float32 Box within [-1, 1], the same for every user of the scenario. `observation_names` names
    the entries, and `decode` gives back the exact state. Five describe the slot: `phase`, `rate`,
    `packet_airtime`, `price` and `user`. Seven follow for each frame in the window, in priority order:
    `packets`, `pending`, `share`, `fits`, `margin`, `value` and `time_left`. With `masked=True` it is a
    Dict of that `observation` and the `action_mask`.

    ## Action
    MultiDiscrete: the packets to send of each frame in the window. A schedule that is not feasible is
    repaired in priority order: each frame is cut to its buffer and to the room left in the slot, and to
    nothing if an ancestor stays incomplete. An action outside the space raises.

    ## Reward
    `(utility - price * airtime) / reward_unit`, which is of order 1.
    A user's `energy_price` takes that much for each unit of `energy` too.

    ## Start and end
    Slot 0 with fresh frames and a fresh rate. The task never terminates, and `gymnasium.make` truncates
    it after 200 slots. `reset(options=...)` takes `user`, `price`, `time` and `scenario` (a place in the
    list), each for that episode alone.

    ## Info
    Flat, of NumPy types, and alike at reset and at every step: `action_mask` (for the next action),
    `utility` and `payment` (in natural units; their sum is the reward of -v0), `cost` and `airtime` (both
    the share of the slot used), `energy`, `price`, packets `sent`, `delivered`, `lost` and `arrived`, the
    flags `repaired` and `cooperated` (0 or 1), `user` and `scenario`.

    A scenario with an `energy_price`, a `battery` or a `rate_delay` adds entries to the observation,
    the action and `info`: see docs/energy.md.

    ## Arguments
    - `scenario`: a preset's name, a path, a `Scenario` or its dict; or a list of those, from which each
      reset draws one.
    - `user`: which of its users, from 0; or "any", to draw one at each reset.
    - `price`: of a whole slot. The scenario's own by default.
    - `channel`: "table" samples the outcomes that the solver uses; "live" runs the protocol on fresh
      fading.
    - `replay`: play the video's real frame sizes, and a measured link's real rates, in order.
    - `time`: the seconds into those at which each episode starts; or "any", to draw them at each reset.
    - `masked`: put the action mask in the observation, where RLlib and Tianshou look for it.
    - `observation`: "features", or "portable" for spaces and scales that depend on no scenario, within
      `max_frames` in the window and `max_packets` in a frame. The last priority action sends all that fits.
    - `reward`: "scalar", or "vector" for utility, minus airtime and minus energy, as MO-Gymnasium takes them.
    - `render_mode`: "rgb_array" or "ansi".

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUser-v1")
    >>> observation, info = env.reset(seed=0)
    >>> int(env.step([2, 0, 0, 0])[4]["sent"])
    2
    """

    actions = "schedule"

    def __init__(
        self,
        scenario: Scenarios = DEFAULT_PRESET,
        user: int | str = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        masked: bool = False,
        render_mode: str | None = None,
        *,
        time: float | str | None = None,
        observation: str = "features",
        max_frames: int | None = None,
        max_packets: int | None = None,
        reward: str = "scalar",
    ) -> None:
        showing = observation, max_frames, max_packets
        self._offer(SharedSpaces(scenario, self.actions, channel, replay, masked, *showing), price)
        self.user, self.render_mode = user, check_render_mode(render_mode)
        self.time = time
        self._choose_reward(reward)
        self.observation_space = self.shared.observation_space()
        self.action_space = self.shared.action_space()
        self._episodes: dict[tuple[int, int], UserEpisode] = {}
        self._choose(0, 0 if user == ANY else int(user))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._pin(options)
        super().reset(seed=seed)
        self._choose(*(int(drawn[0]) for drawn in self._draw(self.np_random, 1, self.user)))
        self.episode.reset(self.np_random, self._price, self._times)
        return self._show()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        episode = self.episode
        episode.step(action, self._price)
        observation, info = self._show()
        reward = self._objectives(episode.facts) if self.vector_reward else episode.reward
        return observation, reward, False, False, info

    def _choose(self, scenario: int, user: int) -> None:
        if (scenario, user) not in self._episodes:
            spaces, keep_relays = self.shared.of(scenario, user), self.render_mode is not None
            self._episodes[scenario, user] = UserEpisode.of(spaces, keep_relays)
        self.episode, self.scenario_index = self._episodes[scenario, user], scenario
        self._price = self.price_of(scenario)

    def _show(self) -> tuple[Any, dict[str, Any]]:
        episode = self.episode
        mask = episode.mask[: episode.spaces.mask_size]
        info = slot_info(mask, episode.facts, episode.payment, self._price, episode.user, self.scenario_index)
        for name in episode.spaces.extras:
            info[name] = as_shown(getattr(episode.facts, name))
        shared = self.shared  # Without a mask, a call fewer.
        return shared.shown(episode.observation, mask) if shared.masked else episode.observation, info


class UserPriorityEnv(UserEnv):
    """`CoopGym/VideoUserPriority-v1`: `VideoUser-v1` with a Discrete action, which every library takes.

    ## Action
    Action n sends the first n packets in priority order: earliest deadline first, parents before
    children, then higher value per packet. It is cut to the buffer and to the slot's capacity.

    All else is as in `CoopGym/VideoUser-v1`.

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1")
    >>> observation, info = env.reset(seed=0)
    >>> int(env.step(2)[4]["sent"])
    2
    """

    actions = "priority"


__getattr__ = stored_entry_points("user")
