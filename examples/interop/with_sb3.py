"""Stable-Baselines3: stock PPO on eight native copies, recorded for `tensorboard --logdir runs`."""

import gymnasium
from stable_baselines3 import PPO

import coop_gym

record = coop_gym.Record(gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 8, user=2), "runs/sb3-seed0")
envs = coop_gym.SB3VecEnv(record)
model = PPO("MlpPolicy", envs, gamma=0.95, n_steps=128, batch_size=256, learning_rate=2e-3, seed=0)


def score() -> float:
    return record.evaluate(lambda seen: model.predict(seen, deterministic=True)[0], batched=True).score


before = score()
model.learn(30_000)
print(f"before {before:.3f}, after {score():.3f}")
record.close()
