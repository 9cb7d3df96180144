"""Sweeps that really train: in local processes, and on a Dask cluster that the test starts."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tensorboard.plugins.hparams import metadata

from coop_gym.studies.sweep import cluster
from coop_gym.studies.sweep.provenance import _code_digest, _package_digest
from coop_gym.training.events import EVENT_FILE

SCENARIO = """
discount = 0.5
phy = { symbol_rate = 8000, slot_seconds = 1.0, packet_bits = 8000 }

[[users]]
rates = { bits_per_symbol = [1, 3], probability = [0.5, 0.5] }
stream.period = 1
stream.window = 1
stream.frames = [{ name = "I", deadline = 0, value = 5.0, packets = { 1 = 0.5, 2 = 0.5 } }]
"""

# Files in the working directory tell these when to misbehave.
AGENTS = """
import os, signal, sys, time
from pathlib import Path

from coop_gym.agents.qlearning.agent import QLearning
from coop_gym.baselines.rules import Random
from coop_gym.training import board, summary

if sys.argv[0].endswith("worker.py"):  # As `home` does for the test's own process.
    summary.EFFORT, summary.QUICK_EFFORT, board._MOST_PICTURES = 8, 8, 0


class Flaky(Random):
    def policy(self):
        print("an agent may print")
        if Path("broken").exists() and self.task.seed == 0:
            os._exit(9)
        if Path("broken").exists() and self.task.seed == 1:
            raise RuntimeError("diverged")
        if Path("doomed").exists():
            os.kill(os.getppid(), signal.SIGKILL)
            os._exit(0)
        return super().policy()


class Interrupting(QLearning):
    def learn(self, slots, meter):
        if Path("interrupt").exists():
            if self.slots == 0:
                os.kill(os.getppid(), signal.SIGTERM)
            time.sleep(1)
        elif self.slots == 0:
            Path("started-again").touch()
        super().learn(slots, meter)


class Endless(QLearning):
    def learn(self, slots, meter):
        if Path("endless").exists():
            Path("endless").write_text(str(os.getpid()))
            time.sleep(2)
        super().learn(slots, meter)
"""
FLAKY = ("sweep", "--agent", "swept_agents:Flaky", "--scenario", "tiny.toml", "--json")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    folder = tmp_path / "home"
    folder.mkdir()
    (folder / "tiny.toml").write_text(SCENARIO)
    (folder / "swept_agents.py").write_text(AGENTS)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, value in [("summary.EFFORT", 8), ("summary.QUICK_EFFORT", 8), ("board._MOST_PICTURES", 0)]:
        monkeypatch.setattr(f"coop_gym.training.{name}", value)
    yield folder
    sys.modules.pop("swept_agents", None)


def results(folder):
    """A summary, less what depends on the clock or on how the run was named."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    for part in (summary, *summary["curve"]):
        del part["seconds"]
    return summary | {"agent": None, "scenario": None}


def trained_alone(cli, *flags):
    out = "alone" + "".join(map(str, flags))
    assert cli("train", "--scenario", "tiny.toml", *flags, "--out", out).code == 0
    return results(out)


def states(result):
    return [cell["state"] for cell in json.loads(result.out)["cells"]]


def test_failures_stop_only_their_own_cells_and_only_they_run_again(cli):
    command = (*FLAKY, "--seeds", 3, "--set", "discount=0.4", "--workers", 2, "--out", "out")
    source_at_start = _package_digest()
    Path("broken").touch()
    first = cli(*command)
    assert (first.code, states(first)) == (1, ["failed", "failed", "trained"])
    cells = json.loads(Path("out/sweep.json").read_text())["cells"]
    assert "exit code 9" in cells[0]["error"]
    assert cells[1]["error"] == "RuntimeError: diverged" and "swept_agents.py" in cells[1]["traceback"]
    assert len(json.loads(cli("compare", "out", "--json").out)["unfinished"]) == 2

    folder = Path("out", cells[2]["folder"])
    written = (folder / "summary.json").stat().st_mtime_ns
    Path("broken").unlink()
    second = cli(*command, "--workers", 1)
    assert (second.code, states(second)) == (0, ["trained", "trained", "kept"])
    assert (folder / "summary.json").stat().st_mtime_ns == written
    edited_meanwhile = _package_digest.__wrapped__() != source_at_start
    assert edited_meanwhile or "other code" not in second.err
    (table,) = json.loads(cli("compare", "out", "--json").out)["tables"]
    assert (table["scenario"], table["rows"][0]["seeds"]) == ("tiny.toml discount=0.4", [0, 1, 2])

    events = LegacyEventFileLoader(str(next(folder.glob(f"hparams/*/{EVENT_FILE}")))).Load()
    logged = {value.tag: value for event in events for value in event.summary.value}
    content = logged[metadata.SESSION_START_INFO_TAG].metadata.plugin_data.content
    row = metadata.parse_session_start_info_plugin_data(content).hparams
    assert (row["discount"].number_value, row["seed"].number_value) == (0.4, 2)
    assert logged["final/1_score"].simple_value == pytest.approx(results(folder)["users"][0]["score"])

    with Path("swept_agents.py").open("a") as source:
        source.write("RATE = 2\n")
    _code_digest.cache_clear()
    third = cli(*command)
    assert states(third) == ["kept"] * 3 and "3 of the cells were run by other code" in third.err
    _code_digest.cache_clear()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupted_cell_continues_to_the_result_of_an_unbroken_run(cli):
    command = ("sweep", "--agent", "swept_agents:Interrupting", "--scenario", "tiny.toml", "--steps", 200)
    Path("interrupt").touch()
    stopped = cli(*command, "--json")
    assert (stopped.code, states(stopped)) == (130, ["waiting"])
    Path("interrupt").unlink()
    assert cli(*command).code == 0
    assert not Path("started-again").exists()
    (folder,) = Path("runs/sweep").glob("*-seed0-*")
    assert results(folder) == trained_alone(cli, "--agent", "qlearning", "--steps", 200)


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address and its two workers. Each process has a directory of its own."""
    distributed = pytest.importorskip("distributed")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact = str(tmp_path / "scheduler.json")
    with ExitStack() as stack:

        def start(name, kind, *flags):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", kind, *private, "--scheduler-file", contact, *flags]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path / name, env=environment))
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", "0")
        flags = ["--no-nanny", "--nthreads", "1", "--local-directory", "scratch"]
        workers = {name: start(name, "worker", *flags) for name in ("victim", "survivor")}
        with distributed.Client(scheduler_file=contact, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, workers


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cli, dask, tmp_path):
    address, workers = dask
    for name in workers:
        (tmp_path / name / "swept_agents.py").write_text(AGENTS)
    (tmp_path / "victim" / "doomed").touch()
    (tmp_path / "survivor" / "broken").touch()
    result = cli(*FLAKY, "--seed", "1-3", "--scheduler", address, "--out", "out")
    assert (result.code, states(result)) == (1, ["failed", "trained", "trained"])
    assert [worker.poll() for worker in workers.values()] == [-signal.SIGKILL, None]
    for cell in json.loads(result.out)["cells"]:
        folder = Path("out", cell["folder"])
        if cell["state"] == "failed":
            assert cell["error"] == "RuntimeError: diverged"
        else:
            assert results(folder) == trained_alone(cli, "--agent", "random", "--seed", cell["seed"])
            assert (folder / "checkpoint.npz").is_file() and (folder / "learned" / EVENT_FILE).is_file()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_killed_sweeps_cell_stops_and_a_rerun_takes_over(cli, request, home, tmp_path, on_cluster):
    command = ["sweep", "--agent", "swept_agents:Endless", "--scenario", "tiny.toml", "--steps", "3000"]
    place = home
    if on_cluster:
        address, workers = request.getfixturevalue("dask")
        workers["victim"].kill()
        command, place = [*command, "--scheduler", address], tmp_path / "survivor"
        (place / "swept_agents.py").write_text(AGENTS)
    (place / "endless").touch()
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with subprocess.Popen([sys.executable, "-m", "coop_gym", *command], env=environment) as client:
        while not (pid := (place / "endless").read_text()) and client.poll() is None:
            time.sleep(0.05)
        orphan = psutil.Process(int(pid))
        client.kill()
    if on_cluster:
        orphan.wait(45)  # Left to itself, it would take two minutes.
    (place / "endless").unlink()
    result = cli(*command, "--json")
    assert (result.code, states(result)) == (0, ["trained"])


def test_an_unreachable_scheduler_gets_one_message(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # Bound and not listening, so nothing else can answer.
        reserved.bind(("127.0.0.1", 0))
        result = cli(*FLAKY, "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert result.code == 1 and result.err.count("\n") == 1 and "cannot reach a Dask scheduler" in result.err
    assert not Path("runs").exists()


def test_a_missing_extra_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli(*FLAKY, "--scheduler", "never-used")
    assert result.code == 1 and '".[cluster]"' in result.err
