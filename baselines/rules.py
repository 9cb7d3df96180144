"""Rules that ignore values and the price."""

from collections.abc import Iterator

import numpy as np

from coop_gym.policies.base import Policy, Situations
from coop_gym.scenario.costs import COSTS
from coop_gym.scenario.support import MOVEMENT
from coop_gym.traffic.batch import buffered_packets, priority_schedules
from coop_gym.traffic.params import UserParams
from coop_gym.training.agent import PolicyAgent


class _AllThatFits(Policy):
    def __init__(self, params: UserParams) -> None:
        self._params = params

    def schedules(self, now: Situations) -> np.ndarray:
        return priority_schedules(self._params, now.states, now.limits)


class RateThreshold(_AllThatFits):
    """Asks for all that fits if the rate is at least `threshold`, and otherwise for nothing."""

    def __init__(self, params: UserParams, threshold: float) -> None:
        super().__init__(params)
        self._threshold = threshold

    def schedules(self, now: Situations) -> np.ndarray:
        return super().schedules(now._replace(limits=now.limits * (now.rates >= self._threshold)))


class _UniformCount(_AllThatFits):
    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        most = np.minimum(buffered_packets(self._params, now.states), now.limits)
        for count in range(most.max() + 1):
            yield (count <= most) / (most + 1), self.schedules(now._replace(limits=np.minimum(most, count)))

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        most = np.minimum(buffered_packets(self._params, now.states), now.limits)
        return self.schedules(now._replace(limits=rng.integers(most + 1)))


class EarliestDeadline(PolicyAgent):
    """Sends all that fits, in priority order."""

    default_steps = 1000
    _supports = (*COSTS, "battery", MOVEMENT)

    def policy(self) -> Policy:
        return _AllThatFits(self.user_spaces.params)


class Random(EarliestDeadline):
    """Sends a uniformly random feasible number of packets, in priority order."""

    def policy(self) -> Policy:
        return _UniformCount(self.user_spaces.params)
