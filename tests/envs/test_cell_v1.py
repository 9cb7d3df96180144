import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_state
from support import TWO_USERS

import coop_gym
from coop_gym import InputError, PriceCoordinator, cell_v1
from coop_gym.coordinator.worth_auction import auction_by_worth
from coop_gym.scoring.exact import myopic_policy
from coop_gym.simulation.rollout import simulate


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"allocation": "auction"}])
@pytest.mark.filterwarnings("ignore:Observation (space )?.*(NumPy array|should be gymnasium)")  # of any Dict
def test_pettingzoos_own_tests_pass(options):
    parallel_api_test(cell_v1.parallel_env("heterogeneous-2", max_cycles=10, **options), 25)
    api_test(cell_v1.env("heterogeneous-2", max_cycles=10, **options), 25)
    parallel_seed_test(lambda: cell_v1.parallel_env(TWO_USERS, **options), 10)
    check_state(cell_v1.parallel_env(TWO_USERS, **options))


@pytest.mark.parametrize("make", [coop_gym.parallel_env, cell_v1.parallel_env])
def test_copies_of_a_cell_that_was_never_seeded_differ(make):
    cell = make()
    twins = [copy.deepcopy(cell), pickle.loads(pickle.dumps(cell)), cell]
    played = [[twin.reset()[0]["user_2"].tobytes() for _ in range(12)] for twin in twins]
    assert all(one != other for one, other in itertools.combinations(played, 2))


def test_the_coordinator_moves_the_price_alike_in_every_form():
    old, new, turns = map(PriceCoordinator, (coop_gym.parallel_env(), cell_v1.parallel_env(), cell_v1.env()))
    for seed in (0, None):
        for env in (old, new, turns):
            env.reset(seed=seed)
        for _ in range(20):
            paid = new.price
            old.step(dict.fromkeys(old.agents, 30))
            seen, *_, infos = new.step(dict.fromkeys(new.agents, 30))
            for _ in turns.agents:
                turns.step(30)
            assert infos["user_1"]["price"] == paid
            assert turns.price == new.price == pytest.approx(old.price)
            assert new.unwrapped.decode(seen["user_1"]).price == pytest.approx(new.price, rel=1e-5)
            assert (turns.observe("user_1") == seen["user_1"]).all()
    assert new.price > 1
    twin, actions = pickle.loads(pickle.dumps(new)), dict.fromkeys(new.agents, 9)
    assert data_equivalence(twin.step(actions), new.step(actions), exact=True)
    assert twin.price == new.price


@pytest.mark.parametrize("seed", range(10))
def test_the_auction_awards_and_charges_as_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    worth, held, shares = rng.uniform(-1, 3, (3, 2)), rng.integers(0, 4, (3, 2)), rng.uniform(0.1, 0.4, 3)
    bids = [np.append(0, np.repeat(*own).cumsum()) for own in zip(worth, held, strict=True)]
    awards = [n for n in itertools.product(*(range(len(own)) for own in bids)) if shares @ n <= 1]

    def total(award, without=None):
        return sum(bids[user][n] for user, n in enumerate(award) if user != without)

    (won,), (charge,) = auction_by_worth(worth[None], held[None], shares[None])
    assert tuple(won) == max(awards, key=total)
    assert charge == pytest.approx(
        [max(total(n, user) for n in awards) - total(won, user) for user in range(3)]
    )


def test_bidding_the_frames_own_values_comes_near_the_myopic_auction():
    envs, total = gymnasium.make_vec("CoopGym/Network-v1", 200, allocation="auction"), 0.0
    values = [name.endswith("_value") for name in envs.unwrapped.observation_names] * 3
    seen, scenario = envs.reset(seed=0)[0], envs.unwrapped.scenario
    for slot in range(60):
        seen, *_, info = envs.step(seen[:, values])
        total += 0.95**slot * info["utility"].sum(axis=1).mean()
        assert info["cost"].max() <= 1 + 1e-9
    myopic = simulate(
        scenario, [myopic_policy(scenario, user, 0.0) for user in range(3)], "auction", 200, 60, 0
    )
    assert total == pytest.approx(myopic.returns.sum(axis=1).mean(), rel=0.02)


def test_a_bidder_pays_only_for_what_it_takes_from_the_others():
    cell = cell_v1.parallel_env(allocation="auction")
    cell.reset(seed=0)
    for others, pays in [(0.0, False), (0.2, True)]:
        cell.reset(seed=0)
        bids = {agent: np.full(4, 0.5 if agent == "user_2" else others) for agent in cell.agents}
        _, rewards, *_, infos = cell.step(bids)
        info = infos["user_2"]
        assert info["sent"] > 0
        assert (info["payment"] < 0) == pays
        assert rewards["user_2"] * cell.reward_unit == pytest.approx(info["utility"] + info["payment"])
    with pytest.raises(InputError, match="action"):
        cell.step(dict.fromkeys(cell.agents, np.full(4, np.nan)))
    for refused in (
        lambda: PriceCoordinator(cell),
        lambda: cell_v1.parallel_env(allocation="auction", price=3),
    ):
        with pytest.raises(InputError, match="no price"):
            refused()
