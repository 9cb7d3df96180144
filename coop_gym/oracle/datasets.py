"""`coop_gym.collect`: a log of what a policy did, for offline learning and off-policy evaluation."""

import warnings
from collections.abc import Generator
from contextlib import closing, nullcontext
from itertools import islice
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from ..envs import check_count
from ..envs.user import UserEnv
from ..envs.vector import UserPriorityVectorEnv, UserVectorEnv
from ..envs.vector_base import NativeVectorEnv
from ..errors import InputError
from ..scoring.adapter import Adapter, adapt
from ..scoring.playing import PlayedStep, Player
from ..scoring.problem import open_env
from ..scoring.untouched import untouched
from ..scoring.wrappers import only_watches

MAX_BYTES = 2**33
_MOST_COPIES = 512
_WAITING = 50  # slots that are written together, since one slot's rows lie far apart in memory
_REPEATED = 4096  # steps that are played twice, to see whether a policy draws at random


def collect(
    policy: Any,
    env: Any,
    steps: int,
    seed: int = 0,
    *,
    masks: bool | None = None,
    batched: bool | None = None,
    stochastic: bool | None = None,
    reset: Any = None,
) -> dict[str, Any]:
    """Play `policy` on one user's environment, and log `steps` steps. The keywords are those of `score`.

    It returns a dict of arrays with a row for each step. Episodes follow one another, each from its reset.

    - `observations`, `actions`, `rewards`, `next_observations`: as `env` shows and takes them.
    - `timeouts`: true in the last row of each episode. The task never terminates, so always bootstrap.
    - `action_masks`: the flat bool mask that goes with `observations`.
    - `action_probabilities`: the probability with which the policy took the logged action. It is NaN for a
      policy that draws at random and is not `stochastic`.
    - `costs`: the share of the slot used, as in `info["cost"]`.

    `env` is a single environment or a native vector of them, and is left as it was. A `batched` policy plays
    many copies of a single environment at once. It does not if that has wrappers of yours, has nodes that
    move, or comes from `benchmark.make`.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> uniform = lambda observations, masks: masks / masks.sum(axis=1, keepdims=True)
    >>> data = coop_gym.collect(uniform, env, 1000, masks=True, batched=True, stochastic=True)
    >>> data["observations"].shape, int(data["timeouts"].sum())
    ((1000, 33), 5)
    """
    adapter, steps = adapt(policy, masks, batched, stochastic, reset), check_count("steps", steps)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number of 0 or more, not {seed!r}")
    form = _quickest_form(env, adapter, steps)
    copies, many = getattr(form, "num_envs", 1), isinstance(form, VectorEnv)
    length = form.unwrapped.max_episode_steps if many else -1
    length = -(-steps // copies) if length == -1 else length
    data: dict[str, Any] = {}
    first, slot = 0, 0  # the first row of the episodes being played, and their slot
    waiting, opening = [], list[np.ndarray]()
    with closing(_play(adapter, form, seed, form is not env)) as played:
        while first + slot < steps:
            waiting.append(columns := _columns(next(played), form, many))
            data = data or _allocate(columns, steps)
            if len(opening) < max(_REPEATED // copies, 8):
                opening.append(columns["actions"])
            slot += 1
            if over := slot == length or columns["timeouts"][0]:
                columns["timeouts"] = np.ones(copies, bool)
            if over or first + slot == steps or len(waiting) == _WAITING:
                starts = range(first + slot - len(waiting), first + slot)
                end = min(steps, first + copies * length)
                _write(data, waiting, [slice(start, end, length) for start in starts])
                waiting = []
            if over:
                first, slot = first + copies * slot, 0
    data["timeouts"][-1] = True
    if not adapter.stochastic and not _repeats(adapter, env, steps, seed, opening):
        data["action_probabilities"][:] = np.nan
        warnings.warn(
            "the policy draws at random, so action_probabilities is NaN; to log them, return the "
            "probabilities and pass stochastic=True",
            stacklevel=2,
        )
    return data


def _quickest_form(env: Any, adapter: Adapter, steps: int) -> Any:
    """`env`, or a vector of copies that plays just as it does."""
    wrappers, (base, *_) = open_env(env, "collect")
    if isinstance(env, VectorEnv) and isinstance(env.unwrapped, NativeVectorEnv):
        if env.unwrapped.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError("collect needs each episode's last observation; use another autoreset_mode")
        return env
    if not isinstance(env, gymnasium.Env):
        raise InputError(
            "collect needs one user's Gymnasium environment, or its native vector form from "
            f"gymnasium.make_vec, not {type(env).__name__}"
        )
    plain = all(
        type(own) in (OrderEnforcing, PassiveEnvChecker, TimeLimit) or only_watches(own) for own in wrappers
    )
    limits = [own._max_episode_steps for own in wrappers if isinstance(own, TimeLimit)]
    if not (adapter.batched and plain and limits and type(base).step is UserEnv.step):
        return env
    shared, episodes = base.shared, -(-steps // min(limits))
    if any(scenario.movement for scenario in shared.scenarios):  # Only a single one tells experts the time.
        return env
    rounds = -(-episodes // _MOST_COPIES)
    kind = UserPriorityVectorEnv if base.actions == "priority" else UserVectorEnv
    problem = shared.scenarios, base.user, base.given_price, base.channel, shared.replay, shared.masked
    return kind(-(-episodes // rounds), min(limits), *problem, time=base.time, **shared.showing)


def _play(adapter: Adapter, env: Any, seed: int, new: bool) -> Generator[PlayedStep, None, None]:
    """Episode after episode. The same seed plays the same again. A `new` vector is ours, and is unused."""
    rng = np.random.default_rng(seed)
    # Copy i takes the seed s + i, so the seeds 0 and 1 themselves would share most of their episodes.
    first = int(rng.integers(2**62))
    with nullcontext() if new else untouched(env):
        player = Player(adapter, env, rng)
        # In a new vector, copies without a seed draw theirs from the first copy's, which is much quicker.
        player.reset(seed=[first] + [None] * (env.num_envs - 1) if new else first)
        while True:
            yield (step := player.step())
            if np.any(step.over):
                player.reset()


def _repeats(adapter: Adapter, env: Any, steps: int, seed: int, actions: list[np.ndarray]) -> bool:
    form = _quickest_form(env, adapter, steps)
    with closing(_play(adapter, form, seed, form is not env)) as played:
        again = zip(islice(played, len(actions)), actions, strict=True)
        return all(np.array_equal(np.ravel(step.action), first.ravel()) for step, first in again)


def _columns(step: PlayedStep, env: Any, many: bool) -> dict[str, Any]:
    """What is logged of a step, with a row for each copy."""
    space = env.single_action_space if many else env.action_space
    actions, chance = np.array(step.action, space.dtype), np.ones(np.shape(step.reward))
    if step.probabilities is not None:
        chance = np.take_along_axis(step.probabilities, (actions - space.start)[..., None], -1)[..., 0]
    columns = {
        "observations": step.observation,
        "actions": actions,
        "rewards": np.asarray(step.reward, float),
        "next_observations": step.next_observation,
        "timeouts": step.over,
        "action_masks": step.mask,
        "action_probabilities": chance,
        "costs": step.info["airtime"],
    }
    return columns if many else _each(columns, lambda value: np.array([value]))


def _allocate(columns: dict[str, Any], steps: int) -> dict[str, Any]:
    sizes: list[int] = []
    _each(columns, lambda column: sizes.append(column[:1].nbytes))
    if steps * sum(sizes) > MAX_BYTES:
        raise InputError(
            f"{steps:,} steps would take {steps * sum(sizes) / 2**30:,.0f} GiB, and the limit is "
            f"{MAX_BYTES // 2**30} GiB; collect at most {MAX_BYTES // sum(sizes):,} steps for each seed"
        )
    return _each(columns, lambda column: np.empty((steps, *column.shape[1:]), column.dtype))


def _each(columns: dict[str, Any], change: Any) -> dict[str, Any]:
    """Applied to each array. A Dict observation is a dict of them."""
    return {
        name: _each(own, change) if isinstance(own, dict) else change(own) for name, own in columns.items()
    }


def _write(data: dict[str, Any], slots: list[dict[str, Any]], rows: list[slice]) -> None:
    """Each slot goes to its own rows. Copies that the log has no room for are left out."""
    for name, column in data.items():
        if isinstance(column, dict):
            _write(column, [slot[name] for slot in slots], rows)
            continue
        for slot, own in zip(slots, rows, strict=True):
            target = column[own]
            target[:] = slot[name][: len(target)]
