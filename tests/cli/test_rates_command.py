"""`coop-gym rates` on channels with memory."""

import json

import pytest
from support import TWO_USERS

MIXED = """
[phy]
fading_correlation = 0.9
table_slots = 20000
[cell]
relays = 5
[[users]]
distance = 45
video = "foreman"
[[users]]
rates = { bits_per_symbol = [0, 4], probability = [1, 0], transition = [[0.7, 0.3], [0.1, 0.9]] }
video = "foreman"
[[users]]
rates = { trace = "bus" }
video = "foreman"
[[users]]
rates = { bits_per_symbol = [2], probability = [1] }
video = "foreman"
"""


def test_it_shows_and_plots_each_kind_of_memory(cli, tmp_path):
    (tmp_path / "bus").write_text("0 1.25\n3 1.25\n4 6.25\n")
    (tmp_path / "s.toml").write_text(MIXED)
    flags = ["rates", "--scenario", tmp_path / "s.toml", "--slots", 1000]
    fading, markov, trace, plain = json.loads(cli(*flags, "--json").out)["users"]
    assert fading["memory"]["observed_correlation"] > 0.5
    assert fading["memory"]["chain_correlation"] == pytest.approx(
        fading["memory"]["observed_correlation"], abs=0.03
    )
    assert (markov["rate"], markov["memory"]["chain_correlation"]) == pytest.approx((3, 0.6))
    assert (trace["rate"], trace["memory"]["trace"]["bits_per_second"]) == pytest.approx((2, 2.5e6))
    assert plain["memory"] is None

    shown = cli(*flags, "--plot", tmp_path / "fit.png").out
    assert "4.0 s at a mean of 2.5 Mb/s, read as Pensieve" in shown
    ours = (tmp_path / "fit.png").read_bytes()
    (tmp_path / "photo.png").write_bytes(photo := ours.replace(b"coop-gym rates", b"someone else's"))
    assert "left alone" in cli(*flags, "--plot", tmp_path / "photo.png").err
    assert (tmp_path / "photo.png").read_bytes() == photo


def test_a_trace_on_the_command_line_is_asked_about_by_flag(cli, tmp_path):
    (tmp_path / "log.csv").write_text("time,rate\n0,2500\n1,5000\n")
    flags = ["rates", "--trace", tmp_path / "log.csv"]
    assert "set --unit, such as" in cli(*flags).err
    assert json.loads(cli(*flags, "--unit", "kb/s", "--json").out)["users"][0]["rate"] == pytest.approx(3)
    assert "--unit goes with --trace" in cli("rates", "--unit", "kb/s").err
    assert "independent" in cli("rates", "--plot", tmp_path / "none.png").err


def test_one_device_of_a_list_with_no_times(cli, tmp_path):
    (tmp_path / "log.csv").write_text("ue,rate (Mb/s)\n1,1\n2,9\n1,1\n2,9\n")
    flags = ["rates", "--trace", tmp_path / "log.csv"]
    assert "or else --interval" in cli(*flags).err
    assert "choose one with --where ue=1" in cli(*flags, "--interval", 2).err
    assert "COLUMN=VALUE" in cli(*flags, "--interval", 2, "--where", "ue").err
    shown = cli(*flags, "--interval", 2, "--where", "ue=2").out
    assert "User 0: 4.0 s at a mean of 9 Mb/s" in shown and "where ue is 2" in shown


def test_set_changes_the_scenario(cli, tmp_path):
    (tmp_path / "bus").write_text("0 2.5\n1 2.5\n")
    flags = ["rates", "--trace", tmp_path / "bus", "--json", "--set"]
    assert json.loads(cli(*flags, "phy.symbol_rate=5e5").out)["users"][0]["rate"] == pytest.approx(5)
    assert "--trace replaces" in cli(*flags, "users.0.distance=9").err


def test_train_says_once_how_a_shared_trace_was_read(cli, tmp_path, few_episodes):
    (tmp_path / "bus").write_text("# rate in kbit/s\n0 2500\n4 2500\n")
    rates = f"users.*.rates={{trace='{tmp_path / 'bus'}'}}"
    flags = ["train", "--agent", "myopic", "--scenario", TWO_USERS, "--set", rates, "--price", 2]
    line = "Users 0, 1: 4.0 s at a mean of 2.5 Mb/s, read as Pensieve's two columns: seconds and kbit/s.\n"
    assert cli(*flags, "--out", tmp_path / "a").out.startswith(line)
    result = cli(*flags, "--out", tmp_path / "b", "--json")
    assert line in result.err and json.loads(result.out)["users"]


@pytest.mark.filterwarnings("error")
def test_at_warns_unless_nodes_move(cli):
    flags = "rates", "--at", 5, "--slots", 10
    with pytest.warns(UserWarning, match="--at has no effect"):
        assert cli(*flags).code == 0
    assert cli(*flags, "--scenario", "walking").code == 0


@pytest.mark.parametrize("flag", ["--slots", "--seed"])
def test_sampling_flags_warn_where_nothing_is_sampled(cli, tmp_path, flag):
    (tmp_path / "link").write_text("time,kb/s\n1,24\n2,12\n3,56\n")
    with pytest.warns(UserWarning, match=f"{flag} has no effect"):
        assert cli("rates", "--trace", tmp_path / "link", flag, 5).code == 0
