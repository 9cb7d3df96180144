"""Scores estimated from episodes, each with a 95% interval."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import Any

import gymnasium
import numpy as np

from ..coordinator.price import horizon
from ..errors import InputError, TooLargeError
from ..mdp.exact.solve import solve_user
from ..mdp.sampled.bracket import Bracket, bracket_beside, replayed_gain
from ..mdp.sampled.model import TAIL, StreamModel
from ..mdp.sampled.order import window_spans
from ..mdp.sampled.paired import GROUPS, PairedEpisodes, Played
from ..mdp.sampled.planner import PlanningPolicy
from ..policies.base import Policy
from ..scenario.support import SENDING, extensions
from ..traffic.layout import LOST
from .exact import Score, myopic_policy
from .gaps import env_gap_score
from .route import play_env, route_score
from .sampled_interval import estimate_score

FEWEST_EPISODES = 2 * GROUPS
MAX_SLOTS = 5_000_000  # in all episodes together
_EFFORT = 4.0  # for the exact hindsight value


def sampled_score(
    policy: Callable[..., Any],
    env: gymnasium.Env,
    *,
    masks: bool = False,
    batched: bool = False,
    stochastic: bool = False,
    episodes: int = 200,
    seed: int = 0,
    reset: Callable[[], Any] | None = None,
) -> Score:
    """Play `policy` in `env`, wrappers and all, and then the references on the same frames and rates.

    `reset`, or else `policy.reset`, is called before each episode. Where the rates are not drawn from the
    solver's chain, no optimum is known, and the score is against the best policy for that chain.
    """
    for name, value, least in [("episodes", episodes, FEWEST_EPISODES), ("seed", seed, 0)]:
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}")
    rng, base = np.random.default_rng([seed, 1]), env.unwrapped
    env.reset(seed=int(seed))
    episode, price = base.episode, base.price  # type: ignore[attr-defined]
    channel, user, sequence = episode.channel, episode.user, episode.spaces.params.sequence
    act = actor(policy, base, (masks, batched, stochastic), rng)
    reset = reset or getattr(policy, "reset", None)
    if channel.scenario.movement:
        return route_score(play_env(act, reset, env, int(episodes)), int(seed))
    slots = horizon(channel.scenario.discount, TAIL)
    if episodes * slots > MAX_SLOTS:
        raise InputError(
            f"{episodes:,} episodes of {slots:,} slots pass the limit of {MAX_SLOTS:,} slots; "
            f"ask for at most {MAX_SLOTS // slots:,} episodes"
        )
    if set(SENDING) & set(extensions(channel.scenario, user)):
        return env_gap_score(act, reset, env, int(episodes))
    model = StreamModel(channel.scenario, user)
    expert = solve_user(model.exact, price).policy() if model.exact else PlanningPolicy(model, price)
    played, rates = _play_env(act, reset, env, model, int(episodes))
    slots = rates.shape[1]
    if len(sequence):
        sizes = model.replayed_sizes(sequence, slots).repeat(episodes, axis=0)
    else:
        sizes = _sizes_seen(model, played.states, rng)
    groups = max(count for count in range(1, 2 * GROUPS + 1) if episodes % count == 0)
    trial = PairedEpisodes(
        model, price, sizes, rates, groups if groups >= GROUPS else episodes, int(rng.integers(2**62))
    )
    plays = [played, trial.play(myopic_policy(channel.scenario, user, price))]
    live = channel.live and channel.scenario.users[user].rates is None
    if live or (channel.replay and channel.measured_rates(user) is not None):
        own, myopic, best = map(trial.plain_gain, [*plays, planned := trial.play(expert)])
        bracket = Bracket.between(trial, planned, best, best)
        return estimate_score(trial, bracket, played, own, myopic, is_optimum=False)
    bracket, (own, myopic) = _bracket(trial, expert, plays, replayed=len(sequence) > 0)
    return estimate_score(trial, bracket, played, own, myopic)


def _bracket(
    trial: PairedEpisodes, expert: Policy, plays: list[Played], replayed: bool
) -> tuple[Bracket, list[np.ndarray]]:
    """Where the optimum is known, its two ends are the same."""
    model, known = trial.model, None
    if replayed:
        with suppress(TooLargeError):
            known = replayed_gain(model, trial.price, trial.sizes, trial.slots)
    if known is None and (replayed or not model.exact):
        planner = expert if isinstance(expert, PlanningPolicy) else PlanningPolicy(model, trial.price)
        return bracket_beside(trial, planner, plays, _EFFORT, replayed)
    planned = trial.play(expert)
    best, *gains = trial.judge([planned, *plays]).gains
    best = best if known is None else np.full_like(best, known)
    return Bracket.between(trial, planned, best, best), gains


def actor(
    policy: Callable[..., Any], base: Any, form: tuple[bool, bool, bool], rng: np.random.Generator
) -> Callable:
    """`policy` as a function from one observation to one action."""
    masks, batched, stochastic = form

    def batch(value: Any) -> Any:
        return (
            {key: batch(part) for key, part in value.items()}
            if isinstance(value, dict)
            else np.asarray(value)[None]
        )

    def act(observation: Any) -> Any:
        arguments = [observation, base.action_masks()] if masks else [observation]
        answer = policy(*map(batch, arguments))[0] if batched else policy(*arguments)
        if not stochastic:
            return answer
        odds, count = np.asarray(answer, float), base.action_space.n
        if odds.shape != (count,) or not (odds >= 0).all() or not abs(odds.sum() - 1) <= 1e-5:
            raise InputError(f"a stochastic policy must return {count} probabilities that sum to 1")
        ends = odds.cumsum()
        return int(ends.searchsorted(rng.random() * ends[-1], "right"))

    return act


def _play_env(
    act: Callable, reset: Callable | None, env: gymnasium.Env, model: StreamModel, episodes: int
) -> tuple[Played, np.ndarray]:
    """What happened inside the wrappers, and the rates. All episodes are cut to the first one's length."""
    base: Any = env.unwrapped
    slots, price = model.slots, base.price
    states, rates = np.zeros((episodes, slots, 1 + model.params.width), np.int16), np.zeros((episodes, slots))
    facts = np.zeros((episodes, slots, 2))
    for i in range(episodes):
        if reset:
            reset()
        observation, _ = env.reset()
        episode = base.episode
        for slot in range(slots):
            if base.episode is not episode or episode.slot != slot or base.price != price:
                raise InputError(
                    "a sampled score needs one slot for each step, from slot 0 and at one price, and a "
                    "wrapper of this environment skips slots, resets it or moves the price"
                )
            now = episode.situation()
            states[i, slot], rates[i, slot] = now.states[0], now.rates[0]
            observation, _, terminated, truncated, _ = env.step(act(observation))
            facts[i, slot] = episode.facts.utility, episode.facts.airtime - model.params.control_airtime
            if (terminated or truncated) and slot + 1 < slots:
                if i:
                    raise InputError(
                        "a sampled score needs episodes of one length, and a wrapper ends some early"
                    )
                slots = slot + 1
                break
    if model.discount**slots > 0.005:
        warnings.warn(
            f"episodes end after {slots} slots, with {model.discount**slots:.1%} of the discounted weight "
            f"left, which widens the interval; pass max_episode_steps={model.slots} to gymnasium.make",
            stacklevel=4,
        )
    sums = model.discount ** np.arange(slots) @ facts[:, :slots]
    return Played(np.ascontiguousarray(states[:, :slots]), sums[:, 0], sums[:, 1]), rates[:, :slots]


def _sizes_seen(model: StreamModel, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each frame's size as it arrived. One that was lost before that was never seen, so any draw will do."""
    slots = states.shape[1]
    sizes = model.draw_sizes(rng, len(states), slots, stratified=False)
    first, end = window_spans(model.order, slots)
    for slot, known in enumerate([0, *end[:-1]]):
        fresh = states[:, slot, 1 + known - first[slot] : 1 + end[slot] - first[slot]]
        np.copyto(sizes[:, known : end[slot]], fresh, where=fresh != LOST)
    return sizes
