"""The compiled loop in which a user learns alone, with every request granted."""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel
from coop_gym.coordinator.price import add_demand
from coop_gym.simulation.links import FIRST, LinkTable, draw_after, link_at
from coop_gym.simulation.reward import packet_cost
from coop_gym.simulation.slot import Sender, play_slot
from coop_gym.traffic.airtime import packet_limit
from coop_gym.traffic.dynamics import restart
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.schedule import buffered

from .table import QTable, Settings, epsilon_greedy, greedy, nudge, visit


class World(NamedTuple):
    """The simulated environment. Only `learn_alone` touches it, and only to produce experience."""

    links: LinkTable
    sender: Sender
    outcome: np.ndarray  # int64 (1,)
    params: UserParams
    stream: np.ndarray  # of the draws for exploring


@inline_kernel
def is_greedy(slot: int, settings: Settings) -> bool:
    return slot // settings.episode_slots % settings.greedy_every == settings.greedy_every - 1


@inline_kernel
def _look(table: QTable, settings: Settings, world: World, price: float) -> tuple[int, int, float]:
    """The current state's row, its highest feasible count, and the cost of a packet."""
    params, rate = world.params, world.links.rate[world.outcome[0]]
    most = min(buffered(params, world.sender.state), packet_limit(params, rate, 1.0))
    observed = np.float64(np.float32(rate))
    return visit(table, settings, world.sender.state, rate), most, packet_cost(params, observed, price)


@kernel
def learn_alone(
    table: QTable,
    settings: Settings,
    world: World,
    price: float,
    span: tuple[int, int, int],
    demand: np.ndarray,
) -> int:
    """Learn from `slot` toward `end`. Returns where it stopped, early if the table passes `last_row`."""
    links, sender, outcome, params, stream = world
    state, cursor = sender.state, sender.cursor
    slot, end, last_row = span
    discount, episode_slots = settings.discount, settings.episode_slots
    while slot < end and table.keys.size[0] <= last_row:
        within = slot % episode_slots
        if within == 0:
            outcome[0] = draw_after(links.alias, len(links.rate), FIRST, cursor)
            restart(params, state, cursor)
        measuring, stop = is_greedy(slot, settings), min(end, slot - within + episode_slots)
        weight = 1.0
        for _ in range(within):  # the same product as in an unbroken episode, to the last bit
            weight *= discount
        row, most, cost = _look(table, settings, world, price)
        best, _ = greedy(table, row, most, cost)
        while True:
            count = best if measuring else epsilon_greedy(best, most, settings.epsilon, stream)
            sender.action[0], link = count, link_at(links, outcome[0])
            outcome[0] = draw_after(links.alias, len(links.rate), outcome[0], cursor)
            facts = play_slot(params, sender, link, 1.0)
            if measuring:
                add_demand(demand, weight, facts.airtime, facts.utility)
                weight *= discount
            left = row
            row, most, cost = _look(table, settings, world, price)
            best, future = greedy(table, row, most, cost)
            nudge(table, settings, (left, count), facts.utility, future, (state[0], links.rate[outcome[0]]))
            if row == left:  # The update has just changed this state's own row.
                best, _ = greedy(table, row, most, cost)
            slot += 1
            if slot == stop or table.keys.size[0] > last_row:
                break
    return slot
