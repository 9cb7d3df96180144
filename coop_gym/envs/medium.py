"""All users of a running episode, and the slot that they share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coordinator.allocation import AllocationRule, new_allocator
from ..scenario import Scenario
from . import check_started
from .coding import Coding
from .feeds import SlotFeed, open_channel
from .scene import Scene, check_render_mode
from .terminal import Terminal


class Medium:
    """`allocation=None` grants every request, so airtime may sum above 1."""

    def __init__(
        self,
        scenario: Scenario,
        actions: str,
        allocation: str | AllocationRule | None,
        channel: str,
        replay: bool,
        render_mode: str | None,
    ) -> None:
        users = list(range(len(scenario.users)))
        self.scenario, self.render_mode = scenario, check_render_mode(render_mode)
        self.terminals = [Terminal(Coding(scenario, user, actions, replay)) for user in users]
        self._feed = SlotFeed(open_channel(scenario, channel), users, keep_relays=render_mode is not None)
        self._rule = allocation
        self._allocate = None if allocation is None else new_allocator(allocation)
        self._seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, price: float) -> list[tuple[np.ndarray, dict[str, Any]]]:
        if self._seeded_from is not rng:
            self._seeded_from = rng
            self._feed.seed(rng)
            for terminal in self.terminals:
                terminal.seed(rng)
        self._allocate = None if self._rule is None else new_allocator(self._rule)
        links = self._feed.advance()
        return [terminal.reset(link, price) for terminal, link in zip(self.terminals, links, strict=True)]

    def step(self, actions: Sequence[Any], price: float) -> list[tuple[np.ndarray, float, dict[str, Any]]]:
        check_started(self._seeded_from)
        for terminal, action in zip(self.terminals, actions, strict=True):
            terminal.accept(action)
        requests = [terminal.request() for terminal in self.terminals]
        shares = self._shares([airtime for airtime, _ in requests])
        results = []
        for terminal, (requested, repaired), share, link in zip(
            self.terminals, requests, shares, self._feed.advance(), strict=True
        ):
            observation, reward, info = terminal.play(share, price, link)
            info["requested_airtime"], info["repaired"] = requested, repaired  # a cut by the AP is no repair
            results.append((observation, reward, info))
        return results

    def _shares(self, airtimes: list[float]) -> list[float]:
        if self._allocate is None:
            return [1.0] * len(airtimes)
        sender = self.terminals[0].coding.sender
        requested = [(airtime - sender.control_airtime) / sender.data_share for airtime in airtimes]
        rates = [terminal.link.rate for terminal in self.terminals]
        return self._allocate(np.array([requested]), np.array([rates]))[0].tolist()

    def render(self, price: float | None) -> Any:
        if self.render_mode is None:
            return None
        check_started(self._seeded_from)
        scene = Scene.of(self.scenario, dict(enumerate(self.terminals)), self._feed.relays(), price)
        return scene.render(self.render_mode)
