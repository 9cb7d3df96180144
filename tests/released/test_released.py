"""Today's code against what commits f27c570, f89df12 and d37d1a3 gave and stored. See record*.py."""

import json
import shutil
from pathlib import Path
from pkgutil import resolve_name

import gymnasium
import pytest
from support import REFERENCE

from coop_gym.scoring.reference import Reference
from released import record_2, record_3
from released.record import RUNS, trajectory

STORED = Path(__file__).parent / "format-1"
TRAJECTORIES = json.loads((STORED / "trajectories.json").read_text())
STORED_2 = STORED.with_name("format-2")
TRAJECTORIES_2 = json.loads((STORED_2 / "trajectories.json").read_text())
STORED_3 = STORED.with_name("format-3")
# Every path that the released docs and examples showed.
NAMES = {
    "coop_gym": "Agent InputError PriceCoordinator SB3VecEnv Scenario Task TooLargeError load_scenario "
    "override parallel_env score cell_v1 export_mdp optimal_policy",
    "coop_gym.coordinator.knapsack": "solve_knapsack",
    "coop_gym.envs.recruitment": "RecruitmentEnv",
    "coop_gym.mdp.hindsight": "hindsight_bound",
    "coop_gym.mdp.tight": "tight_bound",
    "coop_gym.scenario": "DEFAULT_PRESET SCENARIO_FILE Cell Fading Frame Phy Rates Recruitment Scenario "
    "ScenarioLike Stream User differences load_scenario override parse_setting "
    "preset_names save_scenario scenario_files",
    "coop_gym.video": "SHIPPED Profile decodable_frames frame_packets load_profile save_profile "
    "shown_frames shown_psnr video_stream",
    "coop_gym.video.shipped": "main",
    "coop_gym.video.traces": "read_trace",
}


def assert_holds(released, now, path=""):
    """Every released figure stands. New keys may stand beside them."""
    if isinstance(released, dict):
        for key in released.keys() - {"seconds", "format"}:
            assert_holds(released[key], now[key], f"{path}.{key}")
    elif isinstance(released, list):
        assert len(now) == len(released), path
        for number, pair in enumerate(zip(released, now, strict=True)):
            assert_holds(*pair, f"{path}[{number}]")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-7, abs=1e-7), path
    else:
        assert now == released, path


def figures(path):
    return {
        key: value for key, value in json.loads(path.read_text()).items() if key not in ("curve", "scenario")
    }


@pytest.mark.parametrize("module", NAMES)
def test_documented_names_import(module):
    assert all(resolve_name(f"{module}:{name}") is not None for name in NAMES[module].split())


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_an_environment_repeats_its_trajectory(name):
    digest, total = TRAJECTORIES[name]
    assert trajectory(*name.split()) == [digest, pytest.approx(total, rel=1e-10)]


@pytest.mark.parametrize("name", TRAJECTORIES_2)
def test_a_v1_environment_repeats_its_trajectory(name):
    digest, total = TRAJECTORIES_2[name]
    assert record_2.trajectory(*name.split()) == [digest, pytest.approx(total, rel=1e-10)]


@pytest.mark.parametrize("version", ["v0", "v1"])
@pytest.mark.parametrize(
    ("name", "module"), [("VideoUser", "user"), ("VideoUserPriority", "user"), ("Network", "network")]
)
def test_a_stored_spec_makes_the_same_environment(name, module, version):
    """A Minari dataset keeps the entry point that the id had."""
    package, env_id = f"coop_gym.envs{'.v1' * (version == 'v1')}", f"CoopGym/{name}-{version}"
    stored = gymnasium.envs.registration.EnvSpec(env_id, f"{package}.{module}:{name}Env")
    assert type(gymnasium.make(stored).unwrapped) is type(gymnasium.make(env_id).unwrapped)
    if vector := gymnasium.spec(env_id).vector_entry_point:
        assert resolve_name(f"{package}.{module.replace('user', 'vector')}:{name}VectorEnv") is resolve_name(
            vector
        )


@pytest.fixture(autouse=True)
def ties_fall_as_they_did(monkeypatch, request):
    """On two-users.toml the optimal price is 6, at which two schedules tie. The processor's rounding puts
    the price that is found just under 6 or just over, and that decides what the reference `vi` sends."""
    stored = STORED_3 / "runs" if "third" in request.node.originalname else STORED
    then, find = figures(stored / "qlearning" / "summary.json")["optimal_price"], Reference.price.func
    price = property(lambda self: then if (now := find(self)) == pytest.approx(then, rel=1e-9) else now)
    monkeypatch.setattr(Reference, "price", price)


@pytest.fixture
def own_rule_only(monkeypatch):
    """The release has no figures under a run's other rules, and they take most of the time."""
    monkeypatch.setattr("coop_gym.training.networks.NetworkResults.under", lambda self, rule: None)


@pytest.mark.parametrize("run", [*RUNS, "pds-lossy"])
def test_a_stored_run_evaluates_to_its_summary(run, cli, tmp_path, request):
    if run != "pds":  # One goes the whole way.
        request.getfixturevalue("own_rule_only")
    shutil.copytree(STORED / run, tmp_path / run)
    assert_holds(
        figures(STORED / run / "summary.json"), json.loads(cli("evaluate", tmp_path / run, "--json").out)
    )


@pytest.mark.parametrize("agent", ["qlearning", "pds", "ppo"])
def test_a_stored_run_continues(agent, cli, tmp_path, own_rule_only):
    shutil.copytree(STORED / agent, tmp_path / agent)
    steps = 2 * RUNS[agent][1]
    summary = json.loads(cli("train", "--resume", "--out", tmp_path / agent, "--steps", steps, "--json").out)
    assert summary["steps"] == steps
    if agent != "ppo":  # whose rounding depends on the processor
        assert_holds(figures(STORED / f"{agent}-longer.json"), summary)


@pytest.mark.parametrize("run", record_2.RUNS)
def test_a_run_of_format_2_evaluates_to_its_summary(run, cli, tmp_path):
    shutil.copytree(STORED_2 / run, tmp_path / run)
    stored = figures(STORED_2 / run / "summary.json")
    assert_holds(stored, json.loads(cli("evaluate", tmp_path / run, "--json").out))


@pytest.mark.parametrize("run", ["qlearning", "qlearning+network", "pds"])
def test_a_run_of_format_2_continues(run, cli, tmp_path):
    shutil.copytree(STORED_2 / run, tmp_path / run)
    summary = cli(
        "train", "--resume", "--out", tmp_path / run, "--steps", 2 * record_2.RUNS[run][1], "--json"
    )
    assert_holds(figures(STORED_2 / f"{run}-longer.json"), json.loads(summary.out))


def test_a_stored_scenario_with_a_layered_profile_and_a_measured_link_solves_as_it_did(cli):
    solved = cli("solve", "--scenario", STORED_2 / "measured" / "scenario.toml", "--json")
    assert_holds(figures(STORED_2 / "measured.json"), json.loads(solved.out))


@pytest.fixture
def third(tmp_path):
    return shutil.copytree(STORED_3, tmp_path / "format-3")


@pytest.mark.parametrize("run", record_3.RUNS)
def test_a_run_of_the_third_release_evaluates_to_its_summary(run, cli, third):
    stored = figures(third / "runs" / run / "summary.json")
    assert_holds(stored, json.loads(cli("evaluate", third / "runs" / run, "--json").out))


def test_a_run_of_the_third_release_continues(cli, third):
    summary = cli("train", "--resume", "--out", third / "runs" / "qlearning", "--steps", 40_000, "--json")
    assert_holds(figures(third / "qlearning-longer.json"), json.loads(summary.out))


def test_the_runs_and_records_of_the_third_release_compare_as_they_did(cli, third, monkeypatch):
    monkeypatch.chdir(third.parent)
    now = json.loads(cli("compare", "format-3/runs", "--json").out)
    assert_holds(figures(third / "compared.json")["tables"], now["tables"])


def test_a_sweep_of_the_third_release_keeps_its_cells(cli, third, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    flags = [*record_3.SWEEP, "--seeds", 2, "--out", third / "sweep", "--dry-run", "--json"]
    cells = json.loads(cli("sweep", *flags).out)["cells"]
    assert [cell["state"] for cell in cells] == ["kept", "kept", "waiting", "waiting"]
    assert [cell["steps"] for cell in cells] == [60_000_000, 10_000] * 2
    assert all(cells[0][key] == cells[2][key] for key in ("options", "episodes"))


@pytest.mark.parametrize(
    ("run", "write"), [("alone-seed3", record_3.record_one_user), ("cell-seed3", record_3.record_a_cell)]
)
def test_record_writes_what_it_did_in_the_third_release(run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    write(tmp_path / run)
    stored, now = (
        json.loads((folder / run / "summary.json").read_text()) for folder in (STORED_3 / "runs", tmp_path)
    )
    for entry, today in zip(stored["users"], now["users"], strict=True):
        if entry.get("exact") is False:  # Its figures depend on how the episodes are drawn.
            assert entry.keys() <= today.keys()
            entry.clear()
    assert_holds(stored, now)
