"""Runs, grouped so that those in a row differ only by seed, and summarised over the seeds."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ...scenario import SCENARIO_FILE, differences
from ...training.options import Options, differing_options, option_text
from ...training.runs import SUMMARY_FILE, Run
from ..sweep.provenance import read_provenance
from .runs import Results, find_runs, read_results, scenario_digest
from .statistics import CONFIDENCE, FEWEST_SEEDS, RESAMPLES, Estimate, coverage, estimate

COMPARISON_FORMAT = 1
ENOUGH_SEEDS = 10  # Below this, a note says how far the intervals fall short.


class Finished(NamedTuple):
    run: Run
    results: Results


class CurvePoint(NamedTuple):
    slots: int
    figures: dict[str, Estimate | None]  # seconds, score and return


@dataclass(frozen=True)
class Row:
    agent: str
    steps: int
    runs: dict[int, Path]  # by seed
    figures: dict[str, Estimate | None]
    curve: list[CurvePoint]
    options: Options | None  # None where the runs are from before options were stored
    variant: str = ""  # what tells it from the other rows of its agent

    @property
    def label(self) -> str:
        return f"{self.agent} {self.variant}".rstrip()


@dataclass(frozen=True)
class Leaderboard:
    """The agents that faced one task, best first."""

    scenario: str
    digest: str
    allocation: str
    fixed_price: float | None
    optimal_price: float | None
    bound: float | None
    vi_return: float | None
    rows: list[Row]

    @property
    def scored(self) -> bool:
        return any(row.figures["score"] for row in self.rows)

    @property
    def title(self) -> str:
        price = "adaptive price" if self.fixed_price is None else f"price fixed at {self.fixed_price:.12g}"
        return f"{self.scenario}: {self.allocation} allocation, {price}"


@dataclass(frozen=True)
class Comparison:
    tables: list[Leaderboard]
    unfinished: list[Path]
    notes: list[str]

    def as_json(self) -> dict[str, Any]:
        def figures(estimates: dict[str, Estimate | None]) -> dict[str, Any]:
            return {name: value and value._asdict() for name, value in estimates.items()}

        def row(row: Row) -> dict[str, Any]:
            runs = {"seeds": list(row.runs), "runs": [str(folder) for folder in row.runs.values()]}
            curve = [{"slots": point.slots, **figures(point.figures)} for point in row.curve]
            names = {"agent": row.agent, "label": row.label, "options": row.options, "steps": row.steps}
            return {**names, **runs, **figures(row.figures), "curve": curve}

        return {
            "format": COMPARISON_FORMAT,
            "confidence": CONFIDENCE,
            "resamples": RESAMPLES,
            "tables": [vars(table) | {"rows": list(map(row, table.rows))} for table in self.tables],
            "unfinished": [str(folder) for folder in self.unfinished],
            "notes": self.notes,
        }


def compare(folders: Sequence[Path]) -> Comparison:
    finished, unfinished = [], []
    for folder in find_runs(folders):
        if not (folder / SUMMARY_FILE).is_file():
            unfinished.append(folder)
        elif not (folder / SCENARIO_FILE).is_file():
            raise InputError(f"{folder} has no {SCENARIO_FILE}, so there is no telling what it ran on")
        else:
            finished.append(Finished(Run.open(folder), read_results(folder)))
    if not finished:
        raise InputError(f"none of the {len(unfinished)} runs has finished")

    notes: list[str] = []
    if unfinished:
        names = ", ".join(folder.name for folder in unfinished[:3]) + ", ..." * (len(unfinished) > 3)
        notes.append(f"Left out, as failed or not finished: {len(unfinished)} of the runs ({names}).")
    tasks: dict[tuple[str, str, float | None], list[Finished]] = defaultdict(list)
    for one in finished:
        tasks[scenario_digest(one.run.scenario), one.results.allocation, one.run.settings.price].append(one)
    labels = _labels({task[0]: runs[0].run for task, runs in reversed(tasks.items())}, notes)
    tables = [_table(labels[task[0]], task[0], runs, notes) for task, runs in tasks.items()]
    tables.sort(key=lambda t: (t.scenario, t.allocation, -1 if t.fixed_price is None else t.fixed_price))
    return Comparison(tables, unfinished, [*_seed_notes(tables), *dict.fromkeys(notes)])


def _labels(runs: dict[str, Run], notes: list[str]) -> dict[str, str]:
    """A name for each scenario's digest. Different scenarios never share one."""
    uses = Counter(run.settings.scenario for run in runs.values())
    labels, first = {}, dict[str, str]()
    for digest, run in sorted(runs.items()):
        name = run.settings.scenario
        labels[digest] = name if uses[name] == 1 else f"{name} ({digest[:6]})"
        if (other := first.setdefault(name, digest)) != digest:
            changed = differences(runs[other].scenario, run.scenario) or ["where a video is stored"]
            notes.append(f"{labels[other]} and {labels[digest]} differ: {'; '.join(changed[:3])}.")
    return labels


def _table(label: str, digest: str, runs: list[Finished], notes: list[str]) -> Leaderboard:
    groups: dict[tuple[str, int, str], dict[int, Finished]] = defaultdict(dict)
    for one in sorted(runs, key=lambda one: one.results.seed):
        options = json.dumps([one.run.settings.options, one.run.settings.learn_under], sort_keys=True)
        earlier = groups[one.results.agent, one.results.steps, options].setdefault(one.results.seed, one)
        if earlier is not one:
            _check_repeat(earlier, one)
            notes.append("Some runs repeat another's settings and seed. Each seed is counted once.")
    rows = [_row(list(group.values()), label, notes) for group in groups.values()]
    rows = [replace(row, variant=_variant(row, rows)) for row in rows]
    by = "score" if any(row.figures["score"] for row in rows) else "return"
    rows.sort(key=lambda row: (-value.iqm if (value := row.figures[by]) else float("inf"), row.label))
    if mixed := dict.fromkeys(row.agent for row in rows if _mixes_code(row)):
        notes.append(f"On {label}, the code changed between the seeds of {', '.join(mixed)}.")
    run, results = runs[0]
    if results.unscored:
        notes.append(f"{label} is too large to solve, so it has no score or bound and is ranked by return.")
    vi = estimate([one.results.network.vi_return for one in {r.results.seed: r for r in runs}.values()])
    setting = (label, digest, results.allocation, run.settings.price)
    return Leaderboard(*setting, results.optimal_price, results.bound, vi.iqm if vi else None, rows)


def _variant(row: Row, rows: list[Row]) -> str:
    twins = [(other.agent, other.options) for other in rows if other.agent == row.agent]
    if row.options is None:
        return "(0.1.0)" * any(options is not None for _, options in twins)
    return " ".join(
        f"{n}={option_text(row.options[n])}" for n in differing_options(twins) if n in row.options
    )


def _mixes_code(row: Row) -> bool:
    origins = filter(None, map(read_provenance, row.runs.values()))
    return len({digest for provenance in origins for digest in provenance.code}) > 1


def _check_repeat(first: Finished, second: Finished) -> None:
    """A repeat is no new evidence. One that disagrees leaves no way to choose."""
    ours, theirs = first.results.figures(), second.results.figures()
    for name, value in ours.items():
        other = theirs[name]
        close = value is not None and other is not None and abs(value - other) <= 1e-9 * max(abs(value), 1)
        if name != "seconds" and value != other and not close:
            raise InputError(
                f"{first.run.folder} and {second.run.folder} have the same settings and seed, but differ "
                f"in {name} ({value} against {other}); leave one out"
            )


def _row(runs: list[Finished], label: str, notes: list[str]) -> Row:
    results = [one.results for one in runs]
    agent, figures = results[0].agent, [one.figures() for one in results]
    if any(user.score is None for one in results if not one.unscored for user in one.users):
        notes.append(
            f"{agent} on {label}: at its price some user's optimum is to stay idle. Such a user has no "
            "score, and is not in the mean or the worst."
        )
    return Row(
        agent,
        results[0].steps,
        {one.results.seed: one.run.folder for one in runs},
        {name: estimate([one[name] for one in figures]) for name in figures[0]},
        _curve(results),
        runs[0].run.settings.options,
    )


def _curve(results: list[Results]) -> list[CurvePoint]:
    """Only at the slots where every run was measured: one that was extended has other points."""
    curves = [{point.slots: point for point in one.curve} for one in results]
    curve = []
    for slots in sorted(set(curves[0]).intersection(*curves)):
        points = [one[slots] for one in curves]
        figures = {
            "seconds": estimate([point.seconds for point in points]),
            "score": estimate([one.score_at(point) for one, point in zip(results, points, strict=True)]),
            "return": estimate([point.total for point in points]),
        }
        curve.append(CurvePoint(slots, figures))
    return curve


def _seed_notes(tables: list[Leaderboard]) -> list[str]:
    counts = sorted({len(row.runs) for table in tables for row in table.rows})
    notes = [
        f"Figures are interquartile means over seeds, with {CONFIDENCE:.0%} bootstrap intervals where the "
        "seeds differ. Score and PSNR are means over the users."
    ]
    if any(table.scored and table.fixed_price is None for table in tables):
        notes.append(
            "Each score and myopic figure is at the run's own final price. A high score at a price far "
            "from the optimal one can go with a low return."
        )
    if counts[0] < FEWEST_SEEDS:
        notes.append(f"Rows with fewer than {FEWEST_SEEDS} seeds have no interval: their spread is unknown.")
    if few := [count for count in counts if FEWEST_SEEDS <= count < ENOUGH_SEEDS]:
        shares = ", ".join(f"{coverage(count):.0%} of the time with {count} seeds" for count in few)
        notes.append(
            f"Intervals from few seeds are too narrow: on normal data they hold the truth about {shares}."
        )
    return notes
