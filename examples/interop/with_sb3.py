"""Stable-Baselines3: stock PPO on eight native copies, then its exact score."""

import gymnasium
from stable_baselines3 import PPO

import coop_gym

envs = coop_gym.SB3VecEnv(gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 8, user=2))
model = PPO("MlpPolicy", envs, gamma=0.95, n_steps=128, batch_size=256, learning_rate=2e-3, seed=0)


def score() -> float:
    return coop_gym.score(lambda seen: model.predict(seen, deterministic=True)[0], envs, batched=True).score


before = score()
model.learn(30_000)
print(f"before {before:.3f}, after {score():.3f}")
