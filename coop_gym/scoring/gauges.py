"""The regret of each slot that one user plays, and the score that those slots add up to.

A gauge knows a user's problem, and nothing of environments or of run folders.
"""

import warnings
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.price import horizon
from ..envs import EPISODE_SLOTS
from ..envs.spaces import UserSpaces
from ..errors import InputError
from ..mdp.exact.evaluate import evaluate_policy
from ..mdp.exact.model import UserModel
from ..mdp.exact.optimum import visited
from ..policies.base import Policy, Situations
from ..scenario.support import refuse_sending
from ..simulation.links import Link
from ..simulation.network import Network
from ..simulation.reward import reward, reward_parts
from ..traffic.batch import repair_all
from ..traffic.layout import LOST
from .exact import has_score, myopic_policy
from .gaps import TAIL, gap_sums, slots_alone
from .problem import plays_model
from .reference import Reference

_MYOPIC_STARTS = 64
_UNPLAYED = 0.01  # of the discounted weight: the most that an episode may leave out, and still be scored


class MeteredSlot(NamedTuple):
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


@dataclass(slots=True)
class _Sums:
    """Discounted, over slots and copies."""

    weight: float = 0.0
    regret: float = 0.0
    gain: float = 0.0  # of the reference over staying idle
    myopic_regret: float = 0.0  # where it is sampled


class Gauge(ABC):
    """Give it a price before the first slot.

    A slot counts towards the score by its discount, once its episode has proved long enough for a score.
    """

    exact: bool
    price = np.nan
    _length = 0  # of the latest episode so far, in slots

    def __init__(self, reference: Reference, spaces: UserSpaces) -> None:
        self._reference, self.spaces, self._discount = reference, spaces, spaces.discount
        self._needed = horizon(self._discount, _UNPLAYED)
        self.span = max(horizon(self._discount, TAIL), EPISODE_SLOTS)  # Later slots have no weight.
        self._open, self._ended_short = _Sums(), False
        self._clear()

    @abstractmethod
    def set_price(self, price: float) -> None:
        """From now on, the reference is the best policy for a price that stays there."""

    @abstractmethod
    def regrets(self, slot: MeteredSlot) -> np.ndarray:
        """Count a slot, and give each copy's regret."""

    @abstractmethod
    def _myopic_line(self) -> Line: ...

    def read(self) -> Reading:
        """It then starts afresh."""
        if self._length >= self._needed:
            self._close()
        if self._ended_short and not self._sums.weight:
            warnings.warn(
                f"Record leaves out the `learned` score of episodes under {self._needed} slots, which "
                f"cannot show it; pass max_episode_steps={self.span}, or call evaluate",
                stacklevel=1,
            )
        elif self._length > self.span:
            warnings.warn(
                f"only the first {self.span} slots of an episode count towards a score, so Record's "
                "`learned` score has one point for each episode at most",
                stacklevel=1,
            )
        learned, expert = self._line(self._sums.regret, self._total), self._reference.models[self.spaces.user]
        name, best = "vi" if self.exact or expert else "mpc", self._line(0.0, 0.0)
        reading = Reading(self.exact, name, self.price, learned, self._myopic_line(), best)
        self._clear()
        return reading

    def _clear(self) -> None:
        self.slots, self._total, self._sums, self._ended_short = 0, 0.0, _Sums(), False

    def _count(self, slot: int, copies: int, regret: float, gain: float) -> float:
        """`gain` is the reference's over staying idle. Both are sums over the copies. Returns the weight."""
        if slot == 0 and self._length:
            self._close()
        weight, own, self._length = self._discount**slot * (slot < self.span), self._open, slot + 1
        self.slots += copies
        self._total += regret
        own.weight += weight * copies
        own.regret += weight * regret
        own.gain += weight * gain
        return weight

    def _close(self) -> None:
        """Count the latest episode's slots so far, if they are enough."""
        if self._length >= self._needed:
            self._sums = _Sums(*np.add(astuple(self._sums), astuple(self._open)).tolist())
        self._open, self._ended_short = _Sums(), self._ended_short or self._length < self._needed

    def _line(self, weighted: float, total: float) -> Line:
        """The last 1% of the weight, which an episode may not reach, is taken to be like the rest."""
        if self._sums.weight < 1:
            return Line(None, None, total)
        episodes, gain = self._sums.weight * (1 - self._discount), self._sums.gain
        scored = has_score(gain / episodes, self.spaces.idle_value(self.price))
        return Line(1 - weighted / gain if scored else None, weighted / episodes, total)


class ExactGauge(Gauge):
    """A slot's regret is its action gap, which is never negative."""

    exact = True

    def set_price(self, price: float) -> None:
        optimum = self._reference.user_optimum(self.spaces.user, price)
        self.price, self._optimum, self._starts = price, optimum, np.empty(0)
        self._myopic: list[float] = []  # a standing one's mean gap, with the discount and without
        if not self.spaces.scenario.movement:
            self._slot_gain = optimum.gains(optimum.model.situations(0)).item(0) * (1 - self._discount)

    def regret(self, slot: int, state: np.ndarray, rate: float, schedule: np.ndarray) -> float:
        """`regrets`, made quick for one copy of a standing user."""
        gap = self._optimum.gap(state, rate, schedule)
        self._count(slot, 1, gap, self._slot_gain)
        return gap

    def regrets(self, slot: MeteredSlot) -> np.ndarray:
        now: Any = slot.now
        if self.spaces.scenario.movement and (slot.number == 0 or not len(self._starts)):
            self._starts = np.r_[now.seconds, self._starts][:_MYOPIC_STARTS]
            self._slot_gain = float(self._optimum.gains(now).mean()) * (1 - self._discount)
        gaps = self._optimum.judge(now, slot.schedules).gaps
        self._count(slot.number, len(gaps), float(gaps.sum()), self._slot_gain * len(gaps))
        return gaps

    def _myopic_line(self) -> Line:
        """Exact for a standing user. On a route it is sampled, from the latest starts."""
        model, moves = self._optimum.model, self.spaces.scenario.movement
        if moves or not self._myopic:
            policy = myopic_policy(self.spaces.scenario, self.spaces.user, self.price)
        if moves:
            starts = np.resize(self._starts, _MYOPIC_STARTS)
            played = gap_sums(self._optimum, slots_alone(model, policy, len(starts), 0, starts))
            share = float(played.regrets.mean() / max(played.gains.mean(), 1e-300))
            return self._line(share * self._sums.gain, share * self._slot_gain * self.slots)
        if not self._myopic:
            patient = copy(model)
            patient.discount = 1 - 1 / self.span  # whose episodes last `span` slots on average
            self._myopic = [self._mean_gap(own, policy) for own in (model, patient)]
        discounted, plain = self._myopic
        return self._line(discounted * self._sums.weight, plain * self.slots)

    def _mean_gap(self, model: UserModel, policy: Policy) -> float:
        total = 0.0
        for now, visits in visited(evaluate_policy(model, policy)):
            played = repair_all(model.params, now.states, policy.schedules(now), now.limits)
            total += float(visits @ self._optimum.judge(now, played).gaps)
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

    def regrets(self, slot: MeteredSlot) -> np.ndarray:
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
        self._open.myopic_regret += weight * (expert - myopic)
        self._myopic_total += expert - myopic
        return earned[0] - learned

    def _join(self, slot: MeteredSlot) -> Network:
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
        self._myopic_total = 0.0

    def _myopic_line(self) -> Line:
        return self._line(self._sums.myopic_regret, self._myopic_total)


def gauge_for(reference: Reference, spaces: UserSpaces) -> Gauge:
    """Action gaps are exact where the environment plays the very model that was solved."""
    if spaces.scenario.movement:
        if spaces.channel.replay:
            raise InputError("regret on the move is for sampled frames; leave out replay=True")
        return ExactGauge(reference, spaces)
    return (ExactGauge if plays_model(spaces) and reference.models[spaces.user] else SampledGauge)(
        reference, spaces
    )
