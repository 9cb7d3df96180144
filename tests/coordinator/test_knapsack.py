import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from coop_gym.coordinator.knapsack import award_packets, solve_knapsack
from coop_gym.coordinator.knapsack_without import best_without
from coop_gym.coordinator.worth_auction import auction_by_worth
from coop_gym.errors import InputError


def random_market(rng, networks, users, whole=False):
    """Bids of any sign and shape, with holes and outages. Whole numbers make ties and full slots."""
    shares = 1 / (
        rng.integers(1, 5, (networks, users)) * users
        if whole
        else rng.uniform(1, 5 * users, (networks, users))
    )
    shares[rng.random(shares.shape) < 0.1] = 0
    bids = []
    for user in range(users):
        shape = (networks, rng.integers(1, 9))
        own = (rng.integers(-1, 3, shape) if whole else rng.normal(1, 2, shape)).cumsum(axis=1) - 5.0
        own[:, 1:][(rng.random(shape)[:, 1:] < 0.15) | (shares[:, [user]] == 0)] = -np.inf
        bids.append(own)
    return bids, shares


def total_bid(bids, counts):
    return sum(own[np.arange(len(own)), won] for own, won in zip(bids, counts.T, strict=True))


def integer_programme(bids, shares, network):
    """The optimum according to HiGHS."""
    offers = [
        (u, n, bid) for u, own in enumerate(bids) for n, bid in enumerate(own[network]) if bid > -np.inf
    ]
    user, count, bid = map(np.array, zip(*offers, strict=True))
    constraints = [
        LinearConstraint(user == np.arange(len(bids))[:, None], 1, 1),
        LinearConstraint(1e4 * count * shares[network, user], ub=1e4),  # scaled past its tolerance
    ]
    found = milp(
        -bid, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    )
    return -found.fun


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("users", [1, 2, 3, 4, 5])
def test_matches_enumeration_and_breaks_ties_towards_fewer_packets(users, whole):
    rng = np.random.default_rng(users)
    for _ in range(3):
        bids, shares = random_market(rng, 200, users, whole)
        every = np.array(list(itertools.product(*(range(own.shape[1]) for own in bids))))
        totals = sum(own[:, column] for own, column in zip(bids, every.T, strict=True))
        totals[shares @ every.T > 1 + 1e-12] = -np.inf
        best = totals.max(axis=1)
        fewest = np.where(totals == best[:, None], every.sum(axis=1), 1000).min(axis=1)
        counts, error = solve_knapsack(bids, shares)
        assert ((counts * shares).sum(axis=1) <= 1 + 1e-12).all()
        np.testing.assert_allclose(total_bid(bids, counts), best, rtol=0, atol=1e-9)
        np.testing.assert_array_equal(counts.sum(axis=1), fewest)
        assert not error.any()


@pytest.mark.parametrize("users", [30, 100])
def test_large_networks_match_an_integer_programme(users):
    bids, shares = random_market(np.random.default_rng(0), 4, users)
    expected = [integer_programme(bids, shares, network) for network in range(4)]
    np.testing.assert_allclose(total_bid(bids, award_packets(bids, shares)), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("front", [1, 2, 5])
def test_a_cut_front_stays_feasible_and_bounds_its_error(front):
    bids, shares = random_market(np.random.default_rng(1), 300, 20)
    counts, error = solve_knapsack(bids, shares, front)
    shortfall = total_bid(bids, award_packets(bids, shares)) - total_bid(bids, counts)
    assert ((counts * shares).sum(axis=1) <= 1 + 1e-12).all()
    assert shortfall.max() > 1e-3
    assert (shortfall <= error + 1e-9).all()


def test_a_slot_may_be_exactly_full_but_no_fuller():
    bids = [np.arange(4.0)[None]] * 3
    assert award_packets(bids, np.full((1, 3), 1 / 9)).sum() == 9
    assert award_packets(bids, np.full((1, 3), (1 + 2e-12) / 9)).sum() == 8


@pytest.mark.parametrize("bid", [[0, np.nan], [0, np.inf], [-np.inf, 1]])
def test_bids_that_are_not_numbers_are_refused(bid):
    with pytest.raises(InputError, match="bid must be a number"):
        award_packets([np.array([bid])], np.array([[0.5]]))


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("users", [2, 12, 40])
def test_one_pass_gives_the_optimum_without_each_user(users, whole):
    bids, shares = random_market(np.random.default_rng(users), 40, users, whole)
    bids = [
        np.pad(own - own[:, :1], [(0, 0), (0, 8 - own.shape[1])], constant_values=-np.inf) for own in bids
    ]
    found = best_without(np.stack(bids, axis=1), shares)
    assert np.isnan(found).sum(axis=1).mean() < 2  # However many users, few need a knapsack of their own.
    for user, own in enumerate(found.T):
        counts, error = solve_knapsack(bids, shares * (np.arange(users) != user))
        known = ~np.isnan(own)
        assert not error.any()
        np.testing.assert_allclose(own[known], total_bid(bids, counts)[known], rtol=0, atol=1e-8)


@pytest.mark.parametrize("alike", [False, True])
def test_a_crowd_pays_what_an_integer_programme_says(alike):
    rng, users = np.random.default_rng(0), 14
    worth = rng.integers(1, 3, (1, users, 2)) * 1.0 if alike else rng.uniform(-1, 3, (1, users, 2))
    held, shares = rng.integers(0, 5, (1, users, 2)), 0.15 / rng.integers(1, 8, (1, users))
    bids = [np.append(0, np.repeat(*own).cumsum())[None] for own in zip(worth[0], held[0], strict=True)]
    won, (charge,) = auction_by_worth(worth, held, shares)
    assert charge.any()
    for user in range(users):
        others = bids[:user] + bids[user + 1 :]
        best = integer_programme(others, np.delete(shares, user, axis=1), 0)
        assert charge[user] == pytest.approx(best - total_bid(others, np.delete(won, user, 1))[0], abs=1e-5)
