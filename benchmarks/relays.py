"""Cases for how the time of a moving cell grows with its relays."""

from itertools import count

import numpy as np

import coop_gym
from coop_gym.phy import Channel
from coop_gym.phy.channels.timeline import Times
from coop_gym.scenario import Scenario, load_scenario, override

from .cases import Work

_SEEDS = count(1)  # A cell that was made before would share its table.


def _walking(relays: int) -> Scenario:
    return override(load_scenario("walking"), {"cell.relays": relays, "cell.seed": next(_SEEDS)})


def making_cell(relays: int) -> Work:
    """From the scenario to the end of the first episode."""

    def work() -> int:
        env = coop_gym.cell_v1.parallel_env(_walking(relays))
        env.reset(seed=0)
        while env.agents:
            env.step(dict.fromkeys(env.agents, 0))
        return 1

    return work


def building_links(relays: int, slots: int = 128) -> Work:
    """Every row of the table for a stretch of the routes. A large cell leaves this until it is needed."""
    timeline = Channel(_walking(relays)).timeline
    return lambda: timeline.all_rows(Times(np.arange(slots)), range(len(timeline.tracks))).shape[1]
