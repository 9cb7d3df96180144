"""Use your own recruitment rule: any function direct rate -> (Phase I rate, STBC length)."""

import gymnasium
import numpy as np

import coop_gym


def recruit(direct_rate: int) -> tuple[float, int]:
    """Ask for a little more than the direct rate, and for a longer code when that link is out."""
    return 3 + direct_rate, 4 if direct_rate == 0 else 2


for name, rule in [("xi = 0.2", None), ("own rule", recruit)]:
    scenario = coop_gym.override(coop_gym.load_scenario("single-source"), {"phy.recruitment": rule})
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, max_episode_steps=2000)
    env.reset(seed=0)
    rates = [env.unwrapped.decode(env.step(0)[0]).rate for _ in range(2000)]
    print(f"{name}: {np.mean(rates):.2f} bits per symbol")
