"""MCS tables, path loss and shadowing, against closed forms and the literal equations of naive_phy."""

import gymnasium
import numpy as np
import pytest
from oracles import naive_phy
from scipy import stats

from coop_gym.errors import InputError
from coop_gym.phy import Channel
from coop_gym.phy.radio.loss import Shadowing
from coop_gym.scenario import load_scenario, save_scenario
from phy import draw
from phy.test_phy import assert_same_means, changed, live

N_RATES, N_SNR = [0.5, 1, 1.5, 2, 3, 4, 4.5, 5], [0.9, 3.9, 6.4, 9.7, 12.8, 17.0, 18.4, 19.6]
OWN = {"snr_db": [25, 2, 12], "bits_per_symbol": [12, 0.75, 4]}
KINKED = {"distance": [10, 50, 80], "loss_db": [60, 74, 82]}


def direct_law(changes):
    scenario = changed({"phy.cooperation": False} | changes, "single-source")
    return Channel(scenario).rate_chain(0)


def test_direct_rates_follow_rayleighs_law_over_the_table():
    rates, share, _ = direct_law({"phy.mcs": "802.11N", "users.0.distance": 60})
    at_least = np.exp(-(10 ** (np.array(N_SNR) / 10)) / (10 * 0.6**-3))
    assert rates.tolist() == [0, *N_RATES]
    assert stats.chisquare(share * 1e5, -np.diff([1, *at_least, 0]) * 1e5).pvalue > 1e-3


@pytest.mark.parametrize("metres", [5, 30, 50, 100, 150])
def test_path_loss_is_linear_in_log_distance_and_continues_its_ends(metres):
    def loss(d):
        return 74 + (14 / np.log(5) if d < 50 else 8 / np.log(1.6)) * np.log(d / 50)

    mean_db = 10 - loss(metres) + loss(100)
    mcs = {"snr_db": [mean_db], "bits_per_symbol": [1]}
    _, share, _ = direct_law({"phy.path_loss": KINKED, "phy.mcs": mcs, "users.0.distance": metres})
    assert share[1] == pytest.approx(np.exp(-1), abs=0.005)


def test_a_path_loss_table_of_one_slope_is_an_exponent_on_every_hop():
    table = changed({"phy.path_loss": {"distance": [10, 1], "loss_db": [75, 40]}})
    ours, theirs = live(table, 5000), live(changed({"phy.path_loss_exponent": 3.5}), 5000)
    assert ours.cooperated.any() and np.array_equal(ours.energy, theirs.energy)


@pytest.mark.parametrize(
    "changes",
    [
        {"phy.mcs": "802.11n", "phy.shadowing_db": 6, "cell.seed": 2},
        {"phy.mcs": "802.11ax", "phy.direction": "downlink", "phy.xi": 0.3, "phy.shadowing_db": 4},
        {"phy.mcs": "802.11n", "phy.outage_recruitment": "all", "phy.snr_db": -3},
        {"phy.mcs": OWN, "phy.recruitment": lambda direct: (direct + 2, 3), "phy.snr_db": 5},
        {"phy.shadowing_db": 8, "phy.shadowing_distance": 30},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_every_hop_agrees_with_the_literal_equations(changes):
    scenario = changed(changes | {"phy.table_slots": 20_000})
    naive = naive_phy.simulate(scenario, np.random.default_rng(1), 3000)
    assert naive["cooperated"].mean() > 0.02
    assert_same_means(live(scenario, 20_000), naive)
    assert_same_means(draw(Channel(scenario), np.random.default_rng(0), 3000), naive)


@pytest.mark.parametrize("is_live", [False, True])
def test_correlated_fading_keeps_the_radios_law(is_live):
    changes = {"phy.fading_correlation": 0.9, "phy.table_slots": 20_000, "phy.snr_db": 3, "cell.relays": 15}
    scenario = changed(changes, "wifi")
    ours = Channel(scenario, live=is_live).process(3000).draw(np.random.default_rng(0), 2)
    assert_same_means(ours.at(1), naive_phy.simulate(scenario, np.random.default_rng(1), 3000))
    assert np.corrcoef(*ours.rate[:, :, 2])[0, 1] > 5 / np.sqrt(3000)


def test_the_recruitment_environment_counts_the_tables_entries():
    env = gymnasium.make("CoopGym/Recruitment-v0", scenario=changed({"phy.mcs": OWN, "phy.snr_db": 3}))
    assert (env.observation_space.n, env.unwrapped.actions[8]) == (4, (4, 2))
    level, _ = env.reset(seed=0)
    rates = set()
    for _ in range(200):
        following, _, _, _, info = env.step(8)
        assert info["direct_rate"] == [0, 0.75, 4, 12][level]
        level, rates = following, rates | {round(info["rate"], 3) for _ in range(info["cooperated"])}
    assert 2 in rates and rates <= {round(1 / (1 / 4 + 1 / second), 3) for second in (0.75, 4, 12)}


def test_one_field_has_its_deviation_and_correlation_and_is_reciprocal():
    rng, field = np.random.default_rng(0), Shadowing(6, 13, seed=5)
    p, q = rng.uniform(-2000, 2000, (2, 10_000, 1, 2))
    turn = rng.uniform(0, 2 * np.pi, (10_000, 1))
    step = np.stack([np.cos(turn), np.sin(turn)], axis=2)

    def loss(a, b):
        return field.loss_db(a, b).ravel()

    here = loss(p, q)
    assert here == pytest.approx(loss(q, p), abs=1e-9)
    assert stats.kstest(here, "norm", (0, 6)).pvalue > 1e-3
    for other in (p + step, 0 * p):  # a short link, and one to the AP
        assert loss(p, other).std() == pytest.approx(6, rel=0.05)
    for metres in (2, 13, 40):
        for moved in (loss(p + metres * step, q), loss(p, q + metres * step)):
            assert np.corrcoef(here, moved)[0, 1] == pytest.approx(np.exp(-metres / 13), abs=0.04)
    assert abs(np.corrcoef(here, Shadowing(6, 13, seed=6).loss_db(p, q).ravel())[0, 1]) < 0.05


def test_tables_come_from_files_and_are_stored_whole(tmp_path):
    (tmp_path / "mcs.csv").write_text("MCS;Bits per symbol;SNR (dB)\n2;12;25\n0;0,75;2\n1;4;12\n")
    (tmp_path / "loss.txt").write_text("10 60\n50 74\n80 82\n")
    (tmp_path / "s.toml").write_text('base = "wifi"\n[phy]\nmcs = "mcs.csv"\npath_loss = "loss.txt"')
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario == changed({"phy.mcs": OWN, "phy.path_loss": KINKED}, "wifi")
    assert load_scenario(save_scenario(scenario, tmp_path / "elsewhere")) == scenario
    assert Channel(scenario).highest_rate(0) == 12
    (tmp_path / "loss.txt").write_text("distance (km),loss_db\n1,100\n2,110\n")
    with pytest.raises(InputError, match=r"path_loss: .*expected distance and loss_db; found distance \(km"):
        load_scenario(tmp_path / "s.toml")
    (tmp_path / "loss.txt").write_text("# distance in km\ndistance,loss_db\n1,100\n2,110\n")
    with pytest.raises(InputError, match="a comment gives 'km'"):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("phy", "message"),
    [
        ({"mcs": "802.11g"}, "mcs: '802.11g' is neither a file nor one of the standards 802.11n, 802.11ax"),
        ({"mcs": OWN | {"snr_db": [1, 2, 3]}}, "mcs: a higher rate must need a higher SNR"),
        ({"mcs": OWN | {"snr_db": [1]}}, "mcs: snr_db and bits_per_symbol differ in length"),
        ({"mcs": OWN, "bep": 1e-5}, "bep: has no effect with mcs"),
        ({"path_loss": KINKED, "path_loss_exponent": 2}, "path_loss_exponent: has no effect with path_loss"),
        ({"path_loss": KINKED | {"loss_db": [-60, -74, -82]}}, "path_loss: loss_db falls with distance"),
        ({"path_loss": KINKED | {"distance": [1, 1, 2]}}, "path_loss: lists the distance 1 twice"),
        ({"shadowing_distance": 5}, "shadowing_distance: has no effect without shadowing_db"),
    ],
)
def test_a_radio_that_cannot_be_meant_is_refused(phy, message):
    with pytest.raises(InputError, match=f"^phy.{message}"):
        load_scenario({"base": "homogeneous", "phy": phy})
