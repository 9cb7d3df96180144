import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from benchmarks.publish_runs import pages
from coop_gym.benchmark.learners import Learner
from coop_gym.benchmark.marks import marks_of
from coop_gym.benchmark.report import render_page
from coop_gym.benchmark.results import gather
from coop_gym.benchmark.statistics import improvement, interval, iqm, mean_interval, percentile_interval
from coop_gym.benchmark.suite import load_suite
from coop_gym.benchmark.tables import leaderboard, table_csv, table_latex
from coop_gym.benchmark.trials import Outcome, Trial
from coop_gym.files.atomic import write_json

CORE = load_suite()
SUITE, STEPS = CORE.tasks, CORE.steps


def stored(out, name, gaps, code="a"):
    """Writes a trial for each task and seed of `gaps`. NaN is a failure."""
    learner = Learner(name, "some:learn", code)
    for task, row in zip(SUITE.values(), gaps, strict=False):
        for seed, gap in enumerate(row):
            trial, rule = (
                Trial(learner=learner, task=task.name, seed=seed, steps=STEPS),
                marks_of(task).rule_score,
            )
            fields = {"error": "<b>broke</b>"} if np.isnan(gap) else {"score": rule + gap * (1 - rule)}
            outcome = Outcome(trial=trial, curve=[(0, 0), (STEPS, 10)], **fields)
            write_json(trial.folder(out) / "summary.json", outcome.model_dump())
    return learner


def results_of(out, learner, tasks=2, seeds=4):
    return gather(out, CORE, [learner], list(SUITE)[:tasks], range(seeds), STEPS)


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
    assert percentile_interval(iqm, runs) == pytest.approx(theirs, abs=0.02)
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
    assert {
        row["learner"]
        for row in csv.DictReader(io.StringIO(table_csv(results)))
        if row["published"] == "False"
    } == {f"'{name}", "other", "rule"}
    assert r"\textbackslash{}input\{a\} 50\% \& \$b\_c\$" in table_latex(results)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spreads", [np.ones(10), np.geomspace(0.05, 3, 10), np.ones(1)], ids=["even", "uneven", "one"]
)
def test_the_interval_covers_95_percent_at_five_seeds(spreads, monkeypatch):
    monkeypatch.setattr("coop_gym.benchmark.statistics.RESAMPLES", 1000)
    rng = np.random.default_rng(0)
    means = rng.normal(size=(len(spreads), 1))
    truth = iqm(rng.normal(means, spreads[:, None], (len(spreads), 100_000)))
    found = np.array(
        [interval(iqm, rng.normal(means, spreads[:, None], (len(spreads), 5))) for _ in range(500)]
    )
    assert 0.93 <= np.mean((found[:, 0] <= truth) & (truth <= found[:, 1])) <= 0.99


def test_a_tasks_interval_is_students():
    scores = np.array([0.7, 0.9, 0.8, 0.85, 0.6])
    assert mean_interval(scores) == pytest.approx(stats.ttest_1samp(scores, 0).confidence_interval())


def test_a_crash_silence_and_the_rule_read_differently(tmp_path):
    rules = np.array([[marks_of(task).rule_score] * 4 for task in SUITE.values()])[:2]
    stored(tmp_path, "silent", -rules / (1 - rules))
    headings, rows = leaderboard(results_of(tmp_path, stored(tmp_path, "crashed", rules * np.nan)))
    scores = {row[0]: row[1] for row in rows}
    assert headings[:3] == ["Learner", "Score [95%]", "Gap closed [95%]"]
    assert [scores[name] for name in ("crashed", "silent", "rule")] == [
        "failed",
        "0.000",
        f"{rules.mean():.3f}",
    ]


def test_the_discrete_tasks_have_a_citable_figure_of_their_own(tmp_path):
    gaps = np.array([[0.5 if task.discrete else np.nan] * 5 for task in SUITE.values()])
    results = results_of(tmp_path, stored(tmp_path, "ours", gaps), len(SUITE), 5)
    assert results["citable"] and (results["failed"], results["discrete"]["failed"]) == (10, 0)
    assert results["discrete"]["score_iqm"] > results["score_iqm"] and results["discrete"]["trials"] == 45


def test_the_published_runs_join_a_report_on_its_own_tasks(tmp_path):
    results = results_of(tmp_path, stored(tmp_path, "ours", np.ones((2, 4))))
    assert [own["learner"] for own in results["learners"]] == ["ours"]
    ppo = next(own for own in results["baselines"] if own["learner"] == "ppo-tuned")
    assert ppo["published"] and [task["name"] for task in ppo["tasks"]] == list(SUITE)[:2]
    assert {own["other"]: own["probability"] for own in results["baseline_comparisons"]}["ppo-tuned"] == 1
    assert "ppo-tuned (published)" in render_page(results) and r"ppo-tuned$^\ast$" in table_latex(results)


def test_the_readme_and_the_manual_show_the_published_runs():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert not stale, "run python -m benchmarks.publish_runs"
