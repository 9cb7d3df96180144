"""The exact score of any policy function, in one call."""

import gymnasium
import numpy as np

import coop_gym

env = gymnasium.make("CoopGym/VideoUserPriority-v0", user=2)


def when_the_channel_is_good(observation: np.ndarray) -> int:
    """Send all that fits at two bits per symbol or more. The observation ends with the rate."""
    return env.action_space.n - 1 if observation[-1] >= 2 else 0


result = coop_gym.score(when_the_channel_is_good, env)
print(f"score {result.score:.3f}, regret {result.regret:.1f}; myopic scores {result.myopic_score:.3f}")
