"""summary.json: the one record that `train`, `evaluate` and `Record` write, and that `compare` reads.

A file has only the keys that its writer set. A key that it lacks reads as None.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..errors import InputError

RULES = ("cut", "replan", "auction")  # what can happen when the requests exceed the slot
ALONE = "alone"  # stands for the allocation and the rule, where one user has every request granted
# Episodes times users: by default, for a curve's earlier points, and in runs that did not store theirs.
EFFORT, QUICK_EFFORT, RELEASED_EFFORT = 750, 300, 6000
MOST_EFFORT = 300_000
_FEWEST_EPISODES = 30  # by default, unless the users are very many
_CUT_AGENTS = ("ppo", "ppo-schedule")  # in summaries that do not give their rule

Interval = tuple[float, float]


def default_episodes(users: int) -> int:
    return min(max(EFFORT // users, _FEWEST_EPISODES), simulated_episodes(None, users))


def quick_episodes(users: int) -> int:
    return max(QUICK_EFFORT // users, 8)


def simulated_episodes(stored: int | None, users: int) -> int:
    """A run's episodes for each simulated figure, checked. Before format 3, a run stored none."""
    if stored is not None and not 2 <= stored <= (most := max(MOST_EFFORT // users, 8)):
        raise InputError(f"--episodes must be from 2 to {most:,} for {users:,} users, not {stored:,}")
    return stored or max(RELEASED_EFFORT // users, 8)


class Stored(BaseModel):
    """A figure that has no field here is kept as it is."""

    model_config = ConfigDict(allow_inf_nan=False, extra="allow")

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)


class Point(Stored):
    """One point of a learning curve. Each list has an entry for each user."""

    slots: int
    seconds: float
    total: float | None = Field(default=None, alias="return")
    scores: list[float | None]
    score_intervals: list[Interval | None] = []


class UserFigures(Stored):
    """A sampled score is given only as an interval, so that nobody takes it for an exact one."""

    score: float | None
    regret: float | None = 0.0
    myopic_score: float | None
    score_interval: Interval | None = None
    myopic_score_interval: Interval | None = None
    ceiling: float | None = None
    psnr_db: float | None
    psnr_db_se: float | None = None
    psnr_db_interval: Interval | None = None
    psnr_db_p5: float | None = None
    frozen_share: float | None = None
    freezes_per_minute: float | None = None
    freeze_seconds: float | None = None
    delay_seconds: float | None = None
    airtime: float | None = None
    energy: float | None = None


class AloneFigures(UserFigures):
    """One task on which `Record` evaluated a single user."""

    scenario: int
    scenario_name: str
    user: int
    price: float
    setting: str
    exact: bool
    curve: list[Point] = Field(min_length=1)


class NetworkFigures(Stored):
    """All users together, under the run's own rule."""

    total: float = Field(alias="return")
    myopic_return: float | None = None  # A recorded cell has `baselines` in place of these two.
    vi_return: float | None = None
    rule: Literal["cut", "replan", "auction"] | None = None
    psnr_db_percentiles: list[float] | None = None


class RuleFigures(Stored):
    """All users together, under one of `RULES`."""

    total: float = Field(alias="return")
    return_se: float | None = None
    psnr_db: list[float | None]
    psnr_db_interval: list[Interval | None] | None = None
    psnr_db_percentiles: list[float] | None = None  # over all users' frames
    psnr_db_p5: list[float | None] | None = None
    frozen_share: list[float | None] | None = None
    freezes_per_minute: list[float | None] | None = None
    freeze_seconds: list[float | None] | None = None
    delay_seconds: list[float | None] | None = None
    myopic_return: float | None = None
    expert_return: float | None = None


class BaselineFigures(Stored):
    share: float | None


class Labels(Stored):
    """What every summary starts with."""

    format: int = 1
    agent: str
    seed: int
    steps: int
    seconds: float = 0.0  # of learning, which `evaluate` leaves out
    learn_under: str = "price"
    options: dict[str, Any] | None = None


class AloneSummary(Labels):
    """Of a `Record` around one user."""

    users: list[AloneFigures] = Field(min_length=1)


class Summary(Labels):
    """Of a run, or of a `Record` around a cell."""

    allocation: str
    allocation_digest: str | None = None  # of a rule of one's own, as it was when measured
    price: float
    optimal_price: float | None
    reference_price: float | None = None
    bound: float | None
    sampled_bound: float | None = None
    unscored: str | None
    expert: str | None = "vi"
    warnings: list[str] = []
    network: NetworkFigures | None  # None where `compare` looks at one user alone
    networks: dict[str, RuleFigures | None] | None = None  # None in the first release
    baselines: dict[str, BaselineFigures] = {}  # of a recorded cell
    users: list[UserFigures] = Field(min_length=1)
    curve: list[Point] = Field(default=[], min_length=1)  # which `evaluate` leaves out

    @property
    def rule(self) -> str:
        """The rule under which `network` and the curve were measured."""
        if self.network is None:
            return ALONE
        older = (
            "auction" if self.allocation == "auction" else "cut" if self.agent in _CUT_AGENTS else "replan"
        )
        return self.network.rule or older

    def under(self, rule: str) -> RuleFigures | None:
        if self.networks is not None:
            return self.networks.get(rule)
        if rule != self.rule or self.network is None:
            return None
        # An older summary's references replanned, and with no optimum they ran at the agent's own price.
        figures = {"return": self.network.total, "psnr_db": [user.psnr_db for user in self.users]}
        if rule != "cut" and not self.unscored:
            figures |= {"myopic_return": self.network.myopic_return, "expert_return": self.network.vi_return}
        return RuleFigures.model_validate(figures)
