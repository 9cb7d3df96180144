"""`qlearning` in the benchmark: that agent's table and update, fed by copies of the task's environment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coop_gym._kernels.jit import kernel
from coop_gym.envs.observations.reading import Reader
from coop_gym.phy import Channel
from coop_gym.scenario.support import extensions
from coop_gym.traffic.index import ABSENT

from ..qlearning.agent import USER_BYTES
from ..qlearning.table import RATE_BANDS, QTable, Settings, nudge, rows_of, visit
from .experience import EPISODE, Batched, Buffers, any_allowed, is_graded, play, require_discrete, tuned

CORE = {"epsilon": 0.6, "forgetting": 2}
VIDEO = {"epsilon": 0.6, "forgetting": 2}
LEVEL_STEP = 0.001  # the agent's default
SLOTS = 1024  # for each copy


def learn(env: Any, steps: int, seed: int) -> Iterator[Batched]:
    return train(env, steps, seed, **tuned(steps, CORE, VIDEO))


def train(env: Any, steps: int, seed: int, epsilon: float, forgetting: float) -> Iterator[Batched]:
    require_discrete(env, "qlearning")
    scenario, user, actions = env.unwrapped.scenario, env.unwrapped.user, int(env.action_space.n)
    reader, buffers, rng = Reader(env), Buffers(env), np.random.default_rng(seed)
    # As in the agent. A moving user's rates are too many to have rows of their own.
    by_rate = not scenario.movement and bool(Channel(scenario).remembers(user) or extensions(scenario, user))
    settings = Settings(epsilon, 1, LEVEL_STEP, float(forgetting), by_rate, scenario.discount, EPISODE)
    empty, levels = np.empty((0, actions)), np.zeros((buffers.phases, RATE_BANDS))
    capacity = min(2 * steps, USER_BYTES // (8 * actions))
    table = QTable.of(np.empty((0, buffers.width + 2)), empty, empty, levels, capacity)

    def costs(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """What each action pays for its airtime. One that is not allowed costs without end."""
        sight = reader(observations, masks)
        price = sight.slot["price"] / (1 - sight.slot["price"])
        return np.where(masks, (price * sight.packet_airtime * reader.counts)[:, 0], np.inf)

    def values(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        states, rates = buffers(observations)
        rows = rows_of(table, states, rates * by_rate)
        return np.where(rows[:, None] == ABSENT, 0, table.worth[rows]) - costs(observations, masks)

    def explore(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        random = rng.random(len(masks)) < epsilon
        return np.where(random, any_allowed(masks, rng), values(observations, masks).argmax(axis=1))

    copies = max(steps // SLOTS, 1)
    playing = play(env, copies, seed, explore)
    for done in range(1, steps // copies + 1):
        step = next(playing)
        earned = step.rewards + costs(step.observations, step.masks)[np.arange(copies), step.actions]
        futures = values(step.next_observations, step.next_masks).max(axis=1).astype(float)
        met, following = buffers(step.observations), buffers(step.next_observations)
        _update(table, settings, met, step.actions, earned, futures, following)
        if is_graded(done, steps // copies):
            yield Batched(lambda observations, masks: values(observations, masks).argmax(axis=1))


@kernel
def _update(
    table: QTable,
    settings: Settings,
    met: tuple[np.ndarray, np.ndarray],
    actions: np.ndarray,
    earned: np.ndarray,
    futures: np.ndarray,
    following: tuple[np.ndarray, np.ndarray],
) -> None:
    for i in range(len(actions)):
        row = visit(table, settings, met[0][i], met[1][i])
        nudge(
            table, settings, (row, actions[i]), earned[i], futures[i], (following[0][i, 0], following[1][i])
        )
