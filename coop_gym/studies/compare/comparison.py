"""Tables of the runs that faced one task, with the notes that a reader of them needs."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ...coordinator.allocation import AUCTION
from ...errors import InputError
from ...phy.channels.measured import check_released_links
from ...scenario import SCENARIO_FILE, differences
from ...training.runs import OUTSIDE, SUMMARY_FILE, Run, load_summary
from ...training.summary import ALONE, RULES, AloneSummary, Summary
from ..sweep.provenance import read_provenance
from .alone import Task, on_task, recorded_tasks
from .figures import lacks_viewer
from .rows import Row, group_runs, summarise
from .runs import Finished, allocation_code, find_runs, task_digest
from .statistics import CONFIDENCE, FEWEST_SEEDS, RESAMPLES, Estimate, coverage, estimate

COMPARISON_FORMAT = 1
ENOUGH_SEEDS = 10  # Below this, a note says how far the intervals fall short.
RANKINGS = ("score", *RULES)
OPTIMAL_NOTE = '"Optimal" is for utility at a price, so a lower score can go with a higher PSNR.'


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
    ranked_by: str
    sampled_bound: float | None
    reference_price: float | None
    expert: str | None
    references: dict[str, dict[str, float | None]]  # the returns of "myopic" and "expert", by rule
    user: int | None = None  # where the task is that user's alone
    setting: str = ""  # of its environment, where that changes the task
    allocation_code: str = ""  # the digest of the user's own rule

    def name_of(self, row: Row) -> str:
        twins = sum(other.label == row.label for other in self.rows) > 1
        return row.label + f", {row.steps:,} slots" * twins

    @property
    def scored(self) -> bool:
        return any(row.figures["score"] for row in self.rows)

    @property
    def title(self) -> str:
        price = "adaptive price" if self.fixed_price is None else f"price fixed at {self.fixed_price:.12g}"
        if self.user is None and all(row.learn_under == OUTSIDE for row in self.rows):
            price = ""  # A recorded cell's return does not depend on it.
        code = f" (code {self.allocation_code[:6]})" * bool(self.allocation_code)
        who = f"{self.allocation} allocation{code}" if self.user is None else f"user {self.user} alone"
        return f"{self.scenario}: {', '.join(filter(None, [who, price, self.setting]))}"


@dataclass(frozen=True)
class Comparison:
    tables: list[Leaderboard]
    unfinished: list[Path]
    need_evaluate: list[Path]
    notes: list[str]

    def as_json(self) -> dict[str, Any]:
        def figures(estimates: dict[str, Estimate | None]) -> dict[str, Any]:
            return {name: value and value._asdict() for name, value in estimates.items()}

        def row(row: Row) -> dict[str, Any]:
            names = (
                "agent",
                "label",
                "steps",
                "rule",
                "learn_under",
                "options",
                "code",
                "psnr_db_percentiles",
            )
            runs = {"seeds": list(row.runs), "runs": [str(folder) for folder in row.runs.values()]}
            curve = [{"slots": point.slots, **figures(point.figures)} for point in row.curve]
            return (
                {name: getattr(row, name) for name in names} | runs | figures(row.figures) | {"curve": curve}
            )

        return {
            "format": COMPARISON_FORMAT,
            "confidence": CONFIDENCE,
            "resamples": RESAMPLES,
            "tables": [vars(table) | {"rows": list(map(row, table.rows))} for table in self.tables],
            "unfinished": list(map(str, self.unfinished)),
            "need_evaluate": list(map(str, self.need_evaluate)),
            "notes": self.notes,
        }


def open_runs(
    folders: Sequence[Path],
) -> tuple[list[Finished], list[tuple[Run, AloneSummary]], list[Path], list[str]]:
    """The runs of whole networks, those recorded of one user, the unfinished ones, and notes on them."""
    finished, recorded, unfinished = [], [], []
    for folder in find_runs(folders):
        if not (folder / SUMMARY_FILE).is_file():
            unfinished.append(folder)
        elif not (folder / SCENARIO_FILE).is_file():
            raise InputError(f"{folder} has no {SCENARIO_FILE}, so there is no telling what it ran on")
        else:
            run, summary = Run.open(folder, outside=True), load_summary(folder)
            if isinstance(summary, AloneSummary):
                recorded.append((run, summary))
            else:
                finished.append(Finished(run, summary))
    if not finished and not recorded:
        raise InputError(
            f"none of the {len(unfinished)} runs has finished; one of `Record` has after its first `evaluate`"
        )
    check_released_links(one.run.scenario for one in finished)
    notes: list[str] = []
    if unfinished:
        names = _some([folder.name for folder in unfinished])
        notes.append(f"Left out, as failed or not finished: {len(unfinished)} of the runs ({names}).")
    trained = [one for one in finished if one.run.settings.learn_under != OUTSIDE]
    for lack, older in {
        "have figures under only one rule": [one for one in finished if one.results.networks is None],
        "are from before freezes and delay were measured": [
            one for one in trained if lacks_viewer(one.results)
        ],
    }.items():
        if older:
            notes.append(
                f"{len(older)} of the runs {lack} ({_some([str(one.run.folder) for one in older])}). "
                "To add what they lack, run coop-gym evaluate on each, or on the folder that holds them."
            )
    return finished, recorded, unfinished, notes


def compare(folders: Sequence[Path], rank: str = "score", pool_code: bool = False) -> Comparison:
    if rank not in RANKINGS:
        raise InputError(f"cannot rank by {rank!r}; choose from {', '.join(RANKINGS)}")
    finished, recorded, unfinished, notes = open_runs(folders)
    older = [one.run.folder for one in finished if one.results.networks is None]
    tasks: dict[tuple[str, str, str, float | None], list[Finished]] = defaultdict(list)
    for run, results in finished:
        rule = results.allocation, allocation_code(run)
        tasks[task_digest(run), *rule, run.settings.price].append(Finished(run, results))
    alone = recorded_tasks(recorded)
    every: dict[tuple, list[Finished]] = {**tasks, **alone}
    labels = _labels({task[0]: runs[0].run for task, runs in reversed(every.items())}, notes)
    tables = []
    for task, runs in every.items():
        digest = task[0]
        if task in alone:
            trained = [one for key, own in tasks.items() if key[0] == digest for one in own]
            runs = runs + _rivals(task, trained, labels[digest], notes)
        groups = group_runs(runs, pool_code)
        table = _table(labels[digest], digest, groups, "score" if task in alone else rank)
        own = {"user": task[1], "setting": task[3]} if task in alone else {"allocation_code": task[2]}
        tables.append(replace(table, **own))
        notes += _table_notes(tables[-1], groups, rank)
        if sum(map(len, groups)) < len(runs):
            notes.append("Some runs repeat another's settings and seed. Each seed is counted once.")
    tables.sort(
        key=lambda t: (t.scenario, t.allocation, -1 if t.fixed_price is None else t.fixed_price, t.user or 0)
    )
    return Comparison(tables, unfinished, older, [*_general_notes(tables), *dict.fromkeys(notes)])


def _rivals(task: Task, trained: list[Finished], label: str, notes: list[str]) -> list[Finished]:
    """Those of `train`'s runs on a recorded task's scenario that faced that task."""
    rivals = list(filter(None, (on_task(task, one) for one in trained)))
    if len(rivals) < len(trained) and not task[3]:
        notes.append(
            f"Runs of train on {label} are ranked with the recorded ones only if they were given "
            f"--price {task[2]!r}."
        )
    return rivals


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)


def _labels(runs: dict[str, Run], notes: list[str]) -> dict[str, str]:
    """A name for each scenario's digest. Different scenarios never share one."""
    uses = Counter(run.settings.scenario for run in runs.values())
    labels, first = {}, dict[str, str]()
    for digest, run in sorted(runs.items()):
        name = run.settings.scenario
        labels[digest] = name if uses[name] == 1 else f"{name} ({digest[:6]})"
        if (other := first.setdefault(name, digest)) != digest:
            edited = run.settings.fading_code != runs[other].settings.fading_code
            changed = differences(runs[other].scenario, run.scenario)
            changed = changed or ["the code of phy.fading" if edited else "where a video is stored"]
            notes.append(f"{labels[other]} and {labels[digest]} differ: {'; '.join(changed[:3])}.")
    return labels


def _table(label: str, digest: str, groups: list[list[Finished]], rank: str) -> Leaderboard:
    rows, runs = summarise(groups), [one for group in groups for one in group]
    run, newest = max(runs, key=lambda one: (one.results.networks is not None, not one.results.baselines))
    lacking = not any(row.figures[rank if rank == "score" else f"{rank}_return"] for row in rows)
    if lacking and (newest.allocation == AUCTION or (rank == "score" and newest.allocation != ALONE)):
        rules = [AUCTION] if newest.allocation == AUCTION else RULES
        rank = max(rules, key=lambda rule: sum(bool(row.figures[f"{rule}_return"]) for row in rows))
    rows.sort(key=lambda row: (-_merit(row, rank), row.label))
    results = [one.results for one in runs]
    references = {
        name: {rule: _reference(results, rule, f"{name}_return") for rule in RULES}
        for name in ("myopic", "expert")
    }
    fixed, optimal = run.settings.price, newest.optimal_price
    price = next((p for p in (newest.reference_price, fixed, optimal) if p is not None), None)
    ours = [one for one in results if not one.baselines]
    vi = ours and estimate(
        list({one.seed: one.network.vi_return if one.network else None for one in ours}.values())
    )
    task = label, digest, newest.allocation, fixed, optimal, newest.bound, vi.iqm if vi else None
    return Leaderboard(*task, rows, rank, newest.sampled_bound, price, newest.expert, references)


def _merit(row: Row, rank: str) -> float:
    """A sampled score counts as the middle of its interval."""
    names = ["score", "score_floor", "score_ceiling"] if rank == "score" else [f"{rank}_return"]
    known = [value.iqm for name in names if (value := row.figures[name])]
    return fmean(known) if known else -math.inf


def _reference(results: Sequence[Summary], rule: str, name: str) -> float | None:
    """Runs with one seed meet the same references, so each seed counts once."""
    found = {
        one.seed: value for one in results if (value := getattr(one.under(rule), name, None)) is not None
    }
    return value.iqm if found and (value := estimate(list(found.values()))) else None


def _table_notes(table: Leaderboard, groups: list[list[Finished]], rank: str) -> Iterator[str]:
    label = table.scenario
    for group in groups:
        agent = group[0].results.agent
        users = [user for one in group if not one.results.unscored for user in one.results.users]
        if any(user.score is None and user.regret is not None for user in users):
            yield (
                f"{agent} on {label}: at its price some user's optimum is to stay idle, or nearly. Such a "
                "user has no score, and is not in the mean or the worst."
            )
        cells = filter(None, (read_provenance(one.run.folder) for one in group))
        if len({d for cell in cells for d in cell.code}) > 1 or any(
            len(one.run.settings.agent_code) > 1
            or one.run.settings.agent_code != group[0].run.settings.agent_code
            for one in group
        ):
            yield f"On {label}, the code changed between the seeds of {agent}, or while one of them ran."
    marks = {name: own.share for group in groups for name, own in group[0].results.baselines.items()}
    if shares := ", ".join(f"{name} {share:.3f}" for name, share in marks.items() if share is not None):
        yield f"On {label} under {table.allocation}, the baselines' shares of the bound are: {shares}."
    codes = Counter(agent for agent, _ in {(row.agent, row.code) for row in table.rows if row.code})
    if split := sorted(agent for agent, count in codes.items() if count > 1):
        yield f"On {label}, the code changed between runs of {', '.join(split)}, so each version has a row."
    if groups[0][0].results.unscored and table.user is None:
        ranking = f", and is ranked by return under {table.ranked_by}" * (rank == "score")
        cause = (
            "has nodes that move"
            if "a moving user" in groups[0][0].results.unscored
            else "is too large to solve"
        )
        yield f"{label} {cause}, so it has no exact score or bound{ranking}."


def _general_notes(tables: list[Leaderboard]) -> list[str]:
    notes = [
        f"Figures are interquartile means over seeds, with {CONFIDENCE:.0%} bootstrap intervals where the "
        "seeds differ. Score and PSNR are means over the users.",
    ]
    if any(table.user is None for table in tables):
        notes.append(
            "Each return and PSNR is under one rule of the AP: short grants are cut, or users replan within "
            "them, or the slot is auctioned. Compare figures only within a column."
        )
    if any(table.user is not None for table in tables):
        notes.append("A user alone has every request granted, so its PSNR is not that of a network.")
    trained = [row for table in tables if table.user is None for row in table.rows]
    if any(row.figures["score"] or row.figures["score_floor"] for row in trained):
        notes.append(
            "A run's score, and the myopic score beside it, are at that run's own final price. A high score "
            "at a price far from the optimal one can go with a low return."
        )
    if any(table.sampled_bound or any(row.figures["score_floor"] for row in table.rows) for table in tables):
        notes.append(
            "~ marks what is sampled, not exact. A sampled score is given as the ends of its interval."
        )
    if any(row.figures["score"] and row.figures["psnr_db"] for table in tables for row in table.rows):
        notes.append(OPTIMAL_NOTE)
    return [*notes, *interval_notes([len(row.runs) for table in tables for row in table.rows], "seeds")]


def interval_notes(counts: Sequence[int], replicates: str) -> Iterator[str]:
    """`counts` has the number of replicates in each row."""
    if min(counts) < FEWEST_SEEDS:
        yield (
            f"Rows with fewer than {FEWEST_SEEDS} {replicates} have no interval over them. An interval "
            "of PSNR there shows only the error of the sampled episodes."
        )
    if few := sorted({count for count in counts if FEWEST_SEEDS <= count < ENOUGH_SEEDS}):
        shares = ", ".join(f"{coverage(count):.0%} of the time with {count} {replicates}" for count in few)
        yield f"Intervals from so few are too narrow: on normal data they hold the truth about {shares}."
