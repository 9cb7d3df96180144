"""Loading, changing, storing and comparing scenarios."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.scenario import (
    Cell,
    Phy,
    Rates,
    Recruitment,
    Scenario,
    User,
    differences,
    load_scenario,
    override,
    parse_setting,
    preset_names,
    save_scenario,
    scenario_files,
)
from coop_gym.scenario.paths import PROFILES

TESTS = Path(__file__).parents[1]
TWO_USERS = TESTS / "reference" / "two-users.toml"
RULE = f"format = 1\nfirst_hop_rate = {[4.5] * 11}\nstbc_length = {[3] * 11}\n"


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize("source", [*preset_names(), TWO_USERS])
def test_a_saved_scenario_loads_as_itself(tmp_path, source):
    scenario = load_scenario(source)
    path = save_scenario(scenario, tmp_path)
    assert load_scenario(path) == scenario == load_scenario(json.loads(json.dumps(scenario.to_dict())))
    stored = tomllib.loads(path.read_text())
    assert (stored["format"], stored["phy"]["bep"], "base" in stored) == (1, 1e-3, False)


def test_a_released_scenario_is_saved_as_it_was():
    stored = sorted((TESTS / "released" / "format-1").glob("*/scenario.toml"))
    assert stored
    for path in stored:
        assert scenario_files(load_scenario(path)) == {"scenario.toml": path.read_bytes()}


def test_a_dict_loads_as_a_file_would_and_is_left_alone():
    content = {"base": "lossy", "phy": {"fading_correlation": 0.5}, "format": 1}
    assert load_scenario(content) == override(load_scenario("lossy"), {"phy.fading_correlation": 0.5})
    assert list(content) == ["base", "phy", "format"]
    with pytest.raises(InputError, match=r"xi: unknown key; it belongs under \[phy\]"):
        load_scenario({"base": "lossy", "xi": 0.3})
    ruled = override(load_scenario(), {"phy.recruitment": lambda direct: (direct + 2, 3)})
    assert load_scenario(ruled.to_dict()) == ruled


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"transition": [[1, 0], [0.5, 0.4]]},
            "transition[1]: in the row for rate 4, probabilities sum to 0.9",
        ),
        ({"transition": [[1.5, -0.5], [0, 1]]}, "transition[0]: in the row for rate 0, the probability -0.5"),
        ({"transition": [[1], [0, 1]]}, "transition[0]: in the row for rate 0, there must be 2 entries"),
        ({"transition": [[0, 1], [np.nan, 1]]}, "transition[1][0]: must be a finite number"),
        ({"transition": [[0, 1]]}, "transition: needs 2 rows"),
        ({"transition": np.eye(2)}, "transition: has more than one stationary law"),
        ({"transition": np.eye(2), "bits_per_symbol": [4, 4]}, "bits_per_symbol: lists 4 twice"),
        ({"transition": np.eye(257)}, "transition: 257 rows; the limit is 256"),
        ({}, "probability: is required, or else transition"),
        ({"probability": [1, 0], "unit": "kb/s"}, "unit: goes with trace"),
        ({"trace": TWO_USERS}, "bits_per_symbol: does not go with trace"),
        ({"trace": "gone.log"}, "trace: there is no file"),
    ],
)
def test_bad_rates_are_refused_with_their_row(fields, message):
    with pytest.raises(InputError, match="^" + re.escape(message)):
        Rates(**{"bits_per_symbol": [0, 4], **fields})


def test_a_bundle_keeps_its_link_trace(tmp_path):
    trace = write(tmp_path / "links" / "bus", "0 1.5\n1 2.5\n")
    path = write(tmp_path / "links" / "s.toml", '[[users]]\nvideo = "foreman"\nrates = { trace = "bus" }')
    scenario = load_scenario(path)
    saved = load_scenario(save_scenario(scenario, tmp_path / "run"))
    assert differences(scenario, saved) == []
    trace.write_text("0 1.5\n1 3.5\n")
    assert [line.split(":")[0] for line in differences(scenario, saved)] == ["users[0].rates.trace"]
    assert Path(saved.users[0].rates.trace).read_text() == "0 1.5\n1 2.5\n"


def test_tables_merge_with_the_base_and_users_replace_it(tmp_path):
    write(tmp_path / "shared" / "a.toml", 'base = "Lossy"\n[phy]\nxi = 0.4\nsnr_db = 3\n[cell]\nrelays = 9')
    text = 'base = "shared/a.toml"\n[PHY]\nXi = 0,3\ndirection = "DownLink"\n[cell]\nseed = 2\n'
    scenario = load_scenario(write(tmp_path / "b.toml", text + '[[users]]\ndistance = 9\nvideo = "Mobile"'))
    assert scenario.phy == Phy(xi=0.3, snr_db=3, packet_error_rate=0.1, direction="downlink")
    assert scenario.cell == Cell(relays=9, seed=2)
    assert scenario.users == (User(distance=9, video="mobile"),)


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    write(tmp_path / "site" / "Relays.csv", "x;y\n1,5;-2\n")
    write(tmp_path / "site" / "rule.toml", RULE)
    clip = write(tmp_path / "Clip.npz", "a profile")
    write(
        tmp_path / "site" / "a.toml",
        'cell.relays = "Relays.csv"\nphy.recruitment = "rule.toml"\n'
        "users = [{ distance = 9, video = '..\\Clip.npz' }]",
    )
    scenario = load_scenario(write(tmp_path / "other" / "b.toml", 'base = "../site/a.toml"'))
    assert scenario.cell.relays == ((1.5, -2),)
    assert scenario.phy.recruitment == Recruitment(first_hop_rate=[4.5] * 11, stbc_length=[3] * 11)
    assert scenario.users[0].video == str(clip.resolve())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ 2 = 1.0 }", "{ 2 = 0.9 }", "users[1].stream.frames[0].packets: probabilities sum to 0.9, not 1"),
        ("{ 2 = 1.0 }", "{ 10001 = 1.0 }", "users[1].stream.frames[0].packets: a size must be at most 10000"),
        ("{ 2 = 1.0 }", "[2, 3]", "users[1].stream.frames[0].packets: must be a table of sizes"),
        ("symbol_rate", "symbolrate", "phy.symbolrate: unknown key; did you mean 'symbol_rate'?"),
        ("period", "periods", "users[0].stream.periods: unknown key; did you mean 'period'?"),
        ("period = 2", "", "users[0].stream.period: is required"),
        ("discount = 0.9", "xi = 0.3", "xi: unknown key; it belongs under [phy]"),
        ("discount = 0.9", "discount = nan", "discount: must be a finite number"),
        ("discount = 0.9", "discount = 1", "discount: must be at most 0.999, not 1"),
        ("discount = 0.9", "format = 2", "format: 2 is newer than 1"),
        (
            "discount = 0.9",
            'base = "lossi"',
            "base: 'lossi' is neither a preset nor a file; did you mean 'lossy'?",
        ),
        ("discount = 0.9", 'base = "s.toml"', "base: the bases form a loop"),
        ("discount = 0.9", "cell.relays = true", "cell.relays: must be a number, not true"),
        ("discount = 0.9", "cell.relays = 2001", "cell.relays: must be at most 2000, not 2001"),
        ("discount = 0.9", 'cell.relays = [[1, "far"]]', "cell.relays[0][1]: must be a number, not 'far'"),
        ("discount = 0.9", 'cell.relays = "none.csv"', "cell.relays: cannot read"),
        ("discount = 0.9", "cell.seed = 4", "cell.seed: has no effect"),
        ("discount = 0.9", "cell.radius = 50", "cell.radius: does not move"),
        ("window = 1", "window = true", "users[0].stream.window: must be a number, not true"),
        ("window = 1", "window = 64", "users[0].stream.window: must be at most 63"),
        ("[[users]]", '[[users]]\nvideo = "formen"', "users[0].video: 'formen' is neither a shipped video"),
        ("[[users]]", "[[users]]\ndistance = 5", "users[0]: give either distance or rates"),
        ("deadline = 0,", 'deadline = 1, parents = ["P"],', "users[0].stream.frames: parents form a cycle"),
    ],
)
def test_a_mistake_names_its_file_and_field(tmp_path, old, new, message):
    path = write(tmp_path / "s.toml", TWO_USERS.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match="^" + re.escape(f"{path.resolve()}: {message}")) as error:
        load_scenario(path)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Phy(xi=1.5), "xi: must be below 1, not 1.5"),
        (lambda: Phy(snr_db=np.True_), "snr_db: must be a number"),
        (lambda: Phy(recruitment=lambda direct: 5), "recruitment: the function must return"),
        (lambda: Phy(fading_correlation=1), "fading_correlation: must be below 1"),
        (lambda: Phy(fading=print, fading_correlation=0.5), "fading_correlation: is for the built-in"),
        (lambda: Cell(relays=np.zeros((2001, 2))), "relays: 2001 relays; the limit is 2000"),
        (lambda: Scenario(users=[{}] * 1001), "users: 1001 users; the limit is 1000"),
        (lambda: User(distance=5, video="gone.npz"), "video: there is no file"),
        (lambda: load_scenario(3), "a scenario is a preset's name"),
    ],
)
def test_mistakes_in_python_are_as_plain(build, message):
    with pytest.raises(InputError, match=f"^{message}"):
        build()


def test_override_changes_only_what_it_names():
    def fading(generator, shape):
        return np.ones(shape)

    before = override(load_scenario(), {"phy.fading": fading})
    after = override(before, {"phy.xi": 0.3, "users.*.window": 2, "users[2].distance": np.int64(90)})
    assert after.phy == Phy(xi=0.3, fading=fading)
    assert [(user.distance, user.window) for user in after.users] == [(20, 2), (45, 2), (90, 2)]
    assert (before.phy.xi, before.users[2].distance) == (0.2, 80)
    with pytest.raises(InputError, match=r"phy\.fading: a Python function cannot be stored"):
        scenario_files(after)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("phy.ksi", "unknown key 'ksi'"),
        ("users.3.distance", "users has 3 items"),
        ("users.-1.distance", "users has 3 items"),
        ("users.0.stream.window", "stream is not set"),
        ("phy.xi.more", "xi has no parts"),
        ("phy.xi", "must be below 1"),
    ],
)
def test_override_refuses(path, message):
    with pytest.raises(InputError, match=f"^{re.escape(path)}: {message}"):
        override(load_scenario(), {path: 2})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.3", 0.3),
        (" 12", 12),
        ("False", False),
        ("none", None),
        ("[[1, 2.5]]", [[1, 2.5]]),
        ("{ 4 = 1.0 }", {"4": 1.0}),
        ("'12'", "12"),
        ("Clips/a=b.npz", "Clips/a=b.npz"),
        ("abs(-1)", "abs(-1)"),
    ],
)
def test_parse_setting(text, value):
    path, parsed = parse_setting(f"a.b={text}")
    assert (path, parsed, type(parsed)) == ("a.b", value, type(value))


@pytest.mark.parametrize("setting", ["phy.xi", "=3", "phy.xi=", "phy.xi=0,3", "cell.relays=[[1,"])
def test_parse_setting_refuses(setting):
    with pytest.raises(InputError, match=re.escape(setting)):
        parse_setting(setting)


def test_a_bundle_outlives_its_profiles_and_moves(tmp_path):
    clip = write(tmp_path / "mine.npz", "one profile")
    scenario = override(load_scenario(), {"users.0.video": clip, "users.1.video": clip})
    files = scenario_files(scenario)
    save_scenario(scenario, tmp_path / "run")
    moved = load_scenario(shutil.move(tmp_path / "run", tmp_path / "moved") / "scenario.toml")
    assert len(files) == 2
    assert differences(scenario, moved) == []

    clip.write_text("another profile")
    assert [line.split(":")[0] for line in differences(scenario, moved)] == [
        "users[0].video",
        "users[1].video",
    ]
    clip.unlink()
    assert Path(moved.users[0].video).read_text() == "one profile"
    assert scenario_files(moved) == files


def test_differences_name_each_field(tmp_path):
    scenario = load_scenario()
    copy = shutil.copy(PROFILES / "foreman.npz", tmp_path)
    changes = {"phy.xi": 0.3, "cell.relays": 9, "users.0.video": copy, "users.1.video": "mobile"}
    assert differences(scenario, override(scenario, changes)) == [
        "cell.relays: not set against 9",
        "phy.xi: 0.2 against 0.3",
        "users[1].video: foreman against mobile",
    ]
    assert "users: a list of 3 against a list of 1" in differences(scenario, load_scenario("single-source"))


def test_the_manual_covers_every_preset_and_its_examples_load(tmp_path):
    manual = (TESTS.parent / "docs" / "scenarios.md").read_text(encoding="utf-8")
    assert [name for name in preset_names() if not re.search(rf"`\[*{name}\]*`", manual)] == []
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len([load_scenario(write(tmp_path / "example.toml", text)) for text in examples]) >= 2
