"""Many copies of one user's environment, stepped by one kernel."""

import operator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputError
from ..jit import fixed_types, inline_kernel, int64, kernel
from ..scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ..sharing import claim, finish, share_work
from ..traffic.dynamics import new_cursors, new_states
from ..traffic.sender import Sender, as_usual, is_usual
from . import EPISODE_SLOTS, check_count, check_started
from .coding import Coding, present
from .feeds import LinkTable, draw_outcome, open_channel
from .priced import Priced
from .terminal import play_slot, start_episode

_TWO_THREADS = 2048  # copies from which a second thread pays for waking it
_CHUNK = 128  # copies that a thread takes at a time
# One record per copy: separate arrays of 2^n entries would evict each other from the cache.
_FACTS = np.dtype(
    [(name, np.float64) for name in ("utility", "payment", "airtime", "energy", "price")]
    + [(name, np.int32) for name in ("sent", "delivered", "lost", "arrived")]
    + [(name, np.bool_) for name in ("repaired", "cooperated")],
    align=True,
)


class _Copies(NamedTuple):
    states: np.ndarray  # int16 (n, 1 + columns)
    cursors: np.ndarray  # uint64 (n, 2)
    outcomes: np.ndarray  # int64 (n,): each copy's entry in the link table
    schedules: np.ndarray  # int16 (n, window columns): scratch


class _Results(NamedTuple):
    observations: np.ndarray  # float32 (n, 2 + columns)
    masks: np.ndarray  # uint64 (n, mask words)
    rewards: np.ndarray  # float64 (n,)
    facts: np.ndarray  # _FACTS (n,)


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
        self._coding = coding = Coding(self.scenario, user, self.actions, replay)
        self.single_observation_space, self.single_action_space = (
            coding.observation_space,
            coding.action_space,
        )
        self.observation_space = batch_space(coding.observation_space, num_envs)
        self.action_space = batch_space(coding.action_space, num_envs)
        self._channel, self._live = open_channel(self.scenario, channel), channel == "live"
        self._copies = _Copies(
            new_states(coding.sender, num_envs),
            np.zeros((num_envs, 2), np.uint64),
            np.zeros(num_envs, np.int64),
            np.zeros((num_envs, coding.layout.window_columns), np.int16),
        )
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
        fields = {"arrived": results.facts["arrived"], "price": np.full(self.num_envs, self._price)}
        return results.observations, self._info(results, fields)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        check_started(self._masks)
        coding, terminated = self._coding, np.zeros(self.num_envs, bool)
        if self._slot == self.max_episode_steps:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, terminated.copy(), info
        rows = coding.rows(actions, self.num_envs)
        results, links = self._new_results(), self._links
        self._refresh_links()
        rest = coding.priority, coding.counts, links, self._links, self._copies, rows, self._price, results
        share_work(_step_all, self.num_envs >= _TWO_THREADS, self.num_envs, coding.sender, rest)
        self._slot += 1
        fields: dict[str, Any] = {name: results.facts[name] for name in _FACTS.names or ()}
        fields["reward_parts"] = self._for_all({name: fields.pop(name) for name in ("utility", "payment")})
        truncated = ~terminated if self._slot == self.max_episode_steps else np.zeros(self.num_envs, bool)
        return results.observations, results.rewards, terminated, truncated, self._info(results, fields)

    def action_masks(self) -> np.ndarray:
        """bool (copies, mask size), as sb3-contrib takes them."""
        check_started(self._masks)
        return self._coding.flat_mask(self._masks)

    def _seed(self, seed: int | list[int | None] | None) -> None:
        seeds = list(range(seed, seed + self.num_envs)) if isinstance(seed, int | np.integer) else seed
        if seeds is None:
            self._copies.cursors[:] = new_cursors(self.np_random, self.num_envs)
            return
        if len(seeds) != self.num_envs:
            raise InputError(f"expected {self.num_envs} seeds, not {len(seeds)}")
        seeds = [own if own is None else operator.index(own) for own in seeds]
        super().reset(seed=seeds[0])
        for cursor, own_seed in zip(self._copies.cursors, seeds, strict=True):
            cursor[:] = new_cursors(seeding.np_random(own_seed)[0], 1)[0]

    def _restart(self) -> _Results:
        coding, results = self._coding, self._new_results()
        self._refresh_links()
        _restart_all(coding.sender, coding.priority, coding.counts, self._links, self._copies, results)
        self._slot = 0
        return results

    def _refresh_links(self) -> None:
        """A live channel gives a new table for each slot, with an entry per copy and nothing to sample."""
        if self._live:
            drawn = self._channel.draw(self.np_random, self.num_envs, self.user)
            fields = map(np.array, (drawn.rate, drawn.energy, drawn.cooperated))
            self._links = LinkTable(self._links.alias[:0], *fields)

    def _new_results(self) -> _Results:
        copies = self.num_envs
        results = _Results(
            np.empty((copies, self._copies.states.shape[1] + 1), np.float32),
            np.empty((copies, self._coding.mask_words), np.uint64),
            np.empty(copies),
            np.empty(copies, _FACTS),
        )
        self._masks = results.masks
        return results

    def _info(self, results: _Results, fields: dict[str, Any]) -> dict[str, Any]:
        return self._for_all(fields | {"action_mask": self._coding.batch_mask(results.masks)})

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


@inline_kernel
def _next_outcome(links: LinkTable, copies: _Copies, i: int) -> np.uint64:
    outcome = draw_outcome(links.alias, copies.cursors[i]) if len(links.alias) else int64(i)
    copies.outcomes[i] = outcome
    return np.uint64(outcome)


@kernel
def _restart_all(
    sender: Sender, priority: bool, counts: np.ndarray, links: LinkTable, copies: _Copies, results: _Results
) -> None:
    for i in range(len(copies.states)):
        rate = links.rate[_next_outcome(links, copies, i)]
        results.facts[i].arrived = start_episode(
            sender,
            copies.states[i],
            copies.cursors[i],
            rate,
            priority,
            counts,
            results.observations[i],
            results.masks[i],
        )


@fixed_types
@kernel
def _step_all(claims: np.ndarray, leader: bool, count: int, sender: Sender, rest: tuple) -> None:
    chunks, taken = -(-count // _CHUNK), 0
    while claim(claims, chunks):
        # From opposite ends, so that a copy's data tends to stay in one core's cache.
        first = _CHUNK * (taken if leader else chunks - 1 - taken)
        last = min(first + _CHUNK, count)
        if is_usual(sender):
            _step_each(first, last, as_usual(sender), *rest)
        else:
            _step_each(first, last, sender, *rest)
        taken += 1
    finish(claims, leader, taken, chunks)


@inline_kernel
def _step_each(
    first: int,
    last: int,
    sender: Sender,
    priority: bool,
    counts: np.ndarray,
    links: LinkTable,
    next_links: LinkTable,
    copies: _Copies,
    actions: np.ndarray,
    price: float,
    results: _Results,
) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        now = np.uint64(copies.outcomes[i])
        _next_outcome(next_links, copies, i)
        utility, paid, used, sent, delivered, lost, arrived, repaired = play_slot(
            sender,
            copies.states[i],
            copies.cursors[i],
            actions[i],
            priority,
            links.rate[now],
            1.0,
            price,
            copies.schedules[i],
        )
        results.rewards[i], facts = utility + paid, results.facts[i]
        facts.utility, facts.payment, facts.airtime, facts.price = utility, paid, used, price
        facts.sent, facts.delivered, facts.lost, facts.arrived = sent, delivered, lost, arrived
        facts.energy, facts.repaired, facts.cooperated = (
            sent * links.energy[now],
            repaired,
            links.cooperated[now],
        )
    # A pass of its own: reading a state just after writing it entry by entry stalls the processor.
    for i in range(np.uint64(first), np.uint64(last)):
        rate = next_links.rate[np.uint64(copies.outcomes[i])]
        present(sender, copies.states[i], rate, priority, counts, results.observations[i], results.masks[i])
