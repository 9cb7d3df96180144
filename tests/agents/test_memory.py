"""Learners on a channel whose rate says something of the next."""

import numpy as np
import pytest
from support import IBPB

from coop_gym import Agent, Task, load_scenario, override
from coop_gym.coordinator.price import DemandMeter
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.training.registry import agent_class

from .helpers import paused, scores, trained

PRICE = 20.0


def markov(transition):
    rates = {"bits_per_symbol": [1, 3, 4, 8], "transition": np.asarray(transition).tolist()}
    return override(load_scenario(IBPB), {"users.0.rates": rates})


# The two middle rates are much alike now, but one leads to a poor slot and the other to a good one.
FORETELLING = markov(
    [[0.05, 0.45, 0.45, 0.05], [0.05, 0, 0, 0.95], [0.95, 0, 0, 0.05], [0.05, 0.45, 0.45, 0.05]]
)


@pytest.mark.parametrize(("agent", "slots"), [("pds", 3000), ("qlearning", 1_000_000), ("ppo", 80_000)])
@pytest.mark.slow
def test_a_learner_beats_the_optimum_that_ignores_memory(agent, slots):
    if agent == "ppo":
        pytest.importorskip("sb3_contrib")
    model = UserModel(FORETELLING, 0)
    forgetful = evaluate_policy(model, solve_user(model.without_memory(), PRICE).policy()).value(PRICE)
    (result,) = scores(FORETELLING, trained(FORETELLING, agent, slots, PRICE))
    assert result.regret < 0.5 * (result.optimal_value - forgetful)


@pytest.mark.parametrize("learn_under", ["price", "network"])
@pytest.mark.parametrize(("agent", "slots"), [("qlearning", 5000), ("pds", 200)])
def test_pausing_anywhere_changes_no_bit(agent, slots, learn_under):
    resumed = paused(FORETELLING, agent, (1, 77, slots // 2 + 3, slots), learn_under=learn_under)
    np.testing.assert_equal(
        resumed.save(), trained(FORETELLING, agent, slots, learn_under=learn_under).save()
    )


@pytest.mark.parametrize("agent", ["qlearning", "pds"])
def test_a_learner_is_blind_to_the_channels_law(agent):
    told_the_truth, misled = (
        agent_class(agent)(Task(own)) for own in (FORETELLING, markov(0.6 * np.eye(4) + 0.1))
    )
    misled.env = agent_class(agent)(Task(FORETELLING)).env
    for learner in (told_the_truth, misled):
        learner.price = PRICE
        Agent.learn(learner, 200, DemandMeter())
    np.testing.assert_equal(told_the_truth.save(), misled.save())
