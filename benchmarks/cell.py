"""The many-copy cell's slots a second, over the scalar cell's in the same run. The target is 50.

python benchmarks/cell.py
"""

import time
from typing import Any

from coop_gym import cell_v1
from coop_gym.cli.common import print_table

COPIES, TARGET, REPEATS = 1024, 50, 5
CASES: list[dict[str, Any]] = [
    {},
    {"reward": "team", "actions": "schedule", "masked": True},
    {"scenario": "heterogeneous-2", "reward": "request"},
    {"scenario": "slow-fading"},
    {"scenario": "layered-homogeneous"},
    {"allocation": "proportional-fair"},
    {"allocation": "auction"},
]


def seconds(env: Any, actions: list) -> float:
    """CPU time for a step, over whole episodes."""
    start = time.process_time()
    env.reset()
    for action in actions:
        env.step(action)
    return (time.process_time() - start) / len(actions)


def main() -> None:
    rows = []
    for settings in CASES:
        cell, cells = cell_v1.parallel_env(**settings), cell_v1.vector_env(COPIES, **settings)
        cells.action_space.seed(0)
        many = [cells.action_space.sample() for _ in range(10)] * 10
        one = [dict(zip(cell.possible_agents, row, strict=True)) for row in many[0][:200]]
        turns = [(seconds(cell, one), seconds(cells, many) / COPIES) for _ in range(REPEATS)]
        scalar, vector = map(min, zip(*turns, strict=True))
        name = ", ".join(f"{key}={value}" for key, value in settings.items()) or "the defaults"
        verdict = "" if scalar / vector >= TARGET else "below the target"
        rows.append([name, f"{1 / scalar:,.0f}", f"{1 / vector:,.0f}", f"{scalar / vector:.0f}", verdict])
    print_table(["arguments", "scalar slots/s", f"at {COPIES:,} copies", "ratio", ""], rows)


if __name__ == "__main__":
    main()
