"""The joint optimum against QuantEcon on an explicit product model, and against simulation."""

import itertools
import math
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy import sparse

from coop_gym.errors import TooLargeError
from coop_gym.mdp.exact.graph import START
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.phy import Channel
from coop_gym.scenario import Scenario, load_scenario

TWO_USERS = Path(__file__).parents[1] / "reference" / "two-users.toml"


def random_stream(rng, period, late=False):
    def sizes():
        first, chance = int(rng.integers(1, 3)), float(rng.uniform(0.2, 0.8))
        return {first: chance, first + 1: 1 - chance} if rng.random() < 0.5 else {first: 1.0}

    window = int(rng.integers(2))
    deadline = period + window + 1 if late else int(rng.integers(period))  # A late one adds opening phases.
    frames = [
        {"name": "I", "deadline": 0, "value": rng.uniform(1, 6), "packets": sizes()},
        {
            "name": "P",
            "deadline": deadline,
            "value": rng.uniform(1, 6),
            "packets": {1: 1.0},
            "parents": ["I"],
        },
    ]
    return {
        "period": period,
        "window": window,
        "utility": str(rng.choice(["packet", "frame"])),
        "frames": frames,
    }


def random_network(seed):
    """Across 12 seeds: 2 or 3 users, unequal periods, openings, errors, signalling, correlated rates."""
    rng = np.random.default_rng(seed)
    periods = (1, 2, 2) if seed in (9, 11) else [(2, 3), (1, 2), (2, 2), (1, 1)][seed % 4]
    users = [
        {"stream": random_stream(rng, period, late=(seed + i) % 5 == 0)} for i, period in enumerate(periods)
    ]
    for user in users:
        if seed % 3 == 0:  # So short a table makes the users' rates strongly dependent.
            user |= {"distance": rng.uniform(45, 80), "angle": rng.uniform(-30, 30)}
        else:
            rates = sorted(rng.choice([0, 1, 1.5, 2, 3, 4], 2, replace=False).tolist())
            user["rates"] = {"bits_per_symbol": rates, "probability": [0.3, 0.7]}
    phy = {
        "symbol_rate": 8000,
        "slot_seconds": 1,
        "table_slots": 4,
        "table_seed": seed,
        "packet_error_rate": 0.2 * (seed % 2),
        "signalling": seed % 4 >= 2,
        "control_bits": 100,
    }
    return Scenario(discount=0.8, phy=phy, users=users)


def explicit_optimum(scenario):
    """Search the product of the users' graphs from the start. It has no tensors and no joint clock."""
    models = user_models(scenario)
    vectors, first_law, transition = Channel(scenario).joint_chain()
    params = models[0].params
    arrivals = [model.arrivals.toarray() for model in models]
    following = [model.outcomes @ own for model, own in zip(models, arrivals, strict=True)]
    states = {}

    def reach(distributions, chances):
        """Numbers and probabilities of the (traffic states, rate vector) pairs that can follow."""
        supports = [np.flatnonzero(own) for own in (*distributions, chances)]
        weights = [own[support] for own, support in zip((*distributions, chances), supports, strict=True)]
        numbers = [states.setdefault(state, len(states)) for state in itertools.product(*supports)]
        return numbers, reduce(np.multiply.outer, weights).ravel()

    first, start = reach([own[START] for own in arrivals], first_law)
    pairs, state = [], 0
    while state < len(states):
        *traffic, vector = list(states)[state]
        options = [range(*m.graph.choice_start[s : s + 2]) for m, s in zip(models, traffic, strict=True)]
        for action, choices in enumerate(itertools.product(*options)):
            packets = [model.graph.packets[c] for model, c in zip(models, choices, strict=True)]
            capacities = vectors[vector] * params.packets_per_bit
            used = sum(
                n / room if room else math.inf for n, room in zip(packets, capacities, strict=True) if n
            )
            if used + len(models) * params.control_airtime <= 1 + 1e-12:
                reward = sum(model.graph.utility[c] for model, c in zip(models, choices, strict=True))
                buffers = [f[c] for f, c in zip(following, choices, strict=True)]
                chances = first_law if transition is None else transition[vector]
                pairs.append((state, action, reward, *reach(buffers, chances)))
        state += 1
    owners, actions, rewards, targets, weights = zip(*pairs, strict=True)
    rows = (np.concatenate(weights), np.concatenate(targets), np.cumsum([0, *map(len, targets)]))
    transitions = sparse.csr_matrix(rows, shape=(len(pairs), len(states)))
    problem = DiscreteDP(
        np.array(rewards), transitions, scenario.discount, np.array(owners), np.array(actions)
    )
    return problem.solve("value_iteration", epsilon=1e-9, max_iter=1000).v[first] @ start


def test_known_optimum():
    solution = solve_joint(load_scenario(TWO_USERS))
    assert solution.converged and solution.error_bound <= 1e-8
    assert solution.value == pytest.approx(141.92228842, abs=2e-8)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_quantecon(seed):
    scenario = random_network(seed)
    assert solve_joint(scenario).value == pytest.approx(explicit_optimum(scenario), abs=1e-7)


def test_the_random_networks_cover_what_they_claim():
    networks = [random_network(seed) for seed in range(12)]
    assert sum(any(model.layout.opening for model in user_models(network)) for network in networks) >= 3
    dependent = [
        len(Channel(network).joint_chain()[0]) < math.prod(len(m.rates) for m in user_models(network))
        for network in networks
    ]
    assert sum(dependent) >= 3


def test_one_user_has_its_own_optimum_at_no_price():
    scenario = load_scenario(TWO_USERS.with_name("ippp-lossy.toml"))
    assert solve_joint(scenario).value == pytest.approx(
        solve_user(user_models(scenario)[0], 0.0).value, abs=1e-7
    )


@pytest.mark.parametrize("sweeps", [1, 2, 4])
def test_the_error_bound_holds_before_convergence(sweeps):
    early = solve_joint(load_scenario(TWO_USERS), max_sweeps=sweeps)
    assert not early.converged
    assert abs(early.value - 141.92228842) <= early.error_bound


def test_too_many_joint_phases_are_refused():
    rng, rates = np.random.default_rng(0), {"bits_per_symbol": [1], "probability": [1]}
    users = [{"rates": rates, "stream": random_stream(rng, period)} for period in (23, 29, 31)]
    with pytest.raises(TooLargeError, match="20,677 joint phases"):
        solve_joint(Scenario(users=users))
