"""Puts our learners' trials into the package, and writes the tables that the README and the manual show.

coop-gym benchmark --suite video --learner ppo-tuned --out FOLDER
python -m benchmarks.publish_runs [FOLDER ...]

A learner's published runs are replaced by those of its seeds, from 0, that have finished every task.
"""

import argparse
import json
import re
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

from coop_gym.benchmark import tables
from coop_gym.benchmark.learners import LEARNERS, RULE, Learner
from coop_gym.benchmark.marks import marks_of, states_of
from coop_gym.benchmark.results import CITED_SEEDS, published_path, published_results
from coop_gym.benchmark.suite import BUILT_IN, VERSION, Suite, load_suite
from coop_gym.benchmark.trials import Outcome, Trial, read_outcome
from coop_gym.files.atomic import write_text
from coop_gym.files.spreadsheet import csv_text

ROOT = Path(__file__).parent.parent
CSV = ROOT / "docs" / "results" / "benchmark.csv"


def finished_runs(folder: Path, suite: Suite, name: str) -> list[Outcome]:
    def of_seed(seed: int) -> list[Any]:
        fields: Any = {
            "learner": Learner(name, LEARNERS[name], ""),
            "suite": suite.name,
            "steps": suite.steps,
        }
        return [read_outcome(Trial(task=task, seed=seed, **fields).folder(folder)) for task in suite.tasks]

    return [own for runs in takewhile(all, map(of_seed, range(CITED_SEEDS))) for own in runs]


def line_of(outcome: Outcome) -> str:
    """Without this machine's paths, and with no more digits and points than a report draws."""
    kept = outcome.model_dump(exclude={"place", "traceback", "sources"}, exclude_defaults=True)
    kept["curve"] = [(steps, round(total, 1)) for steps, total in outcome.curve[:-1:4] + outcome.curve[-1:]]
    kept["trial"]["learner"] = outcome.trial.learner._replace(code="")
    kept["seconds"] = round(outcome.seconds, 1)
    if outcome.split:
        kept["split"] = {"side": {side: round(share, 6) for side, share in outcome.split["side"].items()}}
    return json.dumps(kept, separators=(",", ":"))


def store(folders: list[Path], suite: Suite) -> None:
    path, lines = published_path(suite.name), []
    stored = [Outcome.model_validate_json(line) for line in path.read_text().splitlines()]
    kept = list(zip(stored, path.read_text().splitlines(), strict=True))
    for name in [name for name, function in LEARNERS.items() if function != RULE]:
        new = max((finished_runs(folder, suite, name) for folder in folders), key=len, default=[])
        if len({own.trial.learner for own in new if not own.error}) > 1:
            print(f"warning: the file of {name} changed between its trials on {suite.name}")
        lines += map(line_of, new) if new else [line for own, line in kept if own.trial.learner.name == name]
    write_text(path, "".join(f"{line}\n" for line in lines))


@cache
def figures(suite: str) -> list[dict[str, Any]]:
    return tables.ranked(published_results(load_suite(suite)))


def markdown(headings: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    rule = "|" + "---|" * text_columns + "--:|" * (len(headings) - text_columns)
    first, *rest = (f"| {' | '.join(row)} |" for row in [headings, *rows])
    return "\n".join([first, rule, *rest])


def readme_table() -> str:
    scores = {suite: {own["learner"]: own for own in figures(suite)} for suite in ("video", "core")}

    def cell(own: dict[str, Any] | None) -> str:
        if own is None:
            return "not run"
        seeds = len(own["seeds"])
        notes = [f"{seeds} seed{'s' * (seeds > 1)}"] * own["published"]
        if failed := sum(task["score"] is None for task in own["tasks"]):
            notes.append(f"cannot play {failed} of {len(own['tasks'])} tasks")
        return tables.score_cell(own) + (f" ({'; '.join(notes)})" if notes else "")

    headings = ["Learner", *(f"Score on `{suite}`, {load_suite(suite).steps:,} steps" for suite in scores)]
    names = dict.fromkeys(name for own in scores.values() for name in own)
    table = markdown(
        headings, [[f"`{name}`", *(cell(own.get(name)) for own in scores.values())] for name in names]
    )
    return (
        f"{table}\n\nA score is an interquartile mean over tasks and seeds, with its 95% interval.\n"
        "A task that a learner cannot play counts as 0."
    )


def leaderboard(suite: str) -> str:
    learners = figures(suite)
    headings, rows = tables.leaderboard(
        {"learners": learners, "baselines": [], "tasks": learners[0]["tasks"]}
    )
    rows = [
        [
            f"`{own['learner']}`",
            *row[1:],
            f"{own['seconds'] / len(own['seeds']):.0f}" if own["seconds"] else "-",
        ]
        for own, row in zip(learners, rows, strict=True)
    ]
    return markdown([*headings, "CPU s for a seed"], rows)


def task_table(suite: str) -> str:
    rows = []
    for task in load_suite(suite).tasks.values():
        own, states = marks_of(task), [states_of(task.env(scenario)) for scenario in task.tests]
        score = (
            f"{own.rule_score:.3f}" if own.solved else f"~{own.rule_score:.3f} ± {own.rule_score_error:.3f}"
        )
        name = f"`{task.name}`" + ("" if own.against == "optimum" else f" † `{own.against}`")
        rows.append([name, task.ability, f"{max(filter(None, states)):,}" if own.solved else "-", score])
    return markdown(["Task", "Ability", "States", "Rule's score"], rows, 2)


def pages() -> dict[Path, str]:
    """Each file as it should be. A block lies between `<!-- NAME -->` and `<!-- /NAME -->`."""
    blocks = {
        "README.md": {"leaderboard": readme_table()},
        "docs/benchmark.md": {suite: leaderboard(suite) for suite in BUILT_IN},
        "docs/benchmark-suites.md": {suite: task_table(suite) for suite in BUILT_IN},
    }
    records = [
        {key: round(value, 6) + 0.0 if isinstance(value, float) else value for key, value in record.items()}
        for suite in BUILT_IN
        for own in figures(suite)
        for record in tables.records(own, VERSION, len(own["seeds"]) >= CITED_SEEDS, suite)
    ]
    found = {CSV: csv_text(records).replace("\r\n", "\n")}
    for page, own in blocks.items():
        text = (ROOT / page).read_text("utf-8")
        for name, block in own.items():
            before, _, after = re.split(
                rf"(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", text, flags=re.DOTALL
            )
            text = f"{before}\n\n{block}\n\n{after}"
        found[ROOT / page] = text
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    folders = parser.parse_args().folders
    for suite in BUILT_IN:
        store(folders, load_suite(suite))
    for path, text in pages().items():
        write_text(path, text)


if __name__ == "__main__":
    main()
