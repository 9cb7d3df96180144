"""The exact score of any policy function, in one call."""

import gymnasium
import numpy as np

import coop_gym

env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
airtime = env.unwrapped.observation_names.index("packet_airtime")


def when_the_channel_is_good(observation: np.ndarray) -> int:
    """Send all that fits, if at least 20 packets do."""
    return env.action_space.n - 1 if observation[airtime] <= 1 / 20 else 0


result = coop_gym.score(when_the_channel_is_good, env)
print(f"score {result.score:.3f}, regret {result.regret:.1f}; myopic scores {result.myopic_score:.3f}")
