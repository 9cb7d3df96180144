"""cell.json: how a sweep made a run's scenario, and which code has worked on the run."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel, ValidationError

from ...errors import InputError
from ...files.atomic import write_json
from ...training.agent import Agent
from ...training.registry import agent_class
from ...training.runs import FORMAT, read_stored

CELL_FILE = "cell.json"
_PACKAGE = Path(__file__).parents[2]


class Provenance(BaseModel):
    scenario: str  # as the user wrote it
    changes: dict[str, int | float | str] = {}
    code: list[str] = []  # each `code_digest` that has trained it

    @property
    def settings(self) -> list[str]:
        return [f"{name}={value}" for name, value in self.changes.items()]

    @property
    def label(self) -> str:
        return " ".join([self.scenario, *self.settings])

    def save(self, folder: Path) -> None:
        write_json(folder / CELL_FILE, {"format": FORMAT, **self.model_dump()})


def read_provenance(folder: Path) -> Provenance | None:
    """None for a run that no sweep made."""
    if not (folder / CELL_FILE).is_file():
        return None
    try:
        return Provenance.model_validate(read_stored(folder / CELL_FILE))
    except ValidationError:
        raise InputError(f"{folder / CELL_FILE} is damaged") from None


@cache
def code_digest(agent: str) -> str:
    """Of the simulator, its shipped videos and the agent's own modules. A version number misses edits."""
    return _digest(_source_files(agent_class(agent)), _package_digest())


@cache
def _package_digest() -> str:
    """Once for each process, which goes on running the code that it first loaded."""
    # A wheel holds the agents inside the package and a checkout does not, yet both must agree.
    skipped = ("agents", "baselines", "cli", "sweep")
    files = [
        path
        for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.npz")], key=Path.as_posix)
        if not any(part in skipped or part.startswith("compare") for part in path.relative_to(_PACKAGE).parts)
    ]
    return _digest(files)


def _source_files(kind: type) -> list[Path]:
    """The modules of the agent's classes, and those that they import from their own folders."""
    bases = [base for base in kind.__mro__ if issubclass(base, Agent) and base.__module__ != Agent.__module__]
    waiting = [sys.modules[base.__module__] for base in bases]
    found: dict[str, Path] = {}
    while waiting:
        module = waiting.pop()
        if module.__name__ not in found and (file := _file_of(module)):
            found[module.__name__] = file
            used = filter(None, map(inspect.getmodule, list(vars(module).values())))
            waiting += [other for other in used if (path := _file_of(other)) and path.parent == file.parent]
    return [found[name] for name in sorted(found)]


def _file_of(module: ModuleType) -> Path | None:
    return Path(file) if (file := getattr(module, "__file__", None)) else None


def _digest(files: Iterable[Path], start: str = "") -> str:
    digest = hashlib.sha256(start.encode())
    for path in filter(Path.is_file, files):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
