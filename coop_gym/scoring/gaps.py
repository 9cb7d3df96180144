"""Sampled scores from the gaps of a policy's steps: for one with memory, or whose energy or late rate counts.

Each gap is exact, and so are the optimum and the myopic score. Only the episodes are sampled.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.price import horizon
from ..errors import InputError
from ..mdp.exact.action_values import ActionValues
from ..mdp.exact.evaluate import evaluate_policy, score_against
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import Solution, solve_user
from ..policies.base import Policy
from ..scenario.support import refuse_sending
from ..simulation.links import samples_table
from ..simulation.network import Network
from ..simulation.problem import UserProblem
from ..simulation.reward import reward, reward_parts
from .exact import Score, has_score, myopic_policy

_TAIL = 1e-4  # of the discounted weight falls after a scored episode


class Sums(NamedTuple):
    """Discounted, for each episode."""

    rewards: np.ndarray
    airtimes: np.ndarray
    gaps: np.ndarray


def play_alone(
    problem: UserProblem,
    policy: Policy,
    price: float,
    episodes: int,
    seed: int,
    tail: float = _TAIL,
    values: ActionValues | None = None,
) -> Sums:
    """With the slot to itself. One seed gives every policy the same frames and rates. Gaps need `values`."""
    network, process = Network([problem.params], episodes), problem.channel.process(episodes, problem.user)
    (traffic, links, choices), sums = np.random.default_rng(seed).spawn(3), Sums(*np.zeros((3, episodes)))
    network.seed(traffic)
    network.restart()
    policy.restart()
    for slot in range(horizon(problem.discount, tail)):
        network.meet(lambda: process.draw(links, 1).at(0))
        now, weight = network.situations(0), problem.discount**slot
        network.ask(0, policy.sample(now, choices))
        facts: Any = network.step(None)[:, 0].view(np.recarray)
        sums.rewards[:] += weight * reward(reward_parts(facts, price, problem.params.fair_share))
        sums.airtimes[:] += weight * facts.airtime
        if values:
            sums.gaps[:] += weight * values.judge(now, network.state.schedules[:, 0]).gaps
    return sums


def policy_gap_score(model: UserModel, policy: Policy, price: float, episodes: int, seed: int) -> Score:
    optimum = solve_user(model, price)
    return _score(optimum, play_alone(model, policy, price, episodes, seed, values=ActionValues(optimum)))


def env_gap_score(act: Callable, reset: Callable | None, env: Any, episodes: int) -> Score:
    base = env.unwrapped
    spaces, price = base.episode.spaces, base.price
    if not samples_table(spaces.channel, spaces.user) or len(spaces.params.sequence):
        refuse_sending(spaces.scenario, "a sampled score on a live or replayed link", spaces.user)
    optimum = solve_user(model := UserModel(spaces.scenario, spaces.user), price)
    values, slots, sums = (
        ActionValues(optimum),
        horizon(model.discount, _TAIL),
        Sums(*np.zeros((3, episodes))),
    )
    for i in range(episodes):
        met = played_slots(act, reset, env, price, slots, lambda own: (own.state.copy(), own.link.rate))
        for slot, (state, rate) in enumerate(met):
            weight = model.discount**slot
            sums.gaps[i] += weight * values.gap(state, rate, base.episode.sender.schedule)
            sums.airtimes[i] += weight * base.episode.facts.airtime
    return _score(optimum, sums)


def _score(optimum: Solution, sums: Sums) -> Score:
    from scipy.stats import sem, t

    model, price, regret = optimum.model, optimum.price, float(sums.gaps.mean())
    myopic, lost = score_against(
        optimum, evaluate_policy(model, myopic_policy(model.scenario, model.user, price))
    )
    gain, figures = optimum.value - model.idle_value(price), (lost, optimum.value - regret, optimum.value)
    if myopic is None or not has_score(gain, model.idle_value(price)):
        return Score(None, regret, None, *figures, float(sums.airtimes.mean()), exact=False)
    score, margin = 1 - regret / gain, float(t.ppf(0.975, len(sums.gaps) - 1) * sem(sums.gaps) / gain)
    intervals = (score - margin, min(score + margin, 1.0)), (myopic, myopic)
    return Score(score, regret, myopic, *figures, float(sums.airtimes.mean()), *intervals, exact=False)


def played_slots(
    act: Callable, reset: Callable | None, env: Any, price: float, slots: int, before: Callable[[Any], Any]
) -> Iterator[Any]:
    """Play one whole episode. After each slot, it yields what `before(episode)` gave just before it."""
    if reset:
        reset()
    base = env.unwrapped
    observation, episode, over = env.reset()[0], base.episode, False
    for slot in range(slots):
        if over or base.episode is not episode or episode.slot != slot or base.price != price:
            raise InputError(
                f"a sampled score needs episodes of {slots} slots, one for each step and at one price; "
                f"pass max_episode_steps={slots}, and no wrapper that skips slots or moves the price"
            )
        met = before(episode)
        observation, _, terminated, truncated, _ = env.step(act(observation))
        over = terminated or truncated
        yield met
