"""The compiled loop in which a user learns alone, with every request granted."""

from typing import NamedTuple

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel
from coop_gym._kernels.lanes import int64
from coop_gym._kernels.sampling import next_bits, uniform
from coop_gym.coordinator.price import add_demand
from coop_gym.simulation.links import FIRST, LinkTable, draw_after, link_at
from coop_gym.simulation.reward import airtime_cost, net_utility
from coop_gym.simulation.slot import Sender, play_slot
from coop_gym.traffic.dynamics import restart
from coop_gym.traffic.index import ABSENT
from coop_gym.traffic.params import UserParams
from coop_gym.traffic.schedule import best_count, buffered
from coop_gym.traffic.sending import send_limit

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
def _most(params: UserParams, state: np.ndarray, rate: float) -> int:
    return min(buffered(params, state), send_limit(params, state, rate, 1.0))


@inline_kernel
def _best(table: QTable, row: int, world: World, price: float) -> tuple[int, float]:
    """The best action in the current state, and its Q."""
    params, rate = world.params, world.links.rate[world.outcome[0]]
    if len(params.choices) and row != ABSENT:
        return _best_pick(params, table.worth[row], world.sender.state, price)
    return greedy(
        table,
        row,
        _most(params, world.sender.state, rate),
        airtime_cost(params, np.float64(np.float32(rate)), price),
    )


@kernel
def _best_pick(params: UserParams, worth: np.ndarray, state: np.ndarray, price: float) -> tuple[int, float]:
    """The same for a late sender. It is apart, since a call that passes these arrays outlasts a slot."""
    picks = len(params.choices)
    best, value, counts = 0, 0.0 + worth[0], len(worth) // picks
    for pick in range(picks):
        rate = params.choices[pick].rate
        most, cost = _most(params, state, rate), airtime_cost(params, rate, price)
        count, own = best_count(worth[pick * counts :], int64(1), most, cost)
        if own > value:
            best, value = pick * counts + count, own
    return best, value


@inline_kernel
def _explore(best: int, counts: int, world: World, epsilon: float) -> int:
    """Silence is the same at every pick, so it is always action 0."""
    pick, rate = 0, world.links.rate[world.outcome[0]]
    if len(world.params.choices):
        pick = int(uniform(next_bits(world.stream)) * len(world.params.choices))
        rate = world.params.choices[pick].rate
    count = epsilon_greedy(int64(-1), _most(world.params, world.sender.state, rate), epsilon, world.stream)
    return best if count < 0 else (pick * counts + count) * (count > 0)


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
    links, sender, outcome, params, _ = world
    state, cursor, counts = sender.state, sender.cursor, table.worth.shape[1] // max(len(params.choices), 1)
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
        first, left, action, earned = slot, int64(ABSENT), int64(0), 0.0
        while True:  # Each kernel is named once, since every mention is compiled anew.
            rate = links.rate[outcome[0]]
            row, unlearned = visit(table, settings, state, rate), slot > first
            while True:
                best, future = _best(table, row, world, price)
                if unlearned:
                    nudge(table, settings, (left, action), earned, future, (state[0], rate))
                if not unlearned or row != left:  # Else the update has just changed this state's own row.
                    break
                unlearned = False
            if slot == stop or (slot > first and table.keys.size[0] > last_row):
                break
            action = best if measuring else _explore(best, counts, world, settings.epsilon)
            sender.action[1], sender.action[0] = divmod(action, counts) if action >= counts else (0, action)
            link = link_at(links, outcome[0])
            outcome[0] = draw_after(links.alias, len(links.rate), outcome[0], cursor)
            facts = play_slot(params, sender, link, link_at(links, outcome[0]), 1.0)
            if measuring:
                add_demand(demand, weight, facts.airtime, facts.utility)
                weight *= discount
            left, earned, slot = row, net_utility(facts), slot + 1
    return slot
