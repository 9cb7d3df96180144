"""Records what a release gives, through its public interface alone.

`format-1/` was written by this script with commit f27c570 on the path. Never write it again. Of each run,
the event files are left out; of a longer one, only the summary is kept.
"""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np

import coop_gym

TWO_USERS = str(Path(__file__).parents[1] / "reference" / "two-users.toml")
SETTINGS = {
    "default": {},
    "lossy": {"scenario": "lossy"},
    "long-gop": {"scenario": "long-gop"},
    "replay": {"replay": True},
    "live": {"channel": "live"},
    "own-rates": {"scenario": TWO_USERS},
}
RUNS = {
    "qlearning": ["--steps", 20_000],
    "pds": ["--steps", 600],
    "ppo": ["--steps", 5000],
    "ppo-schedule": ["--steps", 5000],
    "vi": ["--allocation", "auction"],
    "random": ["--allocation", "proportional-fair"],
}
FORMS = [
    "VideoUser",
    "VideoUserPriority",
    "vector-VideoUser",
    "vector-VideoUserPriority",
    "Network",
    "parallel",
]


def numbers(value):
    if isinstance(value, dict):
        return [x for key in sorted(value) for x in numbers(value[key])]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return numbers([value[name] for name in value.dtype.names])
    if isinstance(value, tuple | list):
        return [x for part in value for x in numbers(part)]
    return np.asarray(value, float).ravel().tolist()


def trajectory(form, setting):
    """Two episodes of random actions: a digest of the observations, and a weighted sum of all else."""
    arguments, rng = SETTINGS[setting], np.random.default_rng(5)
    if form == "parallel":
        env = coop_gym.PriceCoordinator(coop_gym.parallel_env(**arguments, actions="schedule"), price=9.0)
        space = gymnasium.spaces.Dict({agent: env.action_space(agent) for agent in env.possible_agents})
    else:
        name = f"CoopGym/{form.removeprefix('vector-')}-v0"
        arguments = arguments if form == "Network" else {**arguments, "user": 1}
        env = gymnasium.make_vec(name, 5, **arguments) if "-" in form else gymnasium.make(name, **arguments)
        space = env.action_space

    def action(space):
        if isinstance(space, gymnasium.spaces.Dict):
            return {agent: action(own) for agent, own in space.items()}
        if isinstance(space, gymnasium.spaces.Box):
            return rng.integers(space.high + 1)
        return rng.integers(space.nvec if space.shape else space.n)

    steps = []
    for seed in (11, None):
        steps += [env.reset(seed=seed), *(env.step(action(space)) for _ in range(150))]
    observations = np.array(numbers([step[0] for step in steps]), np.float32)
    rest = np.array(numbers([step[1:] for step in steps]))
    return [hashlib.sha256(observations.tobytes()).hexdigest()[:16], float(rest @ rng.random(len(rest)))]


def train(folder, *flags):
    command = [sys.executable, "-m", "coop_gym", "train", "--out", folder, *flags]
    subprocess.run(list(map(str, command)), check=True)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir()
    found = {f"{form} {setting}": trajectory(form, setting) for form in FORMS for setting in SETTINGS}
    (out / "trajectories.json").write_text(json.dumps(found, indent=1) + "\n")
    for agent, flags in RUNS.items():
        train(out / agent, "--agent", agent, "--scenario", "two-users.toml", *flags)
    # What the stored runs of the learners must reach when they are continued.
    for agent in ("qlearning", "pds"):
        train(
            out / f"{agent}-longer",
            "--agent",
            agent,
            "--scenario",
            "two-users.toml",
            "--steps",
            2 * RUNS[agent][1],
        )
    train(out / "pds-lossy", "--agent", "pds", "--scenario", "lossy", "--steps", 200)
