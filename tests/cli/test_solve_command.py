import json

import pytest
from mdp.test_joint import TWO_USERS

from coop_gym.mdp import tight


def solved(cli, *arguments):
    result = cli("solve", "--scenario", *arguments, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)


def test_the_known_network(cli):
    found = solved(cli, TWO_USERS, "--joint", "--hindsight", 10)
    assert found["price"] == found["optimal_price"] == pytest.approx(6, abs=1e-6)
    assert found["bound"] == found["dual_value"] == pytest.approx(156.82306, abs=1e-5)
    assert found["joint_value"] == pytest.approx(141.92228842, abs=1e-6)
    assert found["joint_value"] < found["hindsight_bound"] < found["tight_bound"] < found["bound"]
    assert all(user["converged"] and user["error_bound"] <= 1e-8 for user in found["users"])


def test_a_price_moves_the_values_but_not_the_bound(cli):
    found, nearby = solved(cli, TWO_USERS, "--price", 5), solved(cli, TWO_USERS, "--price", 5.0001)
    assert found["price"] == 5 and "joint_value" not in found
    assert [user["value"] for user in found["users"]] == pytest.approx([83.86403509, 73.40681053], abs=1e-6)
    assert found["dual_value"] == pytest.approx(83.86403509 + 73.40681053, abs=1e-6)
    assert found["bound"] == pytest.approx(156.82306, abs=1e-5)
    for user, moved in zip(found["users"], nearby["users"], strict=True):  # The value's slope gives airtime.
        assert user["airtime"] == pytest.approx(0.5 - 0.1 * (moved["value"] - user["value"]) / 1e-4, abs=1e-4)


def test_a_price_of_zero_is_a_price(cli):
    found = solved(cli, TWO_USERS, "--price", 0)
    assert found["price"] == 0 and found["dual_value"] > found["bound"]


def test_the_table(cli):
    result = cli("solve", "--scenario", TWO_USERS, "--joint", "--hindsight", 2)
    assert all(text in result.out for text in ["156.8230", "Tight bound", "Hindsight bound", "141.9222884"])


def test_a_slow_tight_bound_waits_for_its_flag(cli, monkeypatch):
    monkeypatch.setattr(tight, "QUICK_WORK", 1000)
    found = solved(cli, TWO_USERS)
    assert found["tight_bound"] is None and "--tight" in found["tight_bound_skipped"]
    assert "No tight bound" in cli("solve", "--scenario", TWO_USERS).out
    assert solved(cli, TWO_USERS, "--tight")["tight_bound"] < found["bound"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["homogeneous", "--joint"], "too large to solve jointly: up to 10^"),
        (["long-gop", "--tight"], "too large to solve exactly"),
        ([TWO_USERS, "--price", "-1"], "price must be"),
        ([TWO_USERS, "--price", "nan"], "price must be"),
        ([TWO_USERS, "--seed", "1"], "--hindsight"),
    ],
)
def test_refusals(cli, arguments, message):
    result = cli("solve", "--scenario", *arguments, "--json")
    assert (result.code, result.out) == (1, "")
    assert message in result.err
