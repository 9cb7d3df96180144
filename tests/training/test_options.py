"""An agent's options, from the command line to its constructor and back out of a stored run."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from support import REFERENCE, TWO_USERS

from coop_gym.errors import InputError
from coop_gym.studies.sweep.cells import plan
from coop_gym.studies.sweep.grid import Grid, read_grid, with_flags
from coop_gym.studies.sweep.provenance import Provenance
from coop_gym.training.options import constructor_arguments, parse_options, resolve_options
from coop_gym.training.runs import Run

SOURCE = """
from typing import Annotated, Literal
from pydantic import Field
import coop_gym

class Fixed(coop_gym.Agent):
    learns = False
    released_options = {"packets": 2}

    def __init__(self, task, packets: Annotated[int, Field(ge=0)] = 1):
        super().__init__(task)
        self.packets = packets

    def act(self, observation, mask):
        return min(self.packets, mask.sum() - 1)

class Many(Fixed):
    def __init__(self, task, rate=0.5, scale=1, layers=(8, 8), norm: Literal["none", "layer"] = "layer",
                 clip: float | None = 1.0, double=False, squash=abs, **others):
        super().__init__(task, **others)

class Needy(Fixed):
    def __init__(self, task, size):
        super().__init__(task)
"""
FIXED, MANY = "optional_agents:Fixed", "optional_agents:Many"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, few_episodes):
    (tmp_path / "optional_agents.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("optional_agents", None)


def cells(*options, agent=FIXED):
    flags = {"agent": [agent], "scenario": [TWO_USERS]}
    return plan(with_flags(Grid(), flags, [], options), Path("out"))


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("rate=1", 1.0),
        ("scale=0.5", 0.5),
        ("packets=1e3", 1000),
        ("layers=[4, 2]", (4, 2)),
        ("norm=none", "none"),
        ("clip=none", None),
        ("double=True", True),
    ],
)
def test_a_value_arrives_in_the_constructors_type(flag, value):
    stored = json.loads(json.dumps(resolve_options(MANY, parse_options([flag]))))
    assert repr(constructor_arguments(MANY, stored)) == repr({flag.partition("=")[0]: value})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("rat=1", "unknown option 'rat'.* rate, scale, layers, norm, clip, double, squash, packets$"),
        ("rate=__import__('os')", "option rate: must be a number"),
        ("rate=true", "must be a number"),
        ("rate=nan", "finite"),
        ("packets=true", "whole number"),
        ("packets=1.5", "whole number"),
        ("packets=-1", "at least 0"),
        ("norm=batch", "'none' or 'layer'"),
        ("double=2", "true or false"),
        ("rate", "NAME=VALUE"),
        ("rate=1 rate=2", "twice"),
    ],
)
def test_a_bad_option_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        resolve_options(MANY, parse_options(flags.split()))


def test_options_reach_the_agent_are_stored_and_are_checked_on_resume(cli):
    train = ["train", "--agent", FIXED, "--scenario", TWO_USERS, "--json"]
    assert json.loads(cli(*train, "--option", "packets=0", "--out", "idle").out)["network"]["return"] == 0
    assert json.loads(cli("evaluate", "idle", "--json").out)["network"]["return"] == 0
    assert json.loads(cli(*train, "--out", "busy").out)["network"]["return"] > 0
    assert json.loads(Path("busy/run.json").read_text())["options"] == {"packets": 1}
    refused = cli("train", "--resume", "--out", "idle", "--option", "packets=1")
    assert refused.code == 1 and "--option packets: 0 against 1" in refused.err
    assert Run.open(Path("idle")).resumed({"options": {"packets": 0.0}}, None).settings.options == {
        "packets": 0
    }
    (table,) = json.loads(cli("compare", "idle", "busy", "--json").out)["tables"]
    assert [row["label"] for row in table["rows"]] == [f"{FIXED} packets=1", f"{FIXED} packets=0"]
    assert "needs --option size" in cli("train", "--agent", "optional_agents:Needy", "--out", "none").err
    assert not Path("none").exists()


def test_a_sweep_gives_an_option_to_the_agents_that_have_it():
    found = [cell.run.settings.options for cell in cells("packets=0,3", "packets=3.0", agent=f"{FIXED},edf")]
    assert found == [{"packets": 0}, {"packets": 3}, {}]
    with pytest.raises(InputError, match=r"unknown option 'size'.* has packets; edf has no options"):
        cells("size=1", agent=f"{FIXED},edf")
    Path("sweep.toml").write_text('[options]\nlayers = [[4], [4, 4]]\nrate = 0.1\nclip = "none"\n')
    grid = with_flags(read_grid(Path("sweep.toml")), {}, [], ["rate=0.2"])
    assert grid.options == {"layers": [[4], [4, 4]], "rate": [0.2], "clip": [None]}


def test_a_cell_of_format_1_keeps_the_released_options_and_is_found_again():
    old = Path(shutil.copytree(REFERENCE / "run-format-1", "out/old-seed0-0123456789ab"))
    settings = json.loads((old / "run.json").read_text()) | {"agent": FIXED, "steps": 100_000, "price": None}
    (old / "run.json").write_text(json.dumps(settings))
    Provenance(scenario="old").save(old)
    assert constructor_arguments(FIXED, Run.open(old).settings.options) == {"packets": 2}
    assert [cell.folder == old for cell in cells() + cells("packets=1,2")] == [True, False, True]
