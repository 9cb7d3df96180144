"""The scripts of examples/studies at a tiny size, and the snippets of their pages."""

import re
import runpy
import sys

import numpy as np
import pytest
from support import ROOT

STUDIES = ROOT / "examples" / "studies"


def run(name, steps, tmp_path, monkeypatch):
    """Returns the script's variables."""
    picture, script = tmp_path / "picture.png", str(STUDIES / f"{name}.py")
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.setattr(
        sys, "argv", [script, "--seeds", "0", "1", "--steps", str(steps), "--picture", str(picture)]
    )
    found = runpy.run_path(script)
    assert picture.read_bytes().startswith(b"\x89PNG")
    return found


def test_the_network_follows_the_gradient_of_its_loss():
    rng = np.random.default_rng(0)
    net = runpy.run_path(str(STUDIES / "network.py"))["Network"](3, 2, rng)
    inputs = rng.uniform(-1, 1, (64, 3)).astype(np.float32)
    goals = np.column_stack([inputs[:, 0] * inputs[:, 1], abs(inputs[:, 2])])
    for _ in range(300):
        net.descend(net(inputs) - goals, 3e-3)
    assert ((net(inputs) - goals) ** 2).mean() < goals.var(axis=0).min() / 100


@pytest.mark.slow
def test_the_study_of_overestimation(tmp_path, monkeypatch):
    late = run("overestimation", 800, tmp_path, monkeypatch)["late"]
    for bias, own_bias, score in late["DQN"], late["Double DQN"]:
        assert (bias < own_bias).all() and (score < 1).all()  # No policy's Q is above Q*.
    assert late["difference"].all()


@pytest.mark.slow
def test_the_study_of_off_policy_estimators(tmp_path, monkeypatch):
    found = run("off_policy", 2500, tmp_path, monkeypatch)
    assert (np.diff(found["truth"]) < 0).all()
    for result in found["results"]:
        assert result["100 roll-outs"] / found["oracle"].optimal.value == pytest.approx(
            found["truth"], abs=0.3
        )
        # For the logged policy every weight is 1, so the three kinds of importance sampling agree.
        logged = [
            own[found["TEMPERATURES"].index(found["LOGGED"])] for name, own in result.items() if "IS" in name
        ]
        assert logged == pytest.approx([logged[0]] * 3)


@pytest.mark.slow
def test_the_study_of_a_budget(tmp_path, monkeypatch):
    found = run("budget", 8000, tmp_path, monkeypatch)
    assert found["best"].airtime == pytest.approx(found["BUDGET"])
    assert (found["utilities"] > 0).all() and (found["utilities"] < found["frontier"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["oracle", "overestimation", "off-policy", "budget"])
def test_a_pages_snippets_run(page, tmp_path, capsys):
    snippets = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.DOTALL
    )
    (tmp_path / "page.py").write_text("\n".join(snippets))
    runpy.run_path(str(tmp_path / "page.py"))
    assert re.search(r"\d\.\d", capsys.readouterr().out)
