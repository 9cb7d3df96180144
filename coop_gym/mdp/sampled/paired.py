"""Policies and bounds on the same sampled episodes, so that their differences are precise."""

from collections.abc import Iterable, Sequence
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ...phy.channels.chain import nearest_state
from ...policies.base import Policy
from ...simulation.links import Link
from ...simulation.network import Network
from ...simulation.reward import reward, reward_parts
from ...simulation.runner import PlayedSlot, play_on
from ...traffic.layout import LOST
from .known_sizes import known_gain, known_work
from .model import Paths, StreamModel
from .order import state_cases, window_spans
from .pooled import VISIT, pooled_values, pooled_work

GROUPS = 16  # independent groups of episodes, whose means give the intervals
SECOND = 1e9  # Work is counted in steps of about a nanosecond, not timed, so that results repeat.
EPISODES_PER_EFFORT = 512  # at most
MAX_WORK = 120 * SECOND  # for the fewest episodes
ADVICE = "raise phy.packet_bits, shorten the window or lower the discount"
_SPARE_SHARE = 0.25  # of the work allowed for exact values, spent where one for each group takes less
_MAX_RECORDED = 20_000_000  # numbers that describe the episodes


class Played(NamedTuple):
    """One policy's episodes. Sums are discounted."""

    states: np.ndarray  # int16 (episodes, slots, 1 + columns)
    utility: np.ndarray  # (episodes,)
    airtime: np.ndarray  # (episodes,): for data alone
    energy_payment: float = 0.0  # `StreamModel` refuses a price on energy.

    @classmethod
    def of(cls, model: StreamModel, slots: Iterable[PlayedSlot]) -> "Played":
        states, sums = [], 0
        for slot in slots:
            facts = slot.facts[:, 0]
            earned = np.array([facts["utility"], facts["airtime"] - model.params.control_airtime])
            states.append(slot.now[0].states)
            sums = sums + model.discount**slot.number * earned
        return cls(np.stack(states, axis=1), *sums)  # type: ignore[misc]


class Judged(NamedTuple):
    gains: list[np.ndarray]  # of each policy
    bound: np.ndarray  # on any policy's gain
    paths: Paths
    pooled: np.ndarray  # (episodes,): the pooled value of each of the `paths`


class PairedEpisodes:
    """Episodes of one user at one price. Results are means over each of `groups` equal runs of episodes."""

    def __init__(
        self, model: StreamModel, price: float, sizes: np.ndarray, rates: np.ndarray, groups: int, seed: int
    ) -> None:
        self.model, self.price, self.sizes, self.rates = model, price, sizes, rates
        self.slots, self._groups, self._seed = rates.shape[1], groups, seed
        self._terms = model.terms(price)

    @classmethod
    def drawn(
        cls, model: StreamModel, price: float, effort: float, work: float, rng: np.random.Generator
    ) -> "PairedEpisodes":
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
        (first, end), numbers = window_spans(self.model.order, self.slots), count()

        def draw() -> Link:
            """The frames that have just arrived get their sizes too."""
            known = end[slot - 1] if (slot := next(numbers)) else 0
            fresh = network.state.buffers[:, 0, 1 + known - first[slot] : 1 + end[slot] - first[slot]]
            np.copyto(fresh, self.sizes[:, known : end[slot]], where=fresh != LOST)
            return Link(self.rates[:, slot, None], 0.0, False)

        return Played.of(self.model, islice(play_on(network, draw, [policy], choices), self.slots))

    def plain_gain(self, played: Played) -> np.ndarray:
        """Over staying idle."""
        return self.means(reward(reward_parts(played, self.price, 0.0)))

    def judge(self, plays: Sequence[Played], slopes: np.ndarray | None = None) -> Judged:
        """`plain_gain` less luck, and the pooled bound. The rates must have come from the model's chain.

        `slopes` set the tolls of `tolls.py`, which need sizes drawn from the model too.
        """
        model, visits = self.model, np.stack([self._visits(played.states) for played in plays], axis=1)
        paths = model.paths(self.sizes, slopes)
        pooled, luck = pooled_values(model.order, self._terms, paths, self.slots, visits)
        bound = pooled
        if model.params.error_rate:
            thinned = model.thinned(paths, np.random.default_rng([self._seed, 1]))
            bound = pooled_values(model.order, self._terms, thinned, self.slots)[0]
        gains = [self.plain_gain(played) - self.means(own) for played, own in zip(plays, luck.T, strict=True)]
        return Judged(gains, self.means(bound), paths, pooled)

    def tightened(self, judged: Judged, work: float) -> np.ndarray:
        """The bound by the exact value of known sizes, if that fits in `work`.

        It is slow, so a few episodes of each group measure how far below the pooled value it lies.
        """
        model, groups = self.model, np.arange(len(self.sizes)).reshape(self._groups, -1)
        least = sum(known_work(model, self.sizes[i], self.slots) for i in groups[:, 0])
        if least > work:
            return judged.bound
        chosen = groups[:, : max(int(_SPARE_SHARE * work / least), 1)].ravel()
        exact = [known_gain(model, self.price, judged.paths, i, self.slots) for i in chosen.tolist()]
        return self.means(judged.pooled) - self.means(judged.pooled[chosen] - exact)

    def _visits(self, states: np.ndarray) -> np.ndarray:
        visits, (first, end) = np.zeros(self.rates.shape, VISIT), window_spans(self.model.order, self.slots)
        visits["rate"] = nearest_state(self.model.chain.states, self.rates)
        visits["case"] = state_cases(self.model.order, states.reshape(-1, states.shape[2])).reshape(
            visits.shape
        )
        for k in range(self.model.params.window):
            slots = np.flatnonzero(first + k < end)
            left = states[:, slots, 1 + k]
            visits["pool"][:, slots] += (self.sizes[:, first[slots] + k] - left) * (left != LOST)
        return visits
