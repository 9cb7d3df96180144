"""cell.json: how a sweep made a run's scenario, and which code has worked on the run."""

from functools import cache
from pathlib import Path

from pydantic import BaseModel, ValidationError

from ...errors import InputError
from ...files.atomic import write_json
from ...training.registry import agent_class, files_digest, own_code, source_files
from ...training.runs import FORMAT, Run, read_stored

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


def code_digest(run: Run) -> str:
    """Of the simulator, its shipped videos, and the user's own classes. A version number misses edits."""
    return _code_digest(run.settings.agent, "".join(own_code(run.scenario, run.settings.allocation).values()))


@cache
def _code_digest(agent: str, others: str) -> str:
    return files_digest(source_files(agent_class(agent)), _package_digest() + others)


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
    return files_digest(files)
