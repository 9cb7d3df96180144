"""`coop-gym solve --fair`."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import TWO_USERS, UNIT_PHY

from coop_gym import InputError, Scenario, load_scenario, override
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.studies.fair import FairSearch, weighted

FAST = {"bits_per_symbol": [5], "probability": [1]}


def test_the_fair_weights_come_near_the_joint_optimums_best_lowest_share(cli, tmp_path):
    """By duality, that share is the least over all weights of the joint optimum over the weighted bests."""
    picture = tmp_path / "fair.png"
    found = json.loads(
        cli("solve", "--scenario", TWO_USERS, "--fair", "--joint", "--json", "--out", picture).out
    )
    scenario, fair = load_scenario(TWO_USERS), found["fair"]

    def ceiling(log_ratio):
        weights = np.exp([0, log_ratio])
        return solve_joint(weighted(scenario, weights)).value / (weights @ fair["best_returns"])

    best = minimize_scalar(ceiling, bounds=(-2, 2), options={"xatol": 0.01}).fun
    first, *_, last = fair["path"]
    assert min(first["shares"]) + 0.015 < min(last["shares"]) == pytest.approx(best, abs=0.015)
    assert fair["ceiling"] == pytest.approx(best, abs=0.003)
    assert [user["weight"] for user in found["users"]] == last["weights"] != first["weights"] == [1, 1]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_search_also_serves_the_papers_ap():
    scenario = override(load_scenario(TWO_USERS), {"discount": 0.7, "users.0.rates": FAST})
    first, *_, last = FairSearch(scenario, 0, "proportional").results(1e9)["path"]
    assert min(last["shares"]) > min(first["shares"]) + 0.03 and last["return"] < first["return"]


def user(value):
    frames = [{"name": "I", "deadline": 0, "value": value, "packets": {1: 0.5, 2: 0.5}}]
    return {"rates": {"bits_per_symbol": [4], "probability": [1]}, "stream": {"period": 1, "frames": frames}}


def test_users_who_never_compete_keep_equal_weights():
    search = FairSearch(
        Scenario(discount=0.5, phy=UNIT_PHY | {"symbol_rate": 16000}, users=[user(1), user(9)]), 0
    )
    assert search.weights.tolist() == [1, 1]


def test_a_user_with_nothing_to_earn_is_refused():
    with pytest.raises(InputError, match="user 1 can earn nothing"):
        FairSearch(Scenario(discount=0.5, phy=UNIT_PHY, users=[user(1), user(0)]), 0)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "new.png"], "go with --fair"),
        (["--fair", "--out", "new.png", "--allocation", "equal"], "auction or proportional"),
        (["--fair", "--out", "new.pdf"], ".png"),
        (["--fair"], "left alone"),
    ],
)
def test_refusals(cli, tmp_path, monkeypatch, flags, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fair.png").write_text("mine")
    result = cli("solve", "--scenario", TWO_USERS, *flags)
    assert result.code == 1 and words in result.err and (tmp_path / "fair.png").read_text() == "mine"
