"""Dense linear algebra and a linear programme on `export_mdp`, to check the Oracle against."""

import gymnasium
import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from support import random_scenario, random_sender

import coop_gym

PRIORITY, SCHEDULE = "CoopGym/VideoUserPriority-v1", "CoopGym/VideoUser-v1"
KINDS = {
    "plain": (),
    "memory": (),
    "energy": ("energy_price",),
    "battery": ("battery",),
    "late": ("rate_delay",),
    "all": ("energy_price", "battery", "rate_delay"),
}


def small_scenario(kind, seed):
    """Odd seeds of `random_sender` have a link with memory. Half of all seeds have packet errors."""
    if kind == "plain":
        return random_scenario(seed, most_frames=2)
    return random_sender(seed | (kind == "memory"), KINDS[kind], most_frames=2)


def small_env(kind, seed, env_id=PRIORITY, **arguments):
    return gymnasium.make(env_id, scenario=small_scenario(kind, seed), **arguments)


def network(env, seed):
    """Some smooth function from a batch of observations to a number for each action."""
    shape = env.observation_space.shape[0], env.action_space.n
    weights = np.random.default_rng(seed).normal(size=shape)
    return lambda observations: np.sin(3 * np.asarray(observations, float) @ weights)


def softmax(numbers):
    return np.exp(numbers) / np.exp(numbers).sum(axis=-1, keepdims=True)


class Dense:
    """A priority environment's model. `pairs` has the exported pair of each state and action, repaired."""

    def __init__(self, env):
        self.mdp = mdp = coop_gym.export_mdp(env)
        self.observations, self.discount, self.states = mdp.observations, mdp.discount, len(mdp.start)
        if mdp.actions.ndim == 1:
            pairs = np.full((self.states, env.action_space.n), -1)
            pairs[mdp.state_indices, mdp.actions] = np.arange(len(mdp.actions))
            self.allowed = pairs >= 0
            # An action is cut to the most packets that its rate allows.
            picks = (
                max(len(env.unwrapped.shared.of(0, 0).params.choices), 1)
                if hasattr(env.unwrapped, "shared")
                else 1
            )
            self.pairs = np.maximum.accumulate(pairs.reshape(self.states, picks, -1), axis=2).reshape(
                pairs.shape
            )

    def weights(self, probabilities):
        """(states, exported pairs), from each state's probabilities of the actions."""
        rows = np.arange(self.states).repeat(self.pairs.shape[1])
        shape = self.states, len(self.mdp.rewards)
        return sparse.csr_array((probabilities.ravel(), (rows, self.pairs.ravel())), shape)

    def evaluate(self, probabilities):
        """V, Q and visits."""
        mdp, weights = self.mdp, self.weights(probabilities)
        system = np.eye(self.states) - self.discount * (weights @ mdp.transitions).toarray()
        v = np.linalg.solve(system, weights @ mdp.rewards)
        return v, self.q(v)[self.pairs], (1 - self.discount) * np.linalg.solve(system.T, mdp.start)

    def q(self, v):
        """Of each exported pair."""
        return self.mdp.rewards + self.discount * (self.mdp.transitions @ v)

    def optimal_v(self, actions=None):
        """By value iteration, with all actions or only with those given."""
        v, firsts = np.zeros(self.states), np.searchsorted(self.mdp.state_indices, np.arange(self.states))
        for _ in range(300):
            q = self.q(v)
            v = np.maximum.reduceat(q, firsts) if actions is None else q[self.pairs[:, actions]].max(axis=1)
        return v


def parts_of_reward(scenario, env_id):
    """Each exported pair's utility, airtime and energy, from its rewards at three pairs of prices."""

    def rewards(price, energy_price):
        own = coop_gym.override(scenario, {"price": price, "users.0.energy_price": energy_price})
        return coop_gym.export_mdp(gymnasium.make(env_id, scenario=own)).rewards

    unit, utility = gymnasium.make(env_id, scenario=scenario).unwrapped.reward_unit, rewards(0, 0)
    return {
        "utility": utility,
        "airtime": unit * (utility - rewards(1, 0)),
        "energy": unit * (utility - rewards(0, 1)),
    }


def linear_programme(mdp, parts, budgets):
    """Over the visits of each pair. Returns the most utility."""
    pairs = len(mdp.rewards)
    leaving = sparse.csr_array((np.ones(pairs), (mdp.state_indices, np.arange(pairs))))
    flow = leaving - mdp.discount * mdp.transitions.T
    costs = [parts[name] for name in budgets]
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    start = (1 - mdp.discount) * mdp.start
    return -linprog(-parts["utility"], costs, list(budgets.values()), flow, start, options=options).fun
