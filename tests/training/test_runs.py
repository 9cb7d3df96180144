"""A run's folder under kills, rivals, edits and damage."""

import json
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from filelock import SoftFileLock
from support import REFERENCE, ROOT, TWO_USERS
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from coop_gym.errors import InputError
from coop_gym.scenario import load_scenario, override
from coop_gym.scenario.paths import PROFILES
from coop_gym.studies.sweep.cells import plan
from coop_gym.studies.sweep.grid import Grid, with_flags
from coop_gym.training.checkpoint import restore
from coop_gym.training.events import EVENT_FILE, EventLog
from coop_gym.training.locks import locked
from coop_gym.training.runs import Run, RunSettings, claimed, reopened
from coop_gym.video import load_profile

# Saves a checkpoint at slot 1000 or so, logs on, and sends itself a signal at 3000.
STOPPING = """
import os, sys
from coop_gym.cli.main import main
from coop_gym.training import board, loop, summary

summary.EFFORT, board._MOST_PICTURES = 16, 0
finish = loop.Training.finish

def stopping(self, proceed):
    def watched():
        if self.trainer.slots >= 1000 and not (self.run.folder / "checkpoint.npz").exists():
            self._save(compress=False)
        if self.trainer.slots >= 3000:
            os.kill(os.getpid(), int(sys.argv[1]))
        return proceed()
    return finish(self, watched)

loop.Training.finish = stopping
main(sys.argv[2:])
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, few_episodes):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def prices(log):
    return [(event.step, event.value) for event in log.Reload().Scalars("price")]


def learned(folder):
    with np.load(Path(folder, "checkpoint.npz")) as arrays:
        return {name: arrays[name] for name in arrays.files if name != "header"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_run_resumes_from_its_checkpoint_to_the_same_bits(cli):
    flags = ["train", "--scenario", TWO_USERS, "--steps", "5000", "--out"]
    command = [sys.executable, "-c", STOPPING, str(signal.SIGKILL.value), *flags, "broken"]
    assert subprocess.run(command).returncode == -signal.SIGKILL
    watching = EventAccumulator("broken/learned")  # as a TensorBoard that stays open
    assert 1000 <= restore(Run.open(Path("broken")))[0].slots < 2000 < prices(watching)[-1][0]
    with Path("broken/learned", EVENT_FILE).open("ab") as file:
        file.write(b"\x40\0\0\0\0\0\0\0cut short")
    assert cli("train", "--resume", "--out", "broken").code == cli(*flags, "whole").code == 0
    np.testing.assert_equal(learned("broken"), learned("whole"))
    whole = prices(EventAccumulator("whole/learned"))
    assert prices(watching) == prices(EventAccumulator("broken/learned")) == whole


def test_ctrl_c_saves_a_checkpoint_and_withdraws_the_summary_that_it_outdates(cli, monkeypatch):
    from coop_gym.training.trainer import Trainer

    shutil.copytree(REFERENCE / "run-format-1", "run")
    before, advance = restore(Run.open(Path("run")))[0].slots, Trainer.advance

    def interrupted(self, until):
        assert Path("run/summary.json").exists()
        advance(self, until)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Trainer, "advance", interrupted)
    result = cli("train", "--resume", "--out", "run", "--steps", 10**9)
    assert result.code == 130 and "--resume --out run" in result.err
    assert restore(Run.open(Path("run")))[0].slots > before and not Path("run/summary.json").exists()


def test_no_state_of_the_logs_stops_a_run(cli):
    shutil.copytree(REFERENCE / "run-format-1", "run")
    steps = json.loads(Path("run/summary.json").read_text())["steps"] + 10
    Path("run/learned").mkdir()
    Path("run/learned", EVENT_FILE).write_bytes((8).to_bytes(8, "little") + b"\xff" * 40)
    Path("run/myopic").write_text("not a folder")
    with pytest.warns(UserWarning, match="cannot log to run.myopic"):
        assert cli("train", "--resume", "--out", "run", "--steps", steps).code == 0
    assert prices(EventAccumulator("run/learned"))[-1][0] == steps
    assert Path("run/myopic").read_text() == "not a folder"


def test_a_log_that_is_deleted_starts_again():
    log = EventLog(Path("log"))
    log.scalars(1, {"price": 1})
    shutil.rmtree("log")
    log.scalars(2, {"price": 2})
    assert prices(EventAccumulator("log")) == [(2, 2)]


def test_of_runs_started_at_once_one_wins_and_has_its_own_files():
    start, base, winners = threading.Barrier(4), load_scenario(TWO_USERS), []

    def rival(seed):
        scenario = override(base, {"discount": seed / 10})
        start.wait()
        try:
            with claimed(Path("run"), RunSettings(scenario="own", seed=seed), scenario):
                winners.append(seed)
        except InputError:
            pass

    threads = [threading.Thread(target=rival, args=(seed,)) for seed in range(1, 5)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    run = Run.open(Path("run"))
    assert winners == [run.settings.seed] and run.scenario.discount == run.settings.seed / 10


def test_a_locked_folder_is_left_alone_or_waited_for(cli):
    with locked(Path("new")):
        assert "another process is training in new" in cli("train", "--out", "new").err
        assert not Path("new/run.json").exists()
    held = locked(Path(shutil.copytree(REFERENCE / "run-format-1", "run")))
    held.__enter__()
    assert "another process" in cli("train", "--resume", "--out", "run").err
    with reopened(Path("run"), wait=lambda: held.__exit__(None, None, None) or True) as run:
        assert run.settings.agent == "qlearning"


def test_without_flock_another_hosts_stale_lock_is_named(cli, monkeypatch):
    monkeypatch.setattr("coop_gym.training.locks.FileLock", SoftFileLock)
    monkeypatch.setattr("coop_gym.training.locks._QUIET_POLLS", 1)
    stale = Path(shutil.copytree(REFERENCE / "run-format-1", "run")) / ".coop-gym.lock"
    stale.write_text("4242\nanother-host\n")
    assert cli("train", "--resume", "--out", "run").err.endswith(f"delete {stale}\n")
    # A sweep waits, and says why.
    waiting = reopened(Path("run"), wait=lambda: stale.unlink() or True)
    with pytest.warns(UserWarning, match=f"waiting.*delete .*{stale.name}"), waiting as run:
        assert run.settings.agent == "qlearning"


@pytest.mark.parametrize("name", ["notes.txt", "run.json", "sweep.json"])
def test_someones_folder_is_not_touched(cli, name):
    Path("mine").mkdir()
    Path("mine", name).write_text('{"mine": 1}')
    commands = [["sweep"]] if name == "sweep.json" else [["train"], ["train", "--resume"]]
    for command in commands:
        assert cli(*command, "--agent", "edf", "--scenario", TWO_USERS, "--out", "mine").code == 1
    assert {path.name: path.read_text() for path in Path("mine").iterdir()} == {name: '{"mine": 1}'}


def test_a_run_uses_the_profile_as_it_was_when_it_was_copied():
    shutil.copy(PROFILES / "mobile.npz", "clip.npz")
    Path("mine.toml").write_text('[[users]]\ndistance = 30\nvideo = "clip.npz"\n')
    run = Run.create(Path("run"), RunSettings(scenario="mine.toml"), load_scenario("mine.toml"))
    (cell,) = plan(with_flags(Grid(), {"agent": ["edf"], "scenario": ["mine.toml"]}, []), Path("sweep"))
    shutil.copy(PROFILES / "foreman.npz", "clip.npz")
    cell.create()
    for scenario in (run.scenario, Run.open(cell.folder).scenario):
        np.testing.assert_equal(load_profile(scenario.users[0].video).bits, load_profile("mobile").bits)


def test_a_run_resumes_on_its_copy_of_a_link_trace(cli):
    Path("link.txt").write_text("".join(f"{second} {8 * (1 + second % 3)}\n" for second in range(60)))
    link = 'users.0.rates={ trace = "link.txt", unit = "kb/s" }'
    flags = ["train", "--scenario", TWO_USERS, "--set", link, "--steps"]
    assert cli(*flags, 1, "--out", "broken").code == cli(*flags, 60, "--out", "whole").code == 0
    Path("link.txt").unlink()
    assert cli("train", "--resume", "--out", "broken", "--steps", 60).code == 0
    np.testing.assert_equal(learned("broken"), learned("whole"))
