"""SuperSuit: three users with different videos share one PPO policy, with no padding."""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import coop_gym

cell = coop_gym.cell_v1.parallel_env("heterogeneous-2")
envs = supersuit.pettingzoo_env_to_vec_env_v1(cell)
envs = supersuit.concat_vec_envs_v1(envs, 4, base_class="stable_baselines3")
# SuperSuit's adapter has no `seed` method, so PPO cannot take a seed. These two lines do the same.
envs.venv.reset(seed=0)
set_random_seed(0)
model = PPO("MlpPolicy", envs, gamma=0.95, n_steps=128, batch_size=256, learning_rate=2e-3)


def mean_reward() -> float:
    observations, rewards = cell.reset(seed=0)[0], []
    while cell.agents:
        actions = {agent: model.predict(seen)[0] for agent, seen in observations.items()}
        observations, reward, *_ = cell.step(actions)
        rewards += reward.values()
    return float(np.mean(rewards))


before = mean_reward()
model.learn(20_000)
print(f"before {before:.3f}, after {mean_reward():.3f}")
