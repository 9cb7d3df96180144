"""Stable-Baselines3's PPO and DQN, with only the discount changed, on `VideoUserPriority-v1`.

python -m benchmarks.stock_learners [--seeds 1 2] [--only TEXT]
"""

import argparse
from itertools import product

import gymnasium
import torch
from stable_baselines3 import DQN, PPO

import coop_gym

SCENARIOS = ("homogeneous", "heterogeneous-1", "heterogeneous-2")
STEPS = 300_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--only", default="", help="run the rows whose name holds this text")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    for seed, scenario, learner in product(flags.seeds, SCENARIOS, (PPO, DQN)):
        if flags.only in (name := f"{learner.__name__} on {scenario}"):
            env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, user=2)
            model = learner("MlpPolicy", env, gamma=0.95, seed=seed).learn(STEPS)
            result = coop_gym.score(
                lambda seen, model=model: model.predict(seen, deterministic=True)[0], env, batched=True
            )
            print(
                f"{name}, seed {seed}: score {result.score:.3f}, myopic {result.myopic_score:.3f}", flush=True
            )


if __name__ == "__main__":
    main()
