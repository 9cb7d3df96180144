"""Reading a sweep, and all that is checked before it starts."""

import json
import shutil
from pathlib import Path

import pytest

from coop_gym.phy import Channel
from coop_gym.scenario.paths import PROFILES
from coop_gym.studies.sweep.cells import plan
from coop_gym.studies.sweep.grid import Grid, read_grid, with_flags
from coop_gym.training.agent_names import AGENTS
from coop_gym.training.runs import Run

TWO_USERS = Path(__file__).parents[1] / "reference" / "two-users.toml"


def grid(*settings, **flags):
    given = {"agent": "edf", "scenario": str(TWO_USERS)} | flags
    return with_flags(Grid(), {key: [text] for key, text in given.items()}, settings)


def folders(grid, out):
    return {cell.folder for cell in plan(grid, out)}


def test_cells_are_the_product_of_the_axes(tmp_path):
    axes = {
        "seed": "3,7-8",
        "price": "adaptive,2",
        "steps": "1e3,default",
        "allocation": "equal,proportional",
    }
    cells = plan(grid("discount=0.5,0.6", "users[0].rates.probability=[0.1,0.9],[0.3,0.7]", **axes), tmp_path)
    found = {
        (s.seed, s.price, s.steps, s.allocation, scenario.discount, scenario.users[0].rates.probability[0])
        for s, scenario in ((cell.run.settings, cell.run.scenario) for cell in cells)
    }
    # edf's default is 1,000 steps, so the two values of `steps` are one cell.
    assert len({cell.folder for cell in cells}) == len(cells) == len(found) == 3 * 2 * 2 * 2 * 2
    assert (8, 2.0, 1000, "equal", 0.6, 0.3) in found
    assert not any(tmp_path.iterdir())


def test_a_count_of_seeds_is_not_a_seed():
    assert grid(seeds="3").seeds == [0, 1, 2]
    assert grid(seed="3").seeds == [3]
    assert grid(seeds="3,5,3").seeds == [3, 5]
    assert grid(agent="all").agents == list(AGENTS)


def test_a_file_finds_paths_from_its_own_folder_and_flags_replace_its_values(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "single-source"')
    shutil.copy(PROFILES / "mobile.npz", tmp_path / "clip.npz")
    text = 'Agents = "edf"\nscenario = "mine.toml"\nseeds = 2\n[set]\nphy.xi = [0.3, 0.4]\n'
    (tmp_path / "sweep.toml").write_text(text + '"users.*.video" = "clip.npz"\n', encoding="utf-16")
    changed = with_flags(read_grid(tmp_path / "sweep.toml"), {"seed": ["9"]}, ["phy.xi=0.5"])
    (cell,) = plan(changed, tmp_path / "out")
    cell.create()
    (tmp_path / "clip.npz").unlink()
    run = Run.open(cell.folder)
    assert (run.settings.seed, run.scenario.phy.xi) == (9, 0.5)
    assert Path(run.scenario.users[0].video).read_bytes() == (PROFILES / "mobile.npz").read_bytes()


def test_the_example_is_read():
    example = read_grid(Path(__file__).parents[2] / "examples" / "sweep.toml")
    assert example.seeds == [0, 1, 2, 3, 4]
    assert [choice.resolved for choice in example.fields["phy.xi"]] == [0.2, 0.4]


def test_a_cell_is_known_by_its_content(tmp_path):
    copy, out = Path(shutil.copy(TWO_USERS, tmp_path / "copy.toml")), tmp_path / "out"
    (cell,) = plan(grid(), out)
    cell.create()
    assert folders(grid("discount=0.9", scenario=str(copy)), out) == {cell.folder}
    copy.write_text(copy.read_text().replace("value = 5.0", "value = 5.5"))
    others = [{"scenario": str(copy)}, {"price": "0"}, {"steps": "7"}, {"allocation": "equal"}, {"seed": "1"}]
    for other in others:
        assert cell.folder not in folders(grid(**other), out)


def test_a_folder_that_now_holds_another_run_is_refused(cli, tmp_path):
    (cell,) = plan(grid(), tmp_path)
    cell.create()
    Run.open(cell.folder).resumed({"steps": 5000}, None).save_settings()
    result = cli("sweep", "--agent", "edf", "--scenario", TWO_USERS, "--out", tmp_path)
    assert result.code == 1 and "steps: 5000 against 1000" in result.err


def test_only_learners_have_a_cell_for_each_way_of_learning(tmp_path):
    cells = plan(grid(agent="qlearning,edf", learn_under="price,network", steps="10"), tmp_path)
    found = [(cell.run.settings.agent, cell.run.settings.learn_under) for cell in cells]
    assert found == [("qlearning", "price"), ("qlearning", "network"), ("edf", "price")]


def test_all_leaves_out_the_agents_that_refuse(tmp_path, monkeypatch):
    monkeypatch.setattr("coop_gym.studies.sweep.axes.AGENTS", ["edf", "myopic"])
    with pytest.warns(UserWarning, match="left out edf .* bid"):
        cells = plan(grid(agent="all", allocation="auction"), tmp_path)
    assert [cell.run.settings.agent for cell in cells] == ["myopic"]


def test_a_cell_keeps_its_own_copy_of_a_link_trace(tmp_path):
    (tmp_path / "link.txt").write_text("".join(f"{second} {1 + second % 3}\n" for second in range(60)))
    text = '[[users]]\nvideo = "foreman"\nrates = { trace = "link.txt", unit = "Mb/s" }\n'
    (tmp_path / "mine.toml").write_text(text)
    (cell,) = plan(grid(scenario=str(tmp_path / "mine.toml")), tmp_path / "out")
    measured = Channel(cell.run.scenario).measured_rates(0).tolist()
    (tmp_path / "link.txt").unlink()
    cell.create()
    assert Channel(Run.open(cell.folder).scenario).measured_rates(0).tolist() == measured


def test_a_dry_run_writes_nothing(cli, tmp_path):
    result = cli("sweep", "--scenario", TWO_USERS, "--seeds", 2, "--out", tmp_path, "--dry-run", "--json")
    assert (result.code, json.loads(result.out)["waiting"]) == (0, 2)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--agent edf,qlerning", "unknown agent 'qlerning'"),
        ("--agent edf,", "empty value"),
        ("--agent edf --allocation auction", "no values to bid with"),
        ("--agent vi --scenario long-gop", "vi on long-gop"),
        ("--scenario homogenous", "did you mean 'homogeneous'"),
        ("--allocation fair", "unknown allocation"),
        ("--steps 20,000", "commas separate values"),
        ("--steps 1.5", "whole number"),
        ("--price nan", "price must be a number"),
        ("--seed 5-2", "must run upward"),
        ("--learn-under auction", "--learn-under: must be price or network"),
        ("--option epsilon=0.1,7", "epsilon"),
        ("--seeds 0", "from 1"),
        ("--seeds 2 --seed 4", "either --seed or --seeds"),
        ("--seeds 5001 --price 1,2", "10,002 cells; the limit is 10,000"),
        ("--set phy.xi=0.2,7", "phy.xi=7"),
        ("--set phy.ksi=0.2", "unknown key 'ksi'"),
        ("--set phy.xi", "write field=values"),
        ("--set price=1,2", "use --price"),
        ("--scheduler x --workers 2", "without --workers"),
    ],
)
def test_bad_flags_stop_the_sweep_before_it_starts(cli, tmp_path, flags, message):
    result = cli("sweep", "--scenario", TWO_USERS, *flags.split(), "--out", tmp_path / "out")
    assert result.code == 1 and message in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agnets = ['vi']", "did you mean 'agents'"),
        ("phy.xi = [0.2]", "belongs under [set]"),
        ("[set]\nseeds = 3", "put it above [set]"),
        ("agents = []", "at least one value"),
        ("[set]\nphy.xi = []", "at least one value"),
        ("agents = [3]", "name in quotes"),
        ("seeds = true", "whole number"),
        ("seeds = 2.5", "whole number"),
        ("price = true", "must be a number"),
        ("set = 3", "must be a table"),
        ("format = 2", "upgrade"),
    ],
)
def test_bad_files_are_named(cli, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    result = cli("sweep", tmp_path / "bad.toml", "--dry-run")
    assert result.code == 1 and message in result.err and "bad.toml" in result.err
