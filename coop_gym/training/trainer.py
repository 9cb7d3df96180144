"""Users learn side by side while the AP adapts the price."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from typing import Any

import numpy as np

from ..coordinator.price import DemandMeter, PriceRule, take_demand
from ..errors import InputError
from ..policies.base import Policy
from ..scenario import Scenario
from .agent import Agent, Arrays, Task

ROUND_GROWTH = 100  # a round lasts about 1/100 of the slots so far
_LONGEST_ROUND = 2_000_000  # slots, so that Ctrl-C is answered soon


class Trainer:
    """Each user learns its own priced problem, so airtime may sum above 1 here.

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
        *,
        allocation: str = "proportional",
    ) -> None:
        tasks = [Task(scenario, user, seed, allocation) for user in range(len(scenario.users))]
        self.agents = [kind(task, **(options or {})) for task in tasks]
        planned = self.agents[0].planned_price(fixed_price)
        self.planned = planned is not None  # The agents have set the price, and need no experience.
        fixed_price = planned if self.planned else fixed_price
        self.slots = 0
        self._adapts = fixed_price is None
        self._rule = PriceRule(fixed_price or 0.0)
        self._meters = [DemandMeter() for _ in self.agents]
        self._round_end = 0
        self._announce()

    @property
    def price(self) -> float:
        return self._rule.price

    def policies(self) -> list[Policy]:
        return [agent.policy() for agent in self.agents]

    def advance(self, until: int) -> None:
        """Learn to the end of the current round, or to slot `until` if that comes first."""
        if self.slots == self._round_end:
            episode = self.agents[0].task.episode_slots
            self._round_end += max(min(self.slots // ROUND_GROWTH, _LONGEST_ROUND) // episode, 1) * episode
        slots = min(until, self._round_end) - self.slots

        def learn(agent: Agent, meter: DemandMeter) -> None:
            agent.learn(slots, meter)

        if self.agents[0].releases_gil:
            with ThreadPoolExecutor(min(len(self.agents), 2 * (os.cpu_count() or 1))) as pool:
                list(pool.map(learn, self.agents, self._meters))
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
            agent.load(_with_prefix(arrays, f"learned{user}."))

    def _announce(self) -> None:
        for agent in self.agents:
            agent.price = self.price


def _plain(name: str, array: np.ndarray) -> np.ndarray:
    if np.asarray(array).dtype.hasobject:
        raise InputError(f"the agent's `save` returned Python objects for {name!r}; use arrays of numbers")
    return array


def _with_prefix(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
