"""Sampled scores from a policy's action gaps. Each gap is exact, and only the episodes are sampled."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.price import horizon
from ..mdp.exact.optimum import Optimum
from ..mdp.exact.solve import Solution
from ..policies.base import Policy
from ..simulation.problem import UserProblem
from ..simulation.reward import reward, reward_parts
from ..simulation.runner import PlayedSlot, play
from ..simulation.slot import Facts
from .exact import Interval, Score, ceiling, exact_figures, has_score, myopic_policy

TAIL = 1e-4  # of the discounted weight falls after a scored episode


def slots_alone(
    problem: UserProblem, policy: Policy, episodes: int, seed: Any, time: Any = None, tail: float = TAIL
) -> Iterator[PlayedSlot]:
    """The runner's slots for one user that has the channel to itself."""
    slots = horizon(problem.discount, tail)
    return play(problem.scenario, [policy], None, episodes, slots, seed, user=problem.user, time=time)


def play_alone(
    problem: UserProblem, policy: Policy, price: float, episodes: int, seed: int, tail: float = TAIL
) -> np.ndarray:
    """Each episode's discounted reward. One seed gives every policy the same frames and rates."""
    rewards = np.zeros(episodes)
    for slot in slots_alone(problem, policy, episodes, seed, tail=tail):
        parts = reward_parts(Facts.of(slot.facts[:, 0]), price, problem.params.fair_share)
        rewards += problem.discount**slot.number * reward(parts)
    return rewards


class GapSums(NamedTuple):
    """Each episode's discounted sums."""

    first: Any  # the situations of the first slot
    gains: np.ndarray  # of the optimum over staying idle, from there
    regrets: np.ndarray
    airtimes: np.ndarray
    worst_error: float  # the most that one action could have cost in any slot that was met

    @property
    def kept(self) -> tuple[float, Interval]:
        """The score, and its 95% interval.

        A rare error may be missing from the episodes, and Student's interval then flatters the policy. So
        each end is that of a gamma law, and the lower end counts one more episode with a large error. This
        is Fay and Feuer's interval for a weighted count of rare events, with the variance of the sample.
        """
        from scipy.special import gammaincinv, ndtr, stdtrit

        count, gain = len(self.gains), self.gains.mean()
        lost = float(self.regrets.mean() / gain)
        variance = (self.regrets - lost * self.gains).var(ddof=1) / count / gain**2
        more = max(self.worst_error, self.regrets.max() - self.regrets.mean()) / count / gain
        level = float(ndtr(stdtrit(count - 1, 0.975)))  # since the variance is an estimate

        def quantile(mean: float, variance: float, level: float) -> float:
            if min(mean, variance) <= 0:
                return max(mean, 0.0)
            return float(gammaincinv(mean**2 / variance, level) * variance / mean)

        most, least = quantile(lost + more, variance + more**2, level), quantile(lost, variance, 1 - level)
        return 1 - lost, (1 - most, 1 - least)


def gap_sums(optimum: Optimum, slots: Iterable[PlayedSlot]) -> GapSums:
    """Of one user's slots, from the first on."""
    for slot in slots:
        (now,), weight = slot.now, optimum.model.discount**slot.number
        if slot.number == 0:
            first, gains, worst = now, optimum.gains(now), 0.0
            regrets, airtimes = np.zeros((2, len(gains)))
        judged = optimum.judge(now, slot.schedules[:, 0])
        regrets += weight * judged.gaps
        airtimes += weight * slot.facts["airtime"][:, 0]
        worst = max(worst, weight * float(judged.widest.max()))
    return GapSums(first, gains, regrets, airtimes, worst)


def gap_score(optimum: Optimum, slots: Iterable[PlayedSlot], seed: Any, priority: bool = False) -> Score:
    """The myopic score beside it is exact. On a route it is sampled with `seed`, from the same starts."""
    model, own = optimum.model, gap_sums(optimum, slots)
    myopic, gain = myopic_policy(model.scenario, model.user, optimum.price), float(own.gains.mean())
    scored, regret = has_score(gain, optimum.idle), float(own.regrets.mean())
    if isinstance(optimum.solved, Solution):
        myopic_score, myopic_regret = exact_figures(optimum.solved, myopic)
        myopic_interval = None if myopic_score is None else (myopic_score, myopic_score)
    else:
        its = gap_sums(optimum, slots_alone(model, myopic, len(own.gains), seed, own.first.seconds))
        myopic_score, myopic_interval = its.kept if scored else (None, None)
        myopic_regret = float(its.regrets.mean())
    score, interval = own.kept if scored else (None, None)
    return Score(
        score,
        regret,
        myopic_score,
        myopic_regret,
        value=optimum.idle + gain - regret,
        optimal_value=optimum.idle + gain,
        airtime=float(own.airtimes.mean()),
        interval=interval,
        myopic_interval=myopic_interval,
        exact=False,
        ceiling=ceiling(optimum, priority, own.first),
    )
