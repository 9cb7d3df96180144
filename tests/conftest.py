import os
from dataclasses import dataclass

import pytest
from hypothesis import settings

from coop_gym.cli.main import main

os.environ["OMP_NUM_THREADS"] = "1"  # Test workers share the cores, where torch's threads would spin.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Result:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `coop-gym ...` in this process. An error that would show a traceback fails the test."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Result(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def few_episodes(monkeypatch):
    """For tests that do not need precise network figures."""
    monkeypatch.setattr("coop_gym.training.summary.EFFORT", 90)
    monkeypatch.setattr("coop_gym.training.summary.QUICK_EFFORT", 16)
