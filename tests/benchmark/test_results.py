import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from coop_gym.benchmark.report import render_page
from coop_gym.benchmark.results import gather
from coop_gym.benchmark.statistics import improvement, interval, iqm
from coop_gym.benchmark.suite import STEPS
from coop_gym.benchmark.tables import table_csv, table_latex
from coop_gym.benchmark.tasks import SUITE
from coop_gym.benchmark.trials import Learner, Outcome, Trial
from coop_gym.files.atomic import write_json


def stored(out, name, gaps, code="a"):
    """Writes a trial for each task and seed of `gaps`. NaN is a failure."""
    learner = Learner(name, "some:learn", code)
    for task, row in zip(SUITE.values(), gaps, strict=False):
        for seed, gap in enumerate(row):
            trial, rule = (
                Trial(learner=learner, task=task.name, seed=seed, steps=STEPS),
                task.reference.rule_score,
            )
            fields = {"error": "<b>broke</b>"} if np.isnan(gap) else {"score": rule + gap * (1 - rule)}
            outcome = Outcome(trial=trial, curve=[(0, 0), (STEPS, 10)], **fields)
            write_json(trial.folder(out) / "summary.json", outcome.model_dump())
    return learner


def results_of(out, learner, tasks=2, seeds=4):
    return gather(out, [learner], list(SUITE)[:tasks], range(seeds), STEPS)


def test_the_headline_clips_counts_failures_and_trims(tmp_path):
    learner = stored(tmp_path, "ours", [[-63, np.nan, np.nan, 0.2], [0.4, 0.6, 0.9, 1.5]])
    results = results_of(tmp_path, learner)
    assert results["iqm"] == pytest.approx((-1 + 0.2 + 0.4 + 0.6) / 4)
    assert [task["gap_closed"] for task in results["tasks"]] == pytest.approx([-0.7, 0.725])
    assert (results["failed"], results["citable"]) == (2, False)


def test_only_the_whole_suite_on_five_seeds_of_one_code_is_citable(tmp_path):
    learner = stored(tmp_path, "ours", np.zeros((len(SUITE), 5)))
    assert results_of(tmp_path, learner, len(SUITE), 5)["citable"]
    assert not results_of(tmp_path, learner, len(SUITE), 4)["citable"]
    assert not results_of(tmp_path, learner._replace(code="b"), len(SUITE), 5)["citable"]


def test_the_interval_is_scipys_with_each_task_as_a_sample():
    runs = np.random.default_rng(0).normal(np.arange(4)[:, None], 0.5, (4, 6))

    def statistic(*tasks, axis):
        return stats.trim_mean(np.concatenate(tasks, axis), 0.25, axis)

    theirs = stats.bootstrap(runs, statistic, method="percentile", random_state=0).confidence_interval
    assert interval(iqm, runs) == pytest.approx(theirs, abs=0.02)
    assert interval(iqm, runs[:, :2]) is None


def test_improvement_is_mann_whitneys():
    ours, theirs = np.random.default_rng(0).integers(4, size=(2, 3, 5))
    assert improvement(ours, theirs) == pytest.approx(
        stats.mannwhitneyu(ours, theirs, axis=1).statistic.mean() / 25
    )


def test_learners_in_one_folder_compare_and_their_names_stay_text(tmp_path):
    name = '=1+1 <script>alert("x")</script> \\input{a} 50% & $b_c$'
    stored(tmp_path, "unfinished", [[1] * 4])
    stored(tmp_path, "other", [[-5] * 4, [0.5] * 4])
    results = results_of(tmp_path, stored(tmp_path, name, [[-3] * 4, [np.nan, 0.9, 0.9, 0.9]]))
    (pair,) = results["comparisons"]
    assert (pair["learner"], pair["other"], pair["probability"]) == (name, "other", 0.875)
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(render_page(results))
    assert "script" not in tags and {name, "<b>broke</b>"} <= set(texts)
    assert {row["learner"] for row in csv.DictReader(io.StringIO(table_csv(results)))} == {
        f"'{name}",
        "other",
    }
    assert r"\textbackslash{}input\{a\} 50\% \& \$b\_c\$" in table_latex(results)
