import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from support import TWO_USERS

import coop_gym
from coop_gym import benchmark
from coop_gym.benchmark import marks
from coop_gym.benchmark.suite import FOLDER, load_suite

HEAD = 'name = "mine"\nsteps = 1_000\n[[tasks]]\nname = "far"\n'
FAR = 'scenario = "cell.toml"\nuser = 1\nprice = 2\n'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """The suite's folder is not the working directory."""
    (tmp_path / "suites").mkdir()
    shutil.copy(TWO_USERS, tmp_path / "suites/cell.toml")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    # Two settings keep the search short.
    monkeypatch.setattr("coop_gym.benchmark.rule_search._NUDGES", 0)
    for kind, grid in [("myopic", {"price": [1, 0.5], "heir": [0, 0.2]}), ("threshold", {"fits": [0, 1]})]:
        monkeypatch.setitem(marks.GRIDS, kind, grid)


def suite(text):
    Path("suites/mine.toml").write_text(text)
    return "suites/mine.toml"


def test_its_optimum_and_rule_are_found_once_and_again_when_its_scenario_changes(capsys):
    path, env = (
        suite(HEAD + FAR),
        gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=TWO_USERS, user=1, price=2),
    )
    assert (benchmark.make("far", suite=path).reset(seed=1)[0] == env.reset(seed=1)[0]).all()
    grade = benchmark.evaluate("far", coop_gym.optimal_policy(env), suite=path)
    assert grade.exact and grade.score == pytest.approx(1) and "tuning" in capsys.readouterr().err
    untuned = coop_gym.Oracle(env).evaluate(marks.simple_rule(env, {})).score
    assert untuned - 1e-9 <= grade.rule_score <= 1
    assert benchmark.evaluate("far", lambda observation: 0, suite=path).rule_score == grade.rule_score
    assert "tuning" not in capsys.readouterr().err
    cell = Path("suites/cell.toml")
    cell.write_text(cell.read_text().replace("[phy]", "[phy]\npacket_error_rate = 0.2"))
    benchmark.evaluate("far", lambda observation: 0, suite=path)
    assert "tuning" in capsys.readouterr().err and len(list(Path("cache").rglob("*.json"))) == 2


@pytest.mark.slow
def test_it_runs_at_any_budget_beside_its_rule(cli):
    flags = "--suite", suite(HEAD + FAR), "--learner", "tabular-model", "--workers", 1, "--json"
    results = json.loads(cli("benchmark", *flags).out)
    assert (results["suite"], results["steps"], results["citable"], results["failed"]) == (
        "mine",
        1000,
        True,
        0,
    )
    assert [own["learner"] for own in results["baselines"]] == ["rule"]
    longer = json.loads(cli("benchmark", *flags, "--steps", 8192).out)
    assert longer["caveats"] == ["its budget of 8,192 steps is not the standard 1,000"]
    assert longer["tasks"][0]["runs"][0]["steps"] == 8192 and longer["score_iqm"] > results["score_iqm"]


def test_a_sampled_score_follows_a_longer_horizon():
    path = suite(HEAD + 'scenario = { base = "cell.toml", discount = 0.99 }\nuser = 1\nprice = 2')

    def silence(observations):
        return np.zeros(len(observations), int)

    vars(silence).update(batched=True, reset=lambda: None)
    grade = benchmark.evaluate("far", silence, suite=path)
    assert not grade.exact and grade.score == pytest.approx(0, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "against"),
    [(FAR + "channel = 'live'", "vi"), ("scenario = 'cell.toml'\nallocation = 'proportional'", "optimum")],
)
def test_a_task_with_no_exact_score_gets_sampled_marks(task, against):
    found = marks.marks_of(load_suite(suite(HEAD + task)).task("far"))
    assert (found.solved, found.against) == (False, against) and 0 < found.best_value_error < 0.003
    assert 0.8 < found.rule_score < 1.01


def test_a_list_gives_each_tasks_scenario_states_and_actions(cli):
    path = suite(
        HEAD + FAR + '[[tasks]]\nname = "all"\nallocation = "proportional"\nscenario = { base = "cell.toml" }'
    )
    far, cell = json.loads(cli("benchmark", "--suite", path, "--list", "--json").out)["tasks"]
    assert far["states"] == [len(coop_gym.export_mdp(benchmark.make("far", suite=path)).start)]
    assert cell["states"] == [None] and cell["action_space"].startswith("MultiDiscrete")
    assert (
        "cell.toml, user 1" in cli("benchmark", "--suite", path, "--list").out and not Path("cache").exists()
    )


def test_a_built_in_suite_is_such_a_file():
    assert load_suite(FOLDER / "video.toml") == load_suite("video")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "mine"\nsteps = 10', "at least one [[tasks]]"),
        (HEAD.replace("1_000", "0") + FAR, "steps must be"),
        (HEAD.replace("mine", "core") + FAR, "name of a built-in suite"),
        (HEAD.replace("far", "far/near") + FAR, "name must be"),
        (HEAD + FAR + '[[tasks]]\nname = "far"\n' + FAR, "two tasks"),
        (HEAD, "needs a scenario"),
        (HEAD + 'scenario = "homogenous"', "homogeneous"),
        (HEAD + FAR + "chanel = 'live'", "tasks[0]: chanel: unknown key"),
        (HEAD + FAR + "test = 'cell.toml'", "portable"),
        (HEAD + FAR.replace("1", "'any'"), "one user"),
        (HEAD + FAR.replace("1", "5"), "task far: "),
        (HEAD + FAR.replace("2", "1e6"), "earns nothing"),
    ],
)
def test_a_bad_suite_is_refused_by_its_cause(cli, text, message):
    result = cli("benchmark", "--suite", suite(text), "--learner", "rule")
    assert result.code == 1 and message in result.err and not Path("runs").exists()
