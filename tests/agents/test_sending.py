"""Learners and rules with a price on energy, a battery and a late rate."""

import json

import numpy as np
import pytest
from support import REFERENCE

from coop_gym import Agent, Task, load_scenario, override
from coop_gym.baselines import sending
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.model import UserModel
from coop_gym.policies.base import Situations
from coop_gym.scoring.gaps import play_alone

from .helpers import paused, scores, trained

ENERGY, BATTERY, LATE = (REFERENCE / f"{name}.toml" for name in ("energy", "battery", "late"))


@pytest.fixture(autouse=True)
def quick_tuning(monkeypatch):
    monkeypatch.setattr(sending, "EPISODES", 150)
    monkeypatch.setattr(sending, "_ENERGY_PRICES", (0.0, -1.0, 0.5, 1.0))
    monkeypatch.setattr(sending, "TAIL", 0.2)


@pytest.mark.parametrize(
    ("agent", "slots", "scenario", "least"),
    [
        *[("qlearning", 4_000_000, scenario, 0.95) for scenario in (ENERGY, BATTERY, LATE)],
        *[("pds", 4000, scenario, 0.96) for scenario in (ENERGY, BATTERY)],
        *[("vi", 0, scenario, 1 - 1e-6) for scenario in (ENERGY, BATTERY, LATE)],
        *[pytest.param("ppo", 100_000, own, 0.9, marks=pytest.mark.slow) for own in (ENERGY, BATTERY, LATE)],
    ],
)
def test_it_comes_near_the_optimum(agent, slots, scenario, least):
    assert scores(scenario, trained(scenario, agent, slots, 2.0))[0].score > least


@pytest.mark.parametrize(
    ("agent", "slots", "scenario", "settings"),
    [
        ("qlearning", 3000, LATE, {}),
        ("pds", 300, BATTERY, {}),
        ("pds", 300, ENERGY, {}),
        ("ppo", 4096, LATE, {}),
        ("ppo", 4096, LATE, {"learn_under": "network"}),
    ],
)
def test_a_paused_run_goes_on_alike(agent, slots, scenario, settings):
    whole, parts = (paused(scenario, agent, stops, **settings) for stops in ([slots], [slots // 2, slots]))
    np.testing.assert_equal(whole.save(), parts.save())


@pytest.mark.parametrize("learn_under", ["price", "network"])
@pytest.mark.parametrize(("observation", "entries"), [("raw", 7), ("features", 35)])
def test_an_own_agent_is_shown_what_it_chose(observation, entries, learn_under):
    seen = []

    class Watcher(Agent):
        def act(self, observation, mask):
            return np.flatnonzero(mask)[-1]

        def update(self, observation, action, reward, next_observation, info):
            parts = info.get("reward_parts", info)
            paid = parts["payment"] - (self.observation != "raw") * self.price
            unit = getattr(self.env, "reward_unit", 1)
            seen.append((len(observation), reward * unit - parts["utility"] - paid, info["failed"]))

    Watcher.observation = observation
    scenario = override(load_scenario(BATTERY), {"users.0.rate_delay": 1})
    trainer = trained(scenario, Watcher, 300, 3.0, learn_under=learn_under)
    sizes, errors, failures = np.array(seen).T
    assert set(sizes) == {entries} and abs(errors).max() < 1e-9 and failures.any()
    Watcher.observation = "raw"
    assert scores(scenario, trainer)[0].value == pytest.approx(
        scores(scenario, trained(scenario, Watcher, 0, 3.0))[0].value
    )


def test_a_tuned_price_on_energy_beats_none():
    (result,) = scores(BATTERY, trained(BATTERY, "myopic-energy", 0, 0.0))
    assert result.score > result.myopic_score + 1e-3


@pytest.mark.parametrize(
    ("kind", "settings", "picks"),
    [
        (sending.BackOff, {"steps": 0}, [0, 0, 1]),
        (sending.BackOff, {"steps": 1}, [0, 0, 0]),
        # After a rate of 4, goodputs are 0.9 * 4 and 0.2 * 10; after 10, 0.95 * 4 and 0.7 * 10.
        (sending.BestGoodput, {"caution": 1}, [0, 0, 1]),
        (sending.BestGoodput, {"caution": 5}, [0, 0, 0]),
    ],
)
def test_a_rule_picks_the_rate_that_its_name_says(kind, settings, picks):
    agent = kind(Task(load_scenario(LATE)))
    states = np.tile(np.array([0, 5, 2, 1, 0], np.int16), (3, 1))
    now = Situations.whole_slot(agent.user_spaces.params, states, np.array([0.0, 4, 10]))
    assert agent._policy(0.0, 0.0, **settings).schedules(now)[:, -1].tolist() == picks


def test_the_outer_loop_settles_at_its_target():
    rates = {"bits_per_symbol": [*range(1, 9)], "probability": [1 / 8] * 8}
    agent = sending.OuterLoop(Task(override(load_scenario(LATE), {"users.0.rates": rates})))
    policy, env, infos = agent._policy(0.0, -1.0, offset=0, target=0.3, step=0.2), agent.env, []
    observation = env.reset(seed=0)[0]
    for _ in range(3000):
        observation, *_, info = env.step(policy.schedules(agent.user_spaces.situation(observation))[0])
        infos += [info["failed"]] * (info["sent"] > 0)
    assert np.mean(infos) == pytest.approx(0.3, abs=0.02)


def test_episodes_played_alone_earn_the_exact_value():
    model, policy = UserModel(load_scenario(LATE), 0), trained(LATE, "goodput", 0, 2.0).policies()[0]
    rewards = play_alone(model, policy, 2.0, 2000, 5)
    assert rewards.mean() == pytest.approx(
        evaluate_policy(model, policy).value(2.0), abs=4 * rewards.std() / 2000**0.5
    )


@pytest.mark.parametrize(("agent", "scenario"), [("olla", LATE), ("pds", BATTERY)])
def test_a_run_trains_and_evaluates(agent, scenario, cli, tmp_path, few_episodes):
    steps = ["--steps", 500] * (agent == "pds")
    done = cli("train", "--agent", agent, "--scenario", scenario, "--out", tmp_path / "run", "--json", *steps)
    summary = json.loads(done.out)
    assert summary["users"][0]["score_interval"][0] > 0.5 and summary["tight_bound"] is None
    assert summary["network"]["return"] < summary["bound"] + 4 * summary["network"]["return_se"]
    assert json.loads(cli("evaluate", tmp_path / "run", "--json").out)["network"] == summary["network"]
    assert "battery.capacity, rate_delay" in cli("evaluate", tmp_path / "run", "--scenario", ENERGY).err
