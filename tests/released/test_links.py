"""Links that the release stored, and read by guessing or misread. See record_links.py."""

import json
import re
import shutil
import warnings
from pathlib import Path

import pytest

from coop_gym.phy.channels.measured import measure_link
from coop_gym.scenario import differences, load_scenario, override, save_scenario
from coop_gym.studies.compare.runs import scenario_digest
from released.record_links import SAVED, STEPS, SWEEP, content, replayed
from released.test_released import STORED_2, assert_holds, figures

SAID = {
    "index": r"rates\.time_column.*guessed.*'index' as seconds",
    "phones": r"rates\.where.*guessed: all its rows as one link",
    "snr": r"rates\.time_column.*guessed.*'SNR \(dB\)' as seconds",
    "ticks": r"rates\.unit.*guessed.*as seconds.*in kb/s",
    "packets": r"rates\.unit.*guessed.*seconds and Mb/s",
    "column": "times in seconds.*guessed.*Mahimahi",
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED_2 / "links", tmp_path / "links"))


@pytest.fixture
def cell():
    return next(Path("sweep").glob("qlearning-*"))


@pytest.fixture
def told():
    """The warnings so far that name the release."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: [str(each.message) for each in caught if "0.2.0" in str(each.message)]


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_scenario_plays_as_it_did_and_says_what_was_guessed(name, told):
    assert replayed(f"saved/{name}/scenario.toml") == json.loads(Path("replayed.json").read_text())[name]
    assert len(told()) == (name != "plain")
    assert all(re.search(SAID[name], text) for text in told())


def test_a_guessed_run_evaluates_to_its_summary(cli, cell, told):
    assert_holds(figures(cell / "summary.json"), json.loads(cli("evaluate", cell, "--json").out))
    assert len(told()) == 2  # one for each link


def test_a_guessed_run_continues(cli, cell, told):
    summary = cli("train", "--resume", "--out", cell, "--steps", 2 * STEPS, "--json")
    assert_holds(figures(Path("longer.json")), json.loads(summary.out))


def test_a_sweep_keeps_its_finished_cell_and_warns(cli, told):
    assert json.loads(cli(*SWEEP, "--json").out)["kept"] == 1
    assert len(told()) == 2


@pytest.mark.slow
def test_a_sweep_finds_its_guessed_cell_and_finishes_it(cli, cell, told):
    before = figures(cell / "summary.json")
    (cell / "summary.json").unlink()
    assert cli(*SWEEP).code == 0
    assert list(Path("sweep").glob("qlearning-*")) == [cell]
    assert_holds(before, figures(cell / "summary.json"))


@pytest.mark.parametrize(
    "command", [["evaluate"], ["compare"], ["train", "--resume", "--steps", 2 * STEPS, "--out"]]
)
def test_a_misread_run_opens_and_gives_both_readings(command, cli, told, few_episodes):
    assert cli(*command, "misread").code == 0
    kbit, msecs = told()
    assert (
        "misread this as 3 s at a mean of 412.3 Mb/s" in kbit
        and "now read as 3 s at a mean of 0.4123" in kbit
    )
    assert "misread this as 20 s" in msecs and "now read as 0.02 s" in msecs


@pytest.mark.parametrize(("unit", "mean"), [("kb/s", 412.3e3), ("Mb/s", 412.3e6)])
def test_the_key_settles_a_misread_link(unit, mean, told):
    scenario = override(load_scenario("misread/scenario.toml"), {"users.0.rates.unit": unit})
    assert measure_link(scenario.users[0].rates, scenario.phy).bits_per_second == pytest.approx(mean)
    assert not told()


def test_nothing_is_guessed_in_a_new_run(cli, told):
    result = cli("train", "--agent", "edf", "--scenario", "guessed.toml", "--out", "new")
    assert result.code and "has no time column" in result.err
    scenario = load_scenario(save_scenario(load_scenario(content("kbit")), "new"))
    assert measure_link(scenario.users[0].rates, scenario.phy).bits_per_second == pytest.approx(412.3e3)
    assert not told()


def test_a_released_copy_is_the_same_scenario_as_its_source_and_can_be_saved_again(cli, cell, told):
    source, copy = load_scenario("guessed.toml"), load_scenario(cell / "scenario.toml")
    assert not differences(source, copy) and scenario_digest(source) == scenario_digest(copy)
    assert save_scenario(copy, "again").read_bytes() == (cell / "scenario.toml").read_bytes()
    assert cli("compare", "sweep").code == 0
