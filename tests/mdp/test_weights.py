"""A user's weight is a factor on its utility, everywhere."""

import numpy as np
import pytest
from support import TWO_USERS

from coop_gym import InputError, load_scenario, override
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.scenario import scenario_files
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.measure import jain_index, measure

PLAIN = load_scenario(TWO_USERS)


def test_a_weight_of_one_is_not_stored_and_any_other_is():
    assert b"weight" not in scenario_files(override(PLAIN, {"users.0.weight": 1}))["scenario.toml"]
    heavy = override(PLAIN, {"users.0.weight": 2.5})
    assert load_scenario(heavy.to_dict()) == heavy != PLAIN


@pytest.mark.parametrize("weight", [0, -1, 1001, True, float("nan")])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(InputError, match="weight"):
        override(PLAIN, {"users.0.weight": weight})


def test_a_weighted_user_solves_as_a_plain_one_at_a_lower_price():
    heavy = UserModel(override(PLAIN, {"users.1.weight": 3}), 1)
    assert solve_user(heavy, 6.0).value == pytest.approx(3 * solve_user(UserModel(PLAIN, 1), 2.0).value)


def test_equal_weights_scale_the_bound_and_its_price():
    plain, heavy = (Reference(own).optimum for own in (PLAIN, override(PLAIN, {"users.*.weight": 4})))
    assert (heavy.value, heavy.price) == pytest.approx((4 * plain.value, 4 * plain.price))


def test_the_auction_favours_the_heavier_twin_and_fairness_ignores_weights():
    twins = override(PLAIN, {"users": [PLAIN.users[0]] * 2, "users.1.weight": 5})
    reference = Reference(twins)
    found = measure(twins, [reference.expert(user, reference.price) for user in (0, 1)], "auction", 40, 0)
    plain = np.array([found["users"][0]["return"], found["users"][1]["return"] / 5])
    assert plain[1] > 1.2 * plain[0] and found["network"]["fairness"] == pytest.approx(jain_index(plain))
