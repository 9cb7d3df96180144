import copy
import json
import pickle
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from oracles import naive_phy
from phy import draw

from coop_gym.agents.bandit import Bandit
from coop_gym.baselines.recruitment import best_table, genie
from coop_gym.envs.recruitment import RecruitmentEnv
from coop_gym.errors import InputError
from coop_gym.phy import Channel
from coop_gym.phy.channels.choices import NOBODY, Choices
from coop_gym.scenario import load_scenario, override

ID = "CoopGym/Recruitment-v0"


def action_of(rate, length):
    return 1 + 7 * (rate - 1) + (length - 2)


def test_passes_gymnasiums_checker():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(ID).unwrapped)


@pytest.mark.parametrize(("rate", "length", "preset"), [(3, 4, "single-source"), (5, 2, "downlink")])
def test_an_action_earns_what_the_literal_equations_give(rate, length, preset):
    env = RecruitmentEnv(preset, energy_weight=0.3)
    direct, _ = env.reset(seed=0)
    rewards = []
    for _ in range(6000):
        following, reward, _, _, info = env.step(action_of(rate, length))
        assert info["direct_rate"] == direct
        assert sum(info["reward_parts"].values()) == reward
        direct = following
        rewards.append(reward)
    scenario = override(env.scenario, {"phy.recruitment": lambda direct: (rate, length)})
    naive = naive_phy.simulate(scenario, np.random.default_rng(0), 10_000)
    expected = (naive["rate"] - 0.3 * naive["energy"])[:, -1]
    assert np.mean(rewards) == pytest.approx(
        expected.mean(), abs=4 * expected.std() * np.sqrt(1 / 6e3 + 1e-4)
    )


def test_masked_actions_never_help_and_the_genie_is_never_beaten():
    scenario = load_scenario()
    choices = Choices(scenario, 1)
    (trials,) = choices.trials(np.random.default_rng(0), 3000)
    assert not trials.cooperated[~choices.useful[trials.direct_rate].T].any()
    assert np.array_equal(trials.rate[NOBODY], trials.direct_rate)
    assert choices.useful.any(axis=1).all()
    best = trials.rate[genie(choices, trials), np.arange(3000)]
    for xi in (0.15, 0.2, 0.45):  # the same seed gives the same fading
        fixed = draw(
            Channel(override(scenario, {"phy.xi": xi}), live=True), np.random.default_rng(0), 3000, 1
        )
        assert np.array_equal(fixed.direct_rate, trials.direct_rate)
        assert np.all(best >= fixed.rate)


def test_costly_energy_makes_the_best_table_recruit_nobody():
    choices = Choices(load_scenario(), energy_weight=100)
    assert not best_table(choices, choices.trials(np.random.default_rng(0), 3000))[:3].any()


def test_correlated_fading_drifts_and_starts_anew_at_a_reset():
    scenario = override(
        load_scenario("single-source"), {"phy.fading_correlation": 0.9, "users.0.distance": 50}
    )
    env = RecruitmentEnv(scenario)
    env.reset(seed=0)
    ours = np.array([env.step(NOBODY)[0] for _ in range(8000)])
    naive = naive_phy.simulate(scenario, np.random.default_rng(0), 8000, naive_phy.drifting(0.9))
    found, expected = (np.corrcoef(r[1:], r[:-1])[0, 1] for r in (ours, naive["direct_rate"][:, 0]))
    assert found == pytest.approx(expected, abs=0.04)
    frozen = RecruitmentEnv(override(scenario, {"phy.fading_correlation": 1 - 1e-12}))
    frozen.reset(seed=0)
    assert len({frozen.step(NOBODY)[0] for _ in range(600)}) == 1 < len({frozen.reset()[0] for _ in range(8)})


def test_what_has_no_effect_is_warned_of():
    env = RecruitmentEnv()
    with pytest.warns(UserWarning, match="user"):
        env.user = 0
    with pytest.warns(UserWarning, match="energy_weight"):
        env.reset(options={"energy_weight": 1})
    assert env.user == 2


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_copies_continue_identically_and_independently(correlation):
    def play(env):
        return [env.step(step % 71)[:2] for step in range(600)]

    env = RecruitmentEnv(override(load_scenario(), {"phy.fading_correlation": correlation}))
    env.reset(seed=3)
    env.step(9)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    played = play(env)
    assert all(play(twin) == played for twin in twins)
    env.reset(seed=4)
    env.step(9)
    assert play(env) != played


def test_renders_the_relays_that_were_counted():
    env = RecruitmentEnv(render_mode="ansi")
    env.reset(seed=0)
    counts = []
    for _ in range(20):
        info = env.step(action_of(4, 2))[-1]
        shown = env.render().split("active relays: ")[1].strip()
        counts.append(0 if shown == "none" else len(shown.split(",")))
        assert counts[-1] == info["relays"] * info["cooperated"]
    assert max(counts) > 0


@pytest.mark.parametrize("action", [-1, 71, 1.5, [1], True, None])
def test_an_action_outside_the_space_raises(action):
    env = RecruitmentEnv()
    env.reset(seed=0)
    with pytest.raises(InputError, match="from 0 to 70"):
        env.step(action)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"user": 3}, "from 0 to 2"),
        ({"energy_weight": float("nan")}, "energy_weight"),
        ({"scenario": Path(__file__).parents[1] / "reference" / "two-users.toml"}, "no position"),
        ({"scenario": override(load_scenario(), {"phy.cooperation": False})}, "cooperation is off"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        RecruitmentEnv(**arguments)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_bandit_finds_each_contexts_best_allowed_action(scale):
    rng, bandit = np.random.default_rng(0), Bandit(3, 4)
    chance = np.array([[0.1, 0.5, 0.2, 0.9], [0.2, 0.1, 0.6, 0.9]])
    for context in rng.integers(2, size=2000):
        action = bandit.act(context, np.array([1, 1, 1, 0]))
        bandit.learn(context, action, scale * (rng.random() < chance[context, action]))
    assert bandit.table().tolist() == [1, 2, 0]


def test_the_learned_rule_nears_the_best_table_and_plugs_into_a_scenario(cli, tmp_path):
    flags = ["--steps", 15_000, "--slots", 20_000, "--seed", 7, "--out", tmp_path / "rule.toml", "--json"]
    report = json.loads(cli("recruit", *flags).out)
    rate = {method: means["rate"] for method, means in report["methods"].items()}
    assert (rate["direct"], rate["fixed_xi"]) == pytest.approx((0.786, 1.312), abs=0.03)
    assert 1.15 * rate["fixed_xi"] < 0.98 * rate["best_table"] < rate["bandit"] < rate["genie"]
    (tmp_path / "learned.toml").write_text('base = "single-source"\n[phy]\nrecruitment = "rule.toml"')
    rates, probability, _ = Channel(load_scenario(tmp_path / "learned.toml")).rate_chain(0)
    assert rates @ probability == pytest.approx(rate["bandit"], abs=0.02)


def test_recruit_over_topologies_still_writes_the_rule_for_the_scenarios_own(cli, tmp_path):
    flags = ["recruit", "--steps", 500, "--slots", 500, "--out"]
    assert "each of 2 random topologies" in cli(*flags, tmp_path / "a.toml", "--topologies", 2).out
    cli(*flags, tmp_path / "b.toml")
    assert (tmp_path / "a.toml").read_text() == (tmp_path / "b.toml").read_text()
    (tmp_path / "mine.toml").write_text('base = "single-source"')
    assert "is the input" in cli(*flags, tmp_path / "mine.toml", "--scenario", tmp_path / "mine.toml").err
    assert "is not a recruitment rule" in cli(*flags, tmp_path / "mine.toml").err
    assert (tmp_path / "mine.toml").read_text() == 'base = "single-source"'
    assert cli(*flags, tmp_path / "a.toml").code == 0
