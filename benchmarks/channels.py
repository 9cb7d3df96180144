"""The figures of docs/channels.md: `python -m benchmarks.channels [--trace FILE]`. Times are CPU time."""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.published import publish
from coop_gym.mdp.exact import model as models
from coop_gym.mdp.exact.evaluate import evaluate_policy, score_against
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.phy import Channel
from coop_gym.phy.channels import table
from coop_gym.policies.base import Policy
from coop_gym.scenario import Scenario, load_scenario, override
from coop_gym.scoring.exact import myopic_policy
from coop_gym.simulation.network import Network

EPISODES, SLOTS = 2000, 150  # At a discount of 0.95, later slots hold under 0.05% of a return.
FAR = 2


def correlations() -> None:
    sys.path.append(str(Path(__file__).parent.parent / "tests" / "oracles"))
    from naive_phy import drifting, simulate

    scenario, rng = load_scenario("slow-fading"), np.random.default_rng(0)
    coefficient = drifting(scenario.phy.fading_correlation)
    literal = np.stack([simulate(scenario, rng, 10_000, coefficient)["rate"] for _ in range(10)], axis=1)
    live = Channel(scenario, live=True).process(10_000).draw_links(rng, 11).rate
    rows = []
    for user in range(3):
        chain = np.asarray(Channel(scenario).rate_chain(user).correlation(10))
        for lag in (1, 10):
            sampled = [_correlation(rates[lag:, :, user], rates[:-lag, :, user]) for rates in (live, literal)]
            rows.append([user, lag, *(f"{value:.3f}" for value in (chain[lag - 1], *sampled))])
    publish(
        "rate-correlation", ["User", "Slots apart", "Chain", "Live channel", "Literal equations"], rows, 2
    )
    for preset in ("homogeneous", "downlink"):
        rates = Channel(load_scenario(preset), live=True).process(1_000_000).draw_links(rng, 1).rate[0]
        most = abs(np.corrcoef(rates.T) - np.eye(3)).max()
        print(f"{preset}: two users' rates correlate by at most {most:.3f}")


def ignoring_memory(name: str, scenario: Scenario, users: int) -> None:
    """Exact scores on the chain. On the real channel, the share of the chain's policy's gain over idling."""
    rows, price = [], scenario.price
    for user, model in enumerate(user_models(scenario)[:users]):
        optimum = solve_user(model, price)
        others = [solve_user(model.without_memory(), price).policy(), myopic_policy(scenario, user, price)]
        scores = [score_against(optimum, evaluate_policy(model, policy))[0] for policy in others]
        rates = _real_rates(scenario, user)
        best, blind = (_gains(model, policy, rates, price) for policy in (optimum.policy(), others[0]))
        share = blind.mean() / best.mean()
        error = np.std(blind - share * best) / best.mean() / np.sqrt(EPISODES)
        rows.append([name, user, *(f"{score:.3f}" for score in (scores[0], share, scores[1]))])
        print(f"{name}, user {user}, at price {price:.4g}: the sampled score's standard error is {error:.4f}")
    headers = ["Score when ignoring memory", "The same on the live or replayed channel", "Myopic score"]
    publish("ignoring-memory", ["Channel", "User", *headers], rows, keys=2)


def cooperation() -> None:
    """The far user's optimal utility with every slot to itself, and the network's bound."""
    rows = []
    for c in (0.0, 0.9, 0.95, 0.99, 0.999):
        exact, live, bounds = [], [], []
        for on in (False, True):
            scenario = override(load_scenario(), {"phy.fading_correlation": c, "phy.cooperation": on})
            users = user_models(scenario)
            optimum = solve_user(users[FAR], 0.0)
            exact.append(optimum.value)
            live.append(_gains(users[FAR], optimum.policy(), _real_rates(scenario, FAR), 0.0))
            bounds.append(minimise_dual(users).value)
        ratio = live[1].mean() / live[0].mean()
        error = np.std(live[1] - ratio * live[0]) / live[0].mean() / np.sqrt(EPISODES)
        gains = (
            f"{exact[1] / exact[0] - 1:.1%}",
            f"{100 * (ratio - 1):.1f} ± {error:.1%}",
            f"{bounds[1] / bounds[0] - 1:.1%}",
        )
        rows.append([f"{c:g}", *(f"{value:.0f}" for value in exact), *gains])
    utilities = ["Far user's optimal utility, direct", "With cooperation"]
    headers = ["c", *utilities, "Gain", "Gain on the live channel", "Gain of the network's bound"]
    publish("cooperation-and-fading", headers, rows)


def solve_times(channel: str, scenario: Scenario, independent: Scenario) -> None:
    """Each from the scenario alone, with the table, the fit and the graph."""

    def seconds(job: Callable[[Scenario], object], task: Scenario) -> float:
        table._cached.cache_clear()
        models._graphs_of.cache_clear()
        start = time.process_time()
        job(task)
        return time.process_time() - start

    rows = []
    for name, job in {
        "last user at one price": lambda task: solve_user(UserModel(task, FAR), task.price),
        "optimal price and bound": lambda task: minimise_dual(user_models(task)),
    }.items():
        turns = [(seconds(job, scenario), seconds(job, independent)) for _ in range(3)]
        slow, fast = map(statistics.median, zip(*turns, strict=True))
        rows.append([channel, name, f"{slow:.2g}", f"{fast:.2g}", f"{slow / fast:.1f}"])
    publish("solve-times", ["Channel", "Task", "CPU s with memory", "Without", "Ratio"], rows, keys=2)


def _real_rates(scenario: Scenario, user: int) -> np.ndarray:
    """(slots, episodes): live fading, or a trace from evenly spread starts."""
    channel = Channel(scenario, live=True)
    if (measured := channel.measured_rates(user)) is None:
        return channel.process(EPISODES, user).draw_links(np.random.default_rng(1), SLOTS).rate[:, :, 0]
    starts = np.arange(EPISODES) * len(measured) // EPISODES
    return measured[(starts + np.arange(SLOTS)[:, None]) % len(measured)]


def _gains(model: UserModel, policy: Policy, rates: np.ndarray, price: float) -> np.ndarray:
    """Each episode's discounted reward, less that of staying idle."""
    network, total = Network([model.params], EPISODES), np.zeros(EPISODES)
    network.seed(np.random.default_rng(2))
    network.restart()
    for slot, now in enumerate(rates):
        network.state.rates[:, 0] = now
        network.ask(0, policy.schedules(network.situations(0)))
        facts = network.step(None)[:, 0]
        total += model.discount**slot * (facts["utility"] - price * facts["airtime"])
    return total


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trace", type=Path, action="append", default=[], help="A measured link. Repeatable."
    )
    parser.add_argument("--only-traces", action="store_true")
    flags = parser.parse_args()
    for trace in flags.trace:
        scenario = override(load_scenario(), {"users.*.distance": None, "users.*.rates": {"trace": trace}})
        scenario = override(scenario, {"price": minimise_dual(user_models(scenario)).price})
        rates, share, _ = Channel(scenario).rate_chain(0)
        ignoring_memory(trace.name, scenario, users=1)
        independent = {"users.*.rates": {"bits_per_symbol": rates, "probability": share}}
        solve_times(trace.name, scenario, override(scenario, independent))
    if not flags.only_traces:
        ignoring_memory("slow-fading", load_scenario("slow-fading"), users=3)
        solve_times("slow-fading", load_scenario("slow-fading"), load_scenario("homogeneous"))
        correlations()
        cooperation()


if __name__ == "__main__":
    main()
