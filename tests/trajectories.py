"""Records the trajectories that guard each id's version. Run it to add those of new ids."""

import json

import gymnasium
import numpy as np
from support import ALL_IDS, REFERENCE

import coop_gym  # noqa: F401


def record(env_id, actions):
    env = gymnasium.make(env_id)
    steps = [(env.reset(seed=2011)[0], 0.0), *(env.step(np.array(action))[:2] for action in actions)]
    space = env.observation_space
    return {
        "spaces": [
            np.asarray(getattr(space, "high", None) if space.shape else space.n).tolist(),
            str(env.action_space),
        ],
        "actions": actions,
        "observations": [np.asarray(observation).tolist() for observation, _ in steps],
        "rewards": [reward for _, reward in steps[1:]],
    }


if __name__ == "__main__":
    path = REFERENCE / "trajectories.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    for env_id in ALL_IDS:
        if env_id not in stored:
            space = gymnasium.make(env_id).action_space
            space.seed(0)
            stored[env_id] = record(env_id, [np.asarray(space.sample()).tolist() for _ in range(60)])
    lines = [f"{json.dumps(env_id)}: {json.dumps(content)}" for env_id, content in stored.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
