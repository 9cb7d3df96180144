"""Stock PPO on the portable observation and on the usual features. Their mean scores should be within 0.02.

python -m benchmarks.portable
"""

from itertools import product

import gymnasium
import torch
from stable_baselines3 import PPO

import coop_gym

SEEDS, STEPS, COPIES = (101, 102, 103), 300_000, 8


def trained_score(observation: str, seed: int) -> float | None:
    """The copies together fill a roll-out of PPO's usual length."""
    envs = gymnasium.make_vec("CoopGym/VideoUserPriority-v1", COPIES, user=2, observation=observation)
    adapted = coop_gym.SB3VecEnv(envs, infos=False)
    model = PPO("MlpPolicy", adapted, gamma=0.95, n_steps=2048 // COPIES, seed=seed).learn(STEPS)
    return coop_gym.score(lambda seen: model.predict(seen, deterministic=True)[0], envs, batched=True).score


if __name__ == "__main__":
    torch.set_num_threads(1)
    for seed, observation in product(SEEDS, ("features", "portable")):
        print(f"{observation}, seed {seed}: {trained_score(observation, seed):.3f}", flush=True)
