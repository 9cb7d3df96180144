"""`--set` in the commands that take a scenario, and flags that would pass in silence."""

import json
from pathlib import Path

import pytest
from support import TWO_USERS

pytestmark = pytest.mark.usefixtures("few_episodes")


def test_set_gives_what_the_edited_file_gives(cli, tmp_path):
    edited = tmp_path / "edited.toml"
    edited.write_text(Path(TWO_USERS).read_text().replace("discount = 0.9", "discount = 0.5"))
    assert cli("train", "--agent", "edf", "--scenario", TWO_USERS, "--out", tmp_path / "run").code == 0
    for command in (["solve"], ["evaluate", tmp_path / "run"]):
        plain, changed, from_file = (
            json.loads(cli(*command, "--json", "--scenario", *flags).out)["bound"]
            for flags in ([TWO_USERS], [TWO_USERS, "--set", "discount=0.5"], [edited])
        )
        assert changed == from_file < plain
        assert "use --price" in cli(*command, "--set", "price=3").err


def test_recruit_takes_set(cli):
    out = cli("recruit", "--steps", 20, "--slots", 20, "--set", "phy.xi=0.35").out
    assert "xi = 0.35" in out


def test_steps_for_an_agent_that_learns_nothing_draw_a_warning(cli, tmp_path):
    with pytest.warns(UserWarning, match="--steps has no effect"):
        cli("train", "--agent", "edf", "--scenario", TWO_USERS, "--steps", 9, "--out", tmp_path / "run")
