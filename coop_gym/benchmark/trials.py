"""A trial is one learner on one task with one seed. It has a folder, which the sweep's workers carry out."""

import hashlib
import json
import random
import re
import sys
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from importlib import import_module
from itertools import count
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError
from ..files.atomic import write_json
from ..studies.sweep.pool import Failure
from ..training.locks import locked
from ..training.runs import SUMMARY_FILE
from .budget import counting
from .grading import Grader, Split
from .isolation import FORKS, OutOfTime, run_apart
from .learners import (
    RULE,
    WITH_TORCH,
    WITHOUT_TORCH,
    Learner,
    Sources,
    as_text,
    described,
    loaded_sources,
    place_of,
)
from .marks import marks_of, stored_marks
from .suite import BUILT_IN, VERSION, BenchmarkTask, TaskMarks, load_suite

JOB = f"{__name__}:carry_out"
TRIAL_FILE = "trial.json"
FORMAT = 2  # of a summary. Format 1 has the sampled references of 0.3.0.


class OwnTask(BaseModel):
    """A task of a user's suite travels with its trials, since a worker may have neither file nor cache."""

    task: BenchmarkTask
    marks: TaskMarks
    digest: str


class Trial(BaseModel):
    version: int = VERSION
    learner: Learner
    task: str
    seed: int
    steps: int
    suite: str = "core"
    own: OwnTask | None = None
    time_limit: float | None = None  # in seconds

    @property
    def name(self) -> str:
        return f"{self.learner.name} on {self.task}, seed {self.seed}"

    def folder(self, out: Path) -> Path:
        """A learner's name can be any text, so a digest keeps apart those that look alike as a file's."""
        name, function, _ = self.learner
        digest = hashlib.sha256(json.dumps([name, function]).encode()).hexdigest()[:8]
        slug = re.sub(r"\W+", "-", name, flags=re.ASCII)[:40].strip("-")
        task = [self.suite] * (self.suite != "core") + [self.task] + ([self.own.digest] if self.own else [])
        return out / "trials" / f"{slug}-{digest}-v{self.version}-{'-'.join(task)}-{self.steps}-{self.seed}"


class Outcome(BaseModel):
    """What a trial's summary holds. One with an `error` has no score."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: int = FORMAT
    trial: Trial
    score: float | None = None
    exact: bool = False
    split: Split | None = None
    scores: list[tuple[int, float]] = []  # steps taken, and the score of the policy then
    curve: list[tuple[int, float]] = []  # steps taken, and the sum of their rewards
    seconds: float = 0.0  # of CPU time, for learning and grading
    error: str | None = None
    place: str | None = None  # the error's file and line
    traceback: str | None = None
    sources: Sources = {}


def trial_fields(task: BenchmarkTask) -> dict[str, Any]:
    """Those of a `Trial` that name its task."""
    own = None if task.suite in BUILT_IN else OwnTask(task=task, marks=marks_of(task), digest=task.digest())
    return {"suite": task.suite, "task": task.name, "own": own}


def play_rule(env: Any, steps: int, seed: int, grader: Any = None) -> Callable[..., Any]:
    """The task's own rule. It learns nothing, so it takes no step."""
    return grader.rule()


def read_outcome(folder: Path) -> Outcome | None:
    """None if there is none, or none that can be read. The trial then runs again."""
    try:
        outcome = Outcome.model_validate_json((folder / SUMMARY_FILE).read_bytes())
    except (OSError, ValidationError):
        return None
    return outcome if "format" in outcome.model_fields_set else _from_format_1(outcome)


def _from_format_1(outcome: Outcome) -> Outcome:
    """A sampled score is the rule's plus a lead over it, so it carries over to the corrected references."""
    now = stored_marks("core").get(outcome.trial.task)
    if outcome.score is not None:
        if now and now.released:
            rule_score, best_value = now.released
            outcome.score = now.rule_score + (outcome.score - rule_score) * best_value / now.best_values[0]
        outcome.scores = [(outcome.curve[-1][0], outcome.score)]
    return outcome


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
    error, lines = as_text(failure.message), as_text(failure.traceback) or None
    write_json(
        folder / SUMMARY_FILE, Outcome(trial=_read_trial(folder), error=error, traceback=lines).model_dump()
    )


def carry_out(folder: Path, proceed: Callable[[], bool]) -> bool:
    """A worker's job. A killed benchmark may have left a process here, which may yet finish the trial."""
    finished = (folder / SUMMARY_FILE).is_file
    with locked(folder, wait=proceed):
        if not finished():
            _warm_up(trial := _read_trial(folder))
            if cause := run_apart(partial(_run_in, folder), trial.name, finished, proceed, trial.time_limit):
                record_failure(folder, Failure(cause))
    return finished()


def run_trial(outcome: Outcome, learn: Callable[..., Any] | None = None) -> Outcome:
    """Runs its trial in this process, and fills it in. After an error, it holds what came before.

    `learn` stands in for the trial's own function.
    """
    trial = outcome.trial
    grader = _grader(trial)
    env = grader.task.env(counted=True)
    _import_torch(trial.learner)
    _seed_libraries(trial.seed)  # for what the learner's module draws on import
    learn = learn or resolve_name(trial.learner.function)
    learn = partial(learn, grader=grader) if trial.learner.function == RULE else learn
    _seed_libraries(trial.seed)
    env.action_space.seed(trial.seed)
    env.reset(seed=trial.seed)
    start = time.process_time()
    with counting(trial.steps) as budget:  # also while grading, since a policy may step an environment
        try:
            for policy in _policies(learn(env, trial.steps, trial.seed)):
                grade = grader.grade(policy, trial.seed)  # now, since later steps may change it
                outcome.scores.append((budget.used, grade.score))
        finally:
            outcome.curve, outcome.seconds = budget.curve(), time.process_time() - start
    outcome.score, outcome.exact, outcome.split = grade.score, grade.exact, grade.split
    return outcome


def _policies(learned: Any) -> Iterator[Any]:
    """What `learn` returned, or each policy that it yields and then any that it returns. At least one."""
    if not isinstance(learned, Generator):
        yield learned
        return
    for yielded in count():
        try:
            policy = next(learned)
        except StopIteration as end:
            if end.value is not None or not yielded:
                yield end.value
            return
        yield policy


def _run_in(folder: Path) -> None:
    """In the trial's own process."""
    outcome, start = Outcome(trial=_read_trial(folder)), time.time()
    try:
        run_trial(outcome)
    except BaseException as error:
        outcome.error = str(error) if isinstance(error, OutOfTime) else described(error)
        outcome.place, outcome.traceback = place_of(error), as_text(traceback.format_exc())
    outcome.sources = loaded_sources(outcome.trial.learner.function, start)
    write_json(folder / SUMMARY_FILE, outcome.model_dump())


def _seed_libraries(seed: int) -> None:
    """So that a learner that forgets its seed repeats too."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _import_torch(learner: Learner) -> None:
    """Ahead of the learner, which may import it only once it runs, too late to be seeded."""
    if learner.function not in WITHOUT_TORCH.values():
        with suppress(ImportError):
            import_module("torch")


def _warm_up(trial: Trial) -> None:
    """Does in the worker what each of its forks would do again. None of it is the learner's code."""
    if FORKS:
        _import_torch(trial.learner)
        _seed_libraries(trial.seed)  # The first seeding of torch imports much more.
        if trial.learner.function in WITH_TORCH.values():
            import_module("torch._dynamo")  # which an optimiser imports, in seconds
        _grader(trial).warm_up(trial.seed)


def _grader(trial: Trial) -> Grader:
    if trial.version != VERSION:
        raise InputError(
            f"this worker has version {VERSION} of the suite, and the trial is of {trial.version}"
        )
    return _kept_grader(trial.suite, trial.task, trial.own and trial.own.model_dump_json())


@lru_cache(maxsize=12)
def _kept_grader(suite: str, name: str, own: str | None) -> Grader:
    if own:
        given = OwnTask.model_validate_json(own)
        return Grader(given.task, given.marks)
    return Grader(task := load_suite(suite).task(name), marks_of(task))


def _read_trial(folder: Path) -> Trial:
    return Trial.model_validate_json((folder / TRIAL_FILE).read_bytes())
