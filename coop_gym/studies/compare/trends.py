"""Figures against a swept field, with a line for each agent and rule."""

import hashlib
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from ...coordinator.allocation import AUCTION, request_allocation
from ...errors import InputError
from ...training.summary import ALONE, RULES
from ..sweep.provenance import read_provenance
from .alone import recorded_tasks
from .comparison import COMPARISON_FORMAT, interval_notes, open_runs
from .figures import figures_under, mean_of_all, psnr_percentiles, psnr_reach, run_figures
from .rows import agent_code, check_repeat
from .runs import Finished, allocation_code
from .statistics import CONFIDENCE, Estimate, estimate, pooled_percentiles, with_reach

Settings = dict[str, Any]  # of one run, by name. A scenario's fields have dotted names.
_OF_AGENT = ("steps", "learn_under", "code")  # and its options: these tell apart lines of one agent only
_NOT_SCENARIO = ("agent", "allocation", "allocation_code", "rule", "price", "user", "setting", *_OF_AGENT)
_OPTION = "option "  # starts the name of an agent's option
_MOST_FIELDS = 3  # in a line's label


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
    by, over = (field and re.sub(r"\[(\d+|\*)\]", r".\1", field.strip().lower()) for field in (by, over))
    if by is not None and by == over:
        raise InputError(f"--by and --over both name {by}; give two different fields")
    if unknown := set(under) - set(RULES):
        raise InputError(f"--under must be among {', '.join(RULES)}, not {min(unknown)!r}")
    finished, recorded, unfinished, notes = open_runs(folders)
    runs = [(one, _settings(one, pool_code)) for one in finished]
    for (_, user, _, setting), own in recorded_tasks(recorded).items():
        runs += [(one, _settings(one, pool_code) | {"user": user, "setting": setting}) for one in own]
    lines: dict[str, Settings] = {}
    names: dict[str, str] = {}  # of each line's scenario, less what a sweep set
    groups: dict[tuple[str, Any], dict[Any, dict[int, Finished]]] = defaultdict(lambda: defaultdict(dict))
    for one, settings in runs:
        value, seed = _take(settings, by, one, "--by"), one.results.seed
        replicate = seed if over is None else _take(settings, over, one, "--over")
        for rule in under or [one.results.rule]:
            key = json.dumps(settings | {"rule": rule}, sort_keys=True)
            lines[key] = settings | {"rule": rule}
            names[key] = re.sub(r" \S+=.*", "", one.run.settings.scenario)
            if (earlier := groups[key, value][replicate].setdefault(seed, one)) is not one:
                check_repeat(earlier, one)
    ordered = sorted(lines, key=lambda key: (lines[key]["agent"], _rule_order(lines[key]["rule"]), key))
    labels = dict(
        zip(ordered, _labels([lines[key] for key in ordered], [names[key] for key in ordered]), strict=True)
    )
    points = [
        _point(labels[key], value, lines[key]["rule"], groups[key, value])
        for key, value in sorted(groups, key=lambda group: (ordered.index(group[0]), _order(group[1])))
    ]
    return Trends(by, over, points, unfinished, [*_notes(points, by, over), *notes])


def _settings(one: Finished, pool_code: bool) -> Settings:
    run, results = one
    fields = dict(_leaves(run.scenario.model_dump(exclude={"price"})))  # That price changes no result.
    if run.settings.fading_code:
        fields["phy.fading.code"] = "+".join(code[:6] for code in run.settings.fading_code)
    return fields | {
        "agent": results.agent,
        "allocation": results.allocation,
        "allocation_code": allocation_code(run),
        "price": "adaptive" if run.settings.price is None else run.settings.price,
        "steps": results.steps,
        "learn_under": run.settings.learn_under,
        "code": "" if pool_code else agent_code(run),
        **{_OPTION + name: _plain(value) for name, value in (results.options or {}).items()},
    }


def _leaves(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(content, dict) or path == "users.":
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _leaves(value, f"{path}{key}.")
    elif isinstance(content, str) and os.path.isabs(content):  # A run's copy is named after its content.
        yield path[:-1], os.path.basename(content)
    else:
        yield path[:-1], _plain(content)


def _plain(value: Any) -> Any:
    """A number as it is, and anything else as text."""
    return value if type(value) in (int, float, str) else json.dumps(value, default=str)


def _take(settings: Settings, field: str | None, one: Finished, flag: str) -> Any:
    """Remove a field from a run's settings, and return its value."""
    if field is None:
        return None
    names = [name for name in settings if fnmatchcase(name, field) or fnmatchcase(name, f"{field}.*")]
    values = {settings.pop(name) for name in names or {_OPTION + field} & settings.keys()}
    swept = provenance.changes if (provenance := read_provenance(one.run.folder)) else {}
    if len(values) == 1:
        return values.pop()
    if values and field in swept:  # It is a table, which the sweep's own words name.
        return swept[field]
    advice = f"its sweep set {', '.join(swept)}" if swept else "name a field such as phy.xi, price or steps"
    fault = "has several values of it" if values else "has no such field or option"
    raise InputError(f"{flag} {field}: the run {one.run.folder} {fault}; {advice}")


def _order(value: Any) -> tuple[bool, Any]:
    """Numbers first."""
    return (False, value) if isinstance(value, int | float) else (True, str(value))


def _rule_order(rule: str) -> int:
    return (*RULES, ALONE).index(rule)


def _differing(lines: Sequence[Settings]) -> list[str]:
    names = dict.fromkeys(name for line in lines for name in line)
    return [name for name in names if len({line.get(name) for line in lines}) > 1]


def _labels(lines: list[Settings], scenarios: list[str]) -> list[str]:
    """Each line's agent and rule, and whatever else tells it from the others."""
    differing = _differing(lines)
    fields = [name for name in differing if name not in _NOT_SCENARIO and not name.startswith(_OPTION)]
    ends = Counter(name.rpartition(".")[2] for name in fields)
    words = []
    for line, scenario in zip(lines, scenarios, strict=True):
        twins = _differing([other for other in lines if other["agent"] == line["agent"]])
        own = [name for name in twins if name in line and (name in _OF_AGENT or name.startswith(_OPTION))]
        own += [name for name in ("price", "user", "setting") if name in differing and name in line]
        rule = line["rule"] if line["rule"] in (AUCTION, ALONE) else request_allocation(line["allocation"])
        if (
            len({other["allocation_code"] for other in lines if other["allocation"] == line["allocation"]})
            > 1
        ):
            rule += f" (code {line['allocation_code'][:6]})"
        words.append([line["agent"], rule + f" ({line['rule']})" * (line["rule"] not in (AUCTION, ALONE))])
        words[-1] += [f"{name.removeprefix(_OPTION)}={line[name]}" for name in own]
        if len(fields) > _MOST_FIELDS or any(len(str(other.get(n))) > 30 for other in lines for n in fields):
            content = json.dumps([line.get(name) for name in fields]).encode()
            words[-1].append(f"{scenario} ({hashlib.sha256(content).hexdigest()[:6]})")
        else:
            short = [name if ends[end := name.rpartition(".")[2]] > 1 else end for name in fields]
            words[-1] += [f"{shown}={line.get(name)}" for shown, name in zip(short, fields, strict=True)]
    labels = [", ".join(own) for own in words]
    return [
        label + f", trained under {line['allocation']}" * (labels.count(label) > 1)
        for label, line in zip(labels, lines, strict=True)
    ]


def _point(label: str, value: Any, rule: str, runs: dict[Any, dict[int, Finished]]) -> TrendPoint:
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


def _notes(points: list[TrendPoint], by: str | None, over: str | None) -> Iterator[str]:
    replicates = "seeds" if over is None else f"values of {over}"
    yield (
        f"Figures are means over the users, and then interquartile means over {replicates}, with "
        f"{CONFIDENCE:.0%} bootstrap intervals.{' The seeds of each value are averaged first.' * bool(over)}"
    )
    yield from interval_notes([len(point.replicates) for point in points], replicates)
    if len({tuple(point.replicates) for point in points}) > 1:
        yield f"The points do not all have the same {replicates}, so part of a difference may be chance."
    if by is not None and len({point.value for point in points}) == 1:
        yield f"Every run has the same {by}, so each line is one point."
    for label in dict.fromkeys(point.label for point in points if not any(point.figures.values())):
        yield f"Some runs of {label} have no figures under that rule."
