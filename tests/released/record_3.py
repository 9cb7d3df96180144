"""Records the runs, the sweep and the `Record` folders of the third release, through its public interface.

`format-3/` was written by `python -m released.record_3 format-3`, with commit d37d1a3 on the path and
tests/reference/ as the working folder. Never write it again. Event files are left out.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium

import coop_gym
from released import record, record_2

RUNS = {
    "qlearning": ["--steps", 20_000, "--price", 5],
    "pds": ["--steps", 600, "--allocation", "equal"],
    "vi": [],
}
SWEEP = ["--agent", "qlearning,myopic", "--scenario", "two-users.toml"]  # at the default steps


def record_one_user(folder):
    """Three tasks: an exact score, a sampled one, and one on another scenario."""

    def make(scenario="two-users.toml", user=1):
        return gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, user=user, price=5)

    with coop_gym.Record(make(), folder) as env:
        env.reset(seed=3)
        for action in (1, 2):
            for _ in range(50):
                env.step(action)
            env.evaluate(lambda _, action=action: action)
        env.evaluate(lambda _: 2, sampled=True, episodes=32)
        env.evaluate(lambda _: 2, make("two-users-markov.toml", 0))


def record_a_cell(folder):
    env = coop_gym.Record(coop_gym.cell_v1.parallel_env("two-users.toml"), folder)
    env.reset(seed=3)
    for count in (1, 2):
        for _ in range(50):
            env.step(dict.fromkeys(env.agents, count))
        env.evaluate(lambda seen, count=count: dict.fromkeys(seen, count), episodes=20)
    env.close()


if __name__ == "__main__":
    out = Path(sys.argv[1])
    for run, flags in RUNS.items():
        record.train(out / "runs" / run, "--agent", run, "--scenario", "two-users.toml", *flags)
    record_one_user(out / "runs" / "alone-seed3")
    record_a_cell(out / "runs" / "cell-seed3")
    record_2.output("sweep", *SWEEP, "--workers", 1, "--out", out / "sweep")
    with tempfile.TemporaryDirectory() as scratch:
        longer = shutil.copytree(out / "runs" / "qlearning", Path(scratch) / "longer")
        record.train(longer, "--resume", "--steps", 2 * RUNS["qlearning"][1])
        shutil.copy(longer / "summary.json", out / "qlearning-longer.json")
        compared = record_2.output("compare", out / "runs", "--json", "--out", Path(scratch) / "report")
        (out / "compared.json").write_text(compared.replace(str(out), "format-3"))
    for events in out.rglob("events.out.*"):
        events.unlink()
