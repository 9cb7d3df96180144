"""How the AP's rules compare, and what a rule of one's own costs in time.

    python -m benchmarks.allocation [study] [speed]

`study` plays each rule with each kind of user, at the price that gives the best return on other episodes.
Short grants are cut. All rules meet the same episodes, so their differences are paired.
"""

import sys
import time
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import stdtrit

import coop_gym
from benchmarks.published import publish
from coop_gym.baselines.myopic import myopic_policy
from coop_gym.baselines.rules import EarliestDeadline
from coop_gym.cli.common import print_table
from coop_gym.coordinator.allocation import ALLOCATIONS, AUCTION
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.simulation.measure import mean_and_error, measured_slots, watch_videos
from coop_gym.simulation.rollout import simulate

PRESETS = "homogeneous", "heterogeneous-1", "heterogeneous-2"
PRICES = 0, 0.06, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 2  # times the optimal one
TUNING_EPISODES, TUNING_SLOTS, TUNING_SEED = 300, 90, 1
EPISODES, PASSES, SEED = 1000, 200, 2
RIVAL = "max-rate"
HEADERS = (
    *("scenario", "rule", "users", "best users", "price", "share of the bound", "mean PSNR (dB)"),
    *("lowest user's PSNR (dB)", "packets per slot", f"share over {RIVAL}", f"PSNR over {RIVAL} (dB)"),
)
SPEED_TARGET, REPEATS = 1.5, 5


def interval(samples: np.ndarray, digits: int) -> str:
    """The mean, and how far its 95% interval reaches."""
    mean, error = mean_and_error(samples)
    return f"{mean:.{digits}f} ± {error * stdtrit(len(samples) - 1, 0.975):.{digits}f}"


def study(preset: str) -> list[list[str]]:
    """The "best users" of a rule are the kind with the best return on the tuning episodes."""
    scenario = coop_gym.load_scenario(preset)
    models, users = user_models(scenario), range(len(scenario.users))
    optimum = minimise_dual(models)

    @cache
    def policies(kind: str, price: float) -> list[Any]:
        if kind == "vi":
            return [solve_user(model, price).policy() for model in models]
        if kind == "myopic":
            return [myopic_policy(scenario, user, price) for user in users]
        return [EarliestDeadline(coop_gym.Task(scenario, user)).policy() for user in users]

    def tuning_return(rule: str, kind: str, price: float) -> float:
        tuning = TUNING_EPISODES, TUNING_SLOTS, TUNING_SEED
        return float(
            simulate(scenario, policies(kind, price), rule, *tuning, short_grant="cut").returns.mean()
        )

    tuned, best, shares, psnr, packets = {}, {}, {}, {}, {}
    for rule, kind in product(ALLOCATIONS, ("vi", "myopic", "edf")):
        if (rule, kind) == (AUCTION, "edf"):  # It has no values to bid with.
            continue
        prices = [0.0] if kind == "edf" else [scale * optimum.price for scale in PRICES]
        returns = [tuning_return(rule, kind, price) for price in prices]
        tuned[rule, kind] = price = prices[np.argmax(returns)]
        best[rule] = max(best.get(rule, (-np.inf, "")), (max(returns), kind))
        playing = scenario, policies(kind, price), rule
        played = simulate(*playing, EPISODES, measured_slots(scenario), SEED, short_grant="cut")
        shares[rule, kind], packets[rule, kind] = played.returns.sum(axis=1) / optimum.value, played.packets
        viewings = watch_videos(*playing, PASSES, SEED, short_grant="cut")
        psnr[rule, kind] = np.array([own.psnr.mean(axis=1) for own in viewings if own])
    rival = RIVAL, best[RIVAL][1]
    return [
        [
            *(preset, *key, "yes" if best[key[0]][1] == key[1] else "no", f"{price:.1f}"),
            interval(shares[key], 3),
            interval(psnr[key].mean(axis=0), 2),
            interval(psnr[key][psnr[key].mean(axis=1).argmin()], 2),
            f"{packets[key].sum():.1f}",
            interval(shares[key] - shares[rival], 3),
            interval((psnr[key] - psnr[rival]).mean(axis=0), 2),
        ]
        for key, price in tuned.items()
    ]


class ByUrgency(coop_gym.Allocation):
    """Reads every array of a slot, and keeps a state."""

    def reset(self, copies: int, users: int) -> None:
        self.served = np.ones((copies, users))

    def grant(self, slot: Any) -> np.ndarray:
        need = (
            slot.weights * (slot.held + slot.due) * slot.packet_airtime * (slot.requested > 0) / self.served
        )
        granted = need / np.maximum(need.sum(axis=1, keepdims=True), 1e-9)
        self.served = 0.9 * self.served + 0.1 * (1 + granted * slot.rates)
        return granted


def scoring_seconds(scenario: Any, rule: Any) -> float:
    """CPU time, for a batched policy that takes almost none itself."""
    env, start = coop_gym.cell_v1.vector_env(1, scenario, allocation=rule), time.process_time()
    coop_gym.score_network(lambda seen: np.full(seen.shape[:2], 8), env, batched=True, baselines=False)
    return time.process_time() - start


def speed() -> None:
    many = coop_gym.override(coop_gym.load_scenario("homogeneous"), {"users.0.count": 18})
    rows = []
    for name, scenario in {
        "homogeneous": "homogeneous",
        "slow-fading": "slow-fading",
        "20 users": many,
    }.items():
        turns = [
            [scoring_seconds(scenario, own) for own in ("proportional", ByUrgency)] for _ in range(REPEATS)
        ]
        built_in, own = np.min(turns, axis=0)
        verdict = "" if own / built_in <= SPEED_TARGET else f"over the target of {SPEED_TARGET}"
        rows.append([name, f"{built_in:.2f}", f"{own:.2f}", f"{own / built_in:.2f}", verdict])
    print_table(["scenario", "proportional (s)", "a NumPy rule (s)", "ratio", ""], rows)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["study", "speed"]
    if "study" in parts:
        for preset in PRESETS:
            publish("allocation", HEADERS, study(preset), keys=3)
    if "speed" in parts:
        speed()
