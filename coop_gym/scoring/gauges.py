"""The regret of each slot that one user plays, and the score that those slots add up to.

A gauge knows a user's problem, and nothing of environments or of run folders.
"""

import warnings
from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.price import horizon
from ..envs import EPISODE_SLOTS
from ..envs.spaces import UserSpaces
from ..errors import InputError
from ..mdp.exact.action_values import ActionValues, visited
from ..mdp.exact.evaluate import evaluate_policy
from ..mdp.exact.model import UserModel
from ..mdp.exact.route_policy import route_optimum
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy, Situations
from ..scenario.support import refuse_sending
from ..simulation.links import Link, samples_table
from ..simulation.network import Network
from ..simulation.reward import reward, reward_parts
from ..traffic.batch import repair_all
from ..traffic.layout import LOST
from .exact import has_score, myopic_policy
from .reference import Reference
from .route import play

_MYOPIC_STARTS = 64


class Slot(NamedTuple):
    """What some copies of a user met and did in one slot. Arrays have an entry for each."""

    number: int  # in the episode
    now: Situations
    links: Link
    schedules: np.ndarray  # as played, after any repair
    rewards: np.ndarray  # as the environment gave them
    skipped: Any = 0  # the frames of a replayed video before the episode's first


class Line(NamedTuple):
    """One policy's figures. The first two are None after too few slots, and a score where it has no sense."""

    score: float | None
    regret: float | None  # as in `Score`
    total: float  # the slots' regrets, summed with no discount


class Reading(NamedTuple):
    """Of the slots since the last one."""

    exact: bool
    expert: str  # "vi" or "mpc"
    price: float  # the latest
    learned: Line
    myopic: Line
    best: Line


class Gauge(ABC):
    """Give it a price before the first slot. A slot counts by its discount, as in a score."""

    exact: bool
    price = np.nan
    _runs_on = False

    def __init__(self, reference: Reference, spaces: UserSpaces) -> None:
        self._reference, self.spaces, self._discount = reference, spaces, spaces.discount
        # An episode that goes on and on counts as one after another.
        self.span = max(horizon(self._discount, 1e-4), EPISODE_SLOTS)
        self._clear()

    @abstractmethod
    def set_price(self, price: float) -> None:
        """From now on, the reference is the best policy for a price that stays there."""

    @abstractmethod
    def regrets(self, slot: Slot) -> np.ndarray:
        """Count a slot, and give each copy's regret."""

    @abstractmethod
    def _myopic_line(self) -> Line: ...

    def read(self) -> Reading:
        """It then starts afresh."""
        if self._runs_on:
            warnings.warn(
                f"Record scores a longer episode in stretches of {self.span} slots. The later ones do not "
                "start afresh, so the `learned` score can be some hundredths off, unlike that of `evaluate`",
                stacklevel=1,
            )
        learned = self._line(self._weighted, self._total)
        expert = self.exact or self._reference.models[self.spaces.user]
        best = self._line(0.0, 0.0)
        reading = Reading(
            self.exact, "vi" if expert else "mpc", self.price, learned, self._myopic_line(), best
        )
        self._clear()
        return reading

    def _clear(self) -> None:
        self.slots = 0
        self._total = self._weight = self._weighted = self._gain = 0.0

    def _count(self, slot: int, copies: int, regret: float, gain: float) -> float:
        """`gain` is the reference's over staying idle. Both are sums over the copies. Returns the weight."""
        weight = self._discount ** (slot % self.span)
        self._runs_on |= slot >= self.span
        self.slots += copies
        self._total += regret
        self._weight += weight * copies
        self._weighted += weight * regret
        self._gain += weight * gain
        return weight

    def _line(self, weighted: float, total: float) -> Line:
        """Slots that an episode did not reach are taken to be like those that it did."""
        if self._weight < 1:
            return Line(None, None, total)
        episodes = self._weight * (1 - self._discount)
        scored = has_score(self._gain / episodes, self.spaces.idle_value(self.price))
        return Line(1 - weighted / self._gain if scored else None, weighted / episodes, total)


class ExactGauge(Gauge):
    """A slot's regret is its gap, which is never negative."""

    exact = True

    def set_price(self, price: float) -> None:
        model = self._reference.models[self.spaces.user]
        assert model is not None
        self.price, self._optimum = price, solve_user(model, price)
        self._values = ActionValues(self._optimum)
        self._myopic: list[float] = []  # its mean gap, with the discount and without
        gain = self._optimum.value - model.idle_value(price)
        self._slot_gain = gain * (1 - self._discount) * (gain > 2 * self._optimum.error_bound)

    def regret(self, slot: int, state: np.ndarray, rate: float, schedule: np.ndarray) -> float:
        """`regrets`, made quick for one copy."""
        gap = self._values.gap(state, rate, schedule)
        self._count(slot, 1, gap, self._slot_gain)
        return gap

    def regrets(self, slot: Slot) -> np.ndarray:
        gaps = self._values.judge(slot.now, slot.schedules).gaps
        self._count(slot.number, len(gaps), float(gaps.sum()), self._slot_gain * len(gaps))
        return gaps

    def _myopic_line(self) -> Line:
        if not self._myopic:
            model, policy = (
                self._optimum.model,
                myopic_policy(self.spaces.scenario, self.spaces.user, self.price),
            )
            patient = copy(model)
            patient.discount = 1 - 1 / self.span  # whose episodes last `span` slots on average
            self._myopic = [self._mean_gap(own, policy) for own in (model, patient)]
        discounted, plain = self._myopic
        return self._line(discounted * self._weight, plain * self.slots)

    def _mean_gap(self, model: UserModel, policy: Policy) -> float:
        total = 0.0
        for now, visits in visited(evaluate_policy(model, policy)):
            played = repair_all(model.params, now.states, policy.schedules(now), now.limits)
            total += float(visits @ self._values.judge(now, played).gaps)
        return total * (1 - model.discount)


class SampledGauge(Gauge):
    """The expert and the myopic policy play beside the learner, on the same frames and rates.

    A slot's regret is the expert's reward less the learner's. It can be negative, and only sums mean much.
    """

    exact = False
    _next = -1  # the slot that the two are about to play

    def __init__(self, reference: Reference, spaces: UserSpaces) -> None:
        super().__init__(reference, spaces)
        refuse_sending(
            spaces.scenario, "Record, with no exact model or on a live or replayed link,", spaces.user
        )
        self._rng, self._beside = np.random.default_rng(0), Network([spaces.params], 2)

    def set_price(self, price: float) -> None:
        scenario, user = self.spaces.scenario, self.spaces.user
        self._policies = self._reference.expert(user, price), myopic_policy(scenario, user, price)
        self.price = price

    def regrets(self, slot: Slot) -> np.ndarray:
        copies, scale, network = len(slot.now.states), self.spaces.scale, self._join(slot)
        network.meet(lambda: Link(*(np.tile(field, 2)[:, None] for field in slot.links)))
        now = network.situations(0)
        for policy, own in zip(self._policies, (slice(copies), slice(copies, None)), strict=True):
            network.ask(0, policy.schedules(now.only(own)), own)
        facts: Any = network.step(None)[:, 0].view(np.recarray)
        earned = reward(reward_parts(facts, self.price, self.spaces.params.fair_share)).reshape(2, copies)
        learned = slot.rewards * scale.unit + self.price * (self.spaces.params.fair_share - scale.allowance)
        (expert, myopic), idle = earned.sum(axis=1).tolist(), self.spaces.idle_value(self.price)
        gain = expert - copies * idle * (1 - self._discount)
        weight = self._count(slot.number, copies, expert - float(learned.sum()), gain)
        self._myopic += (expert - myopic) * np.array([weight, 1])
        return earned[0] - learned

    def _join(self, slot: Slot) -> Network:
        """Give the two the learner's new frames. At the start, or after a break, its whole buffer."""
        states, follows = np.tile(slot.now.states, (2, 1)), slot.number == self._next
        if len(states) != len(self._beside.state.rates) or self._next < 0:
            self._beside, follows = Network([self.spaces.params], len(states)), False
            self._beside.seed(self._rng)
        own, self._next = self._beside.state.buffers[:, 0], slot.number + 1
        if follows:  # A frame that the learner lost before it came was never seen, so theirs stands.
            phase = self.spaces.layout.phases[states[0, 0]]
            new = np.s_[:, 1 + phase["carried"] : 1 + phase["frames"]]
            np.copyto(own[new], states[new], where=(own[new] != LOST) & (states[new] != LOST))
        else:
            own[:, : states.shape[1]], self._beside.state.cursors[:, 0, 1] = states, slot.number
            self._beside.state.cursors[:, 0, 2] = np.tile(np.broadcast_to(slot.skipped, len(slot.rewards)), 2)
        return self._beside

    def _clear(self) -> None:
        super()._clear()
        self._myopic = np.zeros(2)  # its regrets, with the discount and without

    def _myopic_line(self) -> Line:
        return self._line(*self._myopic.tolist())


class RouteGauge(Gauge):
    """On the move, a slot's regret is its gap to the sender that knows the routes."""

    exact = True

    def set_price(self, price: float) -> None:
        if self.spaces.channel.replay:
            raise InputError("regret on the move is for sampled frames; leave out replay=True")
        self.price, self._optimum = price, route_optimum(self.spaces.scenario, self.spaces.user, price)
        self._starts, self._slot_gain = np.empty(0), 0.0

    def regrets(self, slot: Slot) -> np.ndarray:
        now: Any = slot.now
        if slot.number % self.span == 0 or not len(self._starts):
            self._starts = np.r_[now.seconds, self._starts][:_MYOPIC_STARTS]
            self._slot_gain = float(self._optimum.gains(now.seconds).mean()) * (1 - self._discount)
        gaps = self._optimum.gaps(now, slot.schedules)
        self._count(slot.number, len(gaps), float(gaps.sum()), self._slot_gain * len(gaps))
        return gaps

    def _myopic_line(self) -> Line:
        """Sampled, from the latest starts."""
        policy = myopic_policy(self.spaces.scenario, self.spaces.user, self.price)
        played = play(self._optimum, policy, np.resize(self._starts, _MYOPIC_STARTS), 0)
        share = float(played.regrets.mean() / max(played.gains.mean(), 1e-300))
        return self._line(share * self._gain, share * self._gain / max(self._weight, 1e-300) * self.slots)


def gauge_for(reference: Reference, spaces: UserSpaces) -> Gauge:
    """Gaps are exact where the environment plays the very model that was solved."""
    if spaces.scenario.movement:
        return RouteGauge(reference, spaces)
    plays_model = samples_table(spaces.channel, spaces.user) and not len(spaces.params.sequence)
    return (ExactGauge if plays_model and reference.models[spaces.user] else SampledGauge)(reference, spaces)
