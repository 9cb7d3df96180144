"""`compare --by` and `--over`, and what a viewer sees in `compare`, on made-up runs."""

import csv
import json
import re

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from coop_gym.scenario import override
from coop_gym.studies.compare.comparison import compare
from coop_gym.studies.compare.report import check_report_folder
from coop_gym.studies.compare.statistics import pooled_percentiles
from coop_gym.studies.compare.trend_plots import distribution_figure, trend_figure
from coop_gym.studies.compare.trends import trends

from .test_compare import SCENARIO, add


def seen(psnr):
    """Two users 2 dB either side of `psnr`. The second has all the freezes, of half a second each."""
    return {
        "psnr_db": [psnr + 2, psnr - 2],
        "psnr_db_interval": [[psnr + 1.9, psnr + 2.1], [psnr - 2.3, psnr - 1.7]],
        "psnr_db_p5": [psnr - 4, psnr - 8],
        "frozen_share": [0, 0.1],
        "freezes_per_minute": [0, 12],
        "freeze_seconds": [0, 0.5],
        "delay_seconds": [0.1, None],
    }


def add_seen(folder, psnr, changes=(), **given):
    """Its PSNR is 3 dB higher under the auction."""
    networks = {
        rule: {"return": 60, "psnr_db_percentiles": np.linspace(db - 10, db + 10, 101).tolist(), **seen(db)}
        for rule, db in {"replan": psnr, "auction": psnr + 3}.items()
    }
    users = [
        {"score": 0.9, "myopic_score": 0.5} | {name: values[user] for name, values in seen(psnr).items()}
        for user in (0, 1)
    ]
    extra = {"networks": networks, "network": networks["replan"], "users": users}
    return add(folder, content=override(SCENARIO, dict(changes)), extra=extra, **given)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """PSNR is 40, less the count, less 5 for agent b, plus the discount's second digit and half the seed."""
    folder = tmp_path_factory.mktemp("swept")
    for agent, count in [("a", 2), ("a", 10), ("a", 4), ("b", 2), ("b", 10)]:
        for digit, seed in [(0, 0), (1, 0), (5, 0), (5, 2)]:
            changes = {"users.0.count": count, "discount": (90 + digit) / 100}
            add_seen(
                folder, 40 - count - 5 * (agent == "b") + digit + seed / 2, changes, agent=agent, seed=seed
            )
    return folder


@pytest.mark.slow
def test_the_csv_holds_what_is_drawn(cli, swept, tmp_path):
    flags = "--by", "users[0].count", "--over", "discount", "--under", "replan,auction"
    result = cli("compare", swept, *flags, "--out", tmp_path)
    assert result.code == 0, result.err
    check_report_folder(tmp_path)
    rows = list(csv.DictReader((tmp_path / "trends.csv").read_text().splitlines()))
    found = trends([swept], "users.0.count", "discount", ["replan", "auction"], False)
    assert found.labels == [
        "a, proportional (replan)",
        "a, auction",
        "b, proportional (replan)",
        "b, auction",
    ]
    (axes,) = trend_figure(found, "psnr_db").axes
    for label, line, best in zip(found.labels, axes.lines, (40, 43, 35, 38), strict=True):
        own = [row for row in rows if row["line"] == label]
        counts = np.array([2, 4, 10] if label[0] == "a" else [2, 10])
        table = np.array([[float(row[f"psnr_db{end}"]) for end in ("", "_low", "_high")] for row in own])
        # The replicates lie 0, 1 and 5.5 dB up, since the last one's two seeds are averaged first.
        assert table == pytest.approx((best - counts)[:, None] + [6.5 / 3, 0, 5.5])
        assert line.get_xydata() == pytest.approx(np.column_stack([counts, table[:, 0]]))
        assert [(row["value"], row["replicates"]) for row in own] == [(str(count), "3") for count in counts]
    band = axes.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 2, 1].round(6)) == {38, 43.5}
    expected = {"frozen_share": 0.05, "freezes_per_minute": 6, "freeze_seconds": 0.5, "delay_seconds": 0.1}
    assert {name: float(rows[0][name]) for name in expected} == pytest.approx(expected)
    pdf = (tmp_path / "trend-frozen_share.pdf").read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) <= 3.5 * 72 and b"/Type3" not in pdf
    drawn = csv.DictReader((tmp_path / "distributions.csv").read_text().splitlines())
    medians = {(row["line"], row["at"]): float(row["psnr_db"]) for row in drawn if row["percentile"] == "50"}
    assert len(medians) == 10 and medians["a, auction", "4"] == pytest.approx(39 + 6.5 / 3, abs=0.15)
    assert len(list(tmp_path.glob("distribution-*.pdf"))) == 3


def test_lines_differ_without_colour_and_the_legend_covers_none():
    labels = [
        f"an agent with a long name, proportional-fair (replan), cooperation=false, {n}" for n in range(8)
    ]
    figure = distribution_figure({label: list(range(101)) for label in labels})
    FigureCanvasAgg(figure).draw()
    (axes,), legend = figure.axes, figure.legends[0].get_window_extent()
    assert legend.y0 >= axes.get_window_extent().y1 and 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert len({(line._unscaled_dash_pattern[1] or ()) + (line.get_marker(),) for line in axes.lines}) == 8


def test_what_is_neither_by_nor_over_parts_the_lines(swept):
    found = trends([swept], "users.0.count", None, [], False)
    assert found.labels[:3] == [f"a, proportional (replan), discount={value}" for value in (0.9, 0.91, 0.95)]
    assert [list(point.replicates) for point in found.points[5:7]] == [[0], [0, 2]]
    assert any("not all have the same seeds" in note for note in found.notes)


def test_a_price_or_an_option_can_be_the_field(tmp_path):
    for price in (None, 8.0, 2.0):
        add_seen(tmp_path, 30, price=price, options={"epsilon": 0.1})
    add_seen(tmp_path, 31, price=2.0, options={"epsilon": 0.3})
    by_price = trends([tmp_path], "price", None, [], False)
    assert by_price.values == [2, 8, "adaptive"] and by_price.labels[1].endswith("epsilon=0.3")
    ticks = trend_figure(by_price, "score").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["2", "8", "adaptive"]
    add_seen(tmp_path, 20, price=2.0, agent="planner")
    by_option = trends([tmp_path], "epsilon", None, [], False)
    assert "no option epsilon: 1 of the runs" in by_option.notes[-1]
    assert [(p.value, p.figures["psnr_db"].iqm) for p in by_option.points if "price=2" in p.label] == [
        (0.1, 30),
        (0.3, 31),
    ]


def test_rules_of_other_names_or_code_are_kept_apart(tmp_path):
    rules = [
        ("mine:Rule", "aaaaaaaa"),
        ("mine:Rule", "bbbbbbbb"),
        ("mine:Other", "aaaaaaaa"),
        ("mine:Rule", "aaaaaaaa"),
    ]
    for seed, (name, code) in enumerate(rules):
        add_seen(tmp_path, 30, allocation=name, allocation_code=[code], seed=seed)
    tables = compare([tmp_path]).tables
    assert sorted(list(table.rows[0].runs) for table in tables) == [[0, 3], [1], [2]]
    assert len({table.title for table in tables}) == 3
    assert len(trends([tmp_path], "discount", None, [], False).labels) == 3


def test_an_edited_fading_process_is_another_scenario(tmp_path):
    for seed, code in enumerate(["aaaaaaaa", "bbbbbbbb"]):
        add_seen(tmp_path, 30, fading_code=[code], seed=seed)
    assert "the code of phy.fading" in " ".join(compare([tmp_path]).notes)
    assert len(trends([tmp_path], "discount", None, [], False).labels) == 2


def test_an_older_run_shows_the_viewers_measures_as_missing(cli, tmp_path):
    add(tmp_path, agent="old")
    add_seen(tmp_path, 30, agent="new")
    text = cli("compare", tmp_path, "--markdown").out
    assert "| old | replan | 32.00 | - | - | - | - | - |" in text and "before freezes and delay" in text
    assert "| new | auction | 33.00 [32.80, 33.20] | 27.00 | 0.050 | 6.0 | 0.50 | 0.100 |" in text
    points = json.loads(cli("compare", tmp_path, "--by", "discount", "--json").out)["points"]
    assert [point["figures"]["frozen_share"] is None for point in points] == [False, True]


def test_pooled_percentiles_are_those_of_all_the_frames():
    parts = np.random.default_rng(0).normal([[25], [35], [38]], [[5], [2], [1]], (3, 20_000))
    pooled = pooled_percentiles([np.percentile(part, range(101)).tolist() for part in parts])
    assert (parts.ravel() < np.array(pooled)[:, None]).mean(axis=1) == pytest.approx(
        np.arange(101) / 100, abs=0.01
    )


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--by", "phy.chi"], "has no such field"),
        (["--by", "users"], "several values"),
        (["--by", "discount", "--over", "discount"], "two different fields"),
        (["--by", "discount", "--under", "fastest"], "fastest"),
        (["--by", "discount", "--rank", "cut"], "rank nothing"),
        (["--by", "agent"], "a line of its own"),
        (["--by", "a*"], "has no such field"),
        (["--under", "cut"], "goes with --by"),
    ],
)
def test_bad_flags_get_one_message(cli, tmp_path, flags, message):
    add(tmp_path)
    result = cli("compare", tmp_path, *flags)
    assert result.code == 1 and message in result.err
