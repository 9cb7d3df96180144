"""Runs each example of this folder. See `make interop`."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


def output(name, tmp_path):
    script, settings = Path(__file__).with_name(f"with_{name}.py"), {"MINARI_DATASETS_PATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, script], env=os.environ | settings, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", ["sb3", "supersuit", "tianshou", "torchrl", "torchrl_multi"])
def test_a_learner_improves(name, tmp_path):
    before, after = map(float, re.search(r"before (\S+), after (\S+)", output(name, tmp_path)).groups())
    assert after > before
    if name in ("sb3", "tianshou", "torchrl"):
        (run,) = (tmp_path / "runs").iterdir()
        assert json.loads((run / "summary.json").read_text())["users"][0]["score"] == pytest.approx(
            after, abs=1e-3
        )
        assert any((run / "learned").iterdir())


def test_minari_stores_a_dataset_with_its_reference_scores(tmp_path):
    printed = output("minari", tmp_path)
    assert printed.startswith("10000 slots")
    # The logged policy is the expert in 70% of the slots, and Minari's random reference in the others.
    minari_score, exact_score = map(float, re.findall(r": (\S+)", printed))
    assert minari_score == pytest.approx(0.7, abs=0.1)
    assert 0 < exact_score < 1


def test_rllib_collects_whole_episodes(tmp_path):
    assert re.search(r"400 slots.*1200 decisions", output("rllib", tmp_path), re.DOTALL)


def test_mo_gymnasium_weighs_the_vector_into_our_own_reward(tmp_path):
    theirs, ours = map(
        float, re.search(r"LinearReward (\S+), scalar (\S+)", output("mo_gymnasium", tmp_path)).groups()
    )
    assert theirs == pytest.approx(ours, rel=1e-5) and ours > 0
