"""Use your own fading model: any function (generator, shape) -> power gains |h|^2 before path loss."""

import gymnasium
import numpy as np

import coop_gym


def rician(rng: np.random.Generator, shape: tuple[int, ...], k: float = 4.0) -> np.ndarray:
    """A line of sight with `k` times the scattered power. The mean is 1, so the mean SNR is unchanged."""
    scattered = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return abs(np.sqrt(k) + scattered) ** 2 / (k + 1)


for name, fading in [("Rayleigh", None), ("Rician", rician)]:
    scenario = coop_gym.override(coop_gym.load_scenario("single-source"), {"phy.fading": fading})
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, max_episode_steps=2000)
    env.reset(seed=0)
    rates = np.array([env.unwrapped.decode(env.step(0)[0]).rate for _ in range(2000)])
    print(f"{name}: {rates.mean():.2f} bits per symbol, in outage {np.mean(rates == 0):.0%} of the time")
