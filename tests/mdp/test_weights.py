"""A user's weight is a factor on its utility, everywhere."""

import numpy as np
import pytest
from support import TWO_USERS

from coop_gym import InputError, cell_v1, load_scenario, override
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.scenario import scenario_files
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.measure import jain_index, measure
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer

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


def test_a_cell_shows_and_pays_each_twins_own_weight():
    twins = override(PLAIN, {"users": [PLAIN.users[0]] * 2})
    cells = [cell_v1.parallel_env(own) for own in (twins, override(twins, {"users.1.weight": 5}))]
    seen = [cell.reset(seed=0)[0] for cell in cells][1]
    value = cells[1].observation_names.index("frame_0_value")
    assert seen["user_1"][value] == pytest.approx(5 * seen["user_0"][value])
    plain, heavy = (
        [info["utility"] for info in cell.step({"user_0": 1, "user_1": 1})[4].values()] for cell in cells
    )
    assert min(plain) > 0 and heavy == pytest.approx([plain[0], 5 * plain[1]])


@pytest.mark.parametrize(("agent", "slots"), [("qlearning", 40_000), ("pds", 400)])
def test_a_learner_sends_what_only_its_weight_makes_worth_the_price(agent, slots):
    heavy = override(PLAIN, {"users.*.weight": 20})
    trainer = Trainer(heavy, agent_class(agent), 0, 120.0)
    while trainer.slots < slots:
        trainer.advance(slots)
    assert all(own.score > 0.9 for own in Reference(heavy).scores(trainer.policies(), 120.0))
    assert all(own.score is None for own in Reference(PLAIN).scores(trainer.policies(), 120.0))
