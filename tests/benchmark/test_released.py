"""tests/released/benchmark-1 holds what 0.3.0 wrote for `FLAGS`."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT

from coop_gym.benchmark.marks import stored_marks
from coop_gym.benchmark.trials import Outcome, read_outcome, run_trial

FLAGS = "--learner", "stored_learner:learn", "--learner", "rule", "--seeds", 2, "--out", "run", "--json"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/released/benchmark-1", tmp_path / "copy"))
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    monkeypatch.delitem(sys.modules, "stored_learner", raising=False)


def keys(content, path=""):
    if isinstance(content, list):
        return {key for own in content for key in keys(own, path)}
    items = content.items() if isinstance(content, dict) else []
    return {path}.union(*(keys(value, f"{path}.{key}") for key, value in items))


def test_released_trials_open_and_their_results_keep_every_key(cli):
    released = json.loads(Path("run/results.json").read_text())
    result = cli("benchmark", *FLAGS, "--task", "deadlines,large-stream")
    results = json.loads(result.out)
    assert "to run: 0" in result.err and not any(own["other_code"] for own in results["learners"])
    for learner in (released, *released["learners"]):
        learner["tasks"] = [own for own in learner["tasks"] if own["name"] != "battery"]
    assert keys(released) <= keys(results)
    for then, now in zip(released["learners"], results["learners"], strict=True):
        for key in ("score", "gap_closed", "rule_score", "split"):
            assert now["tasks"][0][key] == then["tasks"][0][key]
    assert results["learners"][1]["tasks"][1]["score"] == stored_marks("core")["large-stream"].rule_score


@pytest.mark.parametrize("task", ["deadlines", "large-stream"])
@pytest.mark.parametrize("learner", ["stored_learner", "rule"])
def test_a_released_trial_repeats(learner, task):
    """A sampled one repeats its score as carried over to the corrected references."""
    (folder,) = Path("run/trials").glob(f"{learner}-*-{task}-16384-1")
    stored = read_outcome(folder)
    again = run_trial(Outcome(trial=stored.trial))
    assert (again.score, again.exact, again.curve) == (
        pytest.approx(stored.score),
        stored.exact,
        stored.curve,
    )


def test_a_released_failure_opens():
    (folder,) = Path("run/trials").glob("stored_learner-*-battery-16384-0")
    assert read_outcome(folder).error == "ValueError: diverged"
