"""What the entrants share: how they gain experience, when they are graded, and which settings they use."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from coop_gym.errors import InputError
from coop_gym.traffic.layout import LOST

EPISODE = 64  # Short episodes meet more of a task's scenarios and starts.
LONG_BUDGET = 2**16  # halfway, on a log scale, between the budgets of `core` and `video`
_GRADED_AT = (16, 4, 1)  # the budget's parts

Choose = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Step(NamedTuple):
    """One slot of every copy."""

    observations: np.ndarray
    masks: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_observations: np.ndarray
    next_masks: np.ndarray


class Batched:
    """A function of many observations and their masks, as a policy."""

    batched = masks = True

    def __init__(self, choose: Choose) -> None:
        self._choose = choose

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return self._choose(observations, masks)


def tuned(steps: int, core: dict[str, Any], video: dict[str, Any]) -> dict[str, Any]:
    """The settings that were tuned on the suite with the nearer budget."""
    return video if steps > LONG_BUDGET else core


def is_graded(done: int, rounds: int) -> bool:
    """Whether to yield a policy after `done` of so many equal rounds."""
    return done in [rounds // part for part in _GRADED_AT]


def play(env: Any, copies: int, seed: int, choose: Choose) -> Iterator[Step]:
    """An episode ends after every `EPISODE` steps. Its last state is cut off, and not terminal."""
    envs: Any = gymnasium.make_vec(env.spec, copies)
    envs.reset(seed=seed * copies)
    while True:
        seen = envs.reset()[0], envs.unwrapped.action_masks()
        for _ in range(EPISODE):
            actions = choose(*seen)
            observations, rewards, *_ = envs.step(actions)
            before, seen = seen, (observations, envs.unwrapped.action_masks())
            yield Step(*before, actions, rewards, *seen)


def any_allowed(masks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An allowed action for each row, drawn uniformly."""
    return (rng.random(masks.shape, np.float32) + masks).argmax(axis=1)


def require_discrete(env: Any, learner: str) -> None:
    if not isinstance(env.action_space, gymnasium.spaces.Discrete):
        raise InputError(f"{learner} takes only Discrete actions")


class Buffers:
    """Reads observations as the rows that a table is keyed by: the phase, the packets held and any charge."""

    def __init__(self, env: Any) -> None:
        base = env.unwrapped
        names, table = base.observation_names, base.shared.observation.table(0, [base.user])
        own = [base.shared.of(index, base.user).params for index in range(len(base.shared.scenarios))]
        window, awaited = max(each.window for each in own), max(each.width - each.window for each in own)
        self._held = [names.index(f"frame_{k}_packets") for k in range(window)]
        self._awaited = [names.index(f"later_{k}_lost") for k in range(awaited)]
        self._capacity, self._scale = own[0].capacity, table.packet_scale
        self._charge = [names.index("charge")] if self._capacity else []
        self.phases, self.width = table.fixed.shape[1], 1 + window + awaited + len(self._charge)
        self._rate, self._rate_scale = (
            names.index("rate" if "rate" in names else "capacity"),
            table.rate_scale,
        )
        self._phase, self._last_phase = names.index("phase"), 1 / (table.fixed[0, 1:2, 0].sum() or 1)

    def __call__(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the rates in bits per symbol."""
        held = observations[:, self._held]
        columns = [
            (observations[:, [self._phase]] * self._last_phase).clip(max=self.phases - 1),
            np.where(held < 0, LOST, held / self._scale),
            observations[:, self._awaited] * LOST,
            observations[:, self._charge] * self._capacity,
        ]
        rows = np.ascontiguousarray(np.rint(np.hstack(columns)), np.int16)
        return rows, observations[:, self._rate].astype(float) / self._rate_scale
