"""What must hold once test_costs.py has added its rows.

A fee per packet is a lower value per packet, a toll is a higher price, and fuel is a price on energy. So
`DEAR`, with the new costs, is the same problem as `SAME`, which has only released settings.
"""

import gymnasium
import numpy as np
import pytest
from support import UNIT_PHY

import coop_gym
from coop_gym import InputError, Scenario, Task, cell_v1, override
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.mdp.tight import tight_bound
from coop_gym.scoring.reference import Reference
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer

FEE, TOLL, FUEL, PRICE, CONTROL = 2.0, 3.0, 0.25, 2.0, 0.05
USER = "CoopGym/VideoUserPriority-v1"


def two_users(name, fee=0.0, price=PRICE, **settings):
    """A P frame is worth sending only to one who overlooks the fee or the toll."""
    frames = [
        {"name": name, "deadline": 0, "value": 9 - fee, "packets": {1: 0.5, 2: 0.5}},
        {"name": "P", "deadline": 1, "value": 2.8 - fee, "packets": {2: 1.0}, "parents": [name]},
    ]
    rates = {"bits_per_symbol": [3, 5], "probability": [0.5, 0.5]}
    user = {"rates": rates, "stream": {"period": 2, "window": 1, "frames": frames}, **settings}
    phy = UNIT_PHY | {"signalling": True, "control_bits": 80}
    return Scenario(discount=0.7, price=price, phy=phy, users=[user, user])


DEAR, FREE, SAME = two_users("dear"), two_users("I"), two_users("I", FEE, PRICE + TOLL, energy_price=FUEL)
ENGINES = {
    "scalar": (lambda: gymnasium.make(USER, scenario=DEAR), 2),
    "vector": (lambda: gymnasium.make_vec(USER, 3, scenario=DEAR), [1, 2, 3]),
    "vector cell": (lambda: cell_v1.vector_env(2, DEAR), [[1, 2], [3, 0]]),
    "auction": (lambda: cell_v1.vector_env(1, DEAR, allocation="auction"), np.ones((1, 2, 2))),
    "controller": (lambda: gymnasium.make("CoopGym/Network-v1", scenario=DEAR), [2, 1]),
}


@pytest.mark.parametrize("engine", ENGINES)
def test_an_environment_charges_them(engine):
    env, action = ENGINES[engine][0](), ENGINES[engine][1]
    env.reset(seed=0)
    for _ in range(10):
        _, reward, _, _, info = env.step(action)
        own = FEE * info["sent"] + TOLL * (info["airtime"] - CONTROL) + FUEL * info["energy"]
        net = info["utility"] - own
        paid = -info["payment"] if engine == "auction" else PRICE * info["airtime"]
        expected = net.sum() if engine == "controller" else net - paid
        assert reward * env.unwrapped.reward_unit == pytest.approx(expected)
        assert info["energy_payment"] == pytest.approx(-own)


def gain(scenario, policy=None):
    """The exact value at the scenario's price, of the optimum or of a policy, over staying idle."""
    model, price = UserModel(scenario, 0), scenario.price
    value = evaluate_policy(model, policy).value(price) if policy else solve_user(model, price).value
    return value - model.idle_value(price)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"users.0.rates.transition": [[0.9, 0.1], [0.1, 0.9]]},
        {"users.0.rate_delay": 1},
        {"users.0.battery": {"capacity": 3, "quantum": 0.5, "harvest": {0: 0.5, 2: 0.5}}},
    ],
)
def test_the_exact_solver_and_its_policy_charge_them(changes):
    dear, same = override(DEAR, changes), override(SAME, changes)
    best = solve_user(UserModel(dear, 0), PRICE).policy()
    assert gain(dear) == pytest.approx(gain(same)) == gain(dear, best)


def test_a_score_and_the_oracle_charge_them():
    envs = [gymnasium.make(USER, scenario=own) for own in (DEAR, SAME)]
    dear, same = (coop_gym.score(lambda _: 3, env) for env in envs)
    assert dear.regret == pytest.approx(same.regret) and dear.regret > 0.1
    values = [coop_gym.Oracle(env).evaluate(lambda _: 3).score for env in envs]
    assert values[0] == pytest.approx(values[1])


def trained(name, scenario):
    trainer = Trainer(scenario, agent_class(name), 0, scenario.price)
    while trainer.agents[0].learns and trainer.slots < (steps := {"pds": 2000}.get(name, 200_000)):
        trainer.advance(steps)
    return trainer.policies()


@pytest.mark.parametrize("name", ["vi", "myopic", "qlearning", "pds"])
def test_a_planner_or_a_learner_weighs_them(name):
    aware, unaware, same = (gain(DEAR, trained(name, own)[0]) for own in (DEAR, FREE, SAME))
    assert aware == pytest.approx(same, rel=2e-3) and aware > 1.01 * unaware


def test_the_simulator_and_the_bound_charge_them():
    eager = trained("edf", DEAR)
    returns = simulate(DEAR, eager, None, 2000, 40, 0).returns[:, 0]
    exact = gain(override(DEAR, {"price": 0}), eager[0])
    assert abs(returns.mean() - exact) < 4 * returns.std() / np.sqrt(len(returns))
    optimum = Reference(DEAR).optimum
    both = 2 * gain(override(SAME, {"price": optimum.price + TOLL}))
    assert optimum.value == pytest.approx(both + optimum.price * (1 - 2 * CONTROL) / (1 - DEAR.discount))


def test_a_cells_score_charges_them():
    def asking(scenario):
        cell = cell_v1.vector_env(1, scenario)
        return coop_gym.score_network(lambda _: [1, 1], cell, episodes=20, baselines=False)

    dear, same = (
        asking(DEAR),
        asking(override(SAME, {f"users.{n}.energy_price": FUEL + TOLL for n in (0, 1)})),
    )
    assert dear.value == pytest.approx(same.value)  # On these links a packet's energy is its airtime.


MOVING = {"users.0.rates": None, "users.0.route": [[0, -60, 10], [40, 60, 10]], "phy.cooperation": False}
REFUSING = {
    "route": lambda: agent_class("vi")(Task(override(DEAR, MOVING))).policy(),
    "sampled": lambda: Reference(DEAR, 0.01).brackets(PRICE, sample_all=True),
    "tight and hindsight": lambda: tight_bound(DEAR),
    "joint": lambda: solve_joint(DEAR),
    "-v0": lambda: gymnasium.make("CoopGym/VideoUser-v0", scenario=DEAR),
    "vector reward": lambda: gymnasium.make(USER, scenario=DEAR, reward="vector"),
    "real grants": lambda: Trainer(DEAR, agent_class("pds"), 0, None, learn_under="network"),
    **{name: lambda name=name: trained(name, DEAR) for name in ("mpc", "vi-grants", "vi-equal", "vi-tight")},
}


@pytest.mark.parametrize("use", REFUSING)
def test_all_else_refuses_them_by_name(use):
    with pytest.raises(InputError, match="fee or toll or fuel"):
        REFUSING[use]()
