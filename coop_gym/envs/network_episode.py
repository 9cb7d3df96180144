"""All users of a running episode, and the slot that they share."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from ..coordinator.allocation import AllocationRule, new_allocator
from ..scenario import Scenario
from ..simulation.links import NetworkLinks, open_channel
from . import check_started
from .rendering.scene import Scene, check_render_mode
from .spaces import UserSpaces
from .user_episode import UserEpisode


class NetworkEpisode:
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
        self.episodes = [UserEpisode(UserSpaces(scenario, user, actions, replay)) for user in users]
        self._links = NetworkLinks(
            open_channel(scenario, channel), users, keep_relays=render_mode is not None
        )
        self._asked = tuple(np.zeros((2, 1, len(users))))  # shares and rates, each as a batch of one network
        self._rule = allocation
        self._allocate = None if allocation is None else new_allocator(allocation)
        self._seeded_from: np.random.Generator | None = None

    def reset(self, rng: np.random.Generator, price: float) -> list[tuple[np.ndarray, dict[str, Any]]]:
        if self._seeded_from is not rng:
            self._seeded_from = rng
            self._links.seed(rng)
            for episode in self.episodes:
                episode.seed(rng)
        self._allocate = None if self._rule is None else new_allocator(self._rule)
        links = self._links.advance()
        return [episode.reset(link, price) for episode, link in zip(self.episodes, links, strict=True)]

    def step(self, actions: Sequence[Any], price: float) -> list[tuple[np.ndarray, float, dict[str, Any]]]:
        check_started(self._seeded_from)
        episodes, (asked, rates) = self.episodes, self._asked
        requests = []
        for user, episode in enumerate(episodes):
            episode.accept(actions[user])
            requested, asked[0, user], repaired = episode.request()
            rates[0, user] = episode.link.rate
            requests.append((requested, repaired))
        shares = self._allocate(asked, rates).tolist()[0] if self._allocate else [1.0] * len(episodes)
        results = list(map(UserEpisode.play, episodes, shares, repeat(price), self._links.advance()))
        for user, (_, _, info) in enumerate(results):
            info["requested_airtime"], info["repaired"] = requests[user]  # A cut by the AP is no repair.
        return results

    def render(self, price: float | None) -> Any:
        if self.render_mode is None:
            return None
        check_started(self._seeded_from)
        scene = Scene.of(self.scenario, dict(enumerate(self.episodes)), self._links.relays(), price)
        return scene.render(self.render_mode)
