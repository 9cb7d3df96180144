"""The figures of docs/moving-results.md: `python -m benchmarks.moving plans | cooperation | price`.

Intervals hold 95%. Cells are drawn from `cell.seed` 1 upward. Seed 0 is the presets' own, and only tunes.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import stdtrit

from benchmarks.published import publish
from coop_gym.cli.common import print_table
from coop_gym.coordinator.online import TRACKING_GAIN
from coop_gym.mdp.exact.optimum import Optimum
from coop_gym.mdp.exact.route import RouteModel
from coop_gym.mdp.exact.route_policy import Replanner, RoutePlanner
from coop_gym.phy import Channel
from coop_gym.scenario import Scenario, load_scenario, override
from coop_gym.scoring.exact import myopic_policy
from coop_gym.scoring.gaps import gap_sums, slots_alone
from coop_gym.simulation.moving import following
from coop_gym.simulation.rollout import simulate

PRESETS = ("walking", "driving")
CELLS = 12
SHORT, LONG = (80, 60), (8, 600)  # episodes and slots; a slow price needs the long ones
GAINS = (0.003, 0.01, 0.03, 0.1, 0.3)
STILL = {"model": "waypoint", "speed": 1e-3}  # the same law of places


class _StartingPlace(Replanner):
    """Each episode's optimal policy for where it starts."""

    def __init__(self, model: RouteModel, price: float, starts: np.ndarray) -> None:
        super().__init__(model, price)
        self._first = np.array(list(map(self.values_at, model.timeline.times(starts).slots.tolist())))

    def tables(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._first, np.arange(len(seconds))


def plans() -> None:
    rows = []
    for name in PRESETS:
        scenario = load_scenario(name)
        for user in range(len(scenario.users)):
            model, price = RouteModel(scenario, user), scenario.price
            optimum, starts = (
                Optimum(RoutePlanner(model, price)),
                model.timeline.draw_starts(np.random.default_rng(1), [user], 200),
            )
            policies = (
                Replanner(model, price),
                _StartingPlace(model, price, starts),
                Replanner(model, price, 10**9),
            )
            scores = (
                gap_sums(optimum, slots_alone(model, own, len(starts), [1, user], starts)).kept
                for own in (*policies, myopic_policy(scenario, user, price))
            )
            rows.append([name, user, *(f"{mean:.3f} ± {mean - low:.3f}" for mean, (low, _) in scores)])
    print_table(["preset", "user", "mpc", "episode's start", "place at 0 s", "myopic"], rows)


def _utility(scenario: Scenario, price: float, gain: float, size: tuple[int, int] = LONG) -> float:
    """Of a slot, for myopic users that replan within proportional grants."""
    policies = [myopic_policy(scenario, user, price) for user in range(len(scenario.users))]
    flat = scenario.model_copy(update={"discount": 1.0})
    rollouts = simulate(flat, following(policies, price, gain), "proportional", *size, 1)
    return float(rollouts.returns.sum(axis=1).mean()) / size[1]


def _rate(scenario: Scenario) -> float:
    timeline, users = Channel(scenario).timeline, range(len(scenario.users))
    times = timeline.times(timeline.draw_starts(rng := np.random.default_rng(1), users, 2000))
    codes = timeline.replay(times, rng.integers(timeline.rows, size=2000), users)
    return float(timeline.protocol.rule.links(codes).rate.mean())


def _over_cells(measure: Callable[[Scenario], float], name: str, changes: dict[str, Any]) -> np.ndarray:
    scenario = override(load_scenario(name), changes | {"phy.table_slots": 10_000})
    return np.array([measure(override(scenario, {"cell.seed": seed})) for seed in range(1, CELLS + 1)])


def _percent_above(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of the means, paired by cell."""
    ratio = ours.mean() / theirs.mean()
    error = (ours - ratio * theirs).std(ddof=1) / np.sqrt(CELLS) / theirs.mean()
    return f"{100 * (ratio - 1):+.1f} ± {100 * stdtrit(CELLS - 1, 0.975) * error:.1f}"


def cooperation() -> None:
    rows, stand, clear = [], {"cell.routes": STILL, "users.*.route": STILL}, {"phy.shadowing_db": 0}
    cases = {"standing": stand | clear, "shadowed": stand, "moving": clear, "both": {}}
    for name in PRESETS:
        for case, changes in cases.items():
            row = [name, case]
            for measure in (_rate, lambda scenario: _utility(scenario, scenario.price, TRACKING_GAIN, SHORT)):
                row.append(
                    _percent_above(
                        *(
                            _over_cells(measure, name, changes | {"phy.cooperation": on})
                            for on in (True, False)
                        )
                    )
                )
            rows.append(row)
    publish(
        "movement-and-cooperation", ["Preset", "Nodes", "Gain in mean rate, %", "Gain in utility, %"], rows, 2
    )


def price() -> None:
    rows = []
    for name in PRESETS:
        tuning = load_scenario(name)
        best = max(tuning.price * np.linspace(0.4, 1.3, 10), key=lambda price: _utility(tuning, price, 0))
        fixed = _over_cells(lambda scenario, best=best: _utility(scenario, best, 0), name, {})  # type: ignore[misc]
        moved = (
            _over_cells(lambda own, gain=gain: _utility(own, own.price, gain), name, {}) for gain in GAINS
        )  # type: ignore[misc]
        rows.append([name, f"{best:.1f}", *(_percent_above(each, fixed) for each in moved)])
    publish("moving-price", ["Preset", "Tuned price", *(f"Gain {gain:g}, %" for gain in GAINS)], rows)


if __name__ == "__main__":
    {"plans": plans, "cooperation": cooperation, "price": price}[sys.argv[1]]()
