"""No part of the suite takes a channel with memory for an independent one."""

import copy
import json
import pickle

import gymnasium
import numpy as np
import pytest
from support import UNIT_PHY

import coop_gym
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.mdp.network.tight import tight_bound
from coop_gym.scenario import load_scenario, override, save_scenario
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.rollout import simulate
from coop_gym.training import summary
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer

IDS = [f"{name}-v{version}" for name in ("VideoUser", "VideoUserPriority", "Network") for version in (0, 1)]
FORMS = [*IDS, *(f"vector {name}" for name in IDS if name != "Network-v0"), "parallel-v0", "parallel-v1"]
# One packet in each slot, so that its airtime tells the rate.
PROBE = {"period": 1, "window": 0, "frames": [{"name": "I", "deadline": 0, "value": 1, "packets": {1: 1}}]}
CYCLE = {"bits_per_symbol": [2, 4, 8], "probability": [0, 1, 0], "transition": np.roll(np.eye(3), 1, axis=1)}
# At a price of 6 it pays to wait after a rate of 6, and only then. A planner that ignores that scores 0.92.
PRICE = 6
ROUND = {"bits_per_symbol": [4, 6, 12], "transition": 0.05 + 0.85 * CYCLE["transition"]}
PATIENT = {"period": 2, "frames": [{"name": "I", "deadline": 1, "value": 2, "packets": {1: 0.5, 2: 0.5}}]}


def cell(*users, **phy):
    return load_scenario(
        {"discount": 0.9, "phy": UNIT_PHY | phy, "cell": {"relays": 3}, "users": list(users)}
    )


def fading(correlation):
    return cell({"distance": 5, "stream": PROBE}, fading_correlation=correlation, table_slots=500, snr_db=-8)


def make(form, scenario, **arguments):
    if form.startswith("parallel"):
        return (coop_gym.cell_v1 if form.endswith("1") else coop_gym).parallel_env(scenario, **arguments)
    if form.startswith("vector"):
        return gymnasium.make_vec(f"CoopGym/{form.split()[1]}", 3, scenario=scenario, **arguments)
    return gymnasium.make(f"CoopGym/{form}", scenario=scenario, **arguments)


def rates(env, slots):
    """Of the next slots, in the last copy."""
    airtimes = []
    for _ in range(slots):
        if hasattr(env, "agents"):
            info = env.step(dict.fromkeys(env.agents, 1))[-1][env.agents[0]]
        else:
            info = env.step(np.ones(env.action_space.shape, np.int64)[()])[-1]
        airtimes.append(np.ravel(info["airtime"])[-1])
    return [round(1 / airtime, 4) if airtime else 0 for airtime in airtimes]


@pytest.mark.parametrize("form", FORMS)
def test_every_episode_follows_the_chain_or_the_trace_from_its_start(form, tmp_path):
    (tmp_path / "link").write_text("time,kb/s\n1,24\n2,12\n3,56\n")
    measured = cell({"rates": {"trace": tmp_path / "link", "levels": 1}, "stream": PROBE})
    for env, expected in [
        (make(form, cell({"rates": CYCLE, "stream": PROBE})), [4, 8, 2, 4]),
        (make(form, cell({"rates": CYCLE, "stream": PROBE}), channel="live"), [4, 8, 2, 4]),
        (make(form, measured, replay=True), [3, 1.5, 7, 3]),
        (make(form, measured), [3.8333] * 4),
    ]:
        for seed in (0, None):
            env.reset(seed=seed)
            assert rates(env, 4) == expected


@pytest.mark.parametrize("channel", ["table", "live"])
@pytest.mark.parametrize("form", FORMS)
def test_fading_lasts_through_an_episode_and_its_copies_but_no_longer(form, channel):
    frozen, episodes = make(form, fading(1 - 1e-12), channel=channel), []
    for seed in [0, *[None] * 7]:
        frozen.reset(seed=seed)
        episodes.append(set(rates(frozen, 5)))
    assert {len(episode) for episode in episodes} == {1} and len(set().union(*episodes)) > 1

    env = make(form, fading(0.8), channel=channel)
    env.reset(seed=1)
    rates(env, 3)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    played = rates(env, 30)
    assert len(set(played)) > 1 and all(rates(twin, 30) == played for twin in twins)


def policies(scenario, agent, price=None, slots=0, **options):
    trainer = Trainer(scenario, agent_class(agent), 0, price, options)
    while trainer.slots < slots:
        trainer.advance(slots)
    return trainer.policies()


@pytest.mark.parametrize(
    ("agent", "settings", "low", "high"),
    [
        ("vi", {}, 1 - 1e-6, 1),
        ("vi", {"ignore_memory": True}, 0.9, 0.93),
        ("mpc", {}, 0.98, 1),
        ("pds", {"slots": 3000}, 0.99, 1),
        ("qlearning", {"slots": 400_000}, 0.98, 1),
    ],
)
def test_agents_use_the_memory(agent, settings, low, high):
    scenario = cell({"rates": ROUND, "stream": PATIENT})
    (result,) = Reference(scenario).scores(policies(scenario, agent, PRICE, **settings), PRICE)
    assert low <= result.score <= high + 1e-6


@pytest.mark.parametrize("channel", ["table", "live"])
def test_a_sampled_score_sees_the_memory(channel):
    scenario = cell({"rates": ROUND, "stream": PATIENT})
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=scenario, price=PRICE, channel=channel)
    table = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=scenario, price=PRICE)

    def hasty(observation):
        return 2 * int(observation[-1] > 5)

    low, high = coop_gym.score(hasty, env, sampled=True).interval
    assert low - 0.01 < coop_gym.score(hasty, table).score < high + 0.01 < 1


def congested():
    sticky = {"bits_per_symbol": [1, 3], "probability": [0, 1], "transition": [[0.9, 0.1], [0.2, 0.8]]}
    return cell(*[{"rates": sticky, "stream": PATIENT}] * 2)


@pytest.mark.parametrize(
    ("agent", "allocation", "share"),
    [("joint", "proportional", 1), ("vi-grants", "proportional", 0.9), ("vi", "auction", 0.9)],
)
def test_the_simulated_network_meets_the_exact_joint_optimum(agent, allocation, share):
    scenario = congested()
    returns = simulate(scenario, policies(scenario, agent), allocation, 500, 70, 0).returns.sum(axis=1)
    optimum, margin = solve_joint(scenario).value, 4 * returns.std() / np.sqrt(len(returns))
    assert share * optimum - margin < returns.mean() < optimum + margin


def test_bounds_that_need_independent_slots_refuse(cli, tmp_path):
    scenario = congested()
    with pytest.raises(coop_gym.InputError, match="memory"):
        tight_bound(scenario)
    assert (
        "memory" in cli("train", "--agent", "vi-tight", "--scenario", save_scenario(scenario, tmp_path)).err
    )


def test_a_run_resumes_on_its_own_copy_of_the_trace(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "EFFORT", 16)
    monkeypatch.setattr(summary, "QUICK_EFFORT", 8)
    link, flags = tmp_path / "link", ["train", "--out", tmp_path / "run", "--json", "--steps"]
    link.write_text("time,kb/s\n1,32\n2,48\n3,96\n4,96\n")
    scenario = save_scenario(cell({"rates": CYCLE, "stream": PATIENT}), tmp_path)
    task = ["--scenario", scenario, "--set", f"users.0.rates={{trace='{link}'}}", "--price", PRICE]
    first = json.loads(cli(*flags, 200, *task, "--agent", "pds").out)
    link.unlink()
    longer = json.loads(cli(*flags, 400, "--resume").out)
    assert (longer["steps"], longer["bound"]) == (400, first["bound"])
    assert longer["users"][0]["score"] > 0.99


def test_a_sweep_varies_the_correlation(cli, tmp_path):
    scenario = override(fading(0), {"users.0.stream": PATIENT, "users.0.distance": 25})
    flags = [
        "--agent",
        "vi",
        "--set",
        "phy.fading_correlation=0,0.99",
        "--workers",
        1,
        "--out",
        tmp_path / "sweep",
    ]
    assert cli("sweep", "--scenario", save_scenario(scenario, tmp_path), *flags).code == 0
    summaries = [json.loads(path.read_text()) for path in (tmp_path / "sweep").glob("*/summary.json")]
    slow, fast = sorted(summaries, key=lambda each: each["bound"])
    assert slow["bound"] < 0.98 * fast["bound"]
    assert slow["users"][0]["score"] == pytest.approx(1)
