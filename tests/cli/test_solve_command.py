import json

import pytest
from mdp.test_joint import TWO_USERS

from coop_gym.mdp.network import tight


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


def test_sampling_leaves_the_exact_figures_and_brackets_them(cli):
    exact, found = solved(cli, TWO_USERS), solved(cli, TWO_USERS, "--sampled", "--effort", 0.1, "--seed", 3)
    assert exact["sampled_bound"] is None and exact["bound"] == found["bound"]
    assert found["bound"] - 3 * found["sampled_bound_se"] < found["sampled_bound"] < 1.02 * found["bound"]
    for plain, user in zip(exact["users"], found["users"], strict=True):
        assert user | {"value_interval": None} == plain
        assert user["value_interval"][0] <= user["value"] <= user["value_interval"][1]


def test_a_stream_too_large_is_bracketed_unasked_and_never_called_exact(cli, tmp_path):
    path = tmp_path / "brief.toml"
    path.write_text('base = "long-gop"\ndiscount = 0.6\n')
    found = solved(cli, path, "--effort", 0.05)
    assert [found[key] for key in ("bound", "optimal_price", "dual_value", "tight_bound")] == [None] * 4
    assert found["price"] == found["sampled_price"] > 0 and "too large" in found["unsolved"]
    lows, highs = zip(*(user["value_interval"] for user in found["users"]), strict=True)
    assert sum(lows) < found["sampled_bound"] < sum(highs) < 1.05 * sum(lows)
    assert all(user["value"] is user["states"] is None for user in found["users"])
    assert sum(user["airtime"] for user in found["users"]) == pytest.approx(1, abs=0.15)
    text = cli("solve", "--scenario", path, "--effort", 0.05, "--price", 50).out
    assert "sampled 95% interval" in text and "Sampled bound" in text and "price 50" in text


def test_a_replay_is_exact_where_it_fits_and_bracketed_elsewhere(cli, tmp_path):
    path = tmp_path / "replay.toml"
    user = '[[users]]\ndistance = 45\nvideo = "foreman-gop16"\nwindow = {}\n'
    path.write_text("discount = 0.3\n[phy]\npacket_bits = 2000\n" + user.format(1) + user.format(6))
    small, large = solved(cli, path, "--replay", "--effort", 0.01)["users"]
    assert small["replay_value"] > 0 and small["replay_interval"] is None
    assert large["replay_value"] is None and "too many buffers" in large["replay_unsolved"]
    assert large["replay_interval"][0] < large["replay_interval"][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["homogeneous", "--joint"], "too large to solve jointly: up to 10^"),
        (["long-gop", "--tight"], "too large to solve exactly"),
        ([TWO_USERS, "--price", "-1"], "price must be"),
        ([TWO_USERS, "--price", "nan"], "price must be"),
        ([TWO_USERS, "--seed", "1"], "--hindsight"),
        ([TWO_USERS, "--effort", "1"], "--sampled"),
        ([TWO_USERS, "--sampled", "--effort", "0"], "above 0"),
        ([TWO_USERS, "--replay"], "needs a user with a video"),
    ],
)
def test_refusals(cli, arguments, message):
    result = cli("solve", "--scenario", *arguments, "--json")
    assert (result.code, result.out) == (1, "")
    assert message in result.err
