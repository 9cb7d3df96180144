"""Many copies of one user's environment, stepped by one kernel."""

import operator
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .._kernels.sampling import new_streams
from .._kernels.threads import share_work
from ..errors import InputError
from ..scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ..simulation.links import LinkTable, open_channel
from ..traffic.params import is_usual
from . import EPISODE_SLOTS, check_count, check_started
from .priced import Priced
from .spaces import UserSpaces
from .vector_step import Batch, Results, new_copies, new_results, restart_all, stepper

_TWO_THREADS = 2048  # copies from which a second thread pays for waking it


class VideoUserVectorEnv(VectorEnv, Priced):
    """`gymnasium.make_vec("CoopGym/VideoUser-v0", n)`: see `VideoUserEnv` for spaces and arguments.

    On the table channel, copy i under `reset(seed=s)` repeats the scalar environment under seed
    `s + i` exactly. All copies are truncated together, and reset on the next step
    (`AutoresetMode.NEXT_STEP`). It does not render. With the schedule action, `info["action_mask"]`
    is a record per copy, and `tuple(masks[i])` is the scalar environment's mask.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012
    actions = "schedule"

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        scenario: ScenarioLike = DEFAULT_PRESET,
        user: int = 0,
        price: float | None = None,
        channel: str = "table",
        replay: bool = False,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError('the native vector environment does not render; pass vectorization_mode="sync"')
        self.num_envs = check_count("num_envs", num_envs)
        limit = EPISODE_SLOTS if max_episode_steps is None else max_episode_steps
        self.max_episode_steps = -1 if limit == -1 else check_count("max_episode_steps", limit)  # -1: never
        self.scenario, self.user = load_scenario(scenario), user
        self._start_price(self.scenario, price)
        self._user_spaces = user_spaces = UserSpaces(self.scenario, user, self.actions, replay)
        self.single_observation_space, self.single_action_space = (
            user_spaces.observation_space,
            user_spaces.action_space,
        )
        self.observation_space = batch_space(user_spaces.observation_space, num_envs)
        self.action_space = batch_space(user_spaces.action_space, num_envs)
        self._channel, self._live = open_channel(self.scenario, channel), channel == "live"
        self._copies = new_copies(user_spaces, num_envs)
        self._links = LinkTable.of(self._channel, user)
        self._slot = 0
        self._masks: Any = None

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and "reset_mask" in options and not np.all(options["reset_mask"]):
            raise InputError("the copies reset together; for a reset_mask pass vectorization_mode='sync'")
        if seed is not None or self._masks is None:
            self._seed(seed)
        results = self._restart()
        fields = {"arrived": results.facts.arrived, "price": np.full(self.num_envs, self._price)}
        return results.observations, self._info(results, fields)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        check_started(self._masks)
        user_spaces, terminated = self._user_spaces, np.zeros(self.num_envs, bool)
        if self._slot == self.max_episode_steps:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, terminated.copy(), info
        rows = user_spaces.rows(actions, self.num_envs)
        results, links = self._new_results(), self._links
        self._refresh_links()
        batch = Batch(
            self._slot, self._price, user_spaces.counts, rows, links, self._links, self._copies, results
        )
        step_all = stepper(is_usual(user_spaces.params) and not self._live, user_spaces.priority)
        share_work(step_all, self.num_envs >= _TWO_THREADS, user_spaces.params, batch)
        self._slot += 1
        fields = results.facts._asdict()
        fields["reward_parts"] = self._for_all({name: fields.pop(name) for name in ("utility", "payment")})
        truncated = ~terminated if self._slot == self.max_episode_steps else np.zeros(self.num_envs, bool)
        return results.observations, results.rewards, terminated, truncated, self._info(results, fields)

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._masks)
        return self._user_spaces.flat_mask(self._masks)

    def _seed(self, seed: int | list[int | None] | None) -> None:
        seeds = list(range(seed, seed + self.num_envs)) if isinstance(seed, int | np.integer) else seed
        if seeds is None:
            self._copies.streams[:] = new_streams(self.np_random, self.num_envs)
            return
        if len(seeds) != self.num_envs:
            raise InputError(f"expected {self.num_envs} seeds, not {len(seeds)}")
        seeds = [own if own is None else operator.index(own) for own in seeds]
        super().reset(seed=seeds[0])
        self._copies.streams[:] = [new_streams(seeding.np_random(own)[0])[0] for own in seeds]

    def _restart(self) -> Results:
        user_spaces, results = self._user_spaces, self._new_results()
        self._refresh_links()
        no_actions, links = np.empty((0, 1), np.int64), self._links
        batch = Batch(0, self._price, user_spaces.counts, no_actions, links, links, self._copies, results)
        restart_all(user_spaces.params, user_spaces.priority, batch)
        self._slot = 0
        return results

    def _refresh_links(self) -> None:
        """A live channel gives a new table for each slot, with an entry per copy and nothing to sample."""
        if self._live:
            drawn = self._channel.draw(self.np_random, self.num_envs, self.user)
            fields = map(np.array, (drawn.rate, drawn.energy, drawn.cooperated))
            self._links = LinkTable(self._links.alias[:0], *fields)

    def _new_results(self) -> Results:
        results = new_results(self._user_spaces, self.num_envs)
        self._masks = results.masks
        return results

    def _info(self, results: Results, fields: dict[str, Any]) -> dict[str, Any]:
        return self._for_all(fields | {"action_mask": self._user_spaces.batch_mask(results.masks)})

    def _for_all(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | _present(tuple(fields), self.num_envs)


@lru_cache(maxsize=16)
def _present(keys: tuple[str, ...], copies: int) -> dict[str, np.ndarray]:
    """Gymnasium's `_key` arrays, which say that every copy has each key. Shared, so read-only."""
    everyone = np.ones(copies, bool)
    everyone.flags.writeable = False
    return {f"_{key}": everyone for key in keys}


class VideoUserPriorityVectorEnv(VideoUserVectorEnv):
    """`gymnasium.make_vec("CoopGym/VideoUserPriority-v0", n)`."""

    actions = "priority"
