"""The rules that wireless senders use with a battery or a late rate, each tuned on the user's own problem.

A rule chooses the rate. It then sends what pays best in this slot, at a tuned price on its own energy, or
else all that fits: whichever earns more. Tuning plays episodes that are never reported.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np

from coop_gym.errors import InputError
from coop_gym.phy.relaying.outcomes import packet_energy
from coop_gym.policies.base import Policy, Situations
from coop_gym.policies.sending import Ways, WeighingPolicy
from coop_gym.scoring.gaps import play_alone
from coop_gym.traffic.batch import pick_limits, priority_schedules, with_picks
from coop_gym.traffic.sending import carries
from coop_gym.training.agent import PolicyAgent, Task

from .myopic import buffer_myopic

EPISODES, TAIL = 1000, 1e-2  # for each setting tried
_TUNING = 7
_ALL_THAT_FITS = -1.0
# Prices on energy, in mean values of a packet at the median rate.
_ENERGY_PRICES = (0.0, _ALL_THAT_FITS, *np.geomspace(1 / 16, 4, 19).tolist())


class _Eager(WeighingPolicy):
    """Sends all that fits, at the likeliest pick."""

    def schedules(self, now: Situations) -> np.ndarray:
        picks = self.chances(now).argmax(axis=1)
        limits = pick_limits(self.params, now.states, now.limits)[np.arange(len(picks)), picks]
        return with_picks(self.params, priority_schedules(self.params, now.states, limits), picks)


class MyopicEnergy(PolicyAgent):
    """`myopic`, with a tuned price on the energy that it takes from its battery."""

    actions = "schedule"
    default_steps = 10_000
    grid: ClassVar[
        dict[str, Sequence[float]]
    ] = {}  # of the rule for the rate. The first values are the start.

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if self.grid and not any(user.rate_delay for user in task.scenario.users):
            raise InputError("this agent chooses the rate of a late sender, and no user has rate_delay = 1")
        self._late = len(self.user_spaces.params.choices) > 0
        self.tuned = cache(self._tune)

    def policy(self) -> Policy:
        return self._policy(self.price, **self.tuned(self.price))

    def _chances(self, truth: Ways, **settings: float) -> np.ndarray:
        return truth.chance

    def _policy(self, price: float, energy_price: float, **settings: float) -> Policy:
        spaces, truth = self.user_spaces, Ways.of(self.user_spaces)
        frames, median = spaces.layout.stream.frames, spaces.rates[spaces.chain.long_run().cumsum() >= 0.5][0]
        packets = [frame.mean_packets for frame in frames]
        worth = np.dot(
            [frame.value for frame in frames], [1] * len(frames) if spaces.params.whole_frame else packets
        )
        own = (
            max(energy_price, 0)
            * worth
            / sum(packets)
            * (median or 1)
            * packet_energy(spaces.by_pick("rate"))
        )
        chance = self._chances(truth, **settings) if self._late else truth.chance
        kind = _Eager if energy_price == _ALL_THAT_FITS else WeighingPolicy
        return kind(
            spaces.params,
            Ways(truth.seen, chance, truth.own_costs + own),
            price,
            buffer_myopic(spaces, price),
        )

    def _tune(self, price: float) -> dict[str, float]:
        """One setting at a time, until none gains."""
        grid = {**(self.grid if self._late else {}), "energy_price": _ENERGY_PRICES}

        def earned(values: Any) -> float:
            policy = self._policy(price, **dict(zip(grid, values, strict=True)))
            rewards = play_alone(
                self.user_spaces, policy, price, EPISODES, self.task.derived_seed(_TUNING), TAIL
            )
            return float(rewards.mean())

        value: Any = cache(earned)
        found: list[Any] = []
        for start in _ENERGY_PRICES[:2]:
            best, before = (*[values[0] for values in grid.values()][:-1], start), None
            while best != before:
                before = best
                for at, values in enumerate(grid.values()):
                    best = max([best, *((*best[:at], own, *best[at + 1 :]) for own in values)], key=value)
            found.append(best)
        return dict(zip(grid, max(found, key=value), strict=True))


def _below(choices: np.ndarray, rates: np.ndarray, steps: int = 0) -> np.ndarray:
    """One-hot: so many steps below the highest choice that each rate carries, or else the lowest."""
    return np.eye(len(choices))[(carries(rates[:, None], choices).sum(axis=1) - 1 - steps).clip(0)]


class BackOff(MyopicEnergy):
    """Sends a fixed number of steps below the rate that it saw."""

    grid: ClassVar = {"steps": range(6)}

    def _chances(self, truth: Ways, **settings: float) -> np.ndarray:
        return _below(self.user_spaces.params.choices["rate"], truth.seen, int(settings["steps"]))


class BestGoodput(MyopicEnergy):
    """Picks the highest product of a rate and its chance of success, with a tuned power on that chance."""

    grid: ClassVar = {"caution": (1, 0.7, 1.5, 2, 3, 5)}

    def _chances(self, truth: Ways, **settings: float) -> np.ndarray:
        goodput = truth.chance ** settings["caution"] * self.user_spaces.params.choices["rate"]
        return truth.chance * np.eye(goodput.shape[1])[goodput.argmax(axis=1)]


class _OuterLoop(Policy):
    remembers = True

    def __init__(self, rule: Any, offset: float, target: float, step: float) -> None:
        self._rule, self._first, self._down, self._up = rule, offset, step * target / (1 - target), step
        self._choices = rule.params.choices["rate"]
        rule.chances = lambda now: _below(self._choices, now.rates - self._offsets)
        self.restart()

    def restart(self) -> None:
        self._offsets, self._picked, self._sent = np.array([self._first]), np.zeros(1), np.zeros(1, bool)

    def schedules(self, now: Situations) -> np.ndarray:
        # The rate seen now is the last slot's true one, so it tells how that transmission went.
        change = np.where(carries(now.rates, self._picked), -self._down, self._up) * self._sent
        self._offsets = (self._offsets + change).clip(-self._choices[-1], self._choices[-1])
        schedules = self._rule.schedules(now)
        self._picked, self._sent = self._choices[schedules[:, -1]], schedules[:, :-1].any(axis=1)
        return schedules


class OuterLoop(MyopicEnergy):
    """Outer-loop link adaptation: an offset to the rate seen, which failures raise and successes lower.

    Their ratio makes it settle at a `target` share of failures. Offsets count in the mean gap between picks.
    """

    grid: ClassVar = {
        "offset": (1, 0, 0.5, 1.5, 2, 3),
        "target": (0.1, 0.02, 0.05, 0.2, 0.3, 0.4),
        "step": (0.25, 0.05, 0.1, 0.5, 1),
    }

    def _policy(self, price: float, energy_price: float, **settings: float) -> Policy:
        rule, choices = super()._policy(price, energy_price), self.user_spaces.params.choices["rate"]
        if not self._late:
            return rule
        gap = choices[-1] / len(choices)
        return _OuterLoop(rule, settings["offset"] * gap, settings["target"], settings["step"] * gap)
