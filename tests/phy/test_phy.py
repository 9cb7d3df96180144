"""The protocol against known answers, closed forms and the literal equations of naive_phy."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import naive_phy
from scipy import stats

from coop_gym.errors import InputError
from coop_gym.phy import Channel, control_airtime
from coop_gym.phy.channels.table import OutcomeTable
from coop_gym.phy.radio.slots import BulkSlots, Slots
from coop_gym.scenario import load_scenario, override
from phy import draw

# (distance, angle): direct rate, rate, P(cooperate), relays, energy when direct only, energy
KNOWN = {
    (20, 25): (6.524, 6.551, 0.013, 0.079, 0.174, 0.184),
    (45, -30): (3.236, 3.507, 0.190, 1.275, 0.371, 0.600),
    (80, 0): (1.333, 1.970, 0.539, 2.843, 0.684, 1.494),
    (100, 0): (0.786, 1.312, 0.503, 1.859, 0.828, 1.562),
}
RULE = {"first_hop_rate": [2, 3.5, 5, 7, 9, 10, 11, 11, 11, 11, 11], "stbc_length": [8, 3, 5, *[2] * 8]}


def changed(changes, preset="homogeneous"):
    return override(load_scenario(preset), changes)


def live(scenario, slots):
    return draw(Channel(scenario, live=True), np.random.default_rng(0), slots)


def assert_same_means(ours, theirs):
    """Of every field and user, within four and a half standard errors."""
    for name, a in ours._asdict().items():
        b = theirs[name]
        error = np.sqrt(np.concatenate([a, b]).var(axis=0) * (1 / len(a) + 1 / len(b)))
        assert np.all(abs(a.mean(axis=0) - b.mean(axis=0)) <= 4.5 * error + 1e-12), name


@pytest.mark.parametrize(("place", "known"), KNOWN.items())
def test_rates_command_gives_the_known_answers(cli, tmp_path, place, known):
    path = tmp_path / "one.toml"
    path.write_text('[[users]]\ndistance = {}\nangle = {}\nvideo = "foreman"'.format(*place))
    (user,) = json.loads(cli("rates", "--scenario", path, "--slots", 1_000_000, "--json").out)["users"]
    names = ("direct_rate", "rate", "cooperation", "relays", "direct_energy", "energy")
    assert [user[name] for name in names] == pytest.approx(known, rel=0.01, abs=0.002)


def test_rates_command_describes_the_table_and_a_dead_link(cli, tmp_path):
    rates, probability, _ = Channel(load_scenario()).rate_chain(2)
    report = json.loads(cli("rates", "--table", "--json").out)
    assert report["users"][2]["rate"] == pytest.approx(rates @ probability)
    assert report["users"][2]["outage"] == pytest.approx(probability[0])
    assert "table_seed" in cli("rates", "--table", "--seed", 1).err
    (tmp_path / "dead.toml").write_text('base = "single-source"\n[phy]\nsnr_db = -200')
    shown = cli("rates", "--scenario", tmp_path / "dead.toml", "--slots", 10).out
    assert shown.splitlines()[2].split()[5:] == ["1.000", "-", "-", "2.000", "3.000"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"phy.direction": "downlink"},
        {"phy.cooperation": False},
        {"phy.stbc_length": 5, "phy.xi": 0.3, "phy.first_hop_bep_share": 0.5},
        {"phy.stbc_length": 4, "phy.stbc_rate": 0.9, "phy.max_bits_per_symbol": 6, "phy.snr_db": 7},
        {"phy.recruitment": RULE, "cell.relays": 20, "phy.path_loss_exponent": 3.5},
        {"cell.relays": 0, "phy.xi": 0.4},
        {"phy.outage_recruitment": "all", "phy.snr_db": 5},
        {"phy.outage_recruitment": "all", "phy.snr_db": 0, "cell.relays": 4, "phy.direction": "downlink"},
    ],
    ids=str,
)
def test_agrees_with_the_literal_equations(changes):
    scenario = changed(changes)
    naive = naive_phy.simulate(scenario, np.random.default_rng(1), 5000)
    assert_same_means(live(scenario, 40_000), naive)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_own_fading_goes_through_the_same_protocol(direction):
    def nakagami(rng, shape):
        return rng.gamma(3, 1 / 3, shape)

    def coefficient(rng, shape):
        return np.sqrt(nakagami(rng, shape)) * np.exp(2j * np.pi * rng.random(shape))

    scenario = changed({"phy.fading": nakagami, "phy.direction": direction, "phy.table_slots": 10_000})
    naive = naive_phy.simulate(scenario, np.random.default_rng(1), 5000, coefficient)
    assert_same_means(live(scenario, 10_000), naive)
    assert_same_means(draw(Channel(scenario), np.random.default_rng(0), 2000), naive)


def test_direct_rates_follow_the_rayleigh_law_independently():
    direct = live(changed({"phy.cooperation": False, "users.*.distance": 45}), 300_000).direct_rate
    snr = 1.5 * 10 / np.log(4000) * 0.45**-3
    at_least = np.exp(-(2.0 ** np.arange(8) - 1) / snr)
    counts = np.bincount(np.minimum(direct, 7).astype(int).ravel())
    assert stats.chisquare(counts, -np.diff(at_least, append=0) * direct.size).pvalue > 1e-3
    series = np.column_stack([direct[1:], direct[:-1]])  # across users, and from slot to slot
    assert abs(np.corrcoef(series.T) - np.eye(6)).max() < 4 / np.sqrt(len(series))


def test_two_users_hear_each_other_alike():
    # Both are always out of the AP's reach, so both ask for the same Phase I rate.
    users = [{"distance": 5000, "angle": angle, "video": "foreman"} for angle in (0, 0.4)]
    relays = live(changed({"users": users, "cell.relays": 0}), 2000).relays
    assert 0.2 < relays.mean() < 0.8
    assert np.array_equal(relays[:, 0], relays[:, 1])


def test_in_the_downlink_all_streams_share_the_first_hop():
    far = [{"distance": 5000, "angle": angle, "video": "foreman"} for angle in (0, 180)]
    down = live(changed({"users": far}, "downlink"), 2000).relays
    assert down.std() > 1
    assert np.array_equal(down[:, 0], down[:, 1])
    assert not live(changed({"users": far}), 2000).relays.any()


@settings(max_examples=30)
@given(
    xi=st.floats(0.01, 0.99) | st.sampled_from([0.1, 0.25, 1 / 3, 0.5]),
    length=st.integers(2, 8),
    snr=st.floats(-10, 40) | st.sampled_from([-200, 200]),
    relays=st.integers(0, 60),
    highest=st.integers(1, 20),
    direction=st.sampled_from(["uplink", "downlink"]),
)
def test_cooperation_never_lowers_a_slots_rate(xi, length, snr, relays, highest, direction):
    phy = {"xi": xi, "stbc_length": length, "snr_db": snr, "max_bits_per_symbol": highest}
    scenario = changed({"phy": phy | {"direction": direction}, "cell.relays": relays})
    on, off = live(scenario, 500), live(override(scenario, {"phy.cooperation": False}), 500)
    assert np.array_equal(on.direct_rate, off.rate)
    assert np.all(on.rate >= off.rate)
    assert np.array_equal(on.cooperated, on.rate > off.rate)
    assert on.rate.max() <= Channel(scenario).highest_rate(0)
    # Each phase carries all the bits.
    used = on.at(on.cooperated)
    assert used.time_split * used.first_hop_rate == pytest.approx(used.rate)
    coded = naive_phy.TRUE_CODE_RATE[length] * used.second_hop_rate
    assert (1 - used.time_split) * coded == pytest.approx(used.rate)


@pytest.mark.parametrize("name", ["homogeneous", "layered-homogeneous"])
def test_long_runs_with_compiled_loops_give_the_same_slots(name):
    protocol, keys = (
        Channel(load_scenario(name)).table.protocol,
        np.random.default_rng(0).bit_generator.random_raw(3000),
    )
    plain, bulk = (protocol.handshake(kind(keys), 2, protocol.rule) for kind in (Slots, BulkSlots))
    assert protocol.rule.cooperated(plain).any()
    np.testing.assert_array_equal(plain, bulk)


def test_kept_relays_are_those_of_a_replay():
    table = OutcomeTable(override(load_scenario("homogeneous"), {"phy.table_slots": 3000}))
    for rows in np.random.default_rng(0).integers(3000, size=(4, 200)):  # kept from the third on
        kept, replayed = np.zeros((2, 2, len(rows), 53), bool)
        assert np.array_equal(table.with_relays(rows, [2, 1], kept), table.replay(rows, [2, 1], replayed))
        assert np.array_equal(kept, replayed) and kept.any()
    assert sorted(table._relays) == [1, 2]


def test_equal_rates_are_equal_floats():
    # The same rate arises in several ways: hops at 3 and 6 give 2, as does a direct link.
    for changes in ({"phy.xi": 1 / 3}, {"phy.xi": 0.3, "phy.stbc_length": 5}, {"phy.xi": 0.5}):
        assert np.diff(np.unique(live(changed(changes), 50_000).rate)).min() > 1e-6


def test_coincident_nodes_reach_each_other_at_the_highest_rate():
    scenario = changed({"cell.relays": [(100, 0), (0, 0)], "phy.xi": 0.1}, "single-source")
    outcomes = live(scenario, 2000)
    assert np.all(outcomes.relays[outcomes.direct_rate <= 1] == 1)
    assert all(np.isfinite(field).all() for field in outcomes)


def test_control_frames_take_airtime():
    assert control_airtime(load_scenario()) == 0
    symbols = 1_250_000 / 15
    assert control_airtime(changed({"phy.signalling": True})) == pytest.approx(5 * 400 / symbols)
    direct = changed({"phy.signalling": True, "phy.cooperation": False})
    assert control_airtime(direct) == pytest.approx(3 * 400 / symbols)
    with pytest.raises(InputError, match="108% of each slot"):
        control_airtime(changed({"phy.signalling": True, "phy.control_bits": 6000}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phy.fading": lambda rng, shape: rng.random(3)}, "shape"),
        ({"phy.fading": lambda rng, shape: rng.normal(size=shape)}, "negative"),
        ({"phy.fading": lambda rng, shape: np.full(shape, np.nan)}, "NaN"),
        ({"phy.fading": naive_phy.complex_normal}, "real power gains"),
        ({"phy.fading": lambda rng, shape: np.random.default_rng().random(shape)}, "seeds repeat"),
        ({"phy.recruitment": RULE, "phy.stbc_rate": 1}, "true rates"),
    ],
)
def test_bad_models_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        live(changed(changes), 1)
