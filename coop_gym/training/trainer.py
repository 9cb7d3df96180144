"""Users learn side by side while the AP adapts the price."""

import os
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import deepcopy
from dataclasses import astuple
from typing import Any

import numpy as np

from ..coordinator.price import DemandMeter, PriceRule, take_demand
from ..errors import InputError
from ..policies.base import Policy
from ..scenario import Scenario
from ..scenario.support import refuse_movement
from ..simulation.network import CUT
from .agent import Agent, Arrays, Task, defines
from .together import Together

LEARN_UNDER = ("price", "network")
ROUND_GROWTH = 100  # a round lasts about 1/100 of the slots so far
_LONGEST_ROUND = 2_000_000  # slots, so that Ctrl-C is answered soon


class Trainer:
    """Under "price" each user learns its own priced problem, so airtime may sum above 1 here.
    Under "network" they learn from the grants of the `allocation` rule.

    The price holds for a round of whole episodes. Rounds lengthen as learning goes on, and do not
    depend on when it will stop, so a run can be paused or extended anywhere with the same result.
    """

    def __init__(
        self,
        scenario: Scenario,
        kind: type[Agent],
        seed: int,
        fixed_price: float | None,
        options: Mapping[str, Any] | None = None,
        learn_under: str = "price",
        allocation: str = "proportional",
    ) -> None:
        if learn_under not in LEARN_UNDER:
            raise InputError(f"--learn-under must be {' or '.join(LEARN_UNDER)}, not {learn_under!r}")
        if learn_under == "network" and not kind.learns:
            raise InputError(
                f"{kind.__name__} does not learn, so --learn-under network does not apply; "
                "the agent vi-grants plans for real grants"
            )
        if learn_under == "network":
            refuse_movement(scenario, "--learn-under network")
        tasks = [Task(scenario, user, seed, allocation, learn_under) for user in range(len(scenario.users))]
        self.agents = [kind(task, **(options or {})) for task in tasks]
        planned = self.agents[0].planned_price(fixed_price)
        self.planned = planned is not None  # The agents have set the price, and need no experience.
        fixed_price = planned if self.planned else fixed_price
        self._together = Together(self.agents) if learn_under == "network" else None
        self.slots = 0
        self._adapts = fixed_price is None
        self._rule = PriceRule(fixed_price or 0.0)
        self._meters = [DemandMeter() for _ in self.agents]
        self._round_end = 0
        self._threads = ThreadPoolExecutor(min(len(self.agents), 2 * (os.cpu_count() or 1)))
        self._announce()

    @property
    def price(self) -> float:
        return self._rule.price

    def policies(self) -> list[Policy]:
        policies = [agent.policy() for agent in self.agents]
        if self._together:
            for policy in policies:
                policy.short_grant = CUT
        return policies

    def advance(self, until: int) -> None:
        """Learn to the end of the current round, or to slot `until` if that comes first."""
        if self.slots == 0:
            _warn_if_half_saved(self.agents[0])
        if self.slots == self._round_end:
            episode = self.agents[0].task.episode_slots
            self._round_end += max(min(self.slots // ROUND_GROWTH, _LONGEST_ROUND) // episode, 1) * episode
        slots = min(until, self._round_end) - self.slots

        def learn(agent: Agent, meter: DemandMeter) -> None:
            agent.learn(slots, meter)

        if self._together:
            self._together.learn(self.slots + slots, self._meters)
        elif self.agents[0].releases_gil:
            list(self._threads.map(learn, self.agents, self._meters))
        else:
            list(map(learn, self.agents, self._meters))
        self.slots += slots
        if self.slots == self._round_end and (demand := take_demand(self._meters)) and self._adapts:
            self._rule.update(demand)
            self._announce()

    def fix_price(self, price: float) -> None:
        self._adapts, self._rule.price = False, price
        self._announce()

    def save(self) -> Arrays:
        arrays = {
            "clock": np.array([self.slots, self._round_end]),
            "price_rule": np.array(astuple(self._rule)),
            "meters": np.array([meter.sums for meter in self._meters]),
        }
        if self._together:
            arrays |= {f"network.{name}": array for name, array in self._together.save().items()}
        for user, agent in enumerate(self.agents):
            if (learned := agent.save()) is None:
                return arrays | {"unsaved": np.array(True)}
            for part, named in [("progress", agent.save_progress()), ("learned", learned)]:
                arrays |= {f"{part}{user}.{name}": _plain(name, array) for name, array in named.items()}
        return arrays

    def load(self, arrays: Arrays) -> None:
        if "unsaved" in arrays:
            raise InputError(
                f"{type(self.agents[0]).__name__} defines no `save`, so what it learned was not kept"
            )
        self.slots, self._round_end = arrays["clock"].tolist()
        self._rule = PriceRule(*arrays["price_rule"].tolist())
        self._announce()
        for user, (agent, meter) in enumerate(zip(self.agents, self._meters, strict=True)):
            meter.sums[:] = arrays["meters"][user]
            agent.load_progress(_with_prefix(arrays, f"progress{user}."))
            _restore(agent, _with_prefix(arrays, f"learned{user}."))
        if self._together:
            self._together.load(_with_prefix(arrays, "network."))

    def _announce(self) -> None:
        for agent in self.agents:
            agent.price = self.price


def _warn_if_half_saved(agent: Agent) -> None:
    if agent.learns and defines(agent, "save") != defines(agent, "load"):
        has, lacks = ("save", "load") if defines(agent, "save") else ("load", "save")
        warnings.warn(
            f"{type(agent).__name__} defines `{has}` but no `{lacks}`, "
            "so this run cannot be resumed or evaluated",
            stacklevel=1,
        )


def _restore(agent: Agent, learned: Arrays) -> None:
    """Refuse to go on with a blank agent in place of the one that was saved."""
    name = type(agent).__name__
    if learned and not defines(agent, "load"):
        raise InputError(f"{name} defines `save` but no `load`; add one, and this run will open")
    blank = None
    with suppress(Exception):  # An agent need not be able to save before it has learned.
        blank = deepcopy(agent.save())
    agent.load(learned)
    if blank is not None and not _same(blank, learned) and _same(blank, agent.save() or {}):
        raise InputError(f"{name}.load restored nothing of what its `save` stored")


def _same(first: Arrays, second: Arrays) -> bool:
    return first.keys() == second.keys() and all(
        np.asarray(first[name]).tobytes() == np.asarray(second[name]).tobytes() for name in first
    )


def _plain(name: str, array: np.ndarray) -> np.ndarray:
    if np.asarray(array).dtype.hasobject:
        raise InputError(f"the agent's `save` returned Python objects for {name!r}; use arrays of numbers")
    return array


def _with_prefix(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
