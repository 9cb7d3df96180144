"""Use your own allocation rule: any function (requested shares, rates) -> granted shares."""

import numpy as np

import coop_gym


def fastest_first(requested: np.ndarray, rates: np.ndarray) -> np.ndarray:
    granted, left = np.zeros_like(requested), 1.0
    for user in np.argsort(-rates):
        granted[user] = min(requested[user], left)
        left -= granted[user]
    return granted


for name, rule in [("proportional", "proportional"), ("fastest first", fastest_first)]:
    env = coop_gym.cell_v1.parallel_env(allocation=rule, max_cycles=2000)
    env.reset(seed=0)
    everything = {agent: env.action_space(agent).n - 1 for agent in env.agents}
    utility = 0.0
    while env.agents:
        utility += sum(info["utility"] for info in env.step(everything)[4].values())
    print(f"{name}: utility {utility / env.max_cycles:.1f} per slot")
