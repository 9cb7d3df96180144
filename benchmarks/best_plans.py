"""The best policies of the benchmark's tasks that have no exact score."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper

import coop_gym
from coop_gym.baselines.joint_optimum import JointPolicy
from coop_gym.benchmark.grading import EPISODES, held_out, play
from coop_gym.benchmark.suite import BenchmarkTask
from coop_gym.envs import EPISODE_SLOTS
from coop_gym.envs.observations.reading import Reader
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.mdp.network.joint import plan_joint
from coop_gym.policies.base import Situations
from coop_gym.scoring.experts import priority_only
from coop_gym.scoring.reference import Reference


class Plan:
    """A function of each user's exact state, as a policy for the environment."""

    batched = masks = True

    def __init__(self, envs: Any, counts: Callable[[list[Situations], int, Any], np.ndarray]) -> None:
        self._base, self._counts, self._reader = envs.unwrapped, counts, Reader(envs)

    def reset(self) -> None:
        self._slot = 0

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        sight, now = self._reader(observations, masks), []
        for user, rows in enumerate(observations.reshape(*sight.held.shape[:2], -1).swapaxes(0, 1)):
            spaces = self._base.shared.of(0, user)
            states = [spaces.observation.decode_as(0, user, row) for row in rows]
            buffers = np.array([[state.phase, *state.packets] for state in states], np.int16)
            now.append(
                Situations(
                    buffers,
                    np.array([state.rate for state in states]),
                    sight.allowed[:, user].sum(axis=1) - 1,
                )
            )
        self._slot += 1
        return self._reader.actions(sight, self._counts(now, self._slot - 1, sight))


def best_plan(task: BenchmarkTask, envs: Any) -> Plan:
    scenario = envs.unwrapped.scenario
    if task.against == "mpc":
        planner = Reference(scenario).expert(0, scenario.price)
        return Plan(envs, lambda now, *_: planner.schedules(now[0]).sum(axis=1, keepdims=True))
    models = list(map(priority_only, user_models(scenario)))
    if task.against == "optimum":
        joint = JointPolicy(scenario)
        joint.plan = plan_joint(scenario, models)
        return Plan(
            envs,
            lambda now, slot, _: np.stack([own.sum(axis=1) for own in joint.plan_network(now, slot)], axis=1),
        )
    price = minimise_dual(models).price
    policies, reader = [solve_user(model, price).policy() for model in models], Reader(envs)

    def auction(now: list[Situations], _: int, sight: Any) -> np.ndarray:
        bids = np.full(sight.allowed.shape, -np.inf)
        for user, policy in enumerate(policies):
            own = policy.bids(now[user])
            bids[:, user, : own.shape[1]] = own
        return reader.best(sight, bids)

    return Plan(envs, auction)


class _WithoutRegret(VectorWrapper):
    """Adds each step's gap to its reward. Any policy's expected return is then the optimum's."""

    def step(self, actions: Any) -> Any:
        observations, rewards, *ends, info = self.env.step(actions)
        return observations, rewards + info["regret"] / self.unwrapped.reward_unit, *ends, info


def best_rewards(task: BenchmarkTask, envs: Any, rule: Any) -> tuple[float, float]:
    """The return on the held-out episodes, and the mean reward of a step in those of `envs`."""
    tests = task.env(copies=EPISODES)
    if envs.unwrapped.scenario.movement:
        plan, tests, envs = rule, *(_WithoutRegret(coop_gym.Record(own)) for own in (tests, envs))
    else:
        plan = best_plan(task, envs)
    return held_out(tests, plan), play(envs, plan, 0, EPISODE_SLOTS).mean()
