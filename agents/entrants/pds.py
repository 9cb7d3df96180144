"""`pds` in the benchmark: that agent, held to priority actions and fed by the task's environment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coop_gym.errors import InputError
from coop_gym.mdp.exact.graph import priority_graph
from coop_gym.policies.base import Situations
from coop_gym.scenario.support import refuse_others
from coop_gym.training.agent import Task

from ..pds import PostDecisionLearning
from .experience import Batched, Buffers, is_graded, require_discrete, tuned

CORE = {"step_decay": 0.8, "step_delay": 4}
VIDEO = {"step_decay": 1, "step_delay": 4}
# A step backs up every buffer of its phase. So a step is dear, and few are needed.
MOST_STEPS = 2**12


class _WithPriorityActions(PostDecisionLearning):
    def _model_errors(self, error_rate: float) -> None:
        super()._model_errors(error_rate)
        self._beliefs = self._beliefs._replace(graph=priority_graph(self._beliefs.graph))


def learn(env: Any, steps: int, seed: int) -> Iterator[Batched]:
    return train(env, steps, seed, **tuned(steps, CORE, VIDEO))


def train(env: Any, steps: int, seed: int, **options: Any) -> Iterator[Batched]:
    require_discrete(env, "pds")
    base, steps = env.unwrapped, min(steps, MOST_STEPS)
    if len(base.shared.scenarios) > 1:
        raise InputError("pds learns the values of one scenario, and this task has several")
    refuse_others(base.scenario, "pds", *PostDecisionLearning._supports)
    agent, buffers = _WithPriorityActions(Task(base.scenario, base.user, seed), **options), Buffers(env)
    agent.price = base.price

    def raw(observation: np.ndarray) -> np.ndarray:
        """As the agent reads it."""
        return np.append(*buffers(observation[None])).astype(np.float32)

    def frozen() -> Batched:
        policy, spaces = agent.policy(), base.shared.of(0, base.user)
        return Batched(
            lambda observations, masks: spaces.actions(
                policy.schedules(Situations(*buffers(observations), masks.sum(axis=1) - 1))
            )
        )

    env.reset(seed=seed)
    for done in range(1, steps + 1):
        if agent.slots % min(agent.task.episode_slots, env.spec.max_episode_steps) == 0:
            observation, info = env.reset()
            seen = raw(observation)
        schedule = agent.explore(seen, info["action_mask"])
        observation, reward, _, _, info = env.step(min(int(schedule.sum()), env.action_space.n - 1))
        agent.update(seen, schedule, reward, seen := raw(observation), info)
        agent.slots += 1
        if is_graded(done, steps):
            yield frozen()
