"""A run's folder: what it was asked to do, and on which scenario.

run.json        the settings
scenario.toml   the resolved scenario, with the user's own profiles and link traces beside it
checkpoint.npz  the policy, and all that --resume needs
summary.json    the results; present only once the run has finished
evaluation.json what `evaluate` has added to the summary of an earlier release
learned/, optimal/ or mpc/, myopic/, hparams/    TensorBoard events

recording.py says how the folder of an outside learner differs.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError
from ..files.atomic import write_bytes, write_json
from ..files.output import check_output_folder
from ..scenario import SCENARIO_FILE, Scenario, differences, load_scenario, scenario_files
from .agent_names import FORMAT_2_OPTIONS
from .locks import LOCK_FILE, locked
from .options import Options, option_text, resolve_options
from .summary import AloneSummary, Labels, Summary, default_episodes

FORMAT = 1  # of checkpoint.npz and summary.json
SETTINGS_FORMAT = 3  # of run.json. Format 2 has no episodes, and format 1 no options either.
SETTINGS_FILE, CHECKPOINT_FILE, SUMMARY_FILE = "run.json", "checkpoint.npz", "summary.json"
EVALUATION_FILE = "evaluation.json"
RUNS = Path("runs")
FIRST_RELEASE = "0.1.0"  # stands for the code of a run of format 1
OUTSIDE = "outside"  # the `learn_under` of a run that `Record` wrote


class RunSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    agent: str = "qlearning"
    scenario: str  # a label, and the source to fall back on if the run died before copying it
    seed: int = Field(default=0, ge=0)
    steps: int | None = Field(default=None, ge=1)  # None is the agent's default
    episodes: int | None = None  # of each simulated figure. None keeps the number of formats 1 and 2.
    baselines: bool = True  # whether the references' networks, the tight bound and the pictures are made
    price: float | None = None  # None lets the AP find it
    allocation: str = "proportional"
    learn_under: str = "price"
    options: Options | None = {}  # None in a run of format 1, which gets the agent's `released_options`
    agent_code: list[str] = []  # the digest of each version of the agent that has trained it
    allocation_code: list[str] = []  # the same for an allocation rule of one's own
    fading_code: list[str] = []  # and for a fading process of one's own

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
        """The run's scenario is read back from the folder, so that it uses its own copy of each file."""
        _check_unused(folder)
        if settings.episodes is None and settings.learn_under != OUTSIDE:
            settings = settings.model_copy(update={"episodes": default_episodes(len(scenario.users))})
        run, files = cls(folder, settings, scenario), scenario_files(scenario)
        run.save_settings()
        return run.with_files(files)

    @classmethod
    def open(cls, folder: Path, outside: bool = False) -> "Run":
        """Unless `outside`, it must have an agent to resume or to play."""
        content = read_stored(folder / SETTINGS_FILE)
        if content.get("learn_under") == OUTSIDE and not outside:
            raise InputError(f"{folder} was written by Record, so it holds no policy; `compare` reads it")
        if (version := content.pop("format")) == 1:
            content |= {"options": None, "agent_code": [FIRST_RELEASE]}
        try:
            settings = RunSettings(**content)
        except ValidationError as error:
            raise InputError(f"{folder / SETTINGS_FILE} is damaged: {error.errors()[0]['loc'][0]}") from None
        if version == 2 and settings.options is not None and settings.learn_under != OUTSIDE:
            options = settings.options | FORMAT_2_OPTIONS.get(settings.agent, {})
            settings = settings.model_copy(update={"options": options})
        begun = (folder / SCENARIO_FILE).exists() or (folder / CHECKPOINT_FILE).exists()
        return cls(folder, settings, load_scenario(folder / SCENARIO_FILE if begun else settings.scenario))

    def with_files(self, files: Mapping[str, bytes]) -> "Run":
        """Write a scenario's files into the folder, and use them."""
        for name, data in files.items():
            write_bytes(self.folder / name, data)
        return replace(self, scenario=load_scenario(self.folder / SCENARIO_FILE))

    def with_settings(self, **changes: Any) -> "Run":
        return replace(self, settings=self.settings.model_copy(update=changes))

    def resumed(self, flags: dict[str, Any], scenario: Scenario | None) -> "Run":
        """This run, checked against the flags given again. Only `steps` and `episodes` may change."""
        changed = differences(self.scenario, scenario) if scenario else []
        for name, value in flags.items():
            if name in ("steps", "episodes", "scenario", "options"):
                continue
            if value != (stored := getattr(self.settings, name)):
                shown = "adaptive" if stored is None else stored
                changed.append(f"--{name.replace('_', '-')}: {shown} against {value}")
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
        return self.with_settings(**{name: flags[name] for name in ("steps", "episodes") if name in flags})

    @property
    def labels(self) -> dict[str, Any]:
        """What a summary says of its run."""
        return {"format": FORMAT} | self.settings.model_dump(
            include={"agent", "scenario", "seed", "learn_under"}
        )

    def changed_code(self, code: Mapping[str, str]) -> list[str]:
        """A warning for each part of `own_code` that is not as it was in this run."""
        return [
            f"the code of the {part} has changed since this run"
            for part, digest in code.items()
            if (stored := getattr(self.settings, f"{part}_code")) and digest not in stored
        ]

    def save_summary(self, summary: Labels) -> None:
        write_json(self.folder / SUMMARY_FILE, summary.as_json())

    def save_settings(self) -> None:
        write_json(self.folder / SETTINGS_FILE, {"format": SETTINGS_FORMAT, **self.settings.model_dump()})


@contextmanager
def claimed(folder: Path, settings: RunSettings, scenario: Scenario) -> Iterator[Run]:
    """A new run, locked before anything is written. If it fails before it has begun, it is removed."""
    check_output_folder(folder)
    _check_unused(folder)  # so that no lock is left among someone's files
    with locked(folder):
        _check_unused(folder)
        written = [SETTINGS_FILE, *scenario_files(scenario), LOCK_FILE]
        try:
            yield Run.create(folder, settings, scenario)
        except Exception:
            if all(path.name in written for path in folder.iterdir()):
                with suppress(OSError):  # It may be the working directory.
                    for name in written:
                        (folder / name).unlink(missing_ok=True)
                    folder.rmdir()
            raise


@contextmanager
def reopened(folder: Path, wait: Callable[[], bool] = lambda: False) -> Iterator[Run]:
    """A stored run, locked before it is read."""
    read_stored(folder / SETTINGS_FILE)  # Another program's folder gets no lock.
    with locked(folder, wait):
        run = Run.open(folder)
        yield run if (folder / SCENARIO_FILE).exists() else run.with_files(scenario_files(run.scenario))


def is_unused(folder: Path) -> bool:
    return not folder.exists() or (folder.is_dir() and all(map(_is_leftover, folder.iterdir())))


def _check_unused(folder: Path) -> None:
    if not is_unused(folder):
        advice = ", or add --resume to continue it" * is_run(folder)
        raise InputError(f"{folder} already exists; choose another --out{advice}")


def _is_leftover(path: Path) -> bool:
    return path.name == LOCK_FILE or path.name.startswith(".partial-")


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
        stored = read_stored(path)
        if agent in (None, stored.get("agent")) and stored.get("learn_under") != OUTSIDE:
            return path.parent
    raise InputError(f"there is no run under {RUNS}/ to resume; name its folder with --out")


def load_summary(folder: Path) -> Summary | AloneSummary:
    """The second kind is that of a `Record` around one user."""
    content = read_summary(folder)
    alone = content.get("learn_under") == OUTSIDE and "network" not in content
    try:
        return (
            AloneSummary.model_validate(content)
            if alone
            else Summary.model_validate({"curve": None} | content)
        )
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{folder / SUMMARY_FILE} is damaged at {field}") from None


def lacks_figures(summary: dict[str, Any]) -> bool:
    """Whether an earlier release wrote the summary of this run of `train`. Today's all have this key."""
    return "allocation_digest" not in summary and summary.get("learn_under") != OUTSIDE


def read_summary(folder: Path) -> dict[str, Any]:
    """With the figures that `evaluate` has added to an older one."""
    summary = read_stored(folder / SUMMARY_FILE)
    if lacks_figures(summary) and (folder / EVALUATION_FILE).is_file():
        with suppress(InputError):  # If it is damaged, the run just needs evaluating again.
            added = read_stored(folder / EVALUATION_FILE)
            if added.get("steps") == summary.get("steps"):
                summary |= {key: value for key, value in added.items() if key != "options"}
    return summary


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
