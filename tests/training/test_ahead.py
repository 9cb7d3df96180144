"""The second process that compiles on a first run. It fails in silence, so it is checked here."""

import os
import subprocess

import pytest

from coop_gym._kernels.jit import before_compiling
from coop_gym.training import ahead


@pytest.fixture
def helpers(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    return started


def miss_the_cache():
    for listener in list(before_compiling):
        listener()


def test_a_warm_run_starts_no_helper(helpers):
    with ahead.compiling_ahead():
        pass
    miss_the_cache()
    assert not helpers


def test_one_helper_starts_and_ends_with_the_run(helpers):
    with pytest.raises(KeyboardInterrupt), ahead.compiling_ahead():
        miss_the_cache()
        miss_the_cache()
        raise KeyboardInterrupt
    assert [helper.poll() is not None for helper in helpers] == [True]


def test_the_helper_runs_to_its_end(helpers):
    with ahead.compiling_ahead():
        miss_the_cache()
        assert helpers[0].wait() == 0
