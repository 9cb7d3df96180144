"""Each scenario field and each flag, changed in turn, gives another result, a warning or a refusal.

The fields and the flags are found in the code. A new one fails here until it is given another value.
"""

import json
import re
import shutil
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from unittest.mock import Mock

import gymnasium
import numpy as np
import pytest
import tomli_w
import typer
from video_support import write_clip

from coop_gym.cli.main import build_app
from coop_gym.errors import InputError
from coop_gym.scenario import Scenario, load_scenario, override
from coop_gym.scenario.base import Settings
from coop_gym.scoring.exact import myopic_policy
from coop_gym.simulation.rollout import simulate
from coop_gym.video import save_profile
from coop_gym.video.build import profile_clip
from coop_gym.video.clip import Source

pytestmark = pytest.mark.slow

FILES = {
    "link.csv": "time,clock,ue,rate (kb/s),half (kb/s),snr,snr2\n"
    + "".join(
        f"{t},{2 * t},{ue},{8 * (t % 5 + ue)},{4 * (t % 3 + 1)},{5 + t % 7 * 3 * ue},9\n"
        for t in range(30)
        for ue in (1, 2)
    ),
    "list.csv": "rate (kb/s),snr\n8,5\n40,20\n16,9\n24,15\n",
    "walk.csv": "time (s),node,x,y\n0,a,90,0\n0,b,40,9\n0,c,60,-9\n60,a,50,50\n60,b,30,30\n60,c,20,0\n",
    "stroll.csv": "time (s),node,x,y\n0,a,30,0\n0,b,10,9\n60,a,20,20\n60,b,5,5\n",
    "frames.csv": "type,size\n" + "I,9001\nP,4001\nB,1001\nP,3001\n" * 4,
}
FILES["other.csv"] = FILES["link.csv"].replace(",1,", ",3,").replace(",2,", ",1,").replace(",3,", ",2,")
FRAMES = [
    {"name": "I", "deadline": 0, "value": 5.0, "packets": {"2": 0.5, "3": 0.5}},
    {"name": "P", "deadline": 1, "value": 2.0, "packets": {"1": 0.5, "2": 0.5}, "parents": ["I"]},
]
STREAM = {"period": 2, "frames": FRAMES}
RATES = {"bits_per_symbol": [1, 3], "probability": [0.5, 0.5]}
LOG = {"trace": "link.csv", "time_column": "time", "where": {"ue": 1}}
WALK = {"model": "gauss-markov", "speed": [3, 9]}
RELAYS = [[40, 5], [50, -9], [60, 0], [30, 30]]
PHY = {"symbol_rate": 8000, "slot_seconds": 1.0}
FOR_VIDEO = {"symbol_rate": 600_000, "slot_seconds": 1 / 15}


def kind(user, cell=None, **phy):
    traffic = {} if "video" in user else {"stream": STREAM}
    table = {} if "rates" in user else {"table_slots": 2000}
    return {
        "discount": 0.5,
        "price": 1,
        "cell": cell or {},
        "phy": PHY | table | phy,
        "users": [user | traffic],
    }


KINDS = {
    "standing": kind({"distance": 90}, {"relays": RELAYS}),
    "drawn": kind({"count": 2, "video": "foreman"}, {"relays": 9}, **FOR_VIDEO),
    "own radio": kind(
        {"distance": 90, "rate_delay": 1, "battery": {"capacity": 6, "quantum": 0.25, "harvest": {"1": 1}}},
        {"relays": 12},
        mcs={"snr_db": [3, 9, 15], "bits_per_symbol": [1, 2, 5]},
        path_loss={"distance": [1, 100], "loss_db": [40, 100]},
        shadowing_db=3,
        signalling=True,
        recruitment={"first_hop_rate": [2, 5, 5, 5], "stbc_length": [2, 2, 2, 2]},
    ),
    "no cooperation": kind({"distance": 70}, {"relays": RELAYS}, cooperation=False),
    "no relays": kind({"distance": 70}, {"relays": 0}),
    "own rates": kind({"rates": RATES}),
    "measured rates": kind({"rates": LOG | {"column": "rate"}}),
    "measured SNR": kind(
        {"distance": 90, "snr": LOG | {"column": "snr"}, "video": "foreman"}, {"relays": 0}, **FOR_VIDEO
    ),
    "listed routes": kind({"route": [[0, 90, 0], [60, 50, 50]]}, {"routes": [[0, 40, 9], [60, 30, 30]]}),
    "traced routes": kind(
        {"route": {"trace": "walk.csv", "node": "a"}}, {"routes": {"trace": "walk.csv"}, "ap": [0, 0]}
    ),
    "a model's routes": kind({"route": WALK}, {"routes": WALK, "relays": 4}),
}
_OF_A_LOG = {
    "trace": ["other.csv"],
    "time_column": ["clock"],
    "time_unit": ["min"],
    "where": [{"ue": 2}],
    "interval": [2],
    "offset": [3],
}
# For each field, values of which the first unlike the scenario's is used. None marks a table of fields.
OTHER_VALUES = {
    "Scenario": {"discount": [0.3], "price": [3], "cell": None, "phy": None, "users": None},
    "Cell": {
        "radius": [60],
        "relays": [[[45, 1], [55, 1], [9, 9], [70, 3]]],
        "seed": [1],
        "ap": [[9, 9]],
        "routes": [[[0, 45, 0], [60, 35, 9]]],
    },
    "Phy": {
        "symbol_rate": [16_000],
        "slot_seconds": [0.5],
        "packet_bits": [4000],
        "packet_error_rate": [0.3],
        "path_loss_exponent": [4],
        "snr_db": [14],
        "bep": [1e-6],
        "first_hop_bep_share": [0.01],
        "max_bits_per_symbol": [1],
        "mcs": ["802.11n"],
        "path_loss": [{"distance": [1, 9], "loss_db": [0, 45]}],
        "shadowing_db": [8],
        "shadowing_distance": [50],
        "cooperation": [False, True],
        "xi": [0.5],
        "stbc_length": [4],
        "stbc_rate": [0.5],
        "direction": ["downlink"],
        "signalling": [True, False],
        "control_bits": [800],
        "table_slots": [1000],
        "table_seed": [1],
        "recruitment": [lambda direct: (direct + 1, 3)],
        "fading": [lambda rng, shape: rng.gamma(4, 0.25, shape)],
        "fading_correlation": [0.9],
        "outage_recruitment": ["all"],
    },
    "Mcs": {"snr_db": [[5, 12, 19]], "bits_per_symbol": [[1, 3, 5]]},
    "PathLoss": {"distance": [[20, 100]], "loss_db": [[10, 100]]},
    "Recruitment": {"first_hop_rate": [[1, 2, 2, 2]], "stbc_length": [[5, 5, 5, 5]]},
    "User": {
        "count": [3],
        "distance": [50],
        "angle": [120],
        "route": [[[0, 30, 0], [60, 80, 0]]],
        "active": [[5, 9]],
        "rates": [RATES | {"bits_per_symbol": [2, 5]}],
        "snr": [{"trace": "list.csv", "interval": 1}],
        "video": ["mobile"],
        "offset": [4],
        "window": [2],
        "utility": ["frame"],
        "stream": [STREAM | {"period": 3}],
        "weight": [2],
        "energy_price": [1],
        "battery": [{"capacity": 1, "quantum": 1}],
        "rate_delay": [1, 0],
        "rate_choices": [[0.5, 4]],
    },
    "Rates": _OF_A_LOG
    | {
        "column": ["half"],
        "unit": ["B/s"],
        "levels": [2],
        "bits_per_symbol": [[2, 5]],
        "probability": [[0.9, 0.1]],
        "transition": [[[0.9, 0.1], [0.1, 0.9]]],
    },
    "Snr": _OF_A_LOG | {"column": ["snr2"], "unit": ["dBm"]},
    "Route": {"model": ["waypoint"], "speed": [20], "memory": [0.1], "trace": ["stroll.csv"], "node": ["c"]},
    "Battery": {"capacity": [1], "quantum": [0.2], "harvest": [{"0": 1}]},
    "Stream": {"period": [3], "window": [0], "utility": ["frame"], "frames": [FRAMES[:1]]},
    "Frame": {"name": ["key"], "deadline": [1], "value": [9], "packets": [{"1": 1}], "parents": [["P-1"]]},
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def is_noticed(results, before):
    """Whether any of the `results` is refused, warns, or differs from its like among `before`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            differs = any(now != then for now, then in zip(results(), before, strict=False))
        except InputError:
            return True
    return differs or any(each.category is UserWarning for each in caught)


def fields_of(settings, path=""):
    """The class, name, path and value of each field, within the first item of any list of tables."""
    for name in type(settings).model_fields:
        value = getattr(settings, name)
        value = settings.entries if isinstance(settings, Scenario) and name == "users" else value
        yield type(settings).__name__, name, path + name, value
        if isinstance(value, Settings):
            yield from fields_of(value, f"{path}{name}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
            yield from fields_of(value[0], f"{path}{name}.0.")


def played(scenario, replay):
    """Rewards and facts under random actions. Observations are left out, since they may only echo a field."""
    envs = gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 64, scenario=scenario, replay=replay)
    rng, info, seen = np.random.default_rng(0), envs.reset(seed=0)[1], [len(scenario.users)]
    for _ in range(12):
        actions = (rng.random(info["action_mask"].shape) * info["action_mask"]).argmax(axis=1)
        _, rewards, _, _, info = envs.step(actions)
        seen += [rewards.tolist(), *(info[key].tolist() for key in ("airtime", "energy", "arrived"))]
    return seen


def results_of(scenario):
    """The later ones are worked out only if the earlier ones show no change."""
    yield played(scenario, replay=False)
    replayed = None
    with suppress(InputError):  # There may be nothing to replay.
        replayed = played(scenario, replay=True)
    yield replayed
    policies = [myopic_policy(scenario, user, 1.0) for user in range(len(scenario.users))]
    yield simulate(scenario, policies, "proportional", 4, 9, 0).returns.tolist()


def test_every_field_has_another_value_and_is_in_some_kind_of_scenario():
    def classes(cls):
        return [each for own in cls.__subclasses__() for each in classes(own) or [own]]

    tables = [cls for cls in classes(Settings) if cls.__module__.startswith("coop_gym.scenario")]
    every = {(cls.__name__, name) for cls in tables for name in cls.model_fields}
    assert {(table, name) for table, own in OTHER_VALUES.items() for name in own} == every
    assert {field[:2] for content in KINDS.values() for field in fields_of(load_scenario(content))} == every


@pytest.mark.parametrize("name", KINDS)
def test_no_field_is_ignored(name):
    scenario, ignored = load_scenario(KINDS[name]), []
    before = list(results_of(scenario))
    assert not is_noticed(lambda: results_of(load_scenario(KINDS[name])), before)
    for table, field, path, value in fields_of(scenario):
        for other in [each for each in OTHER_VALUES[table][field] or () if each != value][:1]:
            if not is_noticed(lambda: results_of(override(scenario, {path: other})), before):  # noqa: B023
                ignored.append(path)
    assert not ignored


LEARNERS = """
def first(env, steps, seed):
    return lambda observation: (seed + steps // 1000) % 7

def second(env, steps, seed):
    return lambda observation: 6
"""
# For each command, the ways to call it. Each is run as it is, and then with each flag of OTHER_FLAGS.
CALLS = {
    "rates": [
        "--scenario standing.toml --slots 500",
        "--scenario standing.toml --table",
        "--scenario moving.toml --slots 500",
        "--scenario pair.toml --slots 500",
        "--trace link.csv --column rate --time-column time --where ue=1",
    ],
    "solve": ["--scenario pair.toml", "--scenario moving.toml"],
    "recruit": ["--scenario standing.toml --steps 50 --slots 300"],
    "train": ["--scenario pair.toml --steps 600 --episodes 4 --out run"],
    "evaluate": ["runs/qlearning"],
    "compare": ["runs"],
    "sweep": ["--scenario pair.toml --dry-run"],
    "profile": ["frames.csv --out made.npz", "clip.mkv --out made.npz --bitrate 100k --gop IPPP"],
    "replay": ["clip.mkv --scenario clip.toml --policy myopic --price 1 --out shown.mp4"],
    "benchmark": ["--learner learners:first --task memory --steps 100 --foreground", "--list --task memory"],
    "reproduce": ["--out paper"],
}
# Each flag's other value, or "" for a switch, which is turned over. A command's own entry comes first.
OTHER_FLAGS = {
    "--scenario": "other.toml",
    "--set": "phy.packet_error_rate=0.4",
    "--seed": "3",
    "--price": "2.5",
    "--allocation": "equal",
    "--at": "30",
    "--user": "1",
    "--steps": "900",
    "--slots": "700",
    "--episodes": "7",
    "--out": "elsewhere",
    "--plot": "plot.png",
    "--json": "",
    "--verbose": "",
    "--quick": "",
    "rates": {
        "--set": "users.*.distance=20",
        "--table": "",
        "--trace": "other.csv",
        "--column": "half",
        "--unit": "B/s",
        "--time-column": "clock",
        "--time-unit": "ms",
        "--where": "ue=2",
        "--interval": "2",
        "--levels": "2",
    },
    "solve": {
        "--joint": "",
        "--hindsight": "4",
        "--sampled": "",
        "--replay": "",
        "--fair": "",
        "--effort": "0.01",
        "--out": "fair.png",
    },
    "recruit": {"--set": "phy.xi=0.5", "--energy-weight": "3", "--topologies": "2", "--out": "rule.toml"},
    "train": {"--agent": "myopic", "--option": "epsilon=0.9", "--learn-under": "network", "--resume": ""},
    "evaluate": {"--log": "logs"},
    "compare": {"--rank": "cut", "--markdown": "", "--by": "price", "--over": "price", "--under": "auction"},
    "sweep": {
        "--agent": "edf",
        "--seeds": "2",
        "--no-baselines": "",
        "--out": "link.csv",
        "--learn-under": "network",
        "--option": "epsilon=0.9",
    },
    "profile": {
        "--out": "other.npz",
        "--bitrate": "30k",
        "--gop": "IPP",
        "--layers": "2",
        "--base-bitrate": "20k",
        "--fps": "10",
        "--size": "32x32",
        "--pixel-format": "gray",
        "--max-freeze": "2",
        "--unit": "bits",
        "--order": "coding",
    },
    "replay": {
        "--out": "other.mp4",
        "--policy": "random",
        "--against": "edf",
        "--user": "0",
        "--lossless": "",
        "--price": "1e6",
        "--scenario": "far.toml",
    },
    "benchmark": {
        "--learner": "learners:second",
        "--task": "whole-frames",
        "--seeds": "2",
        "--first-seed": "3",
        "--suite": "video",
        "--steps": "2000",
        "--time-limit": "1",
        "--foreground": "",
        "--list": "",
    },
    "reproduce": {"--model": "layered"},
}
# These say how to work, and promise the same result. Their own tests show that they are heeded.
SAME_RESULT = {
    "--workers": "chooses how many processes do the work",
    "--scheduler": "chooses the machines that do the work",
    "--dry-run": "checks the same cells and trains none",
    "--tight": "lifts a limit on time, which a small network does not reach",
    "--pool-code": "lifts a check on agents whose code differs",
}
_TIMINGS = re.compile(r"(?:\w+_)?seconds|\w+_per_second")


def flags_of(command):
    found = typer.main.get_command(build_app()).commands[command].params
    return [each.opts[0] for each in found if each.opts[0].startswith("--")]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files that the calls read."""
    folder = tmp_path_factory.mktemp("inputs")
    clip = write_clip(folder / "clip.mkv", 16)
    save_profile(profile_clip(Source(clip), "IBPB", 120_000), folder / "clip.npz")
    viewers = [{"distance": metres, "video": "clip.npz"} for metres in (70, 80)]
    scenarios = {
        "standing": KINDS["standing"],
        "moving": KINDS["listed routes"],
        "pair": kind({"count": 2, "rates": RATES}),
        "other": kind({"count": 2, "rates": RATES | {"bits_per_symbol": [1, 2]}}),
        "clip": {"phy": {"symbol_rate": 150_000, "packet_bits": 2000, "table_slots": 500}, "users": viewers},
        "far": {"phy": {"symbol_rate": 50_000, "packet_bits": 2000, "table_slots": 500}, "users": viewers},
    }
    for name, content in scenarios.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(content))
    for name, text in (FILES | {"learners.py": LEARNERS}).items():
        (folder / name).write_text(text)
    return folder


class _Planned(Exception):
    """Ends `reproduce`, which takes minutes, once it has handed its settings to the work."""


def figures(content, echo, named):
    """The JSON's numbers, and its text too if results are `named`. Timings are left out, and so are the keys
    that only echo a flag."""
    if isinstance(content, dict):
        kept = [
            key
            for key in content
            if not (_TIMINGS.fullmatch(key) or (key in (echo, "options") and not named))
        ]
        content = [content[key] for key in kept]
    if isinstance(content, list):
        return [figures(each, echo, named) for each in content]
    return content if named or not isinstance(content, str) else None


@pytest.fixture
def call(cli, inputs, tmp_path, monkeypatch, few_episodes):
    """Runs a command among fresh copies of the inputs. Gives what it printed, and the files' sizes."""

    def plan(pool, effort, seed, show):
        raise _Planned(repr((effort, seed)))

    monkeypatch.setattr("coop_gym.studies.paper.findings.compute", plan)
    monkeypatch.setattr("coop_gym.cli.commands.solve.EFFORT", 0.05)
    # A run's curves and pictures would take most of the time, and its summary shows as much.
    monkeypatch.setattr("coop_gym.training.loop.Board", lambda *_, **__: Mock())
    monkeypatch.setattr("coop_gym.training.loop.Training._next_point", np.inf)

    def run(command, words):
        shutil.rmtree(folder := tmp_path / "call", ignore_errors=True)
        monkeypatch.chdir(shutil.copytree(inputs, folder))
        try:
            result = cli(command, *words)
        except _Planned as planned:
            return str([hash(str(planned))]) * ("--json" in words), words[words.index("--out") + 1]
        if result.code:
            raise InputError(result.err)
        if "warning" in result.err.lower():
            warnings.warn(result.err, stacklevel=1)
        return result.out, {
            path.name: path.is_file() and path.stat().st_size for path in folder.glob("[!_]*")
        }

    return run


def with_flag(words, flag, value):
    at = words.index(flag) if flag in words else len(words)
    given = [flag, value] if value else [flag] * (flag not in words)
    return words[:at] + given + words[at + 1 + bool(value) :]


def other_flags(command):
    return OTHER_FLAGS | OTHER_FLAGS.get(command, {})


def test_every_flag_has_another_value():
    assert CALLS.keys() == typer.main.get_command(build_app()).commands.keys()
    known = {command: other_flags(command) | SAME_RESULT for command in CALLS}
    assert not [
        (command, flag) for command in CALLS for flag in flags_of(command) if flag not in known[command]
    ]


@pytest.mark.parametrize(
    ("command", "line"),
    [(command, line) for command in CALLS for line in CALLS[command]],
    ids=lambda text: text[-30:],
)
def test_no_flag_is_ignored(command, line, call, cli, inputs):
    if command in ("evaluate", "compare") and not (inputs / "runs").exists():
        for agent in ("qlearning", "edf", "random"):
            flags = "--scenario", inputs / "pair.toml", "--episodes", 4, "--steps", 600
            with warnings.catch_warnings(action="ignore"):
                assert not cli("train", *flags, "--agent", agent, "--out", inputs / "runs" / agent).code

    def result(made, flag):
        out, files = made
        try:
            return figures(json.loads(out), flag[2:].replace("-", "_"), named=command == "sweep"), files
        except ValueError:
            return re.sub(r"[\d.,\s]+", " ", out), files

    run, ignored = cache(lambda *words: call(command, words)), []
    words = [*line.split(), "--json"]
    assert not is_noticed(lambda: [result(call(command, words), "")], [result(run(*words), "")])
    for flag in [each for each in flags_of(command) if each not in SAME_RESULT]:
        plain = words[:-1] if flag == "--verbose" else words  # JSON always has everything.
        changed = with_flag(plain, flag, other_flags(command)[flag])
        if not is_noticed(lambda: [result(run(*changed), flag)], [result(run(*plain), flag)]):  # noqa: B023
            ignored.append(flag)
    assert not ignored
