"""`coop_gym.score`: a user's own policy, scored on an environment."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..coordinator.price import horizon
from ..errors import InputError
from ..mdp.exact.listed import Listed, best_policy
from ..mdp.exact.model import UserModel, priority_only
from ..mdp.exact.optimum import Optimum, solve
from ..mdp.exact.route_policy import route_optimum
from ..mdp.sampled.model import StreamModel
from ..mdp.sampled.paired import GROUPS
from ..scenario.support import SENDING, extensions, refuse_sending
from .adapter import Adapter, adapt
from .exact import Score, ceiling_note, myopic_policy, score_policy
from .gaps import TAIL, gap_score
from .playing import Player, playable, record
from .problem import Problem, is_v1, open_env, plays_model, problem_of
from .rewards import warn_of_rewards
from .sampled import paired_score
from .untouched import untouched
from .wrappers import is_transparent

EPISODES, FEWEST_EPISODES = 200, 2 * GROUPS
MAX_SLOTS = 5_000_000  # in all episodes together


def score(
    policy: Any,
    env: Any,
    *,
    masks: bool | None = None,
    batched: bool | None = None,
    stochastic: bool | None = None,
    user: int | str | None = None,
    scenario: int | None = None,
    sampled: bool = False,
    episodes: int = EPISODES,
    seed: int = 0,
    reset: Callable[[], Any] | None = None,
) -> Score:
    """How close `policy(observation) -> action` comes to one user's optimum, at the environment's price.

    The optimum has the most utility at that price, which need not mean the highest PSNR. `env` is a
    VideoUser or VideoUserPriority environment, a vector of them, or a `cell_v1`. On -v1 the policy sees what
    `env` shows, through its observation and action wrappers. On -v0 it sees unwrapped observations. `env`
    and its wrappers are left as they were. The policy may also be an `Agent`.

    The score is exact, for the table channel and sampled frame sizes. It raises `TooLargeError` if that
    model cannot be solved. The score is sampled if you ask for that, if the policy has a `reset`, or if
    nodes move.

    These four are keywords here, or attributes of the policy:

    - `masks`: call `policy(observation, mask)`, with the flat bool mask.
    - `batched`: pass many observations at once, and take an action for each.
    - `stochastic`: the policy returns each Discrete action's probability, not an action.
    - `reset`: the policy has a memory, and this function clears it before each episode.

    The other arguments are:

    - `user`, `scenario`: which to score, where the environment has several. `user` is a number or an
      agent's name, and `scenario` a place in the list.
    - `sampled`: estimate the score by playing `env` itself. That serves any stream, wrapper and channel.
    - `episodes`, `seed`: those of a sampled score.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> send_all = lambda observations: [44] * len(observations)
    >>> round(coop_gym.score(send_all, env, batched=True).score, 2)
    0.45
    """
    adapter, (wrappers, bases) = adapt(policy, masks, batched, stochastic, reset), open_env(env, "score")
    problem = problem_of(bases, user, scenario)
    sampled = bool(sampled or adapter.reset or problem.scenario.movement)
    warn_of_rewards(wrappers, "score", problem.options if is_v1(bases[0]) else None, unknown=sampled)
    if not sampled and (episodes, seed) != (EPISODES, 0):
        warnings.warn("an exact score ignores episodes and seed; pass sampled=True to use them", stacklevel=2)
    channel = problem.spaces.channel
    if not sampled and channel.remembers(problem.user) and not channel.follows_chain(problem.user):
        warnings.warn(
            "this exact score is for the chain that is fitted to the channel; pass sampled=True to play the "
            "channel itself",
            stacklevel=2,
        )
    with untouched(env) if sampled or not all(map(is_transparent, wrappers)) else nullcontext():
        if sampled:
            result = _sampled(adapter, playable(env, problem), problem, episodes, seed)
        else:
            model, price = UserModel(problem.scenario, problem.user), problem.price
            own, myopic = adapter.for_user(env, problem), myopic_policy(model.scenario, model.user, price)
            result = score_policy(model, own, myopic, price, priority=problem.spaces.priority)
    if problem.spaces.capped and result.ceiling is not None:
        result = replace(result, ceiling=_capped_ceiling(problem, result.optimal_value))
    if note := ceiling_note(result.ceiling):
        warnings.warn(note, stacklevel=2)
    return result


def _capped_ceiling(problem: Problem, optimal_value: float) -> float:
    """A portable space may have no action for some counts of packets."""
    model, spaces = priority_only(UserModel(problem.scenario, problem.user)), problem.spaces
    best = best_policy(model, problem.price, Listed(spaces, np.arange(spaces.mask_size)))
    return min(best.values.gain / (optimal_value - model.idle_value(problem.price)), 1.0)


def _sampled(adapter: Adapter, env: Any, problem: Problem, episodes: int, seed: int) -> Score:
    """From exact action gaps where the environment plays the solver's model, and otherwise by pairing."""
    for name, value, least in [("episodes", episodes, FEWEST_EPISODES), ("seed", seed, 0)]:
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}")
    scenario, user, price = problem.scenario, problem.user, problem.price
    env.reset(seed=int(seed))
    spaces, rng = env.unwrapped.episode.spaces, np.random.default_rng([seed, 1])
    if scenario.movement and spaces.channel.replay:
        raise InputError("a score on the move is for sampled frames; leave out replay=True")
    if not plays_model(spaces):
        refuse_sending(scenario, "a sampled score on a live or replayed link", user)
    needs_gaps = scenario.movement or set(SENDING) & set(extensions(scenario, user))
    stream = None if needs_gaps else StreamModel(scenario, user)
    by_gaps = stream is None or (stream.exact and plays_model(spaces))
    length = max(horizon(scenario.discount, TAIL) if by_gaps else 0, stream.slots if stream else 0)
    if episodes * length > MAX_SLOTS:
        raise InputError(
            f"{episodes:,} episodes of {length:,} slots pass the limit of {MAX_SLOTS:,} slots; "
            f"ask for at most {MAX_SLOTS // length:,} episodes"
        )
    if scenario.movement:  # A model that cannot be solved is refused before anything is played.
        optimum = Optimum(route_optimum(scenario, user, price))
    elif by_gaps:
        optimum = solve(UserModel(scenario, user), price)
    slots = record(Player(adapter, env, rng), int(episodes), length)
    if by_gaps and len(slots) >= horizon(scenario.discount, TAIL):
        return gap_score(optimum, slots, [seed, user], spaces.priority)
    if stream is None:
        raise InputError(f"a sampled score needs episodes of {length} slots; pass max_episode_steps={length}")
    result = paired_score(spaces, stream, price, slots[: stream.slots], rng)
    known = result.score is not None and not spaces.priority and not spaces.channel.live
    return replace(result, ceiling=1.0 if known else None)
