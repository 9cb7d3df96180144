"""Records what the second release gives, through its public interface alone.

`format-2/` was written by `python -m released.record_2 format-2`, with commit f89df12 on the path and
tests/reference/ as the working folder. Never write it again. Event files are left out.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import coop_gym
from released import record

MARKOV = str(Path(record.TWO_USERS).with_name("two-users-markov.toml"))
SETTINGS = record.SETTINGS | {
    "masked": {"masked": True},
    "markov": {"scenario": MARKOV},
    "slow-fading": {"scenario": "slow-fading"},
    "slow-fading-live": {"scenario": "slow-fading", "channel": "live"},
    "layered": {"scenario": "layered-homogeneous"},
    "list": {"scenario": ["homogeneous", "heterogeneous-2-low"]},
}
USER_FORMS = ["VideoUser", "VideoUserPriority", "vector-VideoUser", "vector-VideoUserPriority"]
FORMS = {
    **{name: {"user": 1} for name in USER_FORMS},
    "Network": {},
    "Network+auction": {"allocation": "auction"},
    "vector-Network": {"actions": "schedule", "allocation": "proportional-fair"},
    "vector-Network+auction": {"allocation": "auction"},
    "cell": {"price": 9.0},
    "cell+auction": {"allocation": "auction"},
    "cell+coordinator": {"actions": "schedule", "allocation": None},
    "cell+aec": {"allocation": "equal"},
}
RUNS = {
    "qlearning": ["--steps", 20_000],
    "qlearning+network": ["--steps", 20_000, "--learn-under", "network"],
    "pds": ["--steps", 600],
    "ppo": ["--steps", 5000],
    "vi": ["--allocation", "auction"],
    "myopic-tuned": [],
}


def random_action(space, rng):
    if isinstance(space, gymnasium.spaces.Dict):
        return {agent: random_action(own, rng) for agent, own in space.items()}
    if isinstance(space, gymnasium.spaces.Box):
        return rng.uniform(space.low, space.high).astype(space.dtype)
    return rng.integers(space.nvec if space.shape else space.n)


def trajectory(form, setting):
    """Two episodes of random actions: a digest of the observations, and a weighted sum of all else."""
    arguments, rng, name = SETTINGS[setting] | FORMS[form], np.random.default_rng(5), form.split("+")[0]
    if setting == "list" and form in USER_FORMS:
        arguments["user"] = "any"
    if form == "cell+aec":
        env, steps = coop_gym.cell_v1.env(**arguments), []
        env.reset(seed=11)
        for agent in env.agent_iter(90):
            steps.append(env.last())
            env.step(random_action(env.action_space(agent), rng))
    else:
        if name == "cell":
            env = coop_gym.cell_v1.parallel_env(**arguments)
            env = coop_gym.PriceCoordinator(env, price=9.0) if "coordinator" in form else env
            space = gymnasium.spaces.Dict({agent: env.action_space(agent) for agent in env.possible_agents})
        else:
            id = f"CoopGym/{name.removeprefix('vector-')}-v1"
            env = gymnasium.make_vec(id, 19, **arguments) if "-" in name else gymnasium.make(id, **arguments)
            space = env.action_space
        steps = []
        for seed in (11, None):
            steps += [env.reset(seed=seed), *(env.step(random_action(space, rng)) for _ in range(40))]
    observations = np.array(record.numbers([step[0] for step in steps]), np.float32)
    rest = np.array(record.numbers([step[1:] for step in steps]))
    return [hashlib.sha256(observations.tobytes()).hexdigest()[:16], float(rest @ rng.random(len(rest)))]


def output(*arguments):
    command = [sys.executable, "-m", "coop_gym", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


if __name__ == "__main__":
    from video_support import write_clip

    out = Path(sys.argv[1])
    out.mkdir()
    pairs = [(form, name) for form in FORMS for name in SETTINGS if "auction" not in form or name != "masked"]
    found = {" ".join(pair): trajectory(*pair) for pair in pairs}
    (out / "trajectories.json").write_text(json.dumps(found, indent=1) + "\n")
    for run, flags in RUNS.items():
        record.train(out / run, "--agent", run.split("+")[0], "--scenario", "two-users-markov.toml", *flags)
    with tempfile.TemporaryDirectory() as scratch:
        # What the stored runs of the learners must reach when they are continued.
        for run in ("qlearning", "qlearning+network", "pds"):
            longer = shutil.copytree(out / run, Path(scratch) / run)
            record.train(longer, "--resume", "--steps", 2 * RUNS[run][1])
            shutil.copy(longer / "summary.json", out / f"{run}-longer.json")
        # A layered profile of a synthetic clip, a scenario that plays it, and a measured link.
        clip = write_clip(Path(scratch) / "clip.mkv", 25)
        output(
            "profile", clip, "--layers", 2, "--gop", "IBPB", "--bitrate", "120k", "--out", out / "layered.npz"
        )
        (link := Path(scratch) / "link.csv").write_text(
            "seconds,Mbps\n" + "".join(f"{t},{0.1 + t * 7 % 5 / 4}\n" for t in range(40))
        )
        users = [{"video": str(out / "layered.npz"), "rates": {"trace": str(link), "offset": 3}}]
        scenario = coop_gym.load_scenario({"users": users, "price": 2.0})
        (out / "measured").mkdir()
        coop_gym.scenario.save_scenario(scenario, out / "measured")
    (out / "measured.json").write_text(
        output("solve", "--scenario", out / "measured" / "scenario.toml", "--json")
    )
    for events in out.rglob("events.out.*"):
        events.unlink()
