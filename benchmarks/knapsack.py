"""The auction's time and certified error against the number of users.

    python benchmarks/knapsack.py

The bids are real ones, recorded from `vi` under the auction on `homogeneous`. A network of 3k users
joins k independent ones in the same slot, with k times the symbol rate. A step is that of `cell_v1`,
payments included, where users bid their frames' values.
"""

import time

import numpy as np

from coop_gym import cell_v1
from coop_gym.cli.common import print_table
from coop_gym.coordinator.knapsack import solve_knapsack
from coop_gym.mdp.exact.greedy import GreedyPolicy
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.policies.base import Situations
from coop_gym.scenario import Scenario, load_scenario
from coop_gym.simulation.rollout import simulate
from coop_gym.traffic.airtime import packet_airtime

EPISODES, SLOTS, REPEATS = 3000, 10, 3


class Recorder(GreedyPolicy):
    def __init__(self, model: UserModel, price: float) -> None:
        super().__init__(model.params, model.graph, solve_user(model, price).values, model.discount, price)
        self.seen: list[np.ndarray] = []
        self.shares: list[np.ndarray] = []

    def bids(self, now: Situations) -> np.ndarray:
        self.seen.append(super().bids(now))
        self.shares.append(packet_airtime(self.params, now.rates))
        return self.seen[-1]

    def table(self) -> np.ndarray:
        """All the bids seen, padded to one width with infeasible counts."""
        width = max(bids.shape[1] for bids in self.seen)
        return np.concatenate(
            [
                np.pad(bids, ((0, 0), (0, width - bids.shape[1])), constant_values=-np.inf)
                for bids in self.seen
            ]
        )


def joined(recorders: list[Recorder], copies: int) -> tuple[list[np.ndarray], np.ndarray]:
    tables = [own.table() for own in recorders]
    bids = [table[copy::copies].copy() for table in tables for copy in range(copies)]
    shares = [np.concatenate(own.shares)[copy::copies] for own in recorders for copy in range(copies)]
    return bids, np.column_stack(shares) / copies


def step_seconds(scenario: Scenario, copies: int, steps: int = 100) -> float:
    crowd = scenario.to_dict()
    crowd["users"] = [own | {"angle": 7 * copy % 360} for copy in range(copies) for own in crowd["users"]]
    crowd["phy"]["symbol_rate"] *= copies
    cell = cell_v1.parallel_env(crowd, allocation="auction")
    values, (seen, _) = np.char.endswith(cell.observation_names, "_value"), cell.reset(seed=0)
    times = []
    for _ in range(steps + 2):  # The first one compiles.
        times.append(time.process_time())
        seen = cell.step({agent: own[values] for agent, own in seen.items()})[0]
    return (times[-1] - times[1]) / steps


def main() -> None:
    scenario = load_scenario("homogeneous")
    recorders = [Recorder(model, scenario.price) for model in user_models(scenario)]
    simulate(scenario, recorders, "auction", EPISODES, SLOTS, seed=0)
    rows = []
    for copies in (1, 10, 100):
        bids, shares = joined(recorders, copies)
        seconds = np.inf
        for _ in range(REPEATS):
            start = time.process_time()
            counts, error = solve_knapsack(bids, shares)
            seconds = min(seconds, time.process_time() - start)
        gain = sum(own[np.arange(len(own)), won] - own[:, 0] for own, won in zip(bids, counts.T, strict=True))
        rows.append(
            [
                len(bids),
                len(shares),
                f"{1e6 * seconds / len(shares):.1f}",
                f"{1e6 * seconds / shares.size:.2f}",
                f"{(error == 0).mean():.1%}",
                f"{np.divide(error, gain, out=np.zeros(len(gain)), where=error > 0).max():.1e}",
                f"{1e3 * step_seconds(scenario, copies):.2f}",
            ]
        )
    heads = ["users", "auctions", "CPU us each", "per user", "proved exact", "worst error / gain"]
    print_table([*heads, "CPU ms a step"], rows)


if __name__ == "__main__":
    main()
