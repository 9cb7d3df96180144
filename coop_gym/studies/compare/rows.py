"""Runs that differ only by seed, summarised as one row."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...training.options import Options, differing_options, option_text
from ...training.runs import FIRST_RELEASE, OUTSIDE, Run
from ...training.summary import RULES, Summary
from ..sweep.provenance import read_provenance
from .figures import VIEWER, point_figures, psnr_percentiles, psnr_reach, run_figures
from .runs import Finished
from .statistics import Estimate, estimate, pooled_percentiles, with_reach


class CurvePoint(NamedTuple):
    slots: int
    figures: dict[str, Estimate | None]  # seconds, score, return, and the ends of a sampled score


@dataclass(frozen=True)
class Row:
    agent: str
    steps: int
    runs: dict[int, Path]  # by seed
    figures: dict[str, Estimate | None]
    curve: list[CurvePoint]
    rule: str  # behind the curve, and the figures whose names give none
    learn_under: str
    options: Options | None  # None where the runs are from before options were stored
    code: str  # of the agent
    psnr_db_percentiles: list[float] | None  # under `rule`, of the frames of all its runs
    label: str = ""  # the agent, and what tells the row from its others


def group_runs(runs: list[Finished], pool_code: bool) -> list[list[Finished]]:
    """In order of seed, and with each seed once."""
    groups: dict[str, dict[int, Finished]] = defaultdict(dict)
    for one in sorted(runs, key=lambda one: one.results.seed):
        results, code = one.results, "" if pool_code else agent_code(one.run)
        key = [
            results.agent,
            results.steps,
            results.rule,
            results.options,
            # Exact and sampled scores do not mix.
            one.run.settings.learn_under == OUTSIDE and results.unscored,
            one.run.settings.learn_under,
            code,
        ]
        earlier = groups[json.dumps(key, sort_keys=True)].setdefault(results.seed, one)
        if earlier is not one:
            check_repeat(earlier, one)
    return [list(group.values()) for group in groups.values()]


def summarise(groups: list[list[Finished]]) -> list[Row]:
    rows = [_row(group) for group in groups]
    ours = [row for row in rows if row.learn_under != OUTSIDE]
    return [replace(row, label=_label(row, [r for r in ours if r.agent == row.agent])) for row in rows]


def agent_code(run: Run) -> str:
    """A run of format 1 has a digest only if a sweep made it, and that covers the simulator too."""
    code = run.settings.agent_code
    if code == [FIRST_RELEASE] and (provenance := read_provenance(run.folder)):
        code = provenance.code or code
    return "+".join(code)


def _label(row: Row, twins: list[Row]) -> str:
    if row.learn_under == OUTSIDE:
        return f"{row.agent} (recorded)"
    words = [row.agent] + [f"(under {row.learn_under})"] * (row.learn_under != "price")
    options = row.options or {}
    differing = differing_options((other.agent, other.options) for other in twins)
    words += [f"{name}={option_text(options[name])}" for name in differing if name in options]
    if any(other.code != row.code for other in twins):
        words.append(f"(code {'+'.join(digest[:6] for digest in row.code.split('+'))})")
    elif row.options is None and any(other.options is not None for other in twins):
        words.append(f"(options of {FIRST_RELEASE})")
    return " ".join(words)


def check_repeat(first: Finished, second: Finished) -> None:
    """A repeat is no new evidence. One that disagrees leaves no way to choose."""
    ours, theirs = run_figures(first.results), run_figures(second.results)
    for name, value in ours.items():
        other = theirs[name]
        older = name.endswith(VIEWER) or (first.results.networks is None) != (second.results.networks is None)
        if None in (value, other) and older:
            continue  # Only one of them has been evaluated again.
        close = value is not None and other is not None and abs(value - other) <= 1e-9 * max(abs(value), 1)
        if name != "seconds" and value != other and not close:
            recorded = first.run.settings.learn_under == OUTSIDE
            hint = ", or end their folders' names with -seed1, -seed2" if recorded else ""
            raise InputError(
                f"{first.run.folder} and {second.run.folder} have the same settings and seed, but differ "
                f"in {name} ({value} against {other}); leave one out{hint}"
            )


def _row(runs: list[Finished]) -> Row:
    results = [one.results for one in runs]
    first, each = results[0], list(map(run_figures, results))
    figures = {name: estimate([one[name] for one in each]) for name in each[0]}
    for name, rule in {"psnr_db": first.rule, **{f"{rule}_psnr_db": rule for rule in RULES}}.items():
        figures[name] = with_reach(figures[name], [psnr_reach(one, rule) for one in results])
    return Row(
        first.agent,
        first.steps,
        {one.results.seed: one.run.folder for one in runs},
        figures,
        _curve(results),
        first.rule,
        runs[0].run.settings.learn_under,
        first.options,
        "+".join(sorted({agent_code(one.run) for one in runs})),
        pooled_percentiles([psnr_percentiles(one, first.rule) for one in results]),
    )


def _curve(results: list[Summary]) -> list[CurvePoint]:
    """Only at the slots where every run was measured: one that was extended has other points."""
    curves = [{point.slots: point_figures(one, point) for point in one.curve} for one in results]
    return [
        CurvePoint(slots, {name: estimate([one[slots][name] for one in curves]) for name in curves[0][slots]})
        for slots in sorted(set(curves[0]).intersection(*curves))
    ]
