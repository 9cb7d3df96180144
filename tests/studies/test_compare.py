"""Comparisons of made-up runs, whose right answers are known. test_sweep.py compares real ones."""

import csv
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

from coop_gym.files.atomic import write_json
from coop_gym.scenario import load_scenario, override
from coop_gym.studies.compare.comparison import compare
from coop_gym.studies.compare.plot import curves_figure
from coop_gym.studies.compare.report import check_report_folder
from coop_gym.studies.compare.statistics import coverage, estimate
from coop_gym.studies.sweep.provenance import Provenance
from coop_gym.training.runs import Run, RunSettings

SCENARIO = load_scenario(Path(__file__).parents[1] / "reference" / "two-users.toml")


@pytest.fixture
def runs(tmp_path):
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs"


def add(
    runs, scores=(0.9, 0.7), total=60.0, slots=(10, 100), content=SCENARIO, ended_at=6.0, extra=(), **given
):
    """A finished run, with the summary of the first release and anything `extra`.

    Its scores and return grow in proportion to the slots."""
    settings = RunSettings(**{"agent": "learner", "scenario": "small", "steps": slots[-1] or None} | given)
    run = Run.create(runs / f"run{len(list(runs.iterdir())):02}", settings, content)
    solved = any(scores)
    curve = [
        {
            "slots": at,
            "seconds": at / 50,
            "return": total * part,
            "scores": [score and score * part for score in scores],
        }
        for at in slots
        for part in [at / slots[-1] if at else 1]
    ]
    summary = settings.model_dump(exclude={"baselines"}) | {
        "format": 1,
        "steps": slots[-1],
        "seconds": slots[-1] / 50,
        "price": ended_at,
        "optimal_price": 6.0 if solved else None,
        "bound": 100.0 if solved else None,
        "unscored": None if solved else "user 0: too large",
        "network": {"return": total, "myopic_return": 50.0, "vi_return": 70.0 if solved else None},
        "users": [
            {"score": score, "myopic_score": score and 3 / ended_at, "psnr_db": 30.0 + 4 * user}
            for user, score in enumerate(scores)
        ],
        "curve": curve,
    }
    write_json(run.folder / "summary.json", summary | dict(extra))
    return run.folder


def networks(**returns):
    references = {"psnr_db": [30.0, 32.0], "myopic_return": 55.0, "expert_return": 75.0}
    by_rule = {rule: total and {"return": total, **references} for rule, total in returns.items()}
    return {"networks": by_rule, "reference_price": 6.0}


def test_the_interval_is_that_of_all_possible_resamples():
    values = np.random.default_rng(0).exponential(size=6)
    means = np.sort(list(itertools.product(values, repeat=6)))[:, 1:-1].mean(axis=1)
    found = estimate(list(values))
    assert found.iqm == pytest.approx(np.sort(values)[1:-1].mean())
    assert np.mean(means < found.low - 1e-9) < 0.03 and np.mean(means <= found.low + 1e-9) > 0.02
    assert np.mean(means > found.high + 1e-9) < 0.03 and np.mean(means >= found.high - 1e-9) > 0.02
    assert estimate(list(values[::-1])) == found


def test_few_seeds_are_not_oversold():
    assert estimate([1.0, 2.0]) == (1.5, None, None)
    assert estimate([1.0, None, 2.0]) is None
    # Of three values the interval is their range, which holds the median unless all fall on one side.
    assert estimate([1.0, 2.0, 6.0]) == pytest.approx((3, 1, 6))
    assert coverage(3) == pytest.approx(1 - 2 / 2**3, abs=0.02)
    samples = np.random.default_rng(2).standard_normal((300, 5))
    held = [low < 0 < high for _, low, high in (estimate(list(sample)) for sample in samples)]
    assert coverage(5) == pytest.approx(np.mean(held), abs=0.04)


def test_each_figure(cli, runs):
    for seed, best in enumerate([0.1, 0.8, 0.9, 1.0, 1.0]):
        add(runs, (best, best - 0.2), total=100 * best, seed=seed)
    found = json.loads(cli("compare", runs, runs / "run00", "--json").out)
    ((row,),) = (table["rows"] for table in found["tables"])
    expected = {"score": 0.8, "worst_score": 0.7, "myopic_score": 0.5, "return_over_bound": 0.9}
    expected |= {"myopic_return_over_bound": 0.5, "psnr_db": 32, "price": 6, "seconds": 2}
    assert {name: row[name]["iqm"] for name in expected} == pytest.approx(expected)
    assert row["score"]["low"] < 0.8 < row["score"]["high"]
    assert [point["score"]["iqm"] for point in row["curve"]] == pytest.approx([0.08, 0.8])
    assert any("too narrow" in note and "5 seeds" in note for note in found["notes"])
    assert "0.800" in cli("compare", runs).out


def test_only_runs_that_differ_by_seed_alone_are_pooled(runs):
    add(runs)
    add(runs, seed=1, scenario="the same under another name")
    add(runs, seed=2, content=override(SCENARIO, {"discount": 0.8}))
    add(runs, seed=3, price=6.0)
    add(runs, seed=4, price=0.0)
    add(runs, seed=5, allocation="auction")
    add(runs, seed=6, slots=(10, 200))
    add(runs, seed=7, agent="other")
    add(runs, seed=8, options={"epsilon": 0.1})
    add(runs, seed=9, learn_under="network")
    add(runs, seed=10, agent_code=["edited"])
    found = compare([runs])
    assert all(len({(row.label, row.steps) for row in t.rows}) == len(t.rows) for t in found.tables)
    assert [0, 1, 10] in [list(row.runs) for t in compare([runs], pool_code=True).tables for row in t.rows]
    seeds = sorted(list(row.runs) for table in found.tables for row in table.rows)
    assert seeds == [[0, 1], [2], [3], [4], [5], [6], [7], [8], [9], [10]]
    assert len({table.title for table in found.tables}) == len(found.tables) == 5
    assert any("discount: 0." in note for note in found.notes)


def test_a_repeated_seed_counts_once_and_must_agree(cli, runs):
    shutil.copytree(add(runs), runs / "copy")
    assert list(compare([runs]).tables[0].rows[0].runs) == [0]
    add(runs, total=61.0)
    result = cli("compare", runs)
    assert result.code == 1 and "same settings and seed, but differ in return" in result.err


def test_what_is_left_out_or_mixed_is_said(runs):
    for seed in range(2):
        Provenance(scenario="small", code=[str(seed)]).save(add(runs, (0.9, None), seed=seed))
    (add(runs, seed=2) / "summary.json").unlink()
    found = compare([runs])
    assert found.tables[0].rows[0].figures["score"].iqm == 0.9
    for words in ("not finished: 1", "stay idle", "code changed", "no interval"):
        assert words in " ".join(found.notes)


def test_curves_use_the_slots_that_all_seeds_share(runs):
    add(runs, slots=(10, 40, 100))
    add(runs, slots=(10, 50, 100), seed=1)
    assert [point.slots for point in compare([runs]).tables[0].rows[0].curve] == [10, 100]


def test_an_unsolvable_scenario_is_ranked_by_return(cli, runs):
    add(runs, (None, None), total=40.0, agent="a")
    add(runs, (None, None), total=80.0, agent="b")
    lines = cli("compare", runs, "--markdown").out.splitlines()
    assert lines[4].startswith("| agent | slots | seeds | replan return | replan PSNR |")
    assert lines[6].startswith("| b | 100 | 1 | 80.0 | 32.00 |")
    figure = curves_figure(compare([runs]).tables[0], [("a", 100), ("b", 100)])
    assert len(figure.axes) == 2 and "return" in figure.axes[0].get_ylabel()


def test_a_column_holds_figures_under_one_rule(cli, runs):
    old_cut = add(runs, total=90.0, agent="ppo")
    old_replan = add(runs, total=70.0, agent="old")
    add(runs, agent="new", extra=networks(cut=80.0, replan=60.0, auction=None))
    found = json.loads(cli("compare", runs, "--rank", "replan", "--json").out)
    (table,) = found["tables"]
    shares = [
        (
            row["agent"],
            *(value and value["iqm"] for value in (row["cut_over_bound"], row["replan_over_bound"])),
        )
        for row in table["rows"]
    ]
    assert shares == [("old", None, 0.7), ("new", 0.8, 0.6), ("ppo", 0.9, None)]
    assert table["references"]["myopic"]["cut"] == 55  # not the 50 of ppo's myopic users, who replanned
    assert found["need_evaluate"] == [str(old_cut), str(old_replan)]
    text = cli("compare", runs, "--markdown").out
    assert "| cut / bound | replan / bound | cut PSNR |" in text and "coop-gym evaluate" in text
    figure = curves_figure(compare([runs]).tables[0], [(name, 100) for name in ("old", "new", "ppo")])
    ends = [{line.get_ydata()[-1] for line in axes.lines} for axes in figure.axes[2::2]]
    assert {80, 90} <= ends[0] and not {60, 70} & ends[0] and {60, 70} <= ends[1] and not {80, 90} & ends[1]


def test_a_sampled_score_is_not_shown_as_an_exact_one(cli, runs):
    users = [
        {"score": None, "myopic_score": None, "psnr_db": None, "score_interval": interval}
        for interval in ([0.8, 0.9], [0.6, 0.8])
    ]
    add(runs, (None, None), extra=networks(cut=80.0) | {"users": users, "sampled_bound": 160.0})
    text = cli("compare", runs).out
    assert "~0.700 to 0.850" in text and "~bound" in text and "0.500" in text
    (row,) = json.loads(cli("compare", runs, "--json").out)["tables"][0]["rows"]
    assert row["score"] is row["return_over_bound"] is None


@pytest.mark.parametrize(
    "name", ["table.md", "table.csv", "curves.csv", "comparison.json", "curves-01-a.png"]
)
def test_a_report_replaces_no_file_of_anothers(cli, runs, tmp_path, name):
    add(runs)
    (tmp_path / name).write_bytes(b"\x89PNG\r\n\x1a\n mine")
    result = cli("compare", runs, "--out", tmp_path)
    assert result.code == 1 and name in result.err
    assert (tmp_path / name).read_bytes().endswith(b"mine") and len(list(tmp_path.iterdir())) == 2


def test_the_picture_has_the_curves_and_the_reference_lines(runs):
    add(runs, ended_at=4.0)
    add(runs, (1.0, 1.0), slots=(0,), agent="planner")
    figure = curves_figure(compare([runs]).tables[0], [("learner", 100), ("planner", 0)])
    by_slots, by_seconds = ([line.get_xydata().tolist() for line in axes.lines] for axes in figure.axes[:2])
    optimal, myopic, planner, learner = by_slots
    assert (optimal[0][1], myopic[0][1], planner) == (1, 0.5, [[0, 1]])  # myopic at the optimal price
    assert np.allclose(learner, [[10, 0.08], [100, 0.8]])
    assert np.allclose(by_seconds[3], [[0.2, 0.08], [2, 0.8]])


def test_names_stay_text_in_every_file(cli, runs, tmp_path):
    name, out = "=1+1|<b>*x*</b> [a](b) $\\bad$ `c` &amp;", tmp_path / "report"
    add(runs, (None, None), scenario=name, agent=f"_{name}")
    out.mkdir()
    for earlier in ("comparison.json", "curves-07-gone.png", "mine.png"):
        (out / earlier).touch()
    assert cli("compare", runs, "--out", out).code == 0
    check_report_folder(out)  # It knows its own files again.
    for table in ("table.csv", "curves.csv"):
        row = next(csv.DictReader((out / table).read_text().splitlines()))
        assert (row["scenario"], row["agent"]) == (f"'{name}", f"_{name}")
    tokens = MarkdownIt().enable("table").parse((out / "table.md").read_text())
    inline = [child for token in tokens for child in token.children or []]
    assert {child.type for child in inline} == {"text"}
    assert f"_{name}" in [child.content for child in inline]
    assert [path.name[:9] for path in sorted(out.glob("*.png"))] == ["curves-01", "mine.png"]


def test_bad_folders_get_one_message(cli, runs):
    assert "is not a folder" in cli("compare", runs / "absent").err
    assert "holds no runs" in cli("compare", runs).err
    summary = add(runs) / "summary.json"
    summary.write_text(summary.read_text().replace('"bound": 100.0', '"bound": NaN'))
    assert "damaged at bound" in cli("compare", runs).err
    summary.unlink()
    assert "has finished" in cli("compare", runs).err
