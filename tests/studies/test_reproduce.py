import csv
import json
import math
import os
import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import integrate, special, stats

from coop_gym.errors import InputError
from coop_gym.mdp.exact.model import user_models
from coop_gym.scenario import load_scenario, override
from coop_gym.studies.paper import design, models, page, report
from coop_gym.studies.paper.design import COOPERATIVE, FAR, HIGH, LOW, MIDDLE, NEAR, Replicate
from coop_gym.studies.paper.figure import long_rows
from coop_gym.studies.paper.figures_video import turning_point
from coop_gym.studies.paper.findings import CLAIMS, Finding, StudyResults
from coop_gym.studies.paper.measure_radio import direct_link, equal_rate_energy, measure_source
from coop_gym.studies.paper.measure_video import measure_video, optimal_price
from coop_gym.studies.paper.models import Variant
from coop_gym.studies.paper.verdicts import (
    NEGATIVE,
    POSITIVE,
    Claim,
    ClaimEstimate,
    Condition,
    Range,
    about,
    estimate,
    judge,
)
from coop_gym.video import load_profile

BY_NAME = {claim.name: claim for claim in CLAIMS}
REFERENCE = os.path.join(os.path.dirname(__file__), os.pardir, "reference")


def test_interval_is_students():
    samples = np.random.default_rng(0).normal(size=6)
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert estimate(samples) == pytest.approx((samples.mean(), *expected))


@pytest.mark.parametrize("samples", [[1.0], [1.0, math.nan], [1.0, math.inf]])
def test_no_interval_from_unusable_samples(samples):
    with pytest.raises(ValueError, match="two or more finite"):
        estimate(np.array(samples))


@pytest.mark.parametrize(
    ("accepted", "low", "high", "verdict"),
    [
        (Range(5, 10), 6, 9, "holds"),
        (Range(5, 10), 4.9, 9, "undecided"),
        (Range(5, 10), 0, 20, "undecided"),
        (Range(5, 10), 3, 4.9, "fails"),
        (Range(5, 10), 11, 12, "fails"),
        (POSITIVE, 0, 0, "fails"),
        (NEGATIVE, 0, 0, "fails"),
        (NEGATIVE, -2, -1, "holds"),
        (about(3.5), 3.2, 3.8, "holds"),
        (about(3.5), 3.0, 3.1, "fails"),
    ],
)
def test_verdict_of_an_interval(accepted, low, high, verdict):
    assert accepted.verdict(ClaimEstimate((low + high) / 2, low, high)) == verdict


def test_least_favourable_case_decides():
    claim = Claim("c", "", "", "", "video", [Condition("q", POSITIVE, lambda data: data)])
    clear, narrow, noisy, wrong = np.array([[9, 9.1, 9.2], [1, 1.1, 1.2], [-9, 0, -6], [-1, -1.1, -1.2]])
    assert judge(claim, {"a": clear, "b": narrow}).deciding.label == "b"
    assert judge(claim, {"a": clear, "b": noisy}).verdict == "undecided"
    assert [judge(claim, {"a": clear, "b": b}).leans for b in (noisy, -noisy, narrow)] == [False, True, False]
    judgement = judge(claim, {"a": clear, "b": noisy, "c": wrong})
    assert (judgement.verdict, judgement.deciding.label, judgement.tally) == ("fails", "c", "1/3")


def as_the_paper_says():
    """Three equal replicates of video networks that behave as the paper describes."""
    data = {name: np.zeros((3, 3, 2, 2, 3)) for name in ("airtime", "sent", "psnr", "decodable", "value")}
    data |= {name: np.zeros((3, 3, 2, 2)) for name in ("price", "energy")}
    data["price"][:] = [[20, 10], [30, 40]]
    data["airtime"][..., FAR] = [[0.7, 0.8], [0.5, 0.6]]
    data["energy"][..., COOPERATIVE] = 1
    data["sent"][:] = [[[3, 2, 1], [3, 2, 2]], [[3, 2, 0.1], [3, 2, 0.5]]]
    data["sent"][:, 1, :, COOPERATIVE, MIDDLE] = 4
    data["psnr"][:, :, HIGH, COOPERATIVE] = [-0.3, 0, 7]
    data["psnr"][:, :, LOW, COOPERATIVE, NEAR] = -0.7
    data["decodable"][:, :, LOW, COOPERATIVE, FAR] = 0.9
    data["value"][..., COOPERATIVE, :] = 1
    return data


@pytest.mark.parametrize("claim", [each for each in CLAIMS if each.study == "video"], ids=lambda c: c.name)
def test_video_claims_hold_in_the_papers_world_and_fail_in_another(claim):
    data = as_the_paper_says()
    assert judge(claim, data).verdict == "holds"
    # Speeds and modes are swapped, and so are the near and far users.
    other = {name: np.flip(values, tuple(range(2, values.ndim))) for name, values in data.items()}
    other["price"], other["airtime"] = -data["price"], 1 - data["airtime"]
    other["value"] = other["psnr"] = 3 * data["psnr"]
    assert judge(claim, other).verdict == "fails"


@pytest.mark.parametrize(
    ("peak", "verdicts"), [(0.1, ["fails", "holds"]), (0.2, ["holds", "holds"]), (0.5, ["fails", "fails"])]
)
def test_claims_on_xi_ask_for_the_peak_and_for_a_large_rate(peak, verdicts):
    rate = np.broadcast_to(2 - abs(np.array(design.XIS) - peak), (3, len(design.DISTANCES), 5))
    assert [judge(BY_NAME[name], {"rate": rate}).verdict for name in ("rate-xi", "best-xi")] == verdicts


def test_only_a_claim_in_doubt_gets_the_grid(monkeypatch):
    monkeypatch.setattr("coop_gym.studies.paper.findings.CLAIMS", [BY_NAME["downlink"]])
    same, halved = ({"downlink": {"uplink": np.ones(2), "downlink": np.full(2, gain)}} for gain in (1, 0.5))
    grid = {"a": halved, "b": same}
    (doubted,), (holding,) = (StudyResults(design.QUICK, 0, data, grid).findings for data in (halved, same))
    assert (doubted.holds, list(doubted.sensitivity), doubted.holds_with) == (False, ["a", "b"], ["b"])
    assert holding.holds and not holding.sensitivity


def test_equal_rate_estimators_against_closed_forms():
    slots, snr = 1_000_000, 2.0
    gain = -np.log1p(-(np.arange(slots) + 0.5) / slots)  # the exponential distribution's quantiles
    rate = np.full(slots, 3.0)
    unfaded = (2**3 - 1) / (snr * 3)
    trimmed = [unfaded * special.exp1(-math.log1p(-share)) / (1 - share) for share in (0.01, 0.001)]
    first, second, plain, median, at_mean = equal_rate_energy(np.append(rate, 0), np.append(gain, 1e-9), snr)
    assert [first, second, median, at_mean] == pytest.approx([*trimmed, unfaded / math.log(2), unfaded], 1e-4)
    assert plain > unfaded * math.log(slots)  # It grows without limit.


def test_direct_gain_belongs_to_the_same_slot_as_the_rate():
    changes = {"phy.cooperation": False, "phy.table_slots": 20_000}
    rate, gain, snr = direct_link(override(load_scenario("single-source"), changes))
    assert snr == pytest.approx(1.5 * 10 / math.log(4 / 1e-3))
    assert (rate == np.floor(np.log2(1 + snr * gain))).all()


def test_source_without_relays_against_closed_forms():
    trial = Replicate(design.FULL, Variant("alone", {"cell.relays": 0}), seed=0, replicate=0)
    data = measure_source(trial, 50)
    snr, bits = 1.5 * 10 * 2**3 / math.log(4 / 1e-3), np.arange(1, 11)
    edges = np.append((2.0**bits - 1) / snr, np.inf)  # the gains at which each rate begins
    probability = -np.diff(np.exp(-edges))
    inverse_gain = [integrate.quad(lambda g: math.exp(-g) / g, *edges[i : i + 2])[0] for i in range(10)]
    assert data["rate"] == pytest.approx(probability @ bits, 0.02)
    assert data["source_energy"] == pytest.approx(probability @ (1 / bits) / probability.sum(), 0.02)
    expected = inverse_gain @ (edges[:-1] / bits) / probability.sum()
    assert data["equal_rate_energy"][:, 0] == pytest.approx(expected, 0.02)
    assert np.isnan(data["relay_energy"]).all()


def test_price_search_finds_the_known_price_and_a_free_channel():
    scenario = load_scenario(os.path.join(REFERENCE, "two-users.toml"))
    assert optimal_price(user_models(scenario), 0.01) == pytest.approx(6.0, abs=0.01)
    roomy = override(scenario, {"phy.symbol_rate": 100 * scenario.phy.symbol_rate})
    assert optimal_price(user_models(roomy), 0.01) == 0


def test_turning_point():
    rates = [1.0, 2.0, 3.0, 4.0]
    assert turning_point(rates, np.array([1.0, 3.0, -1.0, 0.0])) == 2.75
    assert math.isnan(turning_point(rates, np.array([1.0, 3.0, 0.0, 0.0])))


@pytest.mark.parametrize("model", models.MODELS.values(), ids=list(models.MODELS))
def test_grid_is_valid_and_replicates_are_paired_but_distinct(model):
    def scenario(variant, seed=0, replicate=0, model=model):
        return Replicate(design.FULL.of(model), variant, seed, replicate).scenario("homogeneous", {})

    variants = (models.DEFAULTS, *design.FULL.of(model).grid, *model.ablations)
    assert design.FULL.of(model).grid == model.grid and set(model.fitted) <= set(BY_NAME)
    assert len({(scenario(each), each.price_side) for each in variants}) == len(variants)
    assert len({scenario(each).cell for each in variants}) == 1
    drawn = [scenario(models.DEFAULTS, *draw) for draw in product((0, 1), (0, 1), models.MODELS.values())]
    assert len({each.cell.seed for each in drawn}) == len({each.phy.table_seed for each in drawn}) == 8


def test_ablations_take_each_part_from_the_right_model():
    def parts(scenario):
        return scenario.users, override(scenario, {"phy.table_seed": 0}).phy

    single, layered = (parts(load_scenario(each + "heterogeneous-1-low")) for each in ("", "layered-"))
    found = {
        variant.label: parts(
            Replicate(design.FULL.of(models.LAYERED), variant, 0, 0).scenario("heterogeneous-1-low", {})
        )
        for variant in (models.DEFAULTS, *models.LAYERED.ablations)
    }
    assert found == {
        "defaults": layered,
        "neither": single,
        "layers alone": (layered[0], single[1]),
        "radio alone": (single[0], layered[1]),
    }


@pytest.mark.parametrize(
    "variant", [each for each in models.SINGLE_LAYER.grid if "source" in each.unaffected]
)
def test_settings_that_skip_the_radio_studies_leave_them_unchanged(variant):
    effort = replace(design.QUICK, radio_slots=200)
    changed, usual = (
        measure_source(Replicate(effort, each, 0, 0), 80) for each in (variant, models.DEFAULTS)
    )
    np.testing.assert_equal(changed, usual)


def test_the_objective_is_over_the_stationary_distribution():
    """On a channel with room to spare, each slot earns on average a quarter of a GOP's whole value."""
    roomy = {"phy.snr_db": 90, "phy.symbol_rate": 1e8, "phy.table_slots": 100, "phy.packet_bits": 80_000}
    effort = replace(design.QUICK.of(models.LAYERED), changes=roomy, episodes=2, episode_slots=4)
    data = measure_video(Replicate(effort, models.DEFAULTS, 0, 0), "homogeneous", "high", "direct")
    gop = load_profile("foreman-layered").values.sum()
    assert data["value"] == pytest.approx(gop / 4 / (1 - 0.95), 1e-5)
    assert data["bound"] == pytest.approx(3 * gop / (1 - 0.95**4), 1e-5)  # From the start, it comes sooner.


@pytest.mark.parametrize(("ratio", "verdict"), [(0.75, "holds"), (0.7, "fails")])
def test_high_throughput_per_energy_is_judged_against_direct_transmission(ratio, verdict):
    ones = np.ones((3, len(design.DISTANCES), 5))
    data = {"rate": 2 * ones, "energy": 2 * ones / ratio, "direct_rate": ones, "direct_energy": ones}
    assert judge(BY_NAME["efficient-xi"], data).verdict == verdict


def test_the_tally_counts_the_relaxed_claims_under_both_readings(monkeypatch):
    monkeypatch.setattr(
        "coop_gym.studies.paper.findings.CLAIMS", [BY_NAME["best-xi"], BY_NAME["efficient-xi"]]
    )
    ones = np.ones((3, len(design.DISTANCES), 5))

    def tally(share):
        """Of the best other xi's rate, and so of its throughput per energy, that 0.2 has."""
        rate = ones * [1, share, 1, 1, 1]
        data = {"rate": rate, "energy": ones, "direct_rate": ones, "direct_energy": ones}
        return re.findall(
            r"holds (\d)", page.tally(StudyResults(design.QUICK, 0, {"source": data}, {}).findings)
        )

    assert [tally(share) for share in (0.995, 0.95, 0.85)] == [["2", "2"], ["2", "1"], ["1", "0"]]


def test_rows_carry_their_own_labels():
    samples = np.array([[[1.0, 2.0], [3.0, math.nan]]] * 2)
    rows = long_rows("q", samples, letter="ab", number=[1, 2])
    found = [(row["letter"], row["number"], row.get("mean")) for row in rows]
    assert found == [("a", 1, 1), ("a", 2, 2), ("b", 1, 3), ("b", 2, None)]


def test_text_stays_text_in_the_page():
    markup = '"><script>'
    claim = Claim(*[markup] * 5, [Condition(markup, POSITIVE, lambda data: data)], markup)
    judgement = judge(claim, {markup: -np.ones(2)})
    results = StudyResults(
        replace(design.QUICK, name=markup, caveat=markup), 0, {}, {markup: {}}, {markup: {}}
    )
    vars(results)["findings"] = [
        Finding(claim, judgement, judgement, {markup: judgement}, {markup: judgement}, markup)
    ]
    html = page.render_page(results, [], {})
    assert "<script" not in html and "&lt;script&gt;" in html


@pytest.mark.parametrize("out", [".", "kept.txt", "kept.txt/report", "new/.."])
def test_unusable_folder_is_refused_before_any_work(cli, tmp_path, out):
    (tmp_path / "kept.txt").write_text("mine")
    result = cli("reproduce", "--out", tmp_path / out)
    assert result.code == 1 and result.err.count("\n") == 1 and str(tmp_path) in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_unknown_model_is_refused(cli, tmp_path):
    result = cli("reproduce", "--out", tmp_path / "report", "--model", "wavelet")
    assert result.code == 1 and "single-layer, layered" in result.err and not list(tmp_path.iterdir())


def test_failure_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), report.filling(tmp_path / "new" / "report"):
        raise KeyboardInterrupt
    with pytest.raises(TypeError), report.filling(tmp_path) as files:
        files.update({"first": b"written", "second": None})
    assert not list(tmp_path.iterdir())


def test_folder_filled_meanwhile_is_left_alone(tmp_path):
    with pytest.raises(InputError, match="not an empty folder"), report.filling(tmp_path) as files:
        files["claims.json"] = b"ours"
        (tmp_path / "claims.json").write_text("theirs")
    assert (tmp_path / "claims.json").read_text() == "theirs"


@pytest.mark.slow
def test_smallest_report(cli, tmp_path, monkeypatch):
    """The layered model's, whose ablations run the single-layer one too."""
    # Long slots and huge packets make the clips short and the models tiny.
    tiny = {"phy.table_slots": 500, "phy.slot_seconds": 4 / 15, "phy.packet_bits": 400_000}
    effort = replace(
        design.QUICK,
        replicates=dict.fromkeys(design.QUICK.replicates, (2, 2)),
        symbol_rates=(0.625, 2.0),
        radio_slots=500,
        episodes=2,
        episode_slots=8,
        changes=tiny,
    )
    monkeypatch.setattr(design, "QUICK", effort)
    environment = dict(os.environ)
    result = cli("reproduce", "--quick", "--model", "layered", "--out", tmp_path, "--json")
    assert result.code == 0 and os.environ == environment

    claims = json.loads((tmp_path / "claims.json").read_text())
    assert claims == json.loads(result.out) and [each["id"] for each in claims] == list(BY_NAME)
    for each in claims:
        assert each["format"] == 1 and each["claim"] and each["paper"]
        assert each["interval"][0] <= each["ours"] <= each["interval"][1]
        assert each["holds"] is all(case["holds"] for case in each["cases"])
        assert [tried["setting"] for tried in each["sensitivity"]] == ([] if each["holds"] else ["SNR 5 dB"])
        assert each["fitted"] is (each["id"] in models.LAYERED.fitted) is ("fitted" in each["note"])
    assert [each["id"] for each in claims if each["strict"]] == ["best-xi", "efficient-xi"]
    # Each setting reaches the physics, and each axis its label.
    (energy,) = (each for each in claims if each["id"] == "energy-cooperative")
    assert energy["sensitivity"][0]["ours"] != energy["ours"]
    neither, layers, radio = (each["ours"] for each in energy["ablations"])
    assert neither == layers != radio == energy["ours"]
    (sent,) = (each for each in claims if each["id"] == "network-energy")
    assert len({tuple(case["ours"] for case in each["cases"]) for each in (sent, *sent["ablations"])}) == 4
    assert all(each["holds"] for each in claims if each["id"] == "rate-distance")

    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert effort.caveat in html
    assert set(re.findall(r'href="([^#"]+)"', html)) | {"report.html"} == set(os.listdir(tmp_path))
    assert re.findall(r'src="([^,]*)', html) == ["data:image/png;base64"] * len(list(tmp_path.glob("*.pdf")))
    for path in tmp_path.glob("*.csv"):
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
        assert {(row["format"], row["run"], row["model"]) for row in rows} == {("1", "quick", "layered")}
