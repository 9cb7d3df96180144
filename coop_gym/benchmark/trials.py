"""A trial is one learner on one task with one seed. It has a folder, which the sweep's workers carry out."""

import hashlib
import inspect
import json
import os
import random
import re
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError
from ..files.atomic import write_json
from ..studies.sweep.pool import Failure
from ..training.code import files_digest
from ..training.locks import locked
from ..training.runs import SUMMARY_FILE
from .budget import Stopped, counting
from .grading import Split, evaluate, rule_of
from .suite import STEPS, VERSION
from .tasks import make, task_named

JOB = f"{__name__}:carry_out"
TRIAL_FILE = "trial.json"
QUICK_STEPS = STEPS // 8
LEARNERS = {
    "afterstate": "coop_gym.agents.afterstate.learner:learn",
    "sb3-ppo": "coop_gym.baselines.stock:ppo",
    "sb3-dqn": "coop_gym.baselines.stock:dqn",
    "rule": f"{__name__}:play_rule",
}


class Learner(NamedTuple):
    name: str  # as reports show it
    function: str  # module:function
    code: str  # a digest of that function's file


class Trial(BaseModel):
    version: int = VERSION
    learner: Learner
    task: str
    seed: int
    steps: int

    def folder(self, out: Path) -> Path:
        """A learner's name can be any text, so a digest keeps apart those that look alike as a file's."""
        name, function, _ = self.learner
        digest = hashlib.sha256(json.dumps([name, function]).encode()).hexdigest()[:8]
        slug = re.sub(r"\W+", "-", name, flags=re.ASCII)[:40].strip("-")
        return out / "trials" / f"{slug}-{digest}-v{self.version}-{self.task}-{self.steps}-{self.seed}"


class Outcome(BaseModel):
    """What a trial's summary holds. One with an `error` has no score."""

    model_config = ConfigDict(allow_inf_nan=False)

    trial: Trial
    score: float | None = None
    exact: bool = False
    split: Split | None = None
    curve: list[tuple[int, float]] = []  # steps taken, and the sum of their rewards
    seconds: float = 0.0  # of CPU time, for learning and grading
    error: str | None = None
    traceback: str | None = None


def find_learner(text: str) -> Learner:
    """From `module:function` or a built-in name, either after an optional `NAME=`."""
    name, _, given = text.rpartition("=")
    function = LEARNERS.get(given, given)
    if ":" not in function:
        raise InputError(
            f"unknown learner {given!r}; choose from {', '.join(LEARNERS)}, or give module:function"
        )
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        with redirect_stdout(sys.stderr):  # What it prints must not spoil --json.
            found = resolve_name(function)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the learner {function}: {type(error).__name__}: {error}") from error
    try:
        inspect.signature(found).bind(None, 0, 0)
    except (TypeError, ValueError):
        raise InputError(f"the learner {function} must be a function learn(env, steps, seed)") from None
    # A partial or a decorated function claims another module than the one that the user edits.
    modules = dict.fromkeys([inspect.getmodule(found), sys.modules[function.partition(":")[0]]])
    files = [Path(file) for own in modules if (file := getattr(own, "__file__", None))]
    return Learner(name or given, function, files_digest(files))


def play_rule(env: Any, steps: int, seed: int) -> Callable[..., Any]:
    """The task's own rule. It learns nothing, so it takes no step."""
    return rule_of(task_named(env.spec.name))


def read_outcome(folder: Path) -> Outcome | None:
    """None if there is none, or none that can be read. The trial then runs again."""
    try:
        return Outcome.model_validate_json((folder / SUMMARY_FILE).read_bytes())
    except (OSError, ValidationError):
        return None


def unfinished(trials: Sequence[Trial], out: Path) -> list[Path]:
    """Makes their folders ready. A trial that failed runs again, since its learner may have been mended."""
    folders = []
    for trial in trials:
        outcome = read_outcome(folder := trial.folder(out))
        if outcome is None or outcome.error:
            write_json(folder / TRIAL_FILE, trial.model_dump())
            (folder / SUMMARY_FILE).unlink(missing_ok=True)
            folders.append(folder)
    return folders


def record_failure(folder: Path, failure: Failure) -> None:
    """For a trial that could not say so itself, as when its process died."""
    outcome = Outcome(trial=_read_trial(folder), error=failure.message, traceback=failure.traceback or None)
    write_json(folder / SUMMARY_FILE, outcome.model_dump())


def carry_out(folder: Path, proceed: Callable[[], bool]) -> bool:
    """A worker's job. A killed benchmark may have left a process here, which may yet finish the trial."""
    with locked(folder, wait=proceed), suppress(Stopped):
        if read_outcome(folder) is None:
            write_json(folder / SUMMARY_FILE, run_trial(_read_trial(folder), proceed).model_dump())
    return (folder / SUMMARY_FILE).is_file()


def run_trial(trial: Trial, proceed: Callable[[], bool] = lambda: True) -> Outcome:
    if trial.version != VERSION:
        raise InputError(
            f"this worker has version {VERSION} of the suite, and the trial is of {trial.version}"
        )
    learn, env = resolve_name(trial.learner.function), make(trial.task)
    # So that a learner that forgets its seed repeats too.
    for seed in (random.seed, np.random.seed, env.action_space.seed):
        seed(trial.seed)
    env.reset(seed=trial.seed)
    start = time.process_time()
    fields: dict[str, Any]
    try:
        with counting(trial.steps, proceed) as budget:
            policy = learn(env, trial.steps, trial.seed)
        grade = evaluate(trial.task, policy, trial.seed)
        fields = {"score": grade.score, "exact": grade.exact, "split": grade.split}
    except (Exception, SystemExit) as error:
        fields = {"error": f"{type(error).__name__}: {error}"[:500], "traceback": traceback.format_exc()}
    return Outcome(trial=trial, curve=budget.curve(), seconds=time.process_time() - start, **fields)


def _read_trial(folder: Path) -> Trial:
    return Trial.model_validate_json((folder / TRIAL_FILE).read_bytes())
