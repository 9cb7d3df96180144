"""Every setting against every environment, solver and agent: it works, or it is refused by name.

docs/support.md holds what this finds. `python tests/project/test_support.py` writes that table again.
"""

import re
import sys
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import gymnasium
import numpy as np
import pytest
from support import REFERENCE, ROOT

import coop_gym
from coop_gym import InputError, cell_v1, load_scenario, override
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.mdp.tight import tight_bound
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import AGENTS, agent_class
from coop_gym.training.trainer import Trainer

PAGE, USER = ROOT / "docs" / "support.md", "CoopGym/VideoUserPriority-v1"
TWO = override(load_scenario(REFERENCE / "two-users.toml"), {"discount": 0.6, "phy.table_slots": 2000})
SETTINGS = {
    "energy_price": {"users.0.energy_price": 1.0},
    "battery": {"users.0.battery": {"capacity": 3, "quantum": 0.5, "harvest": {0: 0.5, 2: 0.5}}},
    "rate_delay": {"users.0.rate_delay": 1},
    "route": {"users.0.rates": None, "users.0.route": [[0, -60, 10], [40, 60, 10]], "phy.cooperation": False},
}


def steps(env):
    env.reset(seed=0)
    for _ in range(3):
        agents = getattr(env, "agents", None)
        env.step(
            {agent: env.action_space(agent).sample() for agent in agents}
            if agents
            else env.action_space.sample()
        )


def made(env_id=USER, copies=0, **arguments):
    make = partial(gymnasium.make_vec, num_envs=copies) if copies else gymnasium.make
    return lambda scenario: steps(make(env_id, scenario=scenario, **arguments))


def on_env(call, **arguments):
    return lambda scenario: call(gymnasium.make(USER, scenario=scenario, **arguments))


def silent(observation):
    return 0


def trains(name, learn_under="price", allocation="proportional"):
    def run(scenario):
        trainer = Trainer(scenario, agent_class(name), 0, 3.0, None, learn_under, allocation)
        while trainer.agents[0].learns and trainer.slots < 100:
            trainer.advance(100)
        assert np.isfinite(simulate(scenario, trainer.policies(), allocation, 4, 5, 0).returns).all()

    return run


USES = {
    "`VideoUser-v1`, `VideoUserPriority-v1`": lambda own: [
        made(own_id)(own) for own_id in (USER, USER.replace("Priority", ""))
    ],
    "their vector form": made(copies=3),
    '`observation="portable"`': made(observation="portable"),
    '`reward="vector"`': made(reward="vector", disable_env_checker=True),
    "`cell_v1`, `Network-v1`": lambda own: [
        steps(cell_v1.parallel_env(own)),
        made("CoopGym/Network-v1")(own),
    ],
    "their auction": made("CoopGym/Network-v1", allocation="auction"),
    "the `-v0` user ids": made("CoopGym/VideoUser-v0"),
    "`Network-v0`, `parallel_env`": made("CoopGym/Network-v0"),
    "`score`": on_env(partial(coop_gym.score, silent)),
    "`score(sampled=True)`": on_env(partial(coop_gym.score, silent, sampled=True, episodes=40)),
    "`Record`": on_env(lambda env: steps(coop_gym.Record(env))),
    "`action_values`": on_env(lambda env: coop_gym.action_values(env)(env.reset()[0])),
    "`optimal_policy`": on_env(lambda env: coop_gym.optimal_policy(env)(env.reset()[0])),
    "`export_mdp`": on_env(coop_gym.export_mdp),
    "`pareto_front`": on_env(
        lambda env: env.unwrapped.pareto_front(0.5), reward="vector", disable_env_checker=True
    ),
    "`score_network`": lambda own: coop_gym.score_network(
        lambda seen: dict.fromkeys(seen, 0), cell_v1.parallel_env(own), episodes=8
    ),
    "`Record` of a cell": lambda own: steps(coop_gym.Record(cell_v1.parallel_env(own))),
    "`Recruitment-v0`": made("CoopGym/Recruitment-v0"),
    "the optimal price and the bound": lambda own: Reference(own).optimum.value,
    "the tight and hindsight bounds": tight_bound,
    "the joint optimum": solve_joint,
    "sampled brackets, for large streams": lambda own: Reference(own, 0.01).brackets(3.0, sample_all=True),
    **{f"agent `{name}`": trains(name) for name in AGENTS},
    "`vi` under the auction": trains("vi", allocation="auction"),
    **{
        f"`{name}` with `--learn-under network`": trains(name, "network")
        for name in ("qlearning", "pds", "ppo")
    },
}


def row(use):
    cells = []
    for name, changes in SETTINGS.items():
        try:
            USES[use](override(TWO, changes))
            cells.append("yes")
        except InputError as refusal:
            # The rules for a late rate refuse a scenario that has none.
            assert name in str(refusal) or "no user has rate_delay" in str(refusal)
            cells.append("no")
    return f"| {use} | {' | '.join(cells)} |"


@pytest.mark.slow
@pytest.mark.parametrize("use", USES)
def test_the_manual_says_what_works_with_what(use):
    assert row(use) in PAGE.read_text().splitlines()


if __name__ == "__main__":
    head = f"| | {' | '.join(f'`{name}`' for name in SETTINGS)} |\n|---|{'---|' * len(SETTINGS)}"
    table = "\n".join([head, *map(row, USES)]) + "\n"
    PAGE.write_text(re.sub(r"(?m)(^\|.*\n)+", lambda _: table, PAGE.read_text()))
