"""Shows the slots of a running environment to their users' gauges."""

import warnings
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..envs.spaces import UserSpaces
from ..errors import InputError
from ..policies.base import Situations
from ..simulation.links import Link
from ..simulation.moving import with_motion
from .gauges import ExactGauge, Gauge, MeteredSlot, Reading, gauge_for
from .reference import Reference

_FREE_SOLVES, _SLOTS_PER_SOLVE = 50, 1000  # Past these, the user is told why the steps are slow.


class Meter:
    """`step` steps an environment, and `regret` and `sampled` then describe that step.

    It takes the place of the innermost `step` meanwhile. So it sees each slot and action as they were
    played, whatever the wrappers change, repeat or reset.
    """

    regret: Any
    sampled: Any

    def __init__(self, base: Any) -> None:
        self._base, self._play = base, base.step
        self._references: dict[int, Reference] = {}
        self._gauges: dict[UserSpaces, Gauge] = {}
        self._solves = self.slots = 0
        self.between_episodes = True
        self.blank()

    def step(self, env: Any, action: Any) -> Any:
        self.blank()
        self._base.step = self._measured
        try:
            return env.step(action)
        finally:
            del self._base.step

    def blank(self) -> None:
        """As after a reset."""
        raise NotImplementedError

    def read(self) -> dict[tuple[int, int], Reading]:
        """By scenario and user, for those who have played since the last time."""
        return {(own.index, own.user): gauge.read() for own, gauge in self._gauges.items() if gauge.slots}

    def _measured(self, action: Any) -> Any:
        raise NotImplementedError

    def _gauge(self, spaces: UserSpaces, price: float) -> Gauge:
        if (gauge := self._gauges.get(spaces)) is None:
            if spaces.index not in self._references:
                self._references[spaces.index] = Reference(spaces.scenario)
            gauge = self._gauges[spaces] = gauge_for(self._references[spaces.index], spaces)
            gauge.set_price(price)
        if price != gauge.price:
            gauge.set_price(price)
            self._solves += 1
            if self._solves == _FREE_SOLVES and self.slots < _FREE_SOLVES * _SLOTS_PER_SOLVE:
                warnings.warn(
                    "Record solves the model again for each new price, which is slow; move it less often",
                    stacklevel=1,
                )
        return gauge


class SingleMeter(Meter):
    def blank(self) -> None:
        self.regret, self.sampled = 0.0, False

    def _measured(self, action: Any) -> Any:
        episode, price = self._base.episode, self._base.price
        slot, state, link = episode.slot, episode.state.copy(), episode.link
        motion = getattr(episode.links, "now", None)
        result, gauge = self._play(action), self._gauge(episode.spaces, price)
        if type(gauge) is ExactGauge and not motion:
            self.regret += gauge.regret(slot, state, link.rate, episode.sender.schedule)
        else:
            links, schedules = Link(*np.array(link, float)[:, None]), episode.sender.schedule[None]
            now = Situations.whole_slot(episode.spaces.params, state[None], links.rate)
            met = MeteredSlot(
                slot,
                with_motion(now, motion) if motion else now,
                links,
                schedules,
                np.array([result[1]]),
                episode.cursor[2],
            )
            self.regret += gauge.regrets(met).item()
            self.sampled = not gauge.exact
        self.slots += 1
        self.between_episodes = (slot + 1) % gauge.span == 0
        return result


class VectorMeter(Meter):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self._base.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError("regret cannot be measured in a step that also resets; leave autoreset_mode out")

    def blank(self) -> None:
        self.regret, self.sampled = np.zeros(self._base.num_envs), np.zeros(self._base.num_envs, np.int8)

    def _measured(self, actions: Any) -> Any:
        episode = self._base._episode
        slot, groups = episode._slot, list(map(_coming, episode._groups))
        result = self._play(actions)
        if episode._slot != slot + 1:  # It reset itself, and played nothing.
            return result
        rewards, prices = result[1], result[4]["price"]
        for spaces, places, states, links, skipped, motion in groups:
            now = Situations.whole_slot(spaces.params, states, links.rate)
            now = with_motion(now, motion) if motion else now
            played = spaces.played(now, np.asarray(actions)[places])
            gauge = self._gauge(spaces, float(prices[places[0]]))
            self.regret[places] += gauge.regrets(
                MeteredSlot(slot, now, links, played, rewards[places], skipped)
            )
            self.sampled[places] = not gauge.exact
            self.between_episodes = (slot + 1) % gauge.span == 0
        self.slots += len(rewards)
        return result


def _coming(group: Any) -> tuple[UserSpaces, np.ndarray, np.ndarray, Link, np.ndarray, Any]:
    copies, count = group._copies, group._count
    links = Link(*(getattr(group._links, name)[copies.outcomes[:count]] for name in Link._fields))
    return (
        group.spaces,
        copies.places[:count],
        copies.states[:, :count].T.copy(),
        links,
        copies.skipped[:count],
        getattr(group, "now", None),
    )
