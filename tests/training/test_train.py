"""The train and evaluate commands, as a user runs them."""

import csv
import json
import re
import shutil
import sys
from dataclasses import replace
from functools import partial
from itertools import product

import pytest
from support import IBPB, REFERENCE, TWO_USERS, UNIT_PHY
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from coop_gym import errors
from coop_gym.cli.summary_table import print_summary
from coop_gym.scenario import load_scenario, override, save_scenario
from coop_gym.scoring.reference import Reference
from coop_gym.studies.sweep.cells import plan
from coop_gym.studies.sweep.grid import Grid, with_flags

SMALL = ["--scenario", TWO_USERS]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def assert_refused(result, *words):
    assert result.code == 1
    assert result.err.count("\n") == 1
    assert all(word in result.err for word in words), result.err


@pytest.mark.usefixtures("few_episodes")
def test_a_run_on_real_video_logs_everything(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("coop_gym.training.board._MOST_PICTURES", 3)
    result = cli("train", "--agent", "pds", "--steps", 200, "--price", 58, "--verbose")
    folder = tmp_path / "runs" / "pds-homogeneous-seed0"
    assert "tensorboard --logdir runs/pds-homogeneous-seed0" in result.out
    summary = summary_of(folder)
    assert summary["network"]["return"] < summary["bound"]
    assert summary["network"]["peak_airtime"] <= 1 + 1e-12
    assert summary["users"][0]["psnr_db"] > summary["users"][2]["psnr_db"] > 13
    logs = {name: events(folder / name) for name in ("learned", "optimal", "myopic")}
    tags = {
        f"{tag}/user_{user}"
        for tag in ("score", "regret", "airtime", "psnr_db", "energy")
        for user in range(3)
    }
    for log in logs.values():
        assert tags | {"price", "network/fairness", "relay_energy_per_slot/relay_49"} <= set(
            log.Tags()["scalars"]
        )
    last = {name: log.Scalars("score/user_2")[-1].value for name, log in logs.items()}
    far = summary["users"][2]
    assert last == pytest.approx({"learned": far["score"], "optimal": 1, "myopic": far["myopic_score"]})
    lines = {"learned": "", "optimum-at-a-price": "expert_", "myopic": "myopic_"}
    for name, prefix in (lines | {"plan-for-real-grants": "grants_"}).items():
        curve = events(folder / name).Scalars("0_overview/3_return_replan")
        assert len(curve) == len(summary["curve"])
        assert curve[-1].value == pytest.approx(summary["networks"]["replan"][f"{prefix}return"])
        assert re.search(rf"{name.replace('-', ' ')} .* {curve[-1].value / summary['bound']:.3f}", result.out)
    assert not [tag for tag in logs["optimal"].Tags()["scalars"] if "overview" in tag and "return" in tag]
    cut = summary["networks"]["cut"]
    assert cut["grants_return"] > cut["myopic_return"] > cut["expert_return"]
    assert "--learn-under network" in result.out
    assert min(logs["learned"].Tags()["scalars"]) == "0_overview/1_mean_score"
    assert logs["learned"].Images("policy/user_2")[-1].encoded_image_string.startswith(b"\x89PNG")
    assert "episode" in logs["learned"].Tags()["images"]
    frozen = logs["learned"].Scalars("frozen_share/user_2")[-1].value
    assert frozen == pytest.approx(summary["networks"]["replan"]["frozen_share"][2]) and 0 < frozen < 1


@pytest.mark.parametrize("agent", ["vi", "myopic", "edf", "random"])
@pytest.mark.usefixtures("few_episodes")
def test_baselines_run_at_the_optimal_price(cli, agent):
    summary = json.loads(cli("train", "--agent", agent, *SMALL, "--json").out)
    assert summary["price"] == pytest.approx(6.0)
    assert summary["network"]["return"] < 141.92228842  # the joint optimum
    for user in summary["users"]:
        assert user["score"] == {"vi": 1, "myopic": user["myopic_score"]}.get(
            agent, min(user["score"], 0.9999)
        )


@pytest.mark.usefixtures("few_episodes")
def test_training_goes_on_with_a_sampled_score_where_no_solution_fits(cli, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("coop_gym.training.assessment.Reference", partial(Reference, effort=0.1))
    (tmp_path / "big.toml").write_text(
        "discount = 0.7\n" + '[[users]]\ndistance = 90\nvideo = "foreman-gop16"\nwindow = 4\n' * 2
    )
    summary = json.loads(cli("train", "--scenario", "big.toml", "--steps", 1, "--json").out)
    other = json.loads(cli("train", "--scenario", "big.toml", "--agent", "mpc", "--json", "--out", "mpc").out)
    assert summary["price"] != other["price"] == other["reference_price"] == summary["reference_price"]
    assert summary["network"]["myopic_return"] == other["network"]["myopic_return"]
    assert (summary["bound"], summary["users"][0]["score"]) == (None, None)
    assert "too large" in summary["unscored"]
    assert summary["network"]["myopic_return"] > 0
    low, high = summary["users"][0]["score_interval"]
    assert low < high <= 1 and summary["sampled_bound_se"] > 0 and summary["expert"] == "mpc"
    (folder,) = (tmp_path / "runs").iterdir()
    assert "network/return" in events(folder / "mpc").Tags()["scalars"] and not (folder / "optimal").exists()
    tags = events(folder / "learned").Tags()["scalars"]
    assert "sampled_score/user_0_at_least" in tags and "score/user_0" not in tags
    print_summary(summary)
    assert f"~{low:.3f} to {high:.3f}" in capsys.readouterr().out


@pytest.mark.usefixtures("few_episodes")
def test_an_earlier_run_is_never_overwritten(cli, tmp_path):
    for _ in range(2):
        cli("train", "--agent", "edf", *SMALL)
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == [
        "edf-two-users-seed0",
        "edf-two-users-seed0-2",
    ]
    assert_refused(cli("train", "--out", "runs/edf-two-users-seed0"), "already exists")
    assert summary_of(tmp_path / "runs" / "edf-two-users-seed0")["agent"] == "edf"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--agent", "sarsa"], ["unknown agent", "qlearning"]),
        (["--agent", "no_such_module:Agent"], ["no_such_module"]),
        (["--agent", "json:dumps"], ["subclass"]),
        (["--agent", "edf", "--allocation", "auction"], ["no values to bid"]),
        (["--allocation", "lottery"], ["lottery", "proportional"]),
        (["--price", "nan"], ["price"]),
        (["--price", "1e99"], ["price"]),
        (["--agent", "vi", "--scenario", "long-gop"], ["too large"]),
        (["--scenario", "missing.toml"], ["missing.toml"]),
        (["--resume"], ["no run"]),
        (["--option", "epsilom=0.1"], ["epsilom", "epsilon"]),
        (["--option", "epsilon=7"], ["epsilon"]),
        (["--learn-under", "auction"], ["price or network"]),
        (["--agent", "edf", "--learn-under", "network"], ["does not learn"]),
        (["--set", "phy.ksi=0.3"], ["ksi"]),
        (["--set", "price=3"], ["--price"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, tmp_path, flags, words):
    assert_refused(cli("train", *SMALL, "--out", "run", *flags), *words)
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_says_what_to_install():
    with pytest.raises(errors.InputError, match=r"pip install.*\[ppo\]"):
        errors.require_extra("ppo", "no_such_module")


def test_resuming_with_other_settings_names_the_difference(cli, tmp_path):
    shutil.copytree(REFERENCE / "run-format-1", "run")
    (tmp_path / "other.toml").write_text(f"base = {json.dumps(TWO_USERS)}\ndiscount = 0.8\n")
    resume = ["train", "--resume", "--out", "run"]
    assert_refused(cli(*resume, "--scenario", "other.toml"), "discount: 0.9 against 0.8")
    assert_refused(cli(*resume, "--seed", 7), "--seed: 0 against 7")
    assert_refused(cli(*resume, "--set", "discount=0.7"), "discount: 0.9 against 0.7")
    assert_refused(cli(*resume, "--learn-under", "network"), "--learn-under: price against network")
    assert_refused(cli(*resume, "--steps", 5), "already run")
    assert summary_of(tmp_path / "run") == summary_of(REFERENCE / "run-format-1")


@pytest.mark.usefixtures("few_episodes")
def test_a_run_stored_in_format_1_is_evaluated_and_continued(cli, tmp_path):
    shutil.copytree(REFERENCE / "run-format-1", "run")
    stored, now = summary_of(tmp_path / "run"), json.loads(cli("evaluate", "run", "--json").out)
    assert [user["score"] for user in now["users"]] == pytest.approx(
        [user["score"] for user in stored["users"]]
    )
    assert now["network"]["return"] == pytest.approx(stored["network"]["return"], rel=0.05)
    assert cli("train", "--resume", "--out", "run", "--steps", stored["steps"] + 10).code == 0
    assert summary_of(tmp_path / "run")["curve"][:-1] == stored["curve"]


@pytest.mark.usefixtures("few_episodes")
def test_evaluate_keeps_the_saved_policy_on_another_scenario(cli, tmp_path):
    cli("train", "--agent", "vi", "--scenario", IBPB, "--price", 20, "--out", "run")
    (tmp_path / "noisy.toml").write_text(f"base = {json.dumps(IBPB)}\n[phy]\npacket_error_rate = 0.2\n")
    assert (
        0.3
        < json.loads(cli("evaluate", "run", "--scenario", "noisy.toml", "--json").out)["users"][0]["score"]
        < 0.999
    )
    assert_refused(cli("evaluate", "run", *SMALL), "1 users", "2")
    assert_refused(cli("evaluate", "run", "--scenario", REFERENCE / "ippp-lossy.toml"), "does not fit")


@pytest.mark.parametrize("name", ["checkpoint.npz", "run.json", "scenario.toml"])
def test_a_damaged_run_is_reported(cli, tmp_path, name):
    shutil.copytree(REFERENCE / "run-format-1", "run")
    path = tmp_path / "run" / name
    path.write_bytes(path.read_bytes()[:50])
    assert_refused(cli("evaluate", "run"), name)


@pytest.mark.usefixtures("few_episodes")
def test_an_own_agent_that_cannot_save_is_not_resumed_as_if_it_could(cli, tmp_path):
    source = "import coop_gym\nclass One(coop_gym.Agent):\n    def act(self, observation, mask): return 1\n"
    (tmp_path / "unsaved_agent.py").write_text(source)
    assert cli("train", "--agent", "unsaved_agent:One", *SMALL, "--steps", 1, "--out", "run").code == 0
    assert_refused(cli("evaluate", "run"), "save")


@pytest.mark.parametrize("agent", ["qlearning", "myopic"])
@pytest.mark.usefixtures("few_episodes")
def test_a_policy_follows_capacity_and_not_the_unit_of_the_rate(cli, tmp_path, agent):
    """Half the symbol rate at twice the bits per symbol, and a little more, is the same channel."""
    steps = ["--steps", 100_000] * (agent == "qlearning")
    flags = ["--scenario", IBPB, "--price", 19.37, *steps, "--out", "run", "--json"]
    trained = json.loads(cli("train", "--agent", agent, *flags).out)
    ibpb = load_scenario(IBPB)
    rates = [2.0001 * rate for rate in ibpb.users[0].rates.bits_per_symbol]
    other = save_scenario(
        override(ibpb, {"phy.symbol_rate": 4000, "users.0.rates.bits_per_symbol": rates}), tmp_path
    )
    moved = json.loads(cli("evaluate", "run", "--scenario", other, "--json").out)
    assert moved["users"][0]["score"] == pytest.approx(trained["users"][0]["score"], abs=0.02)


def test_the_result_is_short_unless_more_is_asked_for(cli, tmp_path):
    short = cli("train", "--agent", "vi", *SMALL, "--episodes", 10, "--out", "run").out
    summary = summary_of(tmp_path / "run")
    assert len(short.splitlines()) <= 15 and "tensorboard --logdir run" in short
    for name, rule in [("paper's AP", "replan"), ("auction", "auction")]:
        assert re.search(rf"{name} +{summary['networks'][rule]['return']:.1f} ", short)
    assert "regret" not in short and "regret" in cli("evaluate", "run", "--verbose").out


def test_a_run_keeps_its_episodes(cli, tmp_path):
    def episodes(*command):
        summary = json.loads(cli(*command, "--json").out)
        return {
            under[key] for under in summary["networks"].values() for key in ("episodes", "myopic_episodes")
        }

    assert episodes("train", "--agent", "vi", *SMALL, "--episodes", 7, "--out", "run") == {7}
    assert episodes("evaluate", "run", "--episodes", 9) == {9}
    assert episodes("evaluate", "run") == episodes("train", "--resume", "--out", "run") == {7}
    assert_refused(cli("train", *SMALL, "--episodes", 10**9, "--out", "large"), "--episodes", "150,000")
    assert not (tmp_path / "large").exists()
    flags = "sweep", "--agent", "vi", *SMALL, "--dry-run", "--json"
    cells = [json.loads(cli(*flags, *more).out)["cells"][0] for more in ([], ["--episodes", 7])]
    assert [cell["episodes"] for cell in cells] == [375, 7] and cells[0]["folder"] != cells[1]["folder"]


def test_a_run_stores_the_name_and_the_code_of_an_own_rule(cli, tmp_path, monkeypatch):
    source = """import coop_gym.coordinator.allocation as rules
class OnlyFirst(rules.Allocation):
    def grant(self, slot):
        return slot.requested * [1, 0]
"""
    (tmp_path / "Only_first.py").write_text(source)
    flags = ["--agent", "vi", *SMALL, "--episodes", 4, "--allocation", "Only_first:OnlyFirst"]
    monkeypatch.syspath_prepend(tmp_path)
    summary = json.loads(cli("train", *flags, "--out", "run", "--json").out)
    assert summary["users"][0]["return"] > summary["users"][1]["return"] == 0
    stored = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (stored["allocation"], stored["allocation_code"]) == (flags[-1], [summary["allocation_digest"]])
    assert json.loads(cli("evaluate", "run", "--json").out)["warnings"] == summary["warnings"]
    assert json.loads(cli("sweep", *flags, "--dry-run", "--json").out)["cells"][0]["allocation"] == flags[-1]
    (tmp_path / "Only_first.py").write_text(source.replace("[1, 0]", "[0.5, 0]"))
    del sys.modules["Only_first"]
    assert "has changed since this run" in cli("evaluate", "run").out


def test_evaluate_logs_every_slot(cli, tmp_path):
    cli("train", "--agent", "vi", *SMALL, "--episodes", 2, "--out", "run")
    assert cli("evaluate", "run", "--log", "log", "--episodes", 3).code == 0
    with (tmp_path / "log" / "slots.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["episode"], row["user"]) for row in rows} == set(product("012", "01"))
    assert (tmp_path / "log" / "episode.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "log" / "slots.csv").write_text("mine")
    assert_refused(cli("evaluate", "run", "--log", "log"), "slots.csv")
    assert_refused(cli("evaluate", ".", "--log", "other"), "not a run's folder")


def test_a_low_ceiling_is_told(cli, tmp_path):
    """Only one packet fits. The first in priority order is worth 1, and the other 10."""
    frames = [
        {"name": name, "deadline": 0, "value": value, "packets": {1: 1.0}}
        for name, value in [("A", 1), ("B", 10)]
    ]
    frames[1] |= {"deadline": 1}
    user = {
        "rates": {"bits_per_symbol": [1], "probability": [1]},
        "stream": {"period": 1, "window": 1, "frames": frames},
    }
    path = save_scenario(load_scenario({"discount": 0.5, "phy": UNIT_PHY, "users": [user]}), tmp_path)
    out = cli(
        "train", "--agent", "edf", "--scenario", path, "--price", 0, "--episodes", 2, "--out", "run"
    ).out
    (figures,) = summary_of(tmp_path / "run")["users"]
    assert figures["score"] <= figures["ceiling"] + 1e-9 < 0.9
    assert f"scores above {figures['ceiling']:.3f}" in " ".join(out.split())


def test_a_cell_without_baselines_has_its_own_figures_unchanged(cli, tmp_path):
    flags = ["--agent", "vi", *SMALL, "--episodes", 4]
    (cell,) = plan(
        replace(
            with_flags(Grid(), {"agent": ["vi"], "scenario": [TWO_USERS], "episodes": ["4"]}, []),
            baselines=False,
        ),
        tmp_path,
    )
    cell.create()
    assert (
        json.loads(cli("sweep", *flags, "--no-baselines", "--out", ".", "--dry-run", "--json").out)["cells"][
            0
        ]["folder"]
        == cell.folder.name
    )
    assert cli("train", "--resume", "--out", cell.folder, "--verbose").code == 0
    bare, full = summary_of(cell.folder), json.loads(cli("evaluate", cell.folder, "--json").out)
    assert bare["users"] == full["users"] and not events(cell.folder / "learned").Tags()["images"]
    assert [bare["networks"]["cut"][key] for key in ("return", "myopic_return")] == [
        full["networks"]["cut"]["return"],
        None,
    ]
    assert full["tight_bound"] and full["networks"]["cut"]["grants_return"] and not bare["tight_bound"]
