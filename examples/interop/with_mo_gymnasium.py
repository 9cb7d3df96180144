"""Utility, airtime and energy as three objectives, weighed by MO-Gymnasium's own wrapper."""

import gymnasium
import mo_gymnasium
import numpy as np

import coop_gym

ID, PRICE, ENERGY_PRICE = "CoopGym/VideoUserPriority-v1", 20.0, 0.5


def total(env):
    """Of one episode, for a camera that always takes the last action allowed."""
    info, earned = env.reset(seed=0)[1], 0.0
    for _ in range(200):
        _, reward, _, _, info = env.step(np.flatnonzero(info["action_mask"])[-1])
        earned += float(reward)
    return earned


vector = mo_gymnasium.make(ID, scenario="battery", reward="vector")
front = np.array(vector.unwrapped.pareto_front(gamma=0.95))
print(
    f"{len(front)} points; the best for these weights is worth {(front @ [1, PRICE, ENERGY_PRICE]).max():.1f}"
)

weighed = mo_gymnasium.wrappers.LinearReward(vector, weight=np.array([1, PRICE, ENERGY_PRICE]))
priced = coop_gym.override(coop_gym.load_scenario("battery"), {"users.0.energy_price": ENERGY_PRICE})
scalar = gymnasium.make(ID, scenario=priced, price=PRICE)
print(f"LinearReward {total(weighed):.4f}, scalar {total(scalar) * scalar.unwrapped.reward_unit:.4f}")
