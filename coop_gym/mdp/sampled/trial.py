"""Policies and bounds on the same sampled episodes, so that their differences are precise."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ...phy.chain import nearest_state
from ...policies.base import Policy
from ...simulation.network import Network
from ...traffic.layout import LOST
from .hindsight import hindsight_value, hindsight_work
from .model import Paths, StreamModel
from .order import positions_before, state_cases
from .pooled import VISIT, pooled_values, pooled_work

GROUPS = 16  # independent groups of episodes, whose means give the intervals
SECOND = 1e9  # Work is counted in steps of about a nanosecond, not timed, so that results repeat.
EPISODES_PER_EFFORT = 512  # at most
MAX_WORK = 120 * SECOND  # for the fewest episodes
ADVICE = "raise phy.packet_bits, shorten the window or lower the discount"
_MAX_RECORDED = 20_000_000  # numbers that describe the episodes


class Played(NamedTuple):
    """One policy's episodes. Sums are discounted."""

    states: np.ndarray  # int16 (episodes, slots, 1 + columns)
    utility: np.ndarray  # (episodes,)
    airtime: np.ndarray  # (episodes,): for data alone


class Trial:
    """Episodes of one user at one price. Results are means over each of `groups` equal runs of episodes."""

    def __init__(
        self, model: StreamModel, price: float, sizes: np.ndarray, rates: np.ndarray, groups: int, seed: int
    ) -> None:
        self.model, self.price, self.sizes, self.rates = model, price, sizes, rates
        self.slots, self._groups, self._seed = rates.shape[1], groups, seed
        self._terms = model.terms(price)
        self._pooled: np.ndarray | None = None

    @classmethod
    def drawn(
        cls, model: StreamModel, price: float, effort: float, work: float, rng: np.random.Generator
    ) -> "Trial":
        """As many episodes as take about `effort` seconds, where policies add `work` to each slot."""
        work = model.slots * (work + 2 * pooled_work(model.order, model.terms(price), model.mean_sizes))
        recorded = model.slots * (1 + model.params.width) + len(model.positions(model.slots))
        fewest = 2 * GROUPS
        least = f"even {fewest} sampled episodes of {model.slots:,} slots would"
        if fewest * work > MAX_WORK:
            raise TooLargeError(
                f"{least} take about {fewest * work / SECOND:,.0f} s, and the limit is "
                f"{MAX_WORK / SECOND:.0f} s; {ADVICE}"
            )
        if fewest * recorded > _MAX_RECORDED:
            raise TooLargeError(
                f"{least} hold {fewest * recorded:,} frames and buffers, and the limit is {_MAX_RECORDED:,}; "
                "shorten the window or lower the discount"
            )
        episodes = min(effort * SECOND / work, effort * EPISODES_PER_EFFORT, _MAX_RECORDED / recorded)
        each = max(int(episodes), fewest) // GROUPS
        sizes = np.concatenate([model.draw_sizes(rng, each, model.slots) for _ in range(GROUPS)])
        rates = model.draw_rates(rng, len(sizes), model.slots)
        return cls(model, price, sizes, rates, GROUPS, int(rng.integers(2**62)))

    def means(self, by_episode: np.ndarray) -> np.ndarray:
        return by_episode.reshape(self._groups, -1).mean(axis=1)

    def play(self, policy: Policy) -> Played:
        """The user has the slot to itself. Every policy meets the same frames, rates and packet errors."""
        params, episodes = self.model.params, len(self.sizes)
        network, (errors, choices) = Network([params], episodes), np.random.default_rng(self._seed).spawn(2)
        network.seed(errors)
        network.restart()
        played = Played(
            np.empty((episodes, self.slots, 1 + params.width), np.int16), *np.zeros((2, episodes))
        )
        first, end = window_spans(self.model, self.slots)
        for slot in range(self.slots):
            known = end[slot - 1] if slot else 0  # The frames that just arrived get this trial's sizes.
            fresh = network.state.buffers[:, 0, 1 + known - first[slot] : 1 + end[slot] - first[slot]]
            np.copyto(fresh, self.sizes[:, known : end[slot]], where=fresh != LOST)
            network.state.rates[:, 0] = self.rates[:, slot]
            now = network.situations(0)
            played.states[:, slot] = now.states
            network.ask(0, policy.sample(now, choices))
            facts, weight = network.step(None)[:, 0], self.model.discount**slot
            played.utility[:] += weight * facts["utility"]
            played.airtime[:] += weight * (facts["airtime"] - params.control_airtime)
        return played

    def plain_gain(self, played: Played) -> np.ndarray:
        """Over staying idle."""
        return self.means(played.utility - self.price * played.airtime)

    def gains(self, plays: Sequence[Played]) -> list[np.ndarray]:
        """`plain_gain` less the luck of the rates, which must have come from the model's chain."""
        visits = np.stack([self._visits(played.states) for played in plays], axis=1)
        model = self.model
        pooled, luck = pooled_values(model.order, self._terms, model.paths(self.sizes), self.slots, visits)
        if not model.params.error_rate:
            self._pooled = pooled
        return [self.plain_gain(played) - self.means(own) for played, own in zip(plays, luck.T, strict=True)]

    def bound(self, work: float = 0.0) -> np.ndarray:
        """On any policy's gain. Within `work`, the exact hindsight value tightens it.

        That is slow, so one episode of each group measures how far below the pooled value it lies.
        """
        order, paths = self.model.order, self._paths
        if self._pooled is None:
            self._pooled = pooled_values(order, self._terms, paths, self.slots)[0]
        bounds = self.means(self._pooled)
        chosen = range(0, len(self.sizes), len(self.sizes) // self._groups)
        if (
            work
            and sum(hindsight_work(order, self._terms, paths.sizes[i], self.slots) for i in chosen) <= work
        ):
            for group, i in enumerate(chosen):
                exact = hindsight_value(order, self._terms, paths.sizes[i], paths.bonuses[i], self.slots)
                bounds[group] -= self._pooled[i] - exact
        return bounds

    @cached_property
    def _paths(self) -> Paths:
        return self.model.paths(self.sizes, np.random.default_rng([self._seed, 1]))

    def _visits(self, states: np.ndarray) -> np.ndarray:
        visits, (first, end) = np.zeros(self.rates.shape, VISIT), window_spans(self.model, self.slots)
        visits["rate"] = nearest_state(self.model.chain.states, self.rates)
        visits["case"] = state_cases(self.model.order, states.reshape(-1, states.shape[2])).reshape(
            visits.shape
        )
        for k in range(self.model.params.window):
            slots = np.flatnonzero(first + k < end)
            left = states[:, slots, 1 + k]
            visits["pool"][:, slots] += (self.sizes[:, first[slots] + k] - left) * (left != LOST)
        return visits


def window_spans(model: StreamModel, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The position at which each slot's window begins, and that at which it ends."""
    order, each = model.order, np.arange(slots)
    return positions_before(order, each), positions_before(order, each + order.window + 1)
