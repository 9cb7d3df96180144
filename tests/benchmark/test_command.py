import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT

from coop_gym import benchmark
from coop_gym.benchmark.trials import find_learner

LEARNERS = """
import os, time
from pathlib import Path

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

def short(env):
    pass
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (tmp_path / "entered.py").write_text(LEARNERS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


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
    Path("calls").unlink()
    again = cli(*command, "--task", "deadlines", "--task", "whole-frames")
    assert Path("calls").read_text() == "whole-frames\n" and "Not for citing" in again.out
    assert {path.name for path in Path("runs/benchmark").glob("*.*")} == {
        "report.html",
        "results.json",
        "table.csv",
        "table.tex",
    }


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
        (["--learner", "rule", "--out", "entered.py"], "is a file"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, flags, message):
    result = cli("benchmark", *flags)
    assert result.code == 1 and message in result.err and not Path("runs").exists()
