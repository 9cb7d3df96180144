"""The run folder of an outside learner, which `Record` writes. It has no checkpoint.

scenario-1/, ...         each further scenario that the learner was evaluated on
summary.json             written again by each evaluation
learned/, evaluated/     TensorBoard events: what the learner played, and what `evaluate` found
"""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..files.output import check_output_folder
from ..scenario import DEFAULT_PRESET, Scenario
from ..scenario.store import save_scenario
from .events import EventLog
from .runs import OUTSIDE, RunSettings, claimed, is_unused
from .summary import Labels

POINT_GROWTH = 20  # A point covers whole episodes, and at least 1/20 of the slots before it.
_NUMBERED = re.compile(r"(.*?)(?:[-_ .]*(seed)[-_= ]?|[-_ ]|^)(\d+)", re.IGNORECASE)


def scenario_folder(run: Path, number: int) -> Path:
    return run / f"scenario-{number}" if number else run


class Recording:
    """The folder of the environment `base`. It holds the folder's lock until it is closed."""

    def __init__(self, folder: Path, name: str | None, base: Any) -> None:
        check_output_folder(folder, flag="the folder")
        if not is_unused(folder):
            raise InputError(
                f"{folder} is in use. Give each run a folder of its own, and record many copies by wrapping "
                "the vector environment from gymnasium.make_vec"
            )
        folder = folder.absolute()  # The program may change its directory.
        self._name, self.scenarios = name, named_scenarios(base)
        (agent, seed), (label, scenario) = _identity(folder, name, None), self.scenarios[0]
        settings = RunSettings(agent=agent, scenario=label, seed=seed, learn_under=OUTSIDE)
        self._lock = ExitStack()
        self._run = self._lock.enter_context(claimed(folder, settings, scenario))
        self.line = cache(lambda name: EventLog(folder / name))
        self._seeded, self._started = False, time.monotonic()

    def close(self) -> None:
        self._lock.close()

    def note_seed(self, seed: int) -> None:
        """The first seed tells this run from the learner's others."""
        if not self._seeded:
            agent, seed = _identity(self._run.folder, self._name, seed)
            self._seeded = True
            self.note(agent=agent, seed=seed)

    def note(self, **settings: Any) -> None:
        self._run = self._run.with_settings(**settings)
        self._run.save_settings()

    @contextmanager
    def paused(self) -> Iterator[float]:
        """Yields the seconds of training so far, and stops that clock."""
        seconds = time.monotonic() - self._started
        yield seconds
        self._started = time.monotonic() - seconds

    def write(self, kind: type[Labels], **figures: Any) -> None:
        self._run.save_summary(kind(**self._run.labels, **figures))

    def number(self, label: str, scenario: Scenario) -> int:
        """The scenario's place among the run's, with its files stored."""
        known = [own for _, own in self.scenarios]
        number = known.index(scenario) if scenario in known else len(known)
        if number == len(known):
            self.scenarios.append((label, scenario))
        if not (folder := scenario_folder(self._run.folder, number)).exists():
            save_scenario(scenario, folder)
        return number


class Watch(NamedTuple):
    look: Callable[[], Any]
    every: int
    due: int  # slots


class Recorder:
    """Measures an environment as it is played, and logs to a `Recording` if it has one."""

    slots: Any  # played so far, over all copies
    recording: Recording | None = None
    watch: Watch | None = None
    _due = 1  # the slots at which the training curve gets its next point

    def __getstate__(self) -> dict[str, Any]:
        """A copy measures, but only the original writes the run."""
        return vars(self) | {"recording": None, "watch": None}

    def start(self, recording: Recording) -> None:
        self.recording = recording

    def close(self) -> None:
        if self.recording:
            self._due = 0
            self._between_episodes()
            self.recording.close()
            self.recording = self.watch = None

    def look_if_due(self) -> None:
        if self.watch and self.slots >= self.watch.due:
            look, every, due = self.watch
            self.watch = Watch(look, every, self.slots + every - (self.slots - due) % every)
            look()

    def _between_episodes(self) -> None:
        raise NotImplementedError


def extended(curve: list[dict], slots: int, seconds: float, point: dict) -> list[dict]:
    """The curve with a new last point, in place of any other at those slots."""
    return [*(own for own in curve if own["slots"] < slots), {"slots": slots, "seconds": seconds, **point}]


def named_scenarios(base: Any) -> list[tuple[str, Scenario]]:
    """An environment's scenarios, each with the name or path that it was given by."""
    if hasattr(base, "shared"):
        scenarios, listed = base.shared.scenarios, base.shared.given
    else:
        scenarios, listed = [base.scenario], [base.spec and base.spec.kwargs.get("scenario", DEFAULT_PRESET)]
    names = [str(own) if isinstance(own, str | os.PathLike) else "unnamed" for own in listed]
    return list(zip(names, scenarios, strict=True))


def _identity(folder: Path, name: str | None, seed: int | None) -> tuple[str, int]:
    """The learner's name and the run's seed. Both `ppo-seed3` and `ppo/3` are seed 3 of `ppo`.

    A bare number that is not the environment's seed stays in the name: `dqn-64` may be a network's width.
    """
    stem = folder.name
    found = _NUMBERED.fullmatch(stem)
    if found and (found[2] or seed == int(found[3]) or (seed is None and not found[1])):
        stem, seed = found[1] or folder.parent.name, int(found[3])
    return name or stem, seed or 0
