"""Stable-Baselines3's PPO and DQN as learners for the benchmark, with only the discount changed."""

from collections.abc import Callable
from typing import Any

from coop_gym.errors import require_extra

require_extra("ppo", "stable_baselines3")

from stable_baselines3 import DQN, PPO  # noqa: E402


def ppo(env: Any, steps: int, seed: int) -> Callable[..., Any]:
    return _greedy(PPO("MlpPolicy", env, gamma=0.95, seed=seed, device="cpu").learn(steps))


def dqn(env: Any, steps: int, seed: int) -> Callable[..., Any]:
    return _greedy(DQN("MlpPolicy", env, gamma=0.95, seed=seed, device="cpu").learn(steps))


def _greedy(model: Any) -> Callable[..., Any]:
    def policy(observations: Any) -> Any:
        return model.predict(observations, deterministic=True)[0]

    policy.batched = True  # type: ignore[attr-defined]
    return policy
