"""Makes the tables of docs/results.md: `python -m benchmarks.leaderboard [--trace FILE]`.

A run's figures are those that `coop-gym train` puts in its summary; only its curve and logs are left
out. Each is kept in --out as it finishes, so the script can be stopped and started again.

It runs longer than `train` does by default: 6,000 episodes over the number of users, and for `qlearning`
`--option forgetting=10`, with `--steps 60000000` under a price.
"""

import argparse
import json
import re
import time
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.published import publish
from coop_gym import load_scenario, override
from coop_gym.files.atomic import write_json
from coop_gym.scoring.reference import Reference
from coop_gym.training.agent_names import FORMAT_2_OPTIONS, FORMAT_2_STEPS
from coop_gym.training.networks import RULES, NetworkResults
from coop_gym.training.registry import agent_class
from coop_gym.training.summary import RELEASED_EFFORT
from coop_gym.training.trainer import Trainer

PRESETS = ("homogeneous", "heterogeneous-1", "heterogeneous-2")
LEARNERS = ("qlearning", "pds", "ppo")
PLANNERS = ("vi-grants", "myopic-tuned", "vi", "mpc", "myopic", "vi-tight", "vi-equal", "edf", "random")
SEEDS, PRICE_SEEDS = range(11, 14), range(11, 21)  # No setting was tuned on these.
TRACE = "measured-link"
WITH_MEMORY = ("slow-fading", TRACE)
Result = dict[str, Any]


class Row(NamedTuple):
    scenario: str
    agent: str
    learn_under: str = "price"
    seeds: Sequence[int] = SEEDS[:1]

    def name(self, seed: int) -> str:
        return f"{self.scenario}_{self.agent}_{self.learn_under}_{seed}"


def rows(with_trace: bool) -> Iterator[Row]:
    for scenario in PRESETS:
        for under, agent in product(("network", "price"), LEARNERS):
            settling = (scenario, agent, under) == ("heterogeneous-2", "ppo", "price")
            yield Row(scenario, agent, under, PRICE_SEEDS if settling else SEEDS)
        yield from (Row(scenario, agent) for agent in ("ppo-schedule", *PLANNERS))
    yield from (Row("long-gop", "ppo", under, SEEDS) for under in ("network", "price"))
    yield from (Row("long-gop", agent) for agent in ("myopic-tuned", "mpc", "myopic", "edf"))
    for scenario in WITH_MEMORY[: 1 + with_trace]:
        yield from (Row(scenario, agent, seeds=SEEDS) for agent in ("qlearning", "pds"))
        yield Row(scenario, "ppo")


@cache
def reference_of(name: str, trace: str | None) -> Reference:
    if name != TRACE:
        return Reference(load_scenario(name))
    return Reference(override(load_scenario(), {"users.*.distance": None, "users.*.rates": {"trace": trace}}))


def run(row: Row, seed: int, reference: Reference) -> Result:
    scenario, prices, started = reference.scenario, [], time.process_time()
    trainer = Trainer(
        scenario, agent_class(row.agent), seed, None, FORMAT_2_OPTIONS.get(row.agent), row.learn_under
    )
    steps = trainer.agents[0].default_steps * trainer.agents[0].learns
    if row.learn_under == "price":
        steps = FORMAT_2_STEPS.get(row.agent, steps)
    while trainer.slots < steps:
        trainer.advance(steps)
        if trainer.slots > 0.75 * steps:
            prices.append(trainer.price)
    seconds = time.process_time() - started
    if not (steps or trainer.planned):
        trainer.fix_price(reference.price)
    policies = trainer.policies()
    scores = reference.scores(policies, trainer.price)
    networks = NetworkResults(scenario, policies, "proportional", RELEASED_EFFORT // len(policies), seed)
    return {
        "slots": steps,
        "seconds": seconds,
        "price": trainer.price,
        "late_prices": [min(prices), max(prices)] if prices else None,
        "reference_price": reference.price,
        "bound": reference.optimum.value if reference.optimum else reference.sampled_bound[0],
        "scores": [score.interval for score in scores],
        "myopic_scores": [score.myopic_interval for score in scores],
        "networks": {rule: _figures(networks.under(rule)) for rule in RULES},
    }


def _figures(measured: Result | None) -> Result | None:
    return measured and measured["network"] | {"psnr_db": [user["psnr_db"] for user in measured["users"]]}


def cells(row: Row, results: list[Result]) -> dict[str, str]:
    shown = {
        "Agent": row.agent,
        "Learned under": row.learn_under if results[0]["slots"] else "",
        "Seeds": str(len(results)),
    }
    for rule in RULES:
        shares = [own["networks"][rule]["return"] / own["bound"] for own in results if own["networks"][rule]]
        shown[rule.capitalize()] = _spread(shares, 3)
    lowest = [min(own["networks"]["cut"]["psnr_db"]) for own in results]
    # (seeds, users, the two ends of an interval)
    scores = np.array([[score or [np.nan] * 2 for score in own["scores"]] for own in results])
    exact = np.array_equal(scores[..., 0], scores[..., 1], equal_nan=True)
    for name, figures in [("Mean score", scores.mean(axis=1)), ("Worst score", scores.min(axis=1))]:
        low, high = figures.mean(axis=0)
        shown[name] = _spread(figures[:, 0], 3) if exact else f"[{low:.3f}, {high:.3f}]"
    return shown | {
        "Lowest PSNR": f"{np.mean(lowest):.1f}",
        "Price": _spread([own["price"] for own in results], 1),
        "CPU (s)": f"{np.mean([own['seconds'] for own in results]):.0f}" if results[0]["slots"] else "",
    }


def user_cells(row: Row, results: list[Result]) -> dict[str, str]:
    """Each user's exact score, and that of a myopic user at the same price."""
    shown = {"Agent": row.agent, "Seeds": str(len(results))}
    for user in range(len(results[0]["scores"])):
        own, myopic = ([one[key][user][0] for one in results] for key in ("scores", "myopic_scores"))
        shown[f"User {user}"] = f"{_spread(own, 3)} ({np.mean(myopic):.3f})"
    return shown | {"Price": _spread([own["price"] for own in results], 1)}


def price_cells(seed: int, result: Result) -> dict[str, str]:
    return {
        "Seed": str(seed),
        "Final price": f"{result['price']:.1f}",
        "Over the last quarter": "{:.1f} to {:.1f}".format(*result["late_prices"]),
        "Worst score": f"{min(result['scores'])[0]:.3f}",
    }


def _spread(values: Sequence[float], digits: int) -> str:
    """The mean, and the furthest that a seed is from it."""
    if not len(values) or np.isnan(mean := np.mean(values)):
        return ""
    furthest = np.abs(np.subtract(values, mean)).max()
    return f"{mean:.{digits}f}" + (f" ± {furthest:.{digits}f}" if len(values) > 1 else "")


def publish_cells(name: str, table: list[dict[str, str]], keys: int) -> None:
    publish(name, list(table[0]), (list(line.values()) for line in table), keys)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard-figures"))
    parser.add_argument("--trace", help="a measured link, which three users then each have")
    parser.add_argument("--only", default="", help="make only the runs whose names match this pattern")
    flags = parser.parse_args()
    flags.out.mkdir(parents=True, exist_ok=True)
    tables: dict[str, list[tuple[Row, list[Result]]]] = {}
    for row in rows(flags.trace is not None):
        paths = [flags.out / f"{row.name(seed)}.json" for seed in row.seeds]
        for seed, path in zip(row.seeds, paths, strict=True):
            if not path.exists() and re.search(flags.only, path.stem):
                write_json(path, run(row, seed, reference_of(row.scenario, flags.trace)))
        if results := [json.loads(path.read_text()) for path in paths if path.exists()]:
            tables.setdefault(row.scenario, []).append((row, results))
    for scenario, found in tables.items():
        first = found[0][1][0]
        print(f"\n{scenario}: bound {first['bound']:.1f} at the price {first['reference_price']:.2f}")
        named = {"Scenario": Path(flags.trace).name if scenario == TRACE else scenario}
        if scenario in WITH_MEMORY:
            publish_cells("learners-with-memory", [named | user_cells(*own) for own in found], keys=2)
        else:
            publish_cells("leaderboard", [named | cells(*own) for own in found], keys=3)
        for row, results in found:
            if row.seeds == PRICE_SEEDS and len(results) == len(PRICE_SEEDS):
                publish_cells("ppo-price", list(map(price_cells, row.seeds, results)), keys=1)


if __name__ == "__main__":
    main()
