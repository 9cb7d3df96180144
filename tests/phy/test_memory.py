"""Markov rates and correlated fading: the chains, the processes and the literal equations agree."""

import copy
import pickle
from itertools import accumulate

import numpy as np
import pytest
from oracles import naive_phy
from scipy import stats

from coop_gym.errors import TooLargeError
from coop_gym.phy import Chain, Channel
from coop_gym.phy.channels.laws import MAX_CHAIN_OUTCOMES
from coop_gym.phy.radio.fading import DriftingFading
from coop_gym.scenario import load_scenario, override

TRANSITION = np.array([[0.7, 0.3, 0.0], [0.1, 0.7, 0.2], [0.05, 0.25, 0.7]])
MARKOV = {"bits_per_symbol": [0, 4, 10], "transition": TRANSITION}
INDEPENDENT = {"bits_per_symbol": [1, 2], "probability": [0.25, 0.75]}


def network(*users, **phy):
    """Each user is a distance or its own rates."""
    users = [{"rates" if isinstance(u, dict) else "distance": u, "video": "foreman"} for u in users]
    return load_scenario({"users": users, "phy": phy})


def seeded():
    return np.random.default_rng(11)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def test_a_markov_chain_is_sorted_and_starts_in_its_stationary_law():
    order = [2, 0, 1]
    shuffled = {"bits_per_symbol": [10, 0, 4], "transition": TRANSITION[np.ix_(order, order)]}
    chain = Channel(network(shuffled)).rate_chain(0)
    assert chain.states.tolist() == [0, 4, 10]
    assert chain.transition == pytest.approx(TRANSITION)
    assert chain.start == pytest.approx(np.array([4, 9, 6]) / 19)
    given = Channel(network(shuffled | {"probability": [1, 0, 0]})).rate_chain(0)
    assert given.start.tolist() == [0, 0, 1]


def test_the_long_run_of_periodic_and_split_chains():
    swap = Chain(np.array([1.0, 3.0]), np.array([1.0, 0.0]), np.array([[0.0, 1.0], [1.0, 0.0]]))
    assert swap.long_run() == pytest.approx([0.5, 0.5])
    assert swap.correlation(2) == pytest.approx([-1, 1])
    split = Chain(
        np.arange(3.0), np.array([0.0, 1.0, 0.0]), np.array([[1, 0, 0], [0.1, 0.6, 0.3], [0, 0, 1]])
    )
    assert split.long_run() == pytest.approx([0.25, 0, 0.75])


@pytest.mark.parametrize(
    "scenario",
    [
        network(INDEPENDENT, MARKOV | {"probability": [0, 0.1, 0.9]}, 70, 90, table_slots=6),
        network(60, MARKOV, 90, fading_correlation=0.8, table_slots=200, max_bits_per_symbol=2, xi=0.5),
    ],
    ids=["markov", "fading"],
)
def test_the_table_channel_samples_exactly_the_joint_chain(scenario):
    channel, rng = Channel(scenario), seeded()
    vectors, start, transition = channel.joint_chain()
    process = channel.process(60_000)
    process.draw(rng, 3)
    process.restart(rng)
    rates = np.concatenate([process.draw(rng, 1).rate, process.draw_links(rng, 1).rate])
    matches = (rates[:, :, None] == vectors).all(axis=3)
    assert matches.any(axis=2).all()
    first, second = matches.argmax(axis=2)
    counts = np.bincount(first * len(start) + second, minlength=transition.size)
    expected = (start[:, None] * transition).ravel() * len(first)
    assert not counts[expected == 0].any()
    common = expected > 5
    pooled = (np.r_[each[common], each[~common].sum() + 1] for each in (counts, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-3


@pytest.mark.parametrize(
    "changes",
    [{"phy.fading_correlation": 0.9}, {"phy.fading_correlation": 0.6, "phy.direction": "downlink"}],
    ids=str,
)
def test_chain_live_protocol_and_literal_equations_share_their_correlation(changes):
    scenario = override(load_scenario(), changes | {"cell.relays": 15, "phy.xi": 0.3})
    c = scenario.phy.fading_correlation
    naive = naive_phy.simulate(scenario, seeded(), 30_000, naive_phy.drifting(c))
    rng, process = seeded(), Channel(scenario, live=True).process(10_000)
    before, after = process.draw(rng, 2), process.draw(rng, 1)
    for user in range(3):
        chain = Channel(scenario).rate_chain(user)
        expected = correlation(naive["rate"][1:, user], naive["rate"][:-1, user])
        assert chain.correlation()[0] == pytest.approx(expected, abs=0.025)
        assert correlation(before.rate[1, :, user], after.rate[0, :, user]) == pytest.approx(
            expected, abs=0.03
        )
        assert before.rate[0, :, user].mean() == pytest.approx(chain.states @ chain.start, abs=0.06)
    # The relays' links have memory too, not only the direct one.
    relays = naive["relays"][:, 2]
    assert correlation(*before.relays[:, :, 2]) == pytest.approx(
        correlation(relays[1:], relays[:-1]), abs=0.03
    )


@pytest.mark.parametrize("changes", [{}, {"cell.relays": 400}, {"phy.table_slots": 1}], ids=str)
def test_a_fitted_chain_keeps_the_tables_law_and_its_outcomes_follow_it(changes):
    plain = override(network(100, table_slots=20_000, outage_recruitment="all"), changes)
    channel = Channel(override(plain, {"phy.fading_correlation": 0.9}))
    rates, share, transition = channel.rate_chain(0)
    assert share @ transition == pytest.approx(Channel(plain).rate_chain(0).start, abs=1e-12)
    outcomes, start, by_outcome = channel.outcome_chain(0)
    assert len(start) <= MAX_CHAIN_OUTCOMES
    to_rate = outcomes.rate[:, None] == rates
    assert by_outcome @ to_rate == pytest.approx(to_rate @ transition)
    assert start @ to_rate == pytest.approx(share)
    exact, probability, _ = Channel(plain).outcome_chain(0)
    assert start @ outcomes.energy == pytest.approx(probability @ exact.energy, rel=0.01)
    assert len(channel.example_relays(0, len(start) - 1)) == outcomes.relays[-1] * outcomes.cooperated[-1]


@pytest.mark.parametrize("live", [False, True])
def test_copies_of_a_process_go_on_alike_and_relays_belong_to_the_draw(live):
    scenario = network(45, MARKOV, 80, INDEPENDENT, fading_correlation=0.9, table_slots=3000)
    process = Channel(scenario, live).process(7)
    process.draw(seeded(), 5)
    twins = [copy.deepcopy(process), pickle.loads(pickle.dumps(process))]
    outcomes, active = process.draw_with_relays(seeded(), 40)
    assert np.array_equal(active.sum(axis=3), outcomes.relays * outcomes.cooperated) and active.any()
    for twin in twins:
        assert np.array_equal(twin.draw(seeded(), 40), outcomes)
    process.restart()
    assert np.array_equal(process.draw(seeded(), 9), Channel(scenario, live).process(7).draw(seeded(), 9))


def test_drifting_gains_follow_the_recursion_on_numpys_own_normals():
    c, slots, copies, links = 0.8, 30, 40, 50
    ((_, drawn),) = DriftingFading(c, np.arange(links), copies).slots(seeded(), slots)
    first, *noise = (x + 1j * y for x, y in seeded().standard_normal((1 + slots, 2, copies, links)) / 2**0.5)
    h = np.array(list(accumulate(noise, lambda h, w: c * h + (1 - c**2) ** 0.5 * w, initial=first))[1:])
    assert np.allclose(drawn.gain(slice(None), np.arange(links)), abs(h.reshape(-1, links)) ** 2, atol=1e-12)


def test_what_is_too_large_is_refused():
    with pytest.raises(TooLargeError, match="channel with memory"):
        Channel(network(*[MARKOV] * 8)).joint_chain()
    with pytest.raises(TooLargeError, match="use the table channel"):
        Channel(network(80, fading_correlation=0.5), live=True).process(10**6)


def test_a_fading_function_with_memory_is_warned_of():
    def drifting(rng, shape):
        return abs(naive_phy.drifting(0.5)(rng, shape)) ** 2

    def frozen(rng, shape):
        return np.broadcast_to(rng.exponential(size=shape[1]), shape)

    for fading in (drifting, frozen):
        with pytest.warns(UserWarning, match="memory is not kept"):
            Channel(network(80, fading=fading)).process().draw(seeded(), 1)


@pytest.mark.filterwarnings("error")
def test_a_fading_function_without_memory_is_not():
    def shadowed(rng, shape):  # by link and by slot
        return rng.exponential(size=shape) * np.arange(1, shape[1] + 1) * rng.lognormal(0, 2, (shape[0], 1))

    for fading in (shadowed, lambda rng, shape: np.ones(shape)):
        assert Channel(network(20, fading=fading), live=True).process().draw(seeded(), 50).rate.any()
