"""Use your own channel: a subclass of `coop_gym.Fading` gives each link's power gain, slot after slot.

From the root of the project, `--set phy.fading=examples.own_fading:Blockage` works with any command.
"""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

import coop_gym


@dataclass
class Rician(coop_gym.Fading):
    """A line of sight with `k` times the scattered power. The mean is 1, so the mean SNR is unchanged."""

    k: float = 4.0

    def step(self) -> np.ndarray:
        real, imaginary = self.rng.normal(0, np.sqrt(0.5), (2, self.copies, len(self.links)))
        return ((np.sqrt(self.k) + real) ** 2 + imaginary**2) / (self.k + 1)


@dataclass
class Blockage(coop_gym.Fading):
    """Rayleigh fading, in which an obstacle comes and goes on one user's direct link."""

    seconds: float = 1.0  # the mean length of a blockage
    share: float = 0.2  # of the time that the link is blocked
    loss_db: float = 30.0
    user: int = -1

    def reset(self, rng: np.random.Generator, copies: int, links: Any) -> None:
        super().reset(rng, copies, links)
        self.clears = links.slot_seconds / self.seconds  # the chance in each slot
        self.blocks = self.clears * self.share / (1 - self.share)
        if max(self.clears, self.blocks) > 1:
            raise coop_gym.InputError("a blockage, and the time between two, must last at least a slot")
        self.blocked = rng.random(copies) < self.share  # An episode starts at a typical moment.

    def step(self) -> np.ndarray:
        self.blocked ^= self.rng.random(self.copies) < np.where(self.blocked, self.clears, self.blocks)
        gains = self.rng.exponential(size=(self.copies, len(self.links)))
        gains[self.blocked, self.links.direct[self.user]] *= 10 ** (-self.loss_db / 10)
        return gains


def main() -> None:
    for name, fading in [("Rayleigh", None), ("Rician", Rician), ("Blockage", Blockage(seconds=2))]:
        scenario = {"base": "homogeneous", "phy": {"fading": fading, "cooperation": False}}
        env = gymnasium.make(
            "CoopGym/VideoUserPriority-v1", scenario=scenario, user=2, channel="live", max_episode_steps=5000
        )
        env.reset(seed=0)
        rates = np.array([env.unwrapped.decode(env.step(0)[0]).rate for _ in range(5000)])
        memory = np.corrcoef(rates[1:], rates[:-1])[0, 1]
        print(
            f"{name}: {rates.mean():.2f} bits per symbol, in outage {np.mean(rates == 0):.0%} of the time, "
            f"and correlated by {memory:.2f} from slot to slot"
        )


if __name__ == "__main__":
    main()
