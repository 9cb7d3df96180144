"""Sampled scores where no action gap is known: the policy and its references meet the same luck."""

import warnings
from contextlib import suppress

import numpy as np

from ..envs.spaces import UserSpaces
from ..errors import TooLargeError
from ..mdp.exact.solve import solve_user
from ..mdp.sampled.bracket import Bracket, Interval, bracket_beside, margin, replayed_gain
from ..mdp.sampled.model import StreamModel
from ..mdp.sampled.order import window_spans
from ..mdp.sampled.paired import GROUPS, PairedEpisodes, Played
from ..mdp.sampled.planner import PlanningPolicy
from ..policies.base import Policy
from ..simulation.runner import PlayedSlot
from ..traffic.layout import LOST
from .exact import LEAST_GAIN, Score, myopic_policy

_EFFORT = 4.0  # for the exact hindsight value
_UNSEEN = 3.69  # the upper end of a Poisson mean's 95% interval, after a count of 0


def paired_score(
    spaces: UserSpaces, model: StreamModel, price: float, slots: list[PlayedSlot], rng: np.random.Generator
) -> Score:
    """Of the slots that a policy played in an environment with these `spaces`.

    Where the rates are not drawn from the solver's chain, no optimum is known, and the score is against
    the best policy for that chain.
    """
    channel, user, sequence = spaces.channel, spaces.user, spaces.params.sequence
    if (left := model.discount ** len(slots)) > 0.005:
        warnings.warn(
            f"episodes end after {len(slots)} slots, with {left:.1%} of the discounted weight left, which "
            f"widens the interval; pass max_episode_steps={model.slots} to gymnasium.make",
            stacklevel=4,
        )
    played, rates = Played.of(model, slots), np.column_stack([slot.now[0].rates for slot in slots])
    if len(sequence):
        sizes = model.replayed_sizes(sequence, len(slots)).repeat(len(rates), axis=0)
    else:
        sizes = _sizes_seen(model, played.states, rng)
    groups = max(count for count in range(1, 2 * GROUPS + 1) if len(rates) % count == 0)
    trial = PairedEpisodes(
        model, price, sizes, rates, groups if groups >= GROUPS else len(rates), int(rng.integers(2**62))
    )
    expert = solve_user(model.exact, price).policy() if model.exact else PlanningPolicy(model, price)
    plays = [played, trial.play(myopic_policy(channel.scenario, user, price))]
    if not channel.follows_chain(user):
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


def _sizes_seen(model: StreamModel, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each frame's size as it arrived. One that was lost before that was never seen, so any draw will do."""
    slots = states.shape[1]
    sizes = model.draw_sizes(rng, len(states), slots, stratified=False)
    first, end = window_spans(model.order, slots)
    for slot, known in enumerate([0, *end[:-1]]):
        fresh = states[:, slot, 1 + known - first[slot] : 1 + end[slot] - first[slot]]
        np.copyto(sizes[:, known : end[slot]], fresh, where=fresh != LOST)
    return sizes


def estimate_score(
    trial: PairedEpisodes,
    bracket: Bracket,
    played: Played,
    own: np.ndarray,
    myopic: np.ndarray,
    is_optimum: bool = True,
    errs_rarely: bool = True,
) -> Score:
    """The estimates take the optimum to be in the middle of its bracket.

    Unless the bracket `is_optimum`, it is one policy's gain, which another may exceed. `errs_rarely` allows
    for errors that no episode showed. The coverage for our own planners was measured without that.
    """
    model, optimal = trial.model, float(bracket.low.mean() + bracket.high.mean()) / 2
    # After the episodes' end a policy can gain at most the tail, and lose at most the price of every slot.
    loss = trial.price * model.discount**trial.slots / (1 - model.discount)
    optima = [bracket.low - loss * (not is_optimum), bracket.high + bracket.tail]
    ceiling = 1.0 if is_optimum else np.inf
    # An error that no episode showed may still come 3.7 times in so many, and waste a slot or lose a GOP.
    unseen = (
        _UNSEEN * max(trial.price, optimal * (1 - model.discount**model.params.period)) / len(trial.sizes)
    )
    own_ends, myopic_ends = (
        np.array([ratio_interval(gain + shift, best) for best in optima for shift in (-loss, bracket.tail)])
        for gain in (own, myopic)
    )
    scored = (
        bracket.low.mean() >= LEAST_GAIN * abs(bracket.idle) and np.isfinite([own_ends, myopic_ends]).all()
    )

    def judge(
        gain: np.ndarray, ends: np.ndarray, unseen: float
    ) -> tuple[float | None, float, Interval | None]:
        regret = optimal - float(gain.mean())
        regret = max(regret, 0.0) if is_optimum else regret
        if not scored:
            return None, regret, None
        low = min(float(ends.min()), 1 - (regret + unseen) / optimal, ceiling)
        high = min(float(ends.max()), ceiling)
        return min(max(1 - regret / optimal, low), high), regret, (low, high)

    score, regret, interval = judge(own, own_ends, unseen * errs_rarely)
    myopic_score, myopic_regret, myopic_interval = judge(myopic, myopic_ends, 0.0)
    return Score(
        score,
        regret,
        myopic_score,
        myopic_regret,
        value=bracket.idle + optimal - regret,
        optimal_value=bracket.idle + optimal,
        airtime=model.mean_airtime(played.airtime),
        interval=interval,
        myopic_interval=myopic_interval,
        exact=False,
    )


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> Interval:
    """Fieller's, for a ratio of means of paired samples. Endless unless `bottom` is clearly positive."""
    if bottom.mean() <= 0:
        return -np.inf, np.inf
    ratio = top.mean() / bottom.mean()
    scale = margin(top - ratio * bottom) ** 2 / len(top)
    if (clear := bottom.mean() ** 2 - scale * bottom.var(ddof=1)) <= 0:
        return -np.inf, np.inf
    (spread, shared), _ = scale * np.cov(top - ratio * bottom, bottom)
    half = np.sqrt(shared**2 + clear * spread)
    return float(ratio - (shared + half) / clear), float(ratio - (shared - half) / clear)
