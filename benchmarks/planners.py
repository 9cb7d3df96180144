"""How far the planners are from the joint optimum and the bound, and what Markov rates cost the solver.

    python -m benchmarks.planners [gaps] [grants] [memory]

Every method plays the same episodes as `joint`, so its loss against it has a small standard error.
"""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.published import publish
from coop_gym import Scenario, Task, load_scenario, override
from coop_gym.baselines.grants import GrantPlanner
from coop_gym.cli.common import print_table
from coop_gym.coordinator.price import horizon
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.mdp.network.joint import solve_joint
from coop_gym.simulation.measure import mean_and_error
from coop_gym.simulation.rollout import simulate
from coop_gym.training.registry import agent_class

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
EPISODES, SEED = 2000, 11
METHODS = {  # agent, allocation, short grant
    "vi, auction": ("vi", "auction", None),
    "myopic, auction": ("myopic", "auction", None),
    "vi-grants, cut": ("vi-grants", "proportional", "cut"),
    "vi, cut": ("vi", "proportional", "cut"),
    "vi, replan": ("vi", "proportional", "replan"),
}


def small_networks() -> dict[str, Scenario]:
    two = load_scenario(REFERENCE / "two-users.toml")
    users = two.to_dict()["users"]
    videos = [{"video": "foreman", "distance": 45, "angle": -30}, {"video": "mobile", "distance": 80}]
    return {
        "two-users": two,
        "two-users-markov": load_scenario(REFERENCE / "two-users-markov.toml"),
        "three users": override(two, {"users": [*users, users[1]], "phy.symbol_rate": 12_000}),
        "two videos": Scenario(users=videos, phy={"packet_bits": 32_000}),
    }


def returns(scenario: Scenario, price: float, agent: str, allocation: str, rule: str | None) -> np.ndarray:
    agents = [agent_class(agent)(Task(scenario, user)) for user in range(len(scenario.users))]
    planned = agents[0].planned_price(None)
    for own in agents:
        own.price = price if planned is None else planned
    policies, slots = [own.policy() for own in agents], horizon(scenario.discount, 1e-5)
    return simulate(scenario, policies, allocation, EPISODES, slots, SEED, short_grant=rule).returns.sum(
        axis=1
    )


def gap_rows() -> Iterator[list[str]]:
    for name, scenario in small_networks().items():
        optimum, value = minimise_dual(user_models(scenario)), solve_joint(scenario).value
        best = returns(scenario, optimum.price, "joint", "proportional", "cut")
        losses = (100 * (best - returns(scenario, optimum.price, *own)) / value for own in METHODS.values())
        means, errors = zip(*map(mean_and_error, losses), strict=True)
        played = "{:.2f} ± {:.2f}".format(*mean_and_error(best))
        print(f"{name}: joint plays {played}; a loss has a standard error of at most {max(errors):.2f}%")
        yield [name, f"{value:.2f}", f"{optimum.value:.2f}", *(f"{mean:.1f}%" for mean in means)]


def grant_rows() -> Iterator[list[str]]:
    for name in ("homogeneous", "heterogeneous-1", "heterogeneous-2"):
        scenario, cells = load_scenario(name), []
        bound, slots = minimise_dual(user_models(scenario)).value, horizon(scenario.discount, 1e-5)
        for refine in (False, True):
            start = time.process_time()
            agents = [GrantPlanner(Task(scenario, user), refine) for user in range(len(scenario.users))]
            seconds = time.process_time() - start
            played = simulate(
                scenario, [own.policy() for own in agents], "proportional", EPISODES, slots, SEED
            )
            share, error = mean_and_error(played.returns.sum(axis=1) / bound)
            print(f"{name}, refine={refine}: the standard error is {error:.4f}")
            cells.append(f"{share:.3f}")
        yield [name, f"{agents[0].price:.1f}", *cells, f"{seconds:.0f} s"]


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(2):  # The first may compile.
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def memory_rows() -> Iterator[list[str]]:
    for name in ("slow-fading", REFERENCE / "two-users-markov.toml"):
        models = user_models(load_scenario(name))
        own, peer = (
            cpu_seconds(lambda group=group: minimise_dual(group))
            for group in (models, [model.without_memory() for model in models])
        )
        yield [Path(name).stem, f"{own:.3f}", f"{peer:.3f}", f"{own / peer:.1f}x", "10x"]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["gaps", "grants", "memory"]
    if "gaps" in parts:
        losses = [f"Loss of {name}" for name in METHODS]
        publish("joint-optimum", ["Network", "Joint optimum", "Bound", *losses], gap_rows())
    if "grants" in parts:
        shares = ["Share of the bound after stage 1", "After stage 2"]
        publish("vi-grants", ["Preset", "Price", *shares, "CPU time to plan"], grant_rows())
    if "memory" in parts:
        print_table(["price and bound of", "CPU s", "without memory", "slower by", "at most"], memory_rows())
