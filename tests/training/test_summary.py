"""What a summary says of the network under each rule, and of streams that cannot get through."""

import json
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import REFERENCE, TWO_USERS, UNIT_PHY

from coop_gym.baselines.myopic import myopic_policy
from coop_gym.baselines.myopic_tuned import TunedMyopic, best_price
from coop_gym.envs.v0.network import NetworkEnv
from coop_gym.scenario import Scenario, load_scenario
from coop_gym.scoring.reference import Reference
from coop_gym.training.agent import Task
from coop_gym.training.assessment import Assessor
from coop_gym.training.networks import NetworkResults
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def summarise(scenario, agent, price, allocation="proportional"):
    trainer = Trainer(scenario, agent_class(agent), 0, price)
    assessor = Assessor(Reference(scenario), allocation, 0, price)
    return trainer.agents, assessor.summarise(assessor.assess(trainer.policies(), trainer.price))


def stream(packets, rate, value=1.0, window=1, period=1, utility="packet"):
    frames = [{"name": "I", "deadline": 0, "value": value, "packets": {packets: 1.0}}]
    return {
        "rates": {"bits_per_symbol": [rate], "probability": [1.0]},
        "stream": {"period": period, "window": window, "utility": utility, "frames": frames},
    }


@pytest.mark.usefixtures("few_episodes")
def test_each_rule_against_its_closed_form():
    """Two users have one frame of 3 packets each slot, worth 5 whole, and the slot holds 4 packets."""
    user = stream(3, 4, value=5.0, window=0, utility="frame")
    _, summary = summarise(Scenario(discount=0.5, phy=UNIT_PHY, users=[user, user]), "myopic", 1.0)
    found = {rule: figures["return"] for rule, figures in summary["networks"].items()}
    assert found == pytest.approx({"cut": 0, "replan": 0, "auction": 5 / (1 - 0.5)})
    assert summary["network"]["airtime"] == 0  # A user that replans sends no half frames.


def test_the_cut_figure_is_what_the_network_environment_pays():
    """A cut keeps the frame that is due first, and a replan the one that is worth more."""
    frames = [
        {"name": "A", "deadline": 0, "value": 1.0, "packets": {1: 0.5, 2: 0.5}},
        {"name": "B", "deadline": 1, "value": 9.0, "packets": {3: 0.5, 4: 0.5}},
    ]
    user = {
        "rates": {"bits_per_symbol": [3, 5], "probability": [0.5, 0.5]},
        "stream": {"period": 1, "frames": frames},
    }
    scenario = Scenario(discount=0.6, phy=UNIT_PHY, users=[user, user])
    agents, summary = summarise(scenario, "myopic", 0.0)
    env = NetworkEnv(scenario, actions="schedule")
    width, returns = len(env.observation_space.low) // 2, []

    @cache
    def action(user, *seen):
        return agents[user].act(np.array(seen, np.float32), None)

    for seed in range(200):
        (observation, _), total = env.reset(seed=seed), 0.0
        for slot in range(15):
            observation, reward, *_ = env.step(
                np.concatenate([action(u, *own) for u, own in enumerate(observation.reshape(2, width))])
            )
            total += scenario.discount**slot * reward
        returns.append(total)
    cut, replan = summary["networks"]["cut"], summary["networks"]["replan"]
    error = np.hypot(np.std(returns) / len(returns) ** 0.5, cut["return_se"])
    assert abs(np.mean(returns) - cut["return"]) < 3 * error < abs(replan["return"] - cut["return"]) / 2


@pytest.mark.usefixtures("few_episodes")
def test_the_rules_share_their_episodes_whatever_the_allocation():
    scenario = load_scenario(TWO_USERS)
    paper, auction = (summarise(scenario, "vi", 6.0, rule)[1] for rule in ("proportional", "auction"))
    assert paper["networks"] == auction["networks"]
    for summary, rule in [(paper, "replan"), (auction, "auction")]:
        figures, network = summary["networks"][rule], summary["network"]
        assert (network["return"], network["myopic_return"]) == (figures["return"], figures["myopic_return"])
        assert figures["return"] == figures["expert_return"] == network["vi_return"]
    assert all(user["score_interval"] == [user["score"]] * 2 for user in paper["users"])
    assert summarise(scenario, "edf", 6.0)[1]["networks"]["auction"] is None


@pytest.mark.usefixtures("few_episodes")
def test_the_plan_for_real_grants_is_a_reference_only_under_its_own_ap():
    scenario = load_scenario(TWO_USERS)
    own = summarise(scenario, "vi-grants", None)[1]["networks"]
    assert own["cut"]["grants_return"] == own["cut"]["return"] and own["auction"]["grants_return"] is None
    assert summarise(scenario, "vi", 6.0, "equal")[1]["networks"]["cut"]["grants_return"] is None


def test_the_tuned_price_is_about_the_best_on_other_episodes():
    assert best_price(lambda p: (3 < p < 9) + 2 * (30 < p < 45) - abs(p - 40) / 100, 20) == pytest.approx(
        40, 0.03
    )
    scenario = load_scenario(TWO_USERS)

    def reported(price):
        policies = [myopic_policy(scenario, user, price) for user in range(2)]
        return NetworkResults(scenario, policies, "proportional", 200, 0).under("cut")["network"]["return"]

    others = [reported(price) for price in range(0, 30, 3)]
    agent = TunedMyopic(Task(scenario))
    assert reported(agent.planned_price(None)) > 0.99 * max(others) > min(others)
    assert (agent.planned_price(2.0), agent.policy().short_grant) == (2.0, "cut")


@pytest.mark.parametrize(
    ("user", "price", "words"),
    [
        (stream(2, 2), 0.0, []),
        (stream(5, 2), 0.0, ["needs 5 packets a slot, and the link carries 2", "parts of frames"]),
        (stream(5, 2, period=4), 0.0, ["carries 4 before it is due", "parts of frames"]),
        (stream(2, 2), 50.0, ["at this price"]),
        (stream(2, 2, value=0.0), 0.0, ["no frame has any value"]),
    ],
)
@pytest.mark.usefixtures("few_episodes")
def test_a_stream_that_cannot_get_through_is_explained(user, price, words):
    _, summary = summarise(Scenario(discount=0.5, phy=UNIT_PHY, users=[user]), "vi", price)
    assert all(word in text for word, text in zip(words, summary["warnings"], strict=True))


def test_evaluate_gives_an_older_run_what_compare_lacks(cli, few_episodes):
    run = Path(shutil.copytree(REFERENCE / "run-format-1", "old/run"))
    stored = (run / "summary.json").read_bytes()
    before = json.loads(cli("compare", "old", "--json").out)
    assert before["need_evaluate"] == [str(run)] and before["tables"][0]["rows"][0]["cut_return"] is None
    assert json.loads(cli("evaluate", "old", "--json").out)["evaluated"] == [str(run)]
    after = json.loads(cli("compare", "old", "--json").out)
    (old,), (new,) = (found["tables"][0]["rows"] for found in (before, after))
    assert not after["need_evaluate"] and new["cut_return"] and new["auction_return"]
    assert new["replan_return"]["iqm"] == pytest.approx(old["replan_return"]["iqm"], rel=0.05)
    assert (run / "summary.json").read_bytes() == stored
