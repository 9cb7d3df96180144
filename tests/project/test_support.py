"""Every setting against every public call and command: it changes the result, or it is refused by name.

docs/support.md holds what this finds. `python tests/project/test_support.py` writes that table again.
"""

import io
import json
import re
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

sys.path.append(str(Path(__file__).parents[1]))

import gymnasium
import numpy as np
import pytest
from support import REFERENCE, ROOT

import coop_gym
from coop_gym import InputError, cell_v1, load_scenario, override
from coop_gym.cli.main import main
from coop_gym.scenario import save_scenario
from coop_gym.training.agent_names import AGENTS

PAGE, USER = ROOT / "docs" / "support.md", "CoopGym/VideoUserPriority-v1"
TWO = override(load_scenario(REFERENCE / "two-users.toml"), {"discount": 0.6})
PLACED = {"users.0.rates": None, "users.0.distance": 60, "phy.table_slots": 2000, "phy.cooperation": False}
LATE = {"users.0.rate_delay": 1}
# name: (the scenario without it, what turns it on)
SETTINGS = {
    "energy_price": ({}, {"users.0.energy_price": 1.0}),
    "battery": ({}, {"users.0.battery": {"capacity": 3, "quantum": 0.5, "harvest": {0: 0.5, 2: 0.5}}}),
    "rate_delay": ({}, LATE),
    "route": (PLACED, {"users.0.distance": None, "users.0.route": [[0, 60, 0], [10, 200, 0]]}),
}
LATE_RULES = ("back-off", "goodput", "olla")  # They refuse a scenario with no late rate.


def play(env, shown=lambda reward, info: reward):
    """The rewards of an episode of random actions."""
    env.reset(seed=0)
    agents = getattr(env, "agents", None)
    spaces = {agent: env.action_space(agent) for agent in agents} if agents else {None: env.action_space}
    for space in spaces.values():
        space.seed(0)
    found = []
    for _ in range(30):
        actions = {agent: space.sample() for agent, space in spaces.items()}
        _, reward, *_, info = env.step(actions if agents else actions[None])
        found.append(list(reward.values()) if agents else shown(reward, info))
    return np.array(found).tolist()


def made(env_id=USER, copies=0, **arguments):
    make = partial(gymnasium.make_vec, num_envs=copies) if copies else gymnasium.make
    return lambda scenario: play(make(env_id, scenario=scenario, **arguments))


def on_env(call, **arguments):
    return lambda scenario: call(gymnasium.make(USER, scenario=scenario, **arguments))


def eager(observation, mask):
    """The last action that is allowed: all that fits, and for a late sender at its highest rate."""
    return mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)


eager.masks = eager.batched = True


def each_eager(observations, masks):
    return {agent: eager(None, mask) for agent, mask in masks.items()}


each_eager.masks = each_eager.batched = True


def recorded_cell(scenario):
    with tempfile.TemporaryDirectory() as folder:
        cell = coop_gym.Record(cell_v1.parallel_env(scenario), folder)
        play(cell)
        value = cell.evaluate(each_eager, episodes=8).value
        cell.close()
    return value


def best_played(env):
    return coop_gym.score(coop_gym.optimal_policy(env), env, sampled=True, episodes=32).value


def command(*words, result):
    """`result` picks from the command's JSON. `{out}` stands for a new folder."""

    def run(scenario):
        out, errors = io.StringIO(), io.StringIO()
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(out), redirect_stderr(errors):
            save_scenario(scenario, Path(folder))
            given = [str(word).format(out=f"{folder}/out") for word in words]
            # A run's charts would take most of the time.
            with patch("coop_gym.training.loop.Board"), pytest.raises(SystemExit) as stop:
                main([*given, "--scenario", f"{folder}/scenario.toml", "--json"])
        if stop.value.code:
            raise InputError(errors.getvalue())
        return result(json.loads(out.getvalue()))

    return run


def solves(*flags, key):
    return command("solve", *flags, result=lambda found: found[key] + 0)


def trains(agent, *flags):
    flags = "--agent", agent, "--steps", 200, "--price", 3, "--episodes", 8, "--out", "{out}", *flags
    return command("train", *flags, result=lambda summary: summary["network"]["return"])


VECTOR = {"reward": "vector", "disable_env_checker": True}
USES = {
    "`VideoUser-v1`": made("CoopGym/VideoUser-v1"),
    "`VideoUserPriority-v1`": made(),
    "their vector form": made(copies=3),
    '`observation="portable"`': made(observation="portable"),
    '`reward="vector"`': made(**VECTOR),
    "`cell_v1`": lambda own: play(cell_v1.parallel_env(own)),
    "`Network-v1`": made("CoopGym/Network-v1"),
    "their auction": made("CoopGym/Network-v1", allocation="auction"),
    "the `-v0` user ids": made("CoopGym/VideoUser-v0"),
    "`Network-v0`, `parallel_env`": made("CoopGym/Network-v0"),
    "`Recruitment-v0`": made("CoopGym/Recruitment-v0"),
    "`score`": on_env(lambda env: coop_gym.score(eager, env).value),
    "`score(sampled=True)`": on_env(lambda env: coop_gym.score(eager, env, sampled=True, episodes=32).value),
    "`Record`": on_env(lambda env: play(coop_gym.Record(env), lambda _, info: info["regret"])),
    "`action_values`": on_env(lambda env: coop_gym.action_values(env)(env.reset(seed=0)[0]).max()),
    "`optimal_policy`": on_env(best_played),
    "`Oracle`": on_env(lambda env: coop_gym.Oracle(env).optimal.value),
    "`collect`": on_env(lambda env: coop_gym.collect(eager, env, 60)["rewards"].sum()),
    "`export_mdp`": on_env(lambda env: coop_gym.export_mdp(env).rewards.sum()),
    "`pareto_front`": on_env(lambda env: np.array(env.unwrapped.pareto_front(0.5)).tolist(), **VECTOR),
    "`score_network`": lambda own: coop_gym.score_network(each_eager, cell_v1.env(own), episodes=8).value,
    "`Record` of a cell": recorded_cell,
    "`solve`: the best price and the bound": solves(key="bound"),
    "`solve --tight`": solves("--tight", key="tight_bound"),
    "`solve --hindsight`": solves("--hindsight", 2, key="hindsight_bound"),
    "`solve --joint`": solves("--joint", key="joint_value"),
    "`solve --sampled`": solves("--sampled", "--effort", 0.01, key="sampled_bound"),
    **{f"`train --agent {name}`": trains(name) for name in AGENTS},
    "`vi` with `--allocation auction`": trains("vi", "--allocation", "auction"),
    **{
        f"`{name}` with `--learn-under network`": trains(name, "--learn-under", "network")
        for name in ("qlearning", "pds", "ppo")
    },
}


def row(use):
    result, cells = cache(USES[use]), []
    needs = LATE if any(f"--agent {name}`" in use for name in LATE_RULES) else {}
    for name, (without, setting) in SETTINGS.items():
        before = override(TWO, needs | without)
        try:
            changed = result(override(before, setting))
        except InputError as refusal:
            assert name in str(refusal)
            cells.append("no")
            continue
        assert setting == needs or changed != result(before), f"{name} is ignored"
        cells.append("yes")
    return f"| {use} | {' | '.join(cells)} |"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("use", USES)
def test_the_manual_says_what_works_with_what(use):
    assert row(use) in PAGE.read_text().splitlines()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    head = f"| | {' | '.join(f'`{name}`' for name in SETTINGS)} |\n|---|{'---|' * len(SETTINGS)}"
    table = "\n".join([head, *map(row, USES)]) + "\n"
    PAGE.write_text(re.sub(r"(?m)(^\|.*\n)+", lambda _: table, PAGE.read_text()))
