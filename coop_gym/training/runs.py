"""A run's folder: what it was asked to do, and on which scenario.

run.json        the settings
scenario.toml   the resolved scenario, with any profile of the user's own beside it
checkpoint.npz  the policy, and all that --resume needs
summary.json    the results; present only once the run has finished
learned/, optimal/, myopic/    TensorBoard events
"""

import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError
from ..files.atomic import write_json
from ..scenario import SCENARIO_FILE, Scenario, differences, load_scenario, save_scenario
from .options import Options, option_text, resolve_options

FORMAT = 1  # of checkpoint.npz and summary.json
SETTINGS_FORMAT = 2  # of run.json. Format 1 has no options.
SETTINGS_FILE, CHECKPOINT_FILE, SUMMARY_FILE = "run.json", "checkpoint.npz", "summary.json"
RUNS = Path("runs")


class RunSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    agent: str = "qlearning"
    scenario: str  # a label, and the source to fall back on if the run died before copying it
    seed: int = Field(0, ge=0)
    steps: int | None = Field(None, ge=1)  # None is the agent's default
    price: float | None = None  # None lets the AP find it
    allocation: str = "proportional"
    options: Options | None = {}  # None in a run of format 1, which gets the agent's `released_options`

    def resolved(self) -> "RunSettings":
        """With the agent's defaults written out, so that a later change to them leaves this run alone."""
        options = resolve_options(self.agent, self.options)
        return self if self.options is None else self.model_copy(update={"options": options})


@dataclass(frozen=True)
class Run:
    folder: Path
    settings: RunSettings
    scenario: Scenario

    @classmethod
    def create(cls, folder: Path, settings: RunSettings, scenario: Scenario) -> "Run":
        if folder.exists() and (not folder.is_dir() or _holds_files(folder)):
            raise InputError(f"{folder} already exists; choose another --out, or add --resume to continue it")
        run = cls(folder, settings, scenario)
        run.save_settings()
        save_scenario(scenario, folder)
        return run

    @classmethod
    def open(cls, folder: Path) -> "Run":
        content = read_stored(folder / SETTINGS_FILE)
        if content.pop("format") == 1:
            content["options"] = None
        try:
            settings = RunSettings(**content)
        except ValidationError as error:
            raise InputError(f"{folder / SETTINGS_FILE} is damaged: {error.errors()[0]['loc'][0]}") from None
        if not (folder / SCENARIO_FILE).exists() and not (folder / CHECKPOINT_FILE).exists():
            save_scenario(load_scenario(settings.scenario), folder)
        return cls(folder, settings, load_scenario(folder / SCENARIO_FILE))

    def resumed(self, flags: dict[str, Any], scenario: Scenario | None) -> "Run":
        """This run, checked against the flags given again. Only `steps` may change."""
        changed = differences(self.scenario, scenario) if scenario else []
        for name, value in flags.items():
            if name in ("steps", "scenario", "options"):
                continue
            if value != (stored := getattr(self.settings, name)):
                changed.append(f"--{name}: {'adaptive' if stored is None else stored} against {value}")
        if flags.get("options") and not changed:
            before = resolve_options(self.settings.agent, self.settings.options)
            changed = [
                f"--option {name}: {option_text(before.get(name, 'its default'))} against {option_text(new)}"
                for name, new in resolve_options(self.settings.agent, before | flags["options"]).items()
                if name not in before or before[name] != new
            ]
        if changed:
            more = f"; and {len(changed) - 5} more" if len(changed) > 5 else ""
            raise InputError(
                f"cannot resume {self.folder}, which was run with {'; '.join(changed[:5])}{more}"
            )
        steps = flags.get("steps", self.settings.steps)
        return Run(self.folder, self.settings.model_copy(update={"steps": steps}), self.scenario)

    def save_settings(self) -> None:
        content = {"format": SETTINGS_FORMAT, **self.settings.model_dump()}
        if self.settings.options is None:
            content = {"format": 1, **self.settings.model_dump(exclude={"options"})}
        write_json(self.folder / SETTINGS_FILE, content)

    def discard(self) -> None:
        """Remove a run that `create` has just made, and that could not start."""
        for path in self.folder.iterdir():
            path.unlink()
        with suppress(OSError):  # It may be the working directory.
            self.folder.rmdir()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps a second process from training in this folder. A kill releases it."""
        if sys.platform == "win32":
            yield
            return
        import fcntl

        handle = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another process is training in {self.folder}") from None
            except OSError:  # Some network file systems have no locks.
                pass
            yield
        finally:
            os.close(handle)


def _holds_files(folder: Path) -> bool:
    return any(not path.name.startswith(".partial-") for path in folder.iterdir())


def is_run(folder: Path) -> bool:
    return (folder / SETTINGS_FILE).is_file()


def new_folder(settings: RunSettings) -> Path:
    """Claim a folder under runs/ that no other run has."""
    name = re.sub(r"[^\w.-]", "_", f"{settings.agent}-{Path(settings.scenario).stem}-seed{settings.seed}")
    for number in count(1):
        folder = RUNS / (name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder


def latest_run(agent: str | None) -> Path:
    """The run under runs/ that was started last, by `agent` if given."""
    for path in sorted(RUNS.glob(f"*/{SETTINGS_FILE}"), key=lambda path: -path.stat().st_mtime_ns):
        if agent in (None, read_stored(path).get("agent")):
            return path.parent
    raise InputError(f"there is no run under {RUNS}/ to resume; name its folder with --out")


def read_stored(path: Path) -> dict[str, Any]:
    """One of a run's JSON files."""
    try:
        content = json.loads(path.read_bytes())
        newer = content["format"] > (SETTINGS_FORMAT if path.name == SETTINGS_FILE else FORMAT)
    except (FileNotFoundError, NotADirectoryError):
        state = "has not finished" if is_run(path.parent) else "is not a run's folder"
        raise InputError(f"{path.parent} {state}: it has no {path.name}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or was not written by coop-gym") from None
    if newer:
        raise InputError(f"{path} has format {content['format']}; upgrade coop-gym to read it")
    return content
