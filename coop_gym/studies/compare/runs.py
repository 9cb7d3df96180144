"""Finding finished runs, and reading the figures that are compared."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...errors import InputError
from ...scenario import SCENARIO_FILE, Scenario, scenario_files
from ...training.runs import SUMMARY_FILE, is_run, read_stored


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _User(_Stored):
    score: float | None
    myopic_score: float | None
    psnr_db: float | None


class _Network(_Stored):
    total: float = Field(alias="return")
    myopic_return: float
    vi_return: float | None


class Point(_Stored):
    slots: int
    seconds: float
    total: float = Field(alias="return")
    scores: list[float | None]


class Results(_Stored):
    """The part of summary.json that a comparison uses."""

    agent: str
    seed: int
    steps: int
    seconds: float
    allocation: str
    price: float
    optimal_price: float | None
    bound: float | None
    unscored: str | None
    network: _Network
    users: list[_User] = Field(min_length=1)
    curve: list[Point] = Field(min_length=1)

    def figures(self) -> dict[str, float | None]:
        """One number for each, or None where it is not defined."""
        scores = self._scored(user.score for user in self.users)
        myopic = self._scored(user.myopic_score for user in self.users)
        psnr = [user.psnr_db for user in self.users if user.psnr_db is not None]
        network = self.network
        return {
            "score": fmean(scores) if scores else None,
            "myopic_score": fmean(myopic) if myopic else None,
            "worst_score": min(scores, default=None),
            "myopic_worst_score": min(myopic, default=None),
            "return": network.total,
            "myopic_return": network.myopic_return,
            "return_over_bound": network.total / self.bound if self.bound else None,
            "myopic_return_over_bound": network.myopic_return / self.bound if self.bound else None,
            "psnr_db": fmean(psnr) if len(psnr) == len(self.users) else None,
            "price": self.price,
            "seconds": self.seconds if self.steps else None,  # A planner's solving is not timed.
        }

    def score_at(self, point: Point) -> float | None:
        scores = self._scored(point.scores)
        return fmean(scores) if scores else None

    def _scored(self, scores: Iterable[float | None]) -> list[float]:
        """Users whose optimum is to stay idle are left out. Users too large to solve cannot be."""
        return [] if self.unscored else [score for score in scores if score is not None]


def read_results(folder: Path) -> Results:
    try:
        return Results.model_validate(read_stored(folder / SUMMARY_FILE))
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{folder / SUMMARY_FILE} is damaged at {field}") from None


def scenario_digest(scenario: Scenario) -> str:
    """Of the content, whatever its name or place."""
    return content_digest(scenario_files(scenario))


def content_digest(files: Mapping[str, bytes]) -> str:
    """Of a scenario's files. Its own names each of the others by their digest."""
    return hashlib.sha256(files[SCENARIO_FILE]).hexdigest()[:12]


def find_runs(folders: Sequence[Path]) -> list[Path]:
    """Each run in or below the folders, once."""
    found: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give the folder of a run or a sweep")
        runs, seen = [], set()
        for place, below, _ in os.walk(folder, followlinks=True):
            real = Path(place).resolve()
            if is_run(real):
                runs.append(Path(place))
            closed = is_run(real) or real in seen  # Links may form a loop.
            below[:] = [] if closed else sorted(name for name in below if not name.startswith("."))
            seen.add(real)
        if not runs:
            raise InputError(f"{folder} holds no runs")
        for run in runs:
            found.setdefault(run.resolve(), run)
    return list(found.values())
