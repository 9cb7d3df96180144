import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from support import ROOT

from coop_gym import benchmark
from coop_gym.benchmark.isolation import run_apart
from coop_gym.benchmark.learners import find_learner

LEARNERS = """
import os, subprocess, time
from pathlib import Path
import numpy as np

calls = []

def moody(env, steps, seed):
    with open("calls", "a") as calls:
        print(env.spec.name, file=calls)
    if env.spec.name == "whole-frames":
        raise ValueError("diverged")
    if env.spec.name == "memory":
        os._exit(3)
    if env.spec.name == "cell":
        return None
    while env.spec.name == "large-stream":
        env.reset()
        for _ in range(100):
            env.step(0)
    env.step(0)
    return lambda observation: 6

def slow(env, steps, seed):
    with open("calls", "a") as calls:
        print(seed, file=calls)
    while seed == 1 and Path("wait").exists():
        time.sleep(0.05)
        env.step(0)
    return lambda observation: 0

def meddles(env, steps, seed):
    calls.append(np.geterr()["divide"])
    np.seterr(all="raise")
    assert calls == ["warn"]
    import torch
    with open("draws", "a") as draws:
        print(torch.rand(1).item(), file=draws)
    return lambda observation: 0

def helped(env, steps, seed):
    import helper
    return lambda observation: helper.ACTION

def plans(env, steps, seed):
    def policy(observation):
        env.step(0)
        return 0
    return policy

def improves(env, steps, seed):
    for action in (0, 3, 6):
        env.step(0)
        yield lambda observation: action

def hangs(env, steps, seed):
    if seed == 0:
        time.sleep(600)
    Path("child").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
    return lambda observation: 0

def garbles(env, steps, seed):
    raise ValueError(os.fsdecode(b"caf\\xe9"))

def pauses(env, steps, seed):
    breakpoint()
    return lambda observation: 0

def short(env):
    pass
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (tmp_path / "entered.py").write_text(LEARNERS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "entered", raising=False)


def run(cli, learner, *flags):
    return cli("benchmark", "--learner", f"entered:{learner}", "--task", "deadlines", *flags)


def line_of(text):
    return next(number for number, line in enumerate(LEARNERS.splitlines(), 1) if text in line)


def test_a_failure_counts_against_its_task_alone_and_only_failures_run_again(cli):
    tasks = "deadlines,whole-frames,memory,large-stream,cell"
    command = "benchmark", "--learner", "entered:moody", "--quick", "--workers", 1
    result = cli(*command, "--task", tasks, "--json")
    results = json.loads(result.out)
    good, *failed = results["tasks"]
    assert (result.code, results["version"], results["citable"]) == (0, benchmark.VERSION, False)
    assert good["score"] == benchmark.evaluate("deadlines", lambda observation: 6).score
    assert good["runs"][0]["steps"] == 1 and failed[2]["runs"][0]["steps"] == benchmark.STEPS // 8
    for task, cause in zip(
        failed, ["diverged", "exit code 3", "budget of 2,048", "expected a policy"], strict=True
    ):
        assert cause in task["error"] and (task["gap_closed"], task["score"]) == (-1, None)
    assert f"entered.py, line {line_of('diverged')}" in result.err
    Path("calls").unlink()
    again = cli(*command, "--task", "deadlines", "--task", "whole-frames")
    assert Path("calls").read_text() == "whole-frames\n" and "Not for citing" in again.out
    assert {path.name for path in Path("runs/benchmark").glob("*.*")} == {
        "report.html",
        "results.json",
        "table.csv",
        "table.tex",
    }


def test_each_yielded_policy_is_graded_as_it_was_then(cli):
    outcome = json.loads(run(cli, "improves", "--foreground", "--json").out)
    scores = [benchmark.evaluate("deadlines", lambda observation, own=own: own).score for own in (0, 3, 6)]
    assert outcome["scores"] == [[1, scores[0]], [2, scores[1]], [3, scores[2]]]
    assert outcome["score"] == scores[2] and outcome["split"] and not Path("runs").exists()


def test_steps_inside_a_policy_spend_the_budget(cli):
    with pytest.raises(benchmark.BudgetSpent, match="100 steps"):
        run(cli, "plans", "--foreground", "--steps", 100)


def test_a_breakpoint_stops_a_trial_in_the_foreground(cli, monkeypatch):
    stops = []
    monkeypatch.setattr(sys, "breakpointhook", lambda: stops.append(os.getpid()))
    assert "score 0.000 after 0 steps" in run(cli, "pauses", "--foreground").out and stops == [os.getpid()]


@pytest.mark.slow
def test_trials_share_no_state_and_torch_is_seeded(cli):
    torch = pytest.importorskip("torch")
    assert json.loads(run(cli, "meddles", "--seeds", 2, "--workers", 1, "--json").out)["failed"] == 0
    expected = [torch.rand(1, generator=torch.Generator().manual_seed(seed)).item() for seed in (0, 1)]
    assert list(map(float, Path("draws").read_text().split())) == expected


@pytest.mark.slow
def test_editing_a_file_that_the_learner_imports_makes_its_results_stale(cli):
    Path("helper.py").write_text("ACTION = 1")
    assert not json.loads(run(cli, "helped", "--quick", "--json").out)["other_code"]
    Path("helper.py").write_text("ACTION = 2")
    again = run(cli, "helped", "--quick", "--json")
    assert "other code in helper" in again.err and "code changed" in json.loads(again.out)["caveats"][-1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_hang_and_a_child_that_outlives_its_trial_are_named_and_ended(cli):
    flags = "--learner", "entered:hangs", "--task", "deadlines", "--seeds", "2", "--workers", "1"
    command = [sys.executable, "-m", "coop_gym", "benchmark", *flags, "--time-limit", "8"]
    said = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert "seed 0: FAILED: it passed the time limit of 8 s" in said.stderr
    assert f"entered.py, line {line_of('time.sleep(600)')}" in said.stderr
    assert "seed 1 left a process" in said.stderr and said.returncode == 0
    child = Path("/proc", Path("child").read_text(), "cmdline")
    assert not child.exists() or not child.read_bytes()


def test_a_slow_process_is_named_while_it_runs(monkeypatch, capsys):
    monkeypatch.setattr("coop_gym.benchmark.isolation.QUIET_SECONDS", 0.1)
    cause = run_apart(partial(time.sleep, 0.5), "ours on far, seed 3", lambda: False, lambda: True, None)
    assert "ours on far, seed 3 is still running" in capsys.readouterr().err and "exit code 0" in cause


@pytest.mark.slow
def test_a_learner_whose_trials_all_fail_in_bad_text_is_reported_and_fails_the_command(cli):
    result = run(cli, "garbles", "--quick", "--json")
    assert result.code == 1 and "every trial of entered:garbles failed" in result.err
    assert json.loads(result.out)["tasks"][0]["error"] == "ValueError: caf\\udce9"


@pytest.mark.slow
def test_a_partial_that_prints_on_import_is_tracked_and_leaves_the_json_whole(cli, tmp_path):
    code = "import functools\nprint('hello')\nlearn = functools.partial(lambda n, *_: lambda seen: n, {})\n"
    digests = set()
    for action in (0, 12):
        (tmp_path / "partly.py").write_text(code.format(action))
        sys.modules.pop("partly", None)
        digests.add(find_learner("partly:learn").code)
    del sys.modules["partly"]
    (tmp_path / "partly.py").write_text(code.format(0))
    result = cli("benchmark", "--learner", "partly:learn", "--quick", "--task", "deadlines", "--json")
    assert len(digests) == 2 and json.loads(result.out)["tasks"][0]["score"] == 0


@pytest.mark.slow
def test_it_resumes_after_a_kill(cli):
    command = [
        "benchmark",
        "--learner",
        "entered:slow",
        "--task",
        "deadlines",
        "--seeds",
        "2",
        "--workers",
        "1",
    ]
    Path("wait").touch()
    Path("calls").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "coop_gym", *command], env=os.environ | {"PYTHONPATH": str(ROOT)}
    ) as first:
        while Path("calls").read_text() != "0\n1\n" and first.poll() is None:
            time.sleep(0.05)
        first.kill()
    time.sleep(0.5)
    Path("wait").unlink()
    results = json.loads(cli(*command, "--json").out)
    assert Path("calls").read_text().count("0") == 1
    assert [run["score"] for run in results["tasks"][0]["runs"]] == [0, 0]


@pytest.mark.slow
def test_it_runs_on_dask(cli):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        flags = (
            "--task",
            "deadlines,whole-frames",
            "--quick",
            "--json",
            "--scheduler",
            cluster.scheduler_address,
        )
        results = json.loads(cli("benchmark", "--learner", "rule", "--learner", "entered:moody", *flags).out)
    assert results["iqm"] == pytest.approx(0, abs=1e-6) and results["learners"][1]["failed"] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--learner", "ppo"], "unknown learner 'ppo'"),
        (["--learner", "absent:learn"], "cannot load the learner"),
        (["--learner", "entered:short"], "learn(env, steps, seed)"),
        (["--learner", "a=entered:slow", "--learner", "a=rule"], "one name"),
        (["--learner", "rule", "--task", "nothing"], "unknown task 'nothing'"),
        ([], "give a --learner"),
        (["--learner", "rule", "--suite", "vidoe"], "unknown suite 'vidoe'"),
        (["--learner", "rule", "--quick", "--steps", 5], "leave out --steps"),
        (["--learner", "rule", "--time-limit", "nan"], "above 0"),
        (["--learner", "rule", "--foreground"], "runs one trial"),
        (["--learner", "rule", "--foreground", "--workers", 2], "leave out --workers"),
        (["--list", "--seeds", 2], "leave out --seeds"),
        (["--learner", "rule", "--out", "entered.py"], "is a file"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, flags, message):
    result = cli("benchmark", *flags)
    assert result.code == 1 and message in result.err and not Path("runs").exists()
