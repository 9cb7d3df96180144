"""`mpc`: plans the frames in the window over the slots in which they can still be sent.

The plan has their real sizes, and random rates. What follows them is the same for every decision, and is
averaged once over the sizes of frames still to come. Only a plan's first slot is carried out.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...errors import TooLargeError
from ...phy.channels.chain import nearest_state
from ...policies.base import BiddingPolicy, Situations
from ...simulation.reward import airtime_cost
from ...traffic.batch import buffered_packets
from .decision import Decisions, decide
from .lookahead import Lookahead, Work, plan_beyond
from .model import StreamModel
from .order import order_of, state_cases
from .rows import MAX_CELLS

HORIZON = 100
RATE_LEVELS = 10
DRAWS, FEWEST_DRAWS = 128, 8
USUAL_STEPS, MAX_STEPS = 2e9, 100e9  # to prepare a plan, in about nanoseconds: it draws less, or refuses


class PlanningPolicy(BiddingPolicy):
    """It tells `rate_levels` future rates apart. Beyond the window it looks at least `horizon` slots on,
    and averages over up to `draws` periods of sampled frames, which are the same in every run."""

    def __init__(
        self,
        model: StreamModel,
        price: float,
        horizon: int = HORIZON,
        rate_levels: int = RATE_LEVELS,
        draws: int = DRAWS,
    ) -> None:
        super().__init__(model.params, price)
        self._rates, order, error = model.chain.states, model.order, model.params.error_rate
        if error:
            with suppress(TooLargeError):
                order = order_of(model.layout, failures=True)
        has_children = order.cases["done"][:, 0] != order.cases["undone"][:, 0]
        terms = model.terms(price, insists=has_children | model.params.whole_frame)
        share = model.chain.long_run() + 1e-9  # A rate that is met only at first still needs a level.
        members = _merge_rates(self._rates * (terms.limits > 0), share, rate_levels)
        weights = members * share / (members @ share)[:, None]
        self._order, self._odds = order, model.discount * terms.laws @ members.T
        limits = np.round(weights @ terms.limits).astype(np.int64)
        shape = len(order.starts), order.window + 2, order.cases.shape[1], len(limits), int(limits.max()) + 1
        retry_fails = error + (1 - error) * share[terms.limits == 0].sum() / share.sum()
        self._blank = Lookahead(
            limits,
            weights @ terms.costs,
            self._odds if len(self._odds) == 1 else weights @ self._odds,
            terms.earns,
            model.bonuses,
            model.params.columns["ancestors"][: len(order.starts)].copy(),
            1 - error * retry_fails ** np.minimum(np.arange(order.window + 2), order.window),
            _table(shape),
        )
        # About the nanoseconds of one slot of a plan with a full window, and of a decision.
        frames = order.counts.sum() / len(order.starts) * (order.window + 1)
        per_frame = 20 + model.mean_sizes.mean() * (3 + len(self._blank.laws)) + limits.mean() / 2
        steps = frames * len(limits) * per_frame
        self.decision_work = float(500 + steps * (order.window + 1) / 4)
        draws = min(draws, max(int(USUAL_STEPS / steps / len(order.starts)), FEWEST_DRAWS))
        if steps * (draws * len(order.starts) + horizon) > MAX_STEPS:
            raise TooLargeError(
                "mpc would take minutes to prepare its plan; raise phy.packet_bits or shorten the window"
            )
        self._model, self._draws, self._horizon = model, draws, horizon

    @cached_property
    def _plan(self) -> Lookahead:
        """Made for the first decision, so that a task too large is refused before this work."""
        sizes = self._model.draw_frames(np.random.default_rng(0), self._draws, len(self._order.frame))
        mean, work = np.zeros_like(self._blank.beyond), self._work(int(sizes.max()), 0)
        scratch = self._blank._replace(beyond=mean.copy())
        plan_beyond(self._order, scratch, work, sizes.ravel(), self._horizon, mean)
        return self._blank._replace(beyond=mean)

    @property
    def most_episodes(self) -> int:
        """About as many as this user can play for 300 slots in three seconds."""
        return max(int(1e7 / self.decision_work), 8)

    def bids(self, now: Situations) -> np.ndarray:
        return self._decide(now, bidding=True).bids

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return self._decide(now, counts).schedules

    def schedules(self, now: Situations) -> np.ndarray:
        return self._decide(now).schedules

    def _decide(self, now: Situations, counts: np.ndarray | None = None, bidding: bool = False) -> Decisions:
        states = np.ascontiguousarray(now.states)
        limits = np.minimum(now.limits, buffered_packets(self.params, states)).astype(np.int64)
        most = int(limits.max(initial=0))
        batch = Decisions(
            states,
            state_cases(self._order, states),
            self._odds[nearest_state(self._rates, now.rates) % len(self._odds)],
            limits,
            airtime_cost(self.params, now.rates, self.price),
            np.full(len(limits), -1) if counts is None else np.minimum(counts, limits).astype(np.int64),
            np.full((len(states) * bidding, most + 1), -np.inf),
            np.zeros((len(states) * (not bidding), self.params.window), np.int16),
        )
        decide(self._order, self._plan, self._work(int(states[:, 1:].max(initial=0)), most), batch)
        return batch

    def _work(self, size: int, packets: int) -> Work:
        (cases, levels, room), frames = self._blank.beyond.shape[2:], self.params.window + 1
        return Work(
            np.zeros(frames, np.int64),
            np.zeros(frames, np.int64),
            np.ones((frames, cases), bool),
            np.zeros((frames, cases), np.int64),
            _table((frames * cases, levels, max(room, packets + 1))),
            np.zeros(frames * cases, np.int64),
            _table((2, frames, cases, size + 1, levels)),
            np.zeros((2, size + 1)),
        )


def _table(shape: tuple[int, ...]) -> np.ndarray:
    if (cells := math.prod(shape)) > MAX_CELLS:
        raise TooLargeError(
            f"mpc would need a table of {cells:,} numbers and the limit is {MAX_CELLS:,}; "
            "raise phy.packet_bits or shorten the window"
        )
    return np.zeros(shape)


def _merge_rates(rates: np.ndarray, share: np.ndarray, levels: int) -> np.ndarray:
    """(levels, rates), 1 for a member. Neighbours merge by Ward's rule, and an outage stays apart."""
    starts = np.arange(len(rates))
    while len(starts) > levels:
        mass = np.add.reduceat(share, starts)
        mean = np.add.reduceat(share * rates, starts) / mass
        harm = np.diff(mean) ** 2 / (1 / mass[1:] + 1 / mass[:-1])
        harm[(mean[:-1] == 0) & (mean[1:] > 0)] = np.inf
        starts = np.delete(starts, harm.argmin() + 1)
    level = np.searchsorted(starts, np.arange(len(rates)), "right") - 1
    return (level == np.arange(len(starts))[:, None]).astype(float)
