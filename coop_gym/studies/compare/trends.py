"""Figures against a swept field, with a line for each agent and rule."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...training.summary import ALONE, RULES
from .alone import recorded_tasks
from .comparison import COMPARISON_FORMAT, OPTIMAL_NOTE, interval_notes, open_runs
from .figures import figures_under, mean_of_all, psnr_percentiles, psnr_reach, run_figures
from .rows import check_repeat
from .runs import Finished
from .settings import OF_LINE, OPTION, Settings, dotted, line_labels, run_settings, take
from .statistics import CONFIDENCE, Estimate, estimate, pooled_percentiles, with_reach

Replicates = dict[Any, dict[int, Finished]]  # The runs of each are by seed.


@dataclass
class _Line:
    settings: Settings  # all but the swept ones
    scenario: str
    runs: dict[Any, Replicates] = field(default_factory=lambda: defaultdict(lambda: defaultdict(dict)))


class TrendPoint(NamedTuple):
    """One line at one value of the field."""

    label: str
    value: Any
    replicates: dict[Any, dict[str, float | None]]  # the figures of each seed, or of each value of `over`
    figures: dict[str, Estimate | None]
    psnr_db_percentiles: list[float] | None


@dataclass(frozen=True)
class Trends:
    by: str | None
    over: str | None
    points: list[TrendPoint]  # line by line, in order of the field's value
    unfinished: list[Path]
    notes: list[str]

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(point.label for point in self.points))

    @property
    def values(self) -> list[Any]:
        return sorted({point.value for point in self.points}, key=_order)

    def as_json(self) -> dict[str, Any]:
        points = [
            point._asdict()
            | {"replicates": [{"replicate": name} | own for name, own in point.replicates.items()]}
            | {"figures": {name: value and value._asdict() for name, value in point.figures.items()}}
            for point in self.points
        ]
        found = {"by": self.by, "over": self.over, "points": points, "notes": self.notes}
        unfinished = list(map(str, self.unfinished))
        return {"format": COMPARISON_FORMAT, "confidence": CONFIDENCE, **found, "unfinished": unfinished}


def trends(
    folders: Sequence[Path], by: str | None, over: str | None, under: Sequence[str], pool_code: bool
) -> Trends:
    """A line's runs differ only in `by`, `over` and their seeds. With no rule `under`, each has its own."""
    by, over = by and dotted(by), over and dotted(over)
    over = None if over == "seed" else over
    if {by, over} & set(OF_LINE):
        raise InputError("each agent and each allocation has a line of its own; name another field")
    if by is not None and by == over:
        raise InputError(f"--by and --over both name {by}; give two different fields")
    if unknown := set(under) - set(RULES):
        raise InputError(f"--under must be among {', '.join(RULES)}, not {min(unknown)!r}")
    finished, recorded, unfinished, notes = open_runs(folders)
    runs = [(one, run_settings(one, pool_code)) for one in finished]
    for (_, user, _, setting), own in recorded_tasks(recorded).items():
        runs += [(one, run_settings(one, pool_code) | {"user": user, "setting": setting}) for one in own]
    for name in filter(None, (by, over)):
        having = [(one, settings) for one, settings in runs if OPTION + name in settings]
        if 0 < len(having) < len(runs):
            notes.append(
                f"Left out, since their agents have no option {name}: {len(runs) - len(having)} of the runs."
            )
            runs = having
    if any(one.results.sampled_bound for one, _ in runs):
        notes.append("Where there is no exact bound, the return is a share of a sampled one.")
    lines = _lines(runs, by, over, under)
    labels = line_labels([line.settings for line in lines], [line.scenario for line in lines])
    points = [
        _point(label, value, line.settings["rule"], line.runs[value])
        for label, line in zip(labels, lines, strict=True)
        for value in sorted(line.runs, key=_order)
    ]
    return Trends(by, over, points, unfinished, [*_notes(points, by, over), *notes])


def _lines(
    runs: list[tuple[Finished, Settings]], by: str | None, over: str | None, under: Sequence[str]
) -> list[_Line]:
    """In order of agent, and then of rule."""
    lines: dict[tuple[str, int, str], _Line] = {}
    for one, settings in runs:
        value = None if by is None else take(settings, by, one, "--by")
        replicate = one.results.seed if over is None else take(settings, over, one, "--over")
        for rule in under or [one.results.rule]:
            key = one.results.agent, (*RULES, ALONE).index(rule), json.dumps(settings, sort_keys=True)
            line = lines.setdefault(key, _Line(settings | {"rule": rule}, one.run.settings.scenario))
            if (earlier := line.runs[value][replicate].setdefault(one.results.seed, one)) is not one:
                check_repeat(earlier, one)
    return [lines[key] for key in sorted(lines)]


def _order(value: Any) -> tuple[bool, Any]:
    """Numbers first."""
    return (False, value) if isinstance(value, int | float) else (True, str(value))


def _point(label: str, value: Any, rule: str, runs: Replicates) -> TrendPoint:
    """The seeds of one replicate are averaged first, so that each replicate counts once."""
    summaries = {name: [one.results for one in runs[name].values()] for name in sorted(runs, key=_order)}
    replicates = {}
    for name, seeds in summaries.items():
        each = [{"score": run_figures(own)["score"]} | figures_under(own, rule) for own in seeds]
        replicates[name] = {key: mean_of_all([own[key] for own in each]) for key in each[0]}
    every = [own for seeds in summaries.values() for own in seeds]
    figures = {key: estimate([own[key] for own in replicates.values()]) for key in each[0]}
    figures["psnr_db"] = with_reach(figures["psnr_db"], [psnr_reach(own, rule) for own in every])
    pooled = [
        pooled_percentiles([psnr_percentiles(own, rule) for own in seeds]) for seeds in summaries.values()
    ]
    return TrendPoint(label, value, replicates, figures, pooled_percentiles(pooled))


def _is_blank(point: TrendPoint) -> bool:
    """A score is the same under every rule, so it does not count."""
    return not any(value for name, value in point.figures.items() if name != "score")


def _notes(points: list[TrendPoint], by: str | None, over: str | None) -> Iterator[str]:
    replicates = "seeds" if over is None else f"values of {over}"
    yield (
        f"Figures are means over the users, and then interquartile means over {replicates}, with "
        f"{CONFIDENCE:.0%} bootstrap intervals.{' The seeds of each value are averaged first.' * bool(over)}"
    )
    if any(point.figures["score"] and point.figures["psnr_db"] for point in points):
        yield OPTIMAL_NOTE
    yield from interval_notes([len(point.replicates) for point in points], replicates)
    if len({tuple(point.replicates) for point in points}) > 1:
        yield f"The points do not all have the same {replicates}, so part of a difference may be chance."
    if by is not None and len({point.value for point in points}) == 1:
        yield f"Every run has the same {by}, so each line is one point."
    for label in dict.fromkeys(point.label for point in points if _is_blank(point)):
        yield f"Some runs of {label} have no return or PSNR under that rule."
