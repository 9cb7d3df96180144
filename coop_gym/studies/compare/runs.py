"""Finding finished runs, and reading the figures that are compared."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...coordinator.allocation import AUCTION
from ...errors import InputError
from ...scenario import SCENARIO_FILE, Scenario, scenario_files
from ...training.networks import RULES
from ...training.runs import SUMMARY_FILE, is_run, read_summary


class Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


Interval = tuple[float, float]
S = TypeVar("S", bound=Stored)
ALONE = "alone"  # stands for the allocation and the rule, where one user has every request granted
_CUT_AGENTS = ("ppo", "ppo-schedule")  # in summaries that do not give their rule


class User(Stored):
    score: float | None
    regret: float | None = 0.0
    myopic_score: float | None
    score_interval: Interval | None = None
    myopic_score_interval: Interval | None = None
    psnr_db: float | None
    airtime: float | None = None
    energy: float | None = None


class _Network(Stored):
    total: float = Field(alias="return")
    myopic_return: float | None = None  # A recorded cell has `baselines` in their place.
    vi_return: float | None = None
    rule: Literal["cut", "replan", "auction"] | None = None


class Under(Stored):
    """The figures under one rule of the AP."""

    total: float = Field(alias="return")
    psnr_db: list[float | None]
    myopic_return: float | None = None
    expert_return: float | None = None


class _Baseline(Stored):
    share: float | None


class Point(Stored):
    slots: int
    seconds: float
    total: float | None = Field(default=None, alias="return")
    scores: list[float | None]
    score_intervals: list[Interval | None] = []


class Results(Stored):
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
    network: _Network | None  # None for a user alone
    users: list[User] = Field(min_length=1)
    curve: list[Point] = Field(min_length=1)
    # These are absent from older summaries.
    networks: dict[str, Under | None] | None = None
    reference_price: float | None = None
    sampled_bound: float | None = None
    expert: str | None = "vi"
    options: dict[str, Any] | None = None
    baselines: dict[str, _Baseline] = {}  # of a cell that `Record` wrapped

    @property
    def rule(self) -> str:
        """The one under which `network` and the curve were measured."""
        if self.network is None:
            return ALONE
        older = AUCTION if self.allocation == AUCTION else "cut" if self.agent in _CUT_AGENTS else "replan"
        return self.network.rule or older

    def under(self, rule: str) -> Under | None:
        if self.networks is not None:
            return self.networks.get(rule)
        if rule != self.rule or self.network is None:
            return None
        # An older summary's references replanned, and with no optimum they ran at the agent's own price.
        fair = rule != "cut" and not self.unscored
        return Under.model_validate(
            {
                "return": self.network.total,
                "psnr_db": [user.psnr_db for user in self.users],
                "myopic_return": self.network.myopic_return if fair else None,
                "expert_return": self.network.vi_return if fair else None,
            }
        )

    def figures(self) -> dict[str, float | None]:
        """One number for each, or None where it is not defined."""
        scores = self._scored(user.score for user in self.users)
        myopic = self._scored(user.myopic_score for user in self.users)
        total, greedy = (self.network.total, self.network.myopic_return) if self.network else (None, None)
        return {
            "score": fmean(scores) if scores else None,
            "myopic_score": fmean(myopic) if myopic else None,
            "worst_score": min(scores, default=None),
            "myopic_worst_score": min(myopic, default=None),
            "return": total,
            "myopic_return": greedy,
            "return_over_bound": total and total / self.bound if self.bound else None,
            "myopic_return_over_bound": greedy and greedy / self.bound if self.bound else None,
            "psnr_db": _mean([user.psnr_db for user in self.users]),
            "price": self.price,
            "seconds": self.seconds if self.steps else None,  # A planner's solving is not timed.
            **self.sampled_scores([user.score_interval for user in self.users]),
            **self.sampled_scores([user.myopic_score_interval for user in self.users], "myopic_"),
            **{name: value for rule in RULES for name, value in self._figures_under(rule).items()},
            "airtime": _mean([user.airtime for user in self.users]),
            "energy": _mean([user.energy for user in self.users]),
        }

    def _figures_under(self, rule: str) -> dict[str, float | None]:
        found, bound = self.under(rule), self.bound or self.sampled_bound
        return {
            f"{rule}_return": found.total if found else None,
            f"{rule}_over_bound": found.total / bound if found and bound else None,
            f"{rule}_psnr_db": _mean(found.psnr_db) if found else None,
        }

    def sampled_scores(
        self, intervals: Sequence[Interval | None], prefix: str = ""
    ) -> dict[str, float | None]:
        """The ends of the users' mean score, where it is not exact."""
        known = [interval for interval in intervals if interval and self.unscored]
        ends = {"score_floor": [low for low, _ in known], "score_ceiling": [high for _, high in known]}
        return {prefix + name: _mean(values) for name, values in ends.items()}

    def score_at(self, point: Point) -> float | None:
        scores = self._scored(point.scores)
        return fmean(scores) if scores else None

    def _scored(self, scores: Iterable[float | None]) -> list[float]:
        """Users whose optimum is to stay idle are left out. Users too large to solve cannot be."""
        return [] if self.unscored else [score for score in scores if score is not None]


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known and len(known) == len(values) else None


def read_results(folder: Path) -> Results:
    return read_stored_as(Results, folder)


def read_stored_as(kind: type[S], folder: Path) -> S:
    try:
        return kind.model_validate(read_summary(folder))
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{folder / SUMMARY_FILE} is damaged at {field}") from None


def scenario_digest(scenario: Scenario) -> str:
    """Of the content, whatever its name or place."""
    return content_digest(scenario_files(scenario))


def content_digest(files: Mapping[str, bytes]) -> str:
    """Of a scenario's files. Its own names each of the others by their digest."""
    text = files[SCENARIO_FILE].replace(b'trace = "trace-', b'trace = "link-')  # as 0.2.0 named a link's copy
    return hashlib.sha256(text).hexdigest()[:12]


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
