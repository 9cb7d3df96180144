"""`Record`'s run folder, and `compare` on it."""

import copy
import json
import os
import pickle
import signal
import subprocess
import sys
import warnings
from contextlib import nullcontext

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from support import IBPB, LOSSY, REFERENCE, TWO_USERS, V1_IDS
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from coop_gym import InputError, Record, SB3VecEnv, score
from coop_gym.oracle.oracle import Oracle
from coop_gym.scenario import load_scenario, override
from coop_gym.scoring.exact import myopic_policy

PRIORITY = V1_IDS[1]
SETTING = {"scenario": TWO_USERS, "user": 1, "price": 5}


@pytest.fixture
def some_episodes(monkeypatch):
    monkeypatch.setattr("coop_gym.training.summary.EFFORT", 400)


def make(**options):
    return gymnasium.make(PRIORITY, **SETTING | options)


def play(env, action, slots, seed=0):
    env.reset(seed=seed)
    regret = 0.0
    for _ in range(slots):
        *_, truncated, info = env.step(action)
        regret += np.sum(info["regret"])
        if truncated is True:
            env.reset()
    return regret


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def curve(folder, tag):
    return {event.step: event.value for event in events(folder).Scalars(tag)}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_online_lines_are_those_of_the_exact_scores(tmp_path):
    envs = Record(gymnasium.make_vec(PRIORITY, 1000, **SETTING), tmp_path)
    total, exact = play(envs, np.full(1000, 1), 401), score(lambda _: 1, make())
    for line, tag, value, error in [
        ("learned", "score/user_1", exact.score, 0.01),
        ("learned", "0_overview/0_score_user_1", exact.score, 0.01),
        ("learned", "regret/user_1", exact.regret, 0.02 * exact.regret),
        ("myopic", "score/user_1", exact.myopic_score, 1e-6),
        ("myopic", "regret/user_1", exact.myopic_regret, 1e-4),
        ("optimal", "score/user_1", 1, 0),
        ("optimal", "0_overview/8_cumulative_regret", 0, 0),
    ]:
        assert curve(tmp_path / line, tag) == pytest.approx({200_000: value, 400_000: value}, abs=error)
    assert curve(tmp_path / "learned", "0_overview/8_cumulative_regret")[400_000] == pytest.approx(total)


def test_the_myopic_lines_are_what_playing_it_gives(tmp_path):
    envs = Record(gymnasium.make_vec(V1_IDS[0], 40, scenario=IBPB, price=3), tmp_path)
    spaces, policy = envs.unwrapped.shared.of(0, 0), myopic_policy(load_scenario(IBPB), 0, 3)
    seen, _ = envs.reset(seed=0)
    for _ in range(200):
        seen = envs.step(np.array([policy.schedules(spaces.situation(row))[0] for row in seen]))[0]
    played, line = (
        curve(tmp_path / name, "0_overview/8_cumulative_regret") for name in ("learned", "myopic")
    )
    assert played == pytest.approx(line, rel=0.1) and line[8000] > 0


@pytest.mark.parametrize("limit", [50, 1000, -1])
def test_the_learned_line_is_right_at_any_length_of_episode(limit, tmp_path):
    envs = Record(gymnasium.make_vec(PRIORITY, 500, max_episode_steps=limit, **SETTING), tmp_path)
    with nullcontext() if limit == 50 else pytest.warns(match="only the first 200 slots"):
        play(envs, np.full(500, 1), 1001 if limit == 1000 else 400)
    points = list(curve(tmp_path / "learned", "score/user_1").values())
    assert points and points == pytest.approx([score(lambda _: 1, make()).score] * len(points), abs=0.04)


def test_the_learned_line_is_left_out_where_episodes_are_too_short(tmp_path):
    envs = Record(gymnasium.make_vec(PRIORITY, 50, max_episode_steps=10, **SETTING), tmp_path)
    with pytest.warns(match="leaves out the `learned` score"):
        play(envs, np.full(50, 1), 40)
    assert not [tag for tag in events(tmp_path / "learned").Tags()["scalars"] if "score" in tag]


def test_a_sampled_figure_has_a_chart_of_its_own(tmp_path):
    env = Record(make(scenario=override(load_scenario("long-gop"), {"discount": 0.7}), price=None), tmp_path)
    play(env, 0, 200)
    assert not [
        tag
        for tag in events(tmp_path / "learned").Tags()["scalars"]
        if "sampled" not in tag and "price" not in tag
    ]
    found = [curve(tmp_path / line, "sampled_score/user_1")[200] for line in ("learned", "mpc")]
    assert found == pytest.approx([0, 1], abs=1e-6)


def test_evaluate_scores_logs_and_leaves_training_alone(tmp_path):
    def run(folder, evaluate):
        env = Record(make(), folder)
        first = play(env, 1, 250)
        results = (
            [env.evaluate(lambda _: 2), env.evaluate(lambda _: 2, sampled=True, episodes=32)]
            if evaluate
            else []
        )
        later = [env.step(1)[4]["regret"] for _ in range(30)]
        env.close()
        return results, (first, later, curve(folder / "learned", "0_overview/8_cumulative_regret"))

    (exact, sampled), played = run(tmp_path / "a", True)
    assert played == run(tmp_path / "b", False)[1] and list(played[2]) == [200, 280]
    assert exact == score(lambda _: 2, make()) and not sampled.exact
    assert curve(tmp_path / "a" / "evaluated", "score/user_1") == {250: pytest.approx(exact.score)}
    assert events(tmp_path / "a" / "evaluated").Tags()["images"] == ["regret_split/user_1"]
    intervals = [tuple(own["score_interval"]) for own in summary(tmp_path / "a")["users"]]
    assert intervals == [exact.interval, sampled.interval]


@pytest.mark.usefixtures("some_episodes")
def test_both_ways_to_measure_a_user_alone_agree_with_train(cli, tmp_path):
    flags = [
        "--scenario",
        "single-source",
        "--agent",
        "edf",
        "--price",
        0,
        "--out",
        tmp_path / "edf",
        "--json",
    ]
    (expected,) = json.loads(cli("train", *flags).out)["users"]
    for name, form in [("exact", {"batched": True}), ("sampled", {"sampled": True, "episodes": 32})]:
        env = Record(make(scenario="single-source", user=0, price=0), tmp_path / name)
        env.evaluate(lambda seen, most=env.action_space.n - 1: np.full(seen.shape[:-1], most), **form)
        (found,) = summary(tmp_path / name)["users"]
        assert found["psnr_db"] == pytest.approx(
            expected["psnr_db"], abs=3.5 * np.hypot(found["psnr_db_se"], expected["psnr_db_se"])
        )
        for key in ("airtime", "energy", "packets_per_slot"):
            assert found[key] == pytest.approx(expected[key], rel=0.05)


def test_each_start_time_of_a_route_is_a_task_with_its_own_figures(tmp_path):
    moving = {"scenario": str(REFERENCE / "route.toml"), "user": 0}
    with Record(make(**moving), tmp_path) as env:
        for time in (0, 60):
            env.evaluate(lambda _: 3, make(**moving, time=time), episodes=32)
    for time, found in zip((0, 60), summary(tmp_path)["users"], strict=True):
        envs = gymnasium.make_vec(PRIORITY, 200, **moving, time=time)
        envs.reset(seed=0)
        airtime = np.mean([envs.step(np.full(200, 3))[4]["airtime"] for _ in range(200)])
        assert (found["setting"], found["airtime"]) == (f"from {time} s", pytest.approx(airtime, abs=0.01))


def test_compare_averages_nothing_but_seeds(cli, tmp_path):
    for folder in ["ppo-lr0.001", "ppo-lr0.003", "dqn-64", "td3", "a2c-seed1", "a2c-seed2"]:
        with Record(make(), tmp_path / folder) as env:
            env.evaluate(lambda _: 1, **({"sampled": True, "episodes": 32} if "seed2" in folder else {}))
    (table,) = json.loads(cli("compare", tmp_path, "--json", "--out", tmp_path / "report").out)["tables"]
    assert sorted((row["agent"], *row["seeds"]) for row in table["rows"]) == [
        ("a2c", 1), ("a2c", 2), ("dqn-64", 0), ("ppo-lr0.001", 0), ("ppo-lr0.003", 0), ("td3", 0),
    ]  # fmt: skip


@pytest.mark.usefixtures("few_episodes")
def test_compare_groups_the_seeds_and_ranks_them_with_ours(cli, tmp_path):
    for folder, seed, action in [
        ("one-seed0", 7, 1),
        ("one-seed1", 7, 1),
        ("two/5", 5, 2),
        ("wide-64", 0, 0),
    ]:
        env = Record(make(), tmp_path / folder)
        play(env, action, 10, seed)
        env.evaluate(lambda _, action=action: action)
    env.evaluate(lambda _: 1, make(scenario=LOSSY, user=0))
    unfinished = Record(make(), tmp_path / "unfinished")
    for agent, price in [("vi", 5), ("edf", 4)]:
        cli("train", "--scenario", TWO_USERS, "--agent", agent, "--price", price, "--out", tmp_path / agent)
    found = json.loads(cli("compare", tmp_path, "--json", "--out", tmp_path / "report").out)
    test, table = sorted((own for own in found["tables"] if own["user"] is not None), key=lambda t: t["user"])
    expected = {
        f"{name} (recorded)": score(lambda _, n=n: n, make()).score
        for n, name in enumerate(["wide-64", "one", "two"])
    }
    assert [(row["label"], row["score"]["iqm"]) for row in table["rows"]] == sorted(
        (expected | {"vi": 1}).items(), key=lambda row: -row[1]
    )
    assert {row["agent"]: row["seeds"] for row in table["rows"]} == {
        "vi": [0],
        "one": [0, 1],
        "two": [5],
        "wide-64": [0],
    }
    assert (test["scenario"], [row["agent"] for row in test["rows"]]) == (LOSSY, ["wide-64"])
    assert found["unfinished"] == [str(tmp_path / "unfinished")] and "--price 5.0" in " ".join(found["notes"])
    assert "user 1 alone" in cli("compare", tmp_path / "two").out
    assert set(events(tmp_path / "vi" / "learned").Tags()["scalars"]) >= {
        "score/user_1",
        "0_overview/1_mean_score",
    }
    own, images = summary(tmp_path / "edf")["users"][1], events(tmp_path / "edf" / "learned").Tags()["images"]
    assert sum(own["regret_split"]["frame"].values()) == pytest.approx(own["regret"]) and own["regret"] > 0
    assert "regret_split/user_1" in images
    for command in (
        ["evaluate", tmp_path / "wide-64"],
        ["train", "--resume", "--out", tmp_path / "one-seed0"],
    ):
        assert "written by Record" in cli(*command).err
    unfinished.close()


@pytest.mark.slow
def test_a_kill_loses_nothing_that_was_logged(tmp_path):
    program = f"""import gymnasium, os, coop_gym
env = coop_gym.Record(gymnasium.make({PRIORITY!r}, **{SETTING}), {str(tmp_path)!r})
env.reset(seed=4)
[env.step(1) for _ in range(200)]
env.evaluate(lambda _: 1)
os.kill(os.getpid(), 9)"""
    assert subprocess.run([sys.executable, "-c", program], env=os.environ).returncode == -signal.SIGKILL
    assert list(curve(tmp_path / "learned", "score/user_1")) == [200] == [summary(tmp_path)["steps"]]
    with pytest.raises(InputError, match="in use"):
        Record(make(), tmp_path)


def test_it_is_an_environment_like_any_other(tmp_path):
    env = Record(make(), tmp_path)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    play(env, 1, 5)
    logged = curve(tmp_path / "learned", "price")
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert play(copies[0], 2, 450) == play(copies[1], 2, 450) > 0
    assert curve(tmp_path / "learned", "price") == logged
    envs = SB3VecEnv(Record(gymnasium.make_vec(PRIORITY, 2, **SETTING)))
    envs.reset()
    assert all("regret" in info for info in envs.step(np.zeros(2, int))[3])
    env.close()
    with pytest.raises(InputError, match="closed"):
        env.evaluate(lambda _: 1)


def test_what_it_cannot_wrap_is_refused():
    vector = gymnasium.make_vec(PRIORITY, 2, **SETTING)
    for env, message in [
        (gymnasium.make("CartPole-v1"), "not CartPoleEnv"),
        (SB3VecEnv(vector), "inside any adapter"),
        (gymnasium.make_vec(PRIORITY, 2, "sync", **SETTING), "not SyncVectorEnv"),
        (wrappers.NormalizeReward(Record(make())), "already"),
    ]:
        with pytest.raises(InputError, match=message):
            Record(env)


def test_it_warns_of_a_wrapper_that_changes_the_reward_in_its_own_step():
    class Bonus(gymnasium.Wrapper):
        def __init__(self, env, size):
            super().__init__(env)
            self.size = size

        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen, reward + self.size * action, *rest

    with pytest.warns(UserWarning, match="Bonus changes the reward") as caught:
        Record(Bonus(make(), 1))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        Record(Bonus(make(), 0))


def test_watch_draws_the_policy_of_the_moment_and_the_errors_of_its_q(tmp_path):
    env, learned = Record(make(), tmp_path / "run"), {"action": 0}
    optimal = Oracle(make()).optimal
    env.watch(lambda _: learned["action"], 10, q=lambda seen: optimal.q(seen) + learned["action"])
    regrets = []
    for learned["action"] in (1, 2):
        regrets.append(play(env, 1, 10))
    assert regrets == [play(Record(make()), 1, 10)] * 2
    scores = {10 * action: score(lambda _, action=action: action, make()).score for action in range(3)}
    line = tmp_path / "run" / "evaluated"
    assert curve(line, "0_overview/0_score_user_1") == pytest.approx(scores, abs=1e-6)
    for tag in ("0_overview/4_q_bias_user_1", "value_error/user_1_own_rmse"):
        assert curve(line, tag) == pytest.approx({0: 0, 10: 1, 20: 2}, abs=1e-4)
    assert not [tag for tag in events(line).Tags()["scalars"] if "mean" in tag]
    env.evaluate(lambda _: 2)
    assert [point["slots"] for point in summary(tmp_path / "run")["users"][0]["curve"]] == list(scores)
    assert play(copy.deepcopy(env), 1, 30) and list(curve(line, "score/user_1")) == list(scores)


def test_what_cannot_be_watched_is_refused(tmp_path):
    with pytest.raises(InputError, match="a folder"):
        Record(make()).watch(lambda _: 1, 10)
    with Record(make(), tmp_path) as env:
        for every in (0, 2.5, "10", float("nan"), float("inf")):
            with pytest.raises(InputError, match="whole number"):
                env.watch(lambda _: 1, every)
