"""Suites and their tasks, read from TOML files.

A change to a built-in task, its budget, its rule or the grading is a new VERSION.
"""

import hashlib
import json
import os
import re
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec
from pydantic import BaseModel

from ..envs import EPISODE_SLOTS
from ..errors import InputError
from ..files.toml import read_toml, take_format
from ..scenario import load_scenario, preset_names, scenario_files
from ..scenario.messages import suggestion
from ..scenario.paths import anchor, is_bare, locate

VERSION = 1
DIGITS = 9  # of a stored figure
MAX_STEPS = 10**8  # A trial keeps the reward of each.
MAX_DISCOUNT = 0.99
FOLDER = Path(__file__).with_name("suites")
BUILT_IN = ("core", "video")
_SUITE_KEYS = ("format", "name", "steps", "tasks")
_TASK_KEYS = ("name", "ability", "scenario", "test")
_USER_ARGUMENTS = ("user", "price", "channel", "replay", "time", "observation", "max_frames", "max_packets")
_NETWORK_ARGUMENTS = ("allocation", "channel", "replay", "time")

SuiteName = str | os.PathLike[str]


class TaskMarks(BaseModel):
    """The figures of a task's rule and of its best policy. Values and rewards are in the reward's unit."""

    rule: dict[str, Any]  # the arguments of `SimpleRule`
    rule_score: float
    best_values: list[float]  # the discounted return on each test problem
    rule_reward: float  # the mean for a step of a training episode
    best_reward: float
    against: str  # "optimum", or else the name of the best known plan
    solved: bool  # whether a policy's score can be exact
    # Standard errors, in units of the score. They are 0 for an exact figure.
    rule_score_error: float = 0.0
    best_value_error: float = 0.0
    released: tuple[float, float] | None = None  # 0.3.0's rule score and best value, if since corrected


class BenchmarkTask(BaseModel):
    suite: str
    name: str
    ability: str
    source: str  # the scenario, as the suite's file gives it
    training: list[dict[str, Any]]  # scenarios, of which each episode draws one
    unseen: list[dict[str, Any]]  # to test on in their place, if there are any
    options: dict[str, Any]  # of the environment

    @property
    def tests(self) -> list[dict[str, Any]]:
        return self.unseen or self.training

    @property
    def discrete(self) -> bool:
        """Whether it is one user's task. The others have one controller for a cell."""
        return "allocation" not in self.options

    def digest(self) -> str:
        """Of the problem that it poses, with the contents of every file that its scenarios name."""
        digest = hashlib.sha256(
            json.dumps([VERSION, len(self.unseen), self.options], sort_keys=True).encode()
        )
        for scenario in self.training + self.unseen:
            for content in scenario_files(load_scenario(scenario)).values():
                digest.update(content)
        return digest.hexdigest()[:12]

    def env(
        self, scenario: dict[str, Any] | None = None, copies: int | None = None, counted: bool = False
    ) -> Any:
        """For training, or for one `scenario`. The steps of a `counted` one spend a trial's budget."""
        scenarios = scenario or (self.training if len(self.training) > 1 else self.training[0])
        arguments: Any = deepcopy({"scenario": scenarios, **self.options})  # A learner may change them.
        spec: Any = "CoopGym/VideoUserPriority-v1" if self.discrete else "CoopGym/Network-v1"
        if counted:
            kind = f"{__package__}.budget:{'User' if self.discrete else 'Network'}"
            spec = EnvSpec(
                f"CoopGymBenchmark/{self.name}-v{VERSION}",
                f"{kind}Env",
                vector_entry_point=f"{kind}VectorEnv",
                max_episode_steps=EPISODE_SLOTS,
                kwargs=arguments,
            )
        if copies is None:
            return gymnasium.make(spec, **arguments)
        if not counted:  # The grading chooses its episodes' length.
            arguments["max_episode_steps"] = -1
        return gymnasium.make_vec(spec, copies, **arguments)


class Suite(NamedTuple):
    name: str
    steps: int  # the standard budget of each task
    tasks: dict[str, BenchmarkTask]

    def task(self, name: str) -> BenchmarkTask:
        if not isinstance(name, str) or name not in self.tasks:
            raise InputError(f"unknown task {name!r}; choose from {', '.join(self.tasks)}")
        return self.tasks[name]


def load_suite(suite: SuiteName = "core") -> Suite:
    """A built-in suite by name, or a TOML file by path."""
    if not isinstance(suite, str | os.PathLike):
        raise InputError(f"a suite is {', '.join(BUILT_IN)} or a file's path, not {suite!r:.80}")
    if suite in BUILT_IN:
        return _built_in(suite)
    if is_bare(suite) and not os.path.isfile(suite):
        raise InputError(f"unknown suite {suite!r}; choose from {', '.join(BUILT_IN)}, or give a TOML file")
    own = _read(Path(suite))
    if own.name in BUILT_IN and own != _built_in(own.name):
        raise InputError(f"{suite}: {own.name!r} is the name of a built-in suite; give yours another")
    return own


def make(name: str, copies: int | None = None, *, suite: SuiteName = "core") -> Any:
    """A task's training environment, or a native vector of so many `copies`.

    `suite` is "core", "video" or a file. The standard budget of a task of "core" is `STEPS` steps.

    >>> from coop_gym import benchmark
    >>> benchmark.make("deadlines").action_space, benchmark.make("errors", suite="video").action_space
    (Discrete(7), Discrete(45))
    """
    return load_suite(suite).task(name).env(copies=copies, counted=True)


@cache
def _built_in(name: str) -> Suite:
    return _read(FOLDER / f"{name}.toml")


def _read(path: Path) -> Suite:
    content = read_toml(path, _SUITE_KEYS)
    try:
        take_format(content, 1)
        _check_keys(content, _SUITE_KEYS)
        name, steps, listed = _name(content), content.get("steps"), content.get("tasks")
        if type(steps) is not int or not 1 <= steps <= MAX_STEPS:
            raise InputError(f"steps must be a whole number from 1 to {MAX_STEPS:,}, not {steps!r:.80}")
        if not (listed and isinstance(listed, list) and all(isinstance(own, dict) for own in listed)):
            raise InputError("a suite needs at least one [[tasks]] table")
        tasks: dict[str, BenchmarkTask] = {}
        for place, table in enumerate(listed):
            try:
                task = _task(name, table, path.parent)
            except InputError as error:
                raise InputError(f"tasks[{place}]: {error}") from None
            if task.name.lower() in map(str.lower, tasks):
                raise InputError(f"two tasks have the name {task.name!r}")
            tasks[task.name] = task
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Suite(name, steps, tasks)


def _task(suite: str, table: dict[str, Any], folder: Path) -> BenchmarkTask:
    _check_keys(table, _TASK_KEYS + (_NETWORK_ARGUMENTS if "allocation" in table else _USER_ARGUMENTS))
    name = _name(table)
    training, unseen = (_scenarios(table.get(key, []), folder) for key in ("scenario", "test"))
    options = {key: value for key, value in table.items() if key not in _TASK_KEYS}
    if not training:
        raise InputError("a task needs a scenario: a preset, a file, a table, or a list of those")
    if len(training + unseen) > 1 and options.get("observation") != "portable":
        raise InputError('a task with several scenarios needs observation = "portable", which suits them all')
    if max(own["discount"] for own in training + unseen) > MAX_DISCOUNT:
        raise InputError(
            f"a task's discount can be at most {MAX_DISCOUNT}, or its test episodes grow too long"
        )
    if options.get("user") == "any":
        raise InputError("a task has one user, whose rule is tuned; give each user a task of its own")
    if options.get("allocation", "auction") not in ("proportional", "auction"):
        raise InputError('allocation must be "proportional" or "auction", for which a best plan is known')
    for key, value in options.items():
        if not isinstance(value, str | int | float):
            raise InputError(f"{key} must be a number, text, true or false, not {value!r:.80}")
    ability, given = str(table.get("ability", "")), table["scenario"]
    source = (
        given if isinstance(given, str) else "a table" if len(training) == 1 else f"{len(training)} scenarios"
    )
    source += f", tested on {len(unseen)} more" * bool(unseen)
    return BenchmarkTask(
        suite=suite,
        name=name,
        ability=ability,
        source=source,
        training=training,
        unseen=unseen,
        options=options,
    )


def _scenarios(given: Any, folder: Path) -> list[dict[str, Any]]:
    """As plain data, with paths taken from the suite's folder."""

    def located(name: Any) -> Any:
        if not isinstance(name, str) or name.strip().lower() in preset_names():
            return name
        return name if is_bare(name) and not (folder / name).is_file() else str(locate(name, folder))

    scenarios = []
    for own in given if isinstance(given, list) else [given]:
        if isinstance(own, dict):
            anchor(own, folder)
            own |= {"base": located(own["base"])} if "base" in own else {}
        scenarios.append(load_scenario(located(own)).to_dict())
    return scenarios


def _name(table: dict[str, Any]) -> str:
    """It is a part of folders' names, and of an environment's id."""
    name = table.get("name")
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]{0,39}", name, re.ASCII)):
        raise InputError(
            f"name must be 1 to 40 letters, digits, dots, dashes or underscores, not {name!r:.80}"
        )
    return name


def _check_keys(table: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{key}: unknown key; {suggestion(key, known)}")
