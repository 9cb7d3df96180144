"""The table, its distributions and its draws tell one story."""

import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from coop_gym.errors import InputError, TooLargeError
from coop_gym.phy import Channel
from coop_gym.scenario import load_scenario, override
from phy import draw

OWN = {"rates": {"bits_per_symbol": [4, 0, 4, 9], "probability": [0.5, 0.25, 0.25, 0]}, "video": "foreman"}


def exponential(rng, shape):
    return rng.exponential(size=shape)


def mixed(changes=None):
    """Users at 45 m, with its own rates, and at 80 m."""
    scenario = load_scenario()
    return override(scenario, {"users": [scenario.users[1], OWN, scenario.users[2]], **(changes or {})})


def seeded():
    return np.random.default_rng(5)


def assert_equal(a, b):
    for name, field in a._asdict().items():
        assert np.array_equal(field, getattr(b, name)), name


def test_table_and_live_protocol_agree():
    scenario = load_scenario()
    live = draw(Channel(scenario, live=True), seeded(), 200_000).rate
    for user in range(3):
        rates, probability, _ = Channel(scenario).rate_chain(user)
        common = probability > 1e-3
        table = np.round(probability[common] * scenario.phy.table_slots)
        fresh = (live[:, user, None] == rates[common]).sum(axis=0)
        assert fresh.sum() > 0.99 * len(live)
        assert stats.chi2_contingency([table, fresh]).pvalue > 1e-3


@pytest.mark.parametrize("fading", [None, exponential])
def test_distributions_are_exactly_those_of_the_draws(fading):
    channel = Channel(mixed({"phy.table_slots": 40, "phy.fading": fading}))
    drawn = draw(channel, seeded(), 30_000)

    def check(rows, expected_rows, probability):
        counts = Counter(map(tuple, rows.tolist()))
        expected = list(map(tuple, expected_rows.tolist()))
        assert sorted(counts) == sorted(expected)
        assert stats.chisquare([counts[row] for row in expected], probability * len(rows)).pvalue > 1e-3

    check(drawn.rate, *channel.joint_chain()[:2])
    for user in range(3):
        outcomes, probability, _ = channel.outcome_chain(user)
        check(np.column_stack(drawn.at(np.s_[:, user])), np.column_stack(outcomes), probability)
        rates, probability, _ = channel.rate_chain(user)
        check(draw(channel, seeded(), 30_000, user).rate[:, None], rates[:, None], probability)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("fading", [None, exponential])
def test_active_relays_belong_to_the_same_draw(live, fading):
    channel = Channel(mixed({"phy.fading": fading, "phy.table_slots": 5000}), live)
    outcomes, (active,) = channel.process(3000).draw_with_relays(seeded(), 1)
    outcomes = outcomes.at(0)
    assert_equal(outcomes, draw(channel, seeded(), 3000))
    assert np.array_equal(active.sum(axis=2), outcomes.relays * outcomes.cooperated)
    assert channel.topology.user_node.tolist() == [50, -1, 51]
    assert active[:, 2, 50].any() and not active[:, 2, 51].any()  # users relay, but not for themselves
    assert draw(channel, seeded(), 0).rate.shape == (0, 3)


def test_example_relays_match_their_outcome():
    channel = Channel(mixed())
    outcomes = channel.outcome_chain(2).states
    found = [len(channel.example_relays(2, index)) for index in range(len(outcomes.rate))]
    assert found == (outcomes.relays * outcomes.cooperated).tolist()
    assert not len(channel.example_relays(1, 0))


def test_a_user_with_its_own_rates():
    channel = Channel(mixed())
    outcomes, probability, _ = channel.outcome_chain(1)
    assert (outcomes.rate.tolist(), probability.tolist()) == ([0, 4], [0.25, 0.75])
    assert outcomes.energy.tolist() == [0, 0.25]
    assert channel.highest_rate(1) == 4
    assert draw(Channel(mixed({"users": [OWN], "cell.relays": 0}), live=True), seeded(), 50).rate.max() == 4
    with pytest.raises(TooLargeError, match="combinations of rates"):
        Channel(mixed({"users": [OWN] * 40})).joint_chain()
    with pytest.raises(InputError, match="from 0 to 2"):
        draw(channel, seeded(), 1, user=-1)


def test_a_large_network_draws_the_rows_of_its_table_without_building_it():
    channel = Channel(load_scenario("dense"))
    assert_equal(draw(channel, seeded(), 200).at(np.s_[:, 29]), draw(channel, seeded(), 200, user=29))


def test_copies_leave_the_table_behind_and_draw_alike():
    channel = Channel(load_scenario())
    drawn = draw(channel, seeded(), 100)
    stored = pickle.dumps(channel)
    assert len(stored) < 5000
    for twin in (pickle.loads(stored), copy.deepcopy(channel)):
        assert_equal(draw(twin, seeded(), 100), drawn)


def test_a_cached_table_never_outlives_its_settings():
    level = [1.0]

    def fading(rng, shape):
        return level[0] * rng.exponential(size=shape)

    def mean_rate(changes):
        channel = Channel(mixed({"phy.table_slots": 500, **changes}))
        return np.dot(*channel.rate_chain(2)[:2])

    changes = [{}, {"phy.table_seed": 1}, {"phy.xi": 0.3}, {"cell.relays": 50}, {"users.2.angle": 90}]
    means = [mean_rate(change) for change in [*changes, {"phy.fading": fading}]]
    level[0] = 2.0
    assert len({*means, mean_rate({"phy.fading": fading})}) == len(means) + 1


def test_random_relays_are_uniform_over_the_cell():
    topology = Channel(mixed({"cell": {"relays": 2000, "radius": 40}})).topology
    x, y = topology.positions[: topology.relay_count].T
    assert stats.kstest((x**2 + y**2) / 40**2, "uniform").pvalue > 1e-3
    assert stats.kstest(np.arctan2(y, x) / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3
    assert topology.positions[2000] == pytest.approx([45 * np.sqrt(3) / 2, -22.5])
