"""The figures of one run that are compared: one number each, or None where it is not defined."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from ...training.summary import RULES, Interval, Point, Summary

Figures = dict[str, float | None]
VIEWER = ("psnr_db_p5", "frozen_share", "freezes_per_minute", "freeze_seconds", "delay_seconds")


def run_figures(summary: Summary) -> Figures:
    """A name that starts with no rule is under the run's own."""
    users, network = summary.users, summary.network
    scores = _scored(summary, (user.score for user in users))
    myopic = _scored(summary, (user.myopic_score for user in users))
    total, greedy = (network.total, network.myopic_return) if network else (None, None)
    own = figures_under(summary, summary.rule)
    return {
        "score": mean_of_all(scores),
        "myopic_score": mean_of_all(myopic),
        "worst_score": min(scores, default=None),
        "myopic_worst_score": min(myopic, default=None),
        "return": total,
        "myopic_return": greedy,
        "return_over_bound": total and total / summary.bound if summary.bound else None,
        "myopic_return_over_bound": greedy and greedy / summary.bound if summary.bound else None,
        "psnr_db": mean_of_all([user.psnr_db for user in users]),
        "price": summary.price,
        "seconds": summary.seconds if summary.steps else None,  # A planner's solving is not timed.
        **sampled_scores(summary, [user.score_interval for user in users]),
        **sampled_scores(summary, [user.myopic_score_interval for user in users], "myopic_"),
        **{f"{rule}_{name}": value for rule in RULES for name, value in figures_under(summary, rule).items()},
        "airtime": mean_of_all([user.airtime for user in users]),
        "energy": mean_of_all([user.energy for user in users]),
        **{name: own[name] for name in VIEWER},
    }


def figures_under(summary: Summary, rule: str) -> Figures:
    """The return, and what the users' viewers see, under one rule of the AP."""
    found, bound = summary.under(rule), summary.bound or summary.sampled_bound
    figures = {name: mean_of_all(_each_user(summary, rule, name)) for name in ("psnr_db", *VIEWER)}
    if (frozen := figures["frozen_share"]) is not None:
        # Users without a freeze have no length of one, and those to whom nothing came have no delay.
        figures["freeze_seconds"] = 60 * frozen / (figures["freezes_per_minute"] or 1)
        delays = _each_user(summary, rule, "delay_seconds")
        figures["delay_seconds"] = mean_of_all([delay for delay in delays if delay is not None])
    share = found.total / bound if found and bound else None
    return {"return": found.total if found else None, "over_bound": share} | figures


def psnr_reach(summary: Summary, rule: str) -> float | None:
    """Half the width of a 95% interval of the users' mean PSNR, however their errors are correlated."""
    return mean_of_all(
        [ends and (ends[1] - ends[0]) / 2 for ends in _each_user(summary, rule, "psnr_db_interval")]
    )


def psnr_percentiles(summary: Summary, rule: str) -> list[float] | None:
    found = summary.network if rule == summary.rule else summary.under(rule)
    return getattr(found, "psnr_db_percentiles", None)


def lacks_viewer(summary: Summary) -> bool:
    """Whether it is from before freezes and delay were measured."""
    return any(user.psnr_db is not None and user.frozen_share is None for user in summary.users)


def sampled_scores(summary: Summary, intervals: Sequence[Interval | None], prefix: str = "") -> Figures:
    """The ends of the users' mean score, where it is not exact."""
    known = [interval for interval in intervals if interval and summary.unscored]
    ends = {"score_floor": [low for low, _ in known], "score_ceiling": [high for _, high in known]}
    return {prefix + name: mean_of_all(values) for name, values in ends.items()}


def point_figures(summary: Summary, point: Point) -> Figures:
    figures = {
        "seconds": point.seconds,
        "score": mean_of_all(_scored(summary, point.scores)),
        "return": point.total,
    }
    return figures | sampled_scores(summary, point.score_intervals)


def _each_user(summary: Summary, rule: str, name: str) -> list[Any]:
    if stored := getattr(summary.under(rule), name, None):
        return stored
    return [getattr(user, name, None) for user in summary.users] if rule == summary.rule else []


def _scored(summary: Summary, scores: Iterable[float | None]) -> list[float]:
    """Users whose optimum is to stay idle are left out. Users too large to solve cannot be."""
    return [] if summary.unscored else [score for score in scores if score is not None]


def mean_of_all(values: Sequence[float | None]) -> float | None:
    """None if any is missing, since the others are then no fair sample."""
    known = [value for value in values if value is not None]
    return fmean(known) if known and len(known) == len(values) else None
