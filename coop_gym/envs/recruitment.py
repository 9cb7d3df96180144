"""The AP chooses how to recruit relays, slot by slot."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ..errors import InputError
from ..phy.channels.choices import NOBODY, Choices, Trials
from ..scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from .rendering.scene import RENDER_METADATA, check_render_mode
from .settings import FixedUser, warn_of_options


class _Played(NamedTuple):
    trials: Trials
    slot: int  # among the trials
    action: int


class RecruitmentEnv(gymnasium.Env, FixedUser):
    """`CoopGym/Recruitment-v0`: choose the Phase I rate, and so xi, and the STBC length.

    A low Phase I rate recruits many relays but makes the first hop slow. A long code adds diversity
    but has a lower rate. No action changes a later slot, so this is a contextual bandit: use a discount of 0.

    ## Observation
    Discrete: this slot's direct rate in bits per symbol, which the AP has just measured from the RTS.
    With `phy.mcs`, rates in the observation and the action count the table's entries from 1.

    ## Action
    Discrete. Action 0 recruits nobody. Action `1 + 7 * (rate - 1) + (length - 2)` announces a Phase I
    `rate` from 1 to the highest, and an STBC `length` from 2 to 8 with that code's true rate; `actions`
    lists the pairs. The AP then cooperates only if that is faster than the direct link.

    The mask rules out Phase I rates that are not above the direct rate. They are still allowed, and end
    in direct transmission. An action outside the space raises.

    ## Reward
    `rate - energy_weight * energy`: bits per symbol, and the normalised energy that the source and the
    relays spend on a packet. Both are 0 in outage.

    ## Start and end
    Every slot has fresh fading, whatever was chosen before. With `phy.fading_correlation` it drifts from
    slot to slot, and starts anew at each reset. The task never terminates, and `gymnasium.make` truncates
    it after `max_episode_steps`, 200 by default. `reset` has no options, and warns of any.

    ## Info
    `action_mask` (for the next action), `reward_parts` (`rate` and `energy_cost`), and of the slot just
    played: `direct_rate`, `rate`, `energy`, `relays` (that self-selected) and `cooperated`.

    ## Arguments
    - `scenario`: a preset's name, a path or a `Scenario`. The actions replace its `xi`, `stbc_length`,
      `stbc_rate`, `outage_recruitment` and `recruitment`.
    - `user`: which of its users, from 0. It needs a position. By default the farthest, since a near
      one has little to gain.
    - `energy_weight`: bits per symbol given up to save one unit of energy per packet.
    - `render_mode`: "rgb_array" or "ansi". Both show the slot just played.

    ## Example
    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/Recruitment-v0")
    >>> direct_rate, info = env.reset(seed=0)
    >>> reward = env.step(0)[1]  # recruit nobody
    >>> bool(reward == direct_rate)
    True
    """

    metadata = RENDER_METADATA

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        user: int | None = None,
        energy_weight: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.render_mode = check_render_mode(render_mode)
        self.choices = Choices(self.scenario, user, energy_weight)
        self._user = self.choices.user
        self._fading = self.choices.protocol.running_slots([self.user], 1)
        self.observation_space = gymnasium.spaces.Discrete(len(self.choices.useful))
        self.action_space = gymnasium.spaces.Discrete(len(self.actions))
        self._trials: Trials | None = None
        self._slot = 0
        self._drawn_from: np.random.Generator | None = None
        self._played: _Played | None = None

    @property
    def actions(self) -> list[tuple[float, int]]:
        """(Phase I rate, STBC length) of each action. Action 0 has a rate that no link reaches."""
        return self.choices.actions

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.int64, dict[str, Any]]:
        super().reset(seed=seed)
        warn_of_options(options)
        if self._fading:
            self._fading.restart()
            self._drawn_from = None
        self._played = None
        return self._next_slot(), {"action_mask": self.action_masks().astype(np.int8)}

    def step(self, action: Any) -> tuple[np.int64, float, bool, bool, dict[str, Any]]:
        trials, slot, chosen = self._started(), self._slot, np.asarray(action)
        if chosen.shape or chosen.dtype.kind not in "iu" or not 0 <= chosen < len(self.actions):
            raise InputError(
                f"the action must be a whole number from 0 to {len(self.actions) - 1}: {action!r}"
            )
        self._played = _Played(trials, slot, int(chosen))
        info = self._describe(self._played)
        parts = {"rate": info["rate"], "energy_cost": 0.0 - self.choices.energy_weight * info["energy"]}
        observation = self._next_slot()
        info |= {"reward_parts": parts, "action_mask": self.action_masks().astype(np.int8)}
        return observation, sum(parts.values()), False, False, info

    def action_masks(self) -> np.ndarray:
        """The mask as sb3-contrib takes it: bool."""
        return self.choices.useful[self._started().direct_rate[self._slot]].copy()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        relays, lines = np.empty(0, np.int64), []
        if self._played:
            trials, slot, action = self._played
            relays, last = (
                self.choices.active_relays(trials.slots, slot, action),
                self._describe(self._played),
            )
            asked = (
                "nobody"
                if action == NOBODY
                else "Phase I rate {:.3g}, STBC length {}".format(*self.actions[action])
            )
            lines = [
                f"last slot: direct rate {last['direct_rate']:.3g}; asked for {asked}",
                f"{last['relays']} answered; {last['rate']:.2f} bits/symbol, "
                + ("in two hops" if last["cooperated"] else "direct"),
            ]
        lines.append(f"direct rate now: {self.choices.rates[self._started().direct_rate[self._slot]]:.3g}")
        if self.render_mode == "ansi":
            return "\n".join([*lines, f"active relays: {', '.join(map(str, relays)) or 'none'}\n"])
        # By name, so that matplotlib loads only when a picture is asked for.
        draw = resolve_name("coop_gym.envs.rendering.picture:draw_recruitment")
        return draw(self.choices, self.scenario.cell.radius, relays, "\n".join(lines))

    def _started(self) -> Trials:
        if self._trials is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._trials

    def _next_slot(self) -> np.int64:
        self._slot += 1
        if self._drawn_from is not self.np_random or self._slot == len(self._started().direct_rate):
            self._drawn_from = self.np_random
            self._trials, self._slot = self.choices.ahead(self.np_random, self._fading), 0
        return self._started().direct_rate[self._slot]

    def _describe(self, played: _Played) -> dict[str, Any]:
        trials, slot, action = played
        return {
            "direct_rate": float(self.choices.rates[trials.direct_rate[slot]]),
            "rate": trials.rate.item(action, slot),
            "energy": trials.energy.item(action, slot),
            "relays": trials.relays.item(action, slot),
            "cooperated": trials.cooperated.item(action, slot),
        }
