"""A tighter bound than the dual's: one price for each joint GOP phase and each vector of rates.

A policy that keeps the airtime constraint never pays more than the slot's price for its data
share. So for *any* table of prices, 0 or more, its utility is at most the users' optimal priced
values plus the discounted price of every slot. The search below only makes that smaller: the
bound comes from solving the last table to a certified error, and holds however the search went.

Each round moves every price towards the one that clears its own market. Clearing in full would
oscillate, because users move packets between slots, so a price is held back in proportion to its
move (a proximal step), with momentum.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import TooLargeError
from ...phy import Channel
from ...phy.channels.table import shared_table
from ...scenario import Scenario
from ...scenario.support import refuse_sending
from ..exact.greedy import GreedyPolicy
from ..exact.iteration import TOLERANCE
from ..exact.model import UserModel, user_models
from .cycle import GopCycle, phase_sizes
from .dual import DualPoint, minimise_dual
from .price_table import LEVELS, PricedUser, PriceGrid, spread

ROUNDS = 30
QUICK_WORK = 50_000_000  # operations a round: a few seconds in all
MAX_WORK = 2_000_000_000
_MOMENTUM = 0.5
_CACHED = 4


class RateMemoryError(TooLargeError):
    """With memory each user's values would depend on every user's rate, which we do not solve."""


@dataclass(frozen=True)
class TightBound:
    value: float  # no policy's expected discounted utility exceeds it
    error_bound: float  # the most that value iteration's error adds to it
    models: Sequence[UserModel]
    grid: PriceGrid
    prices: np.ndarray  # (steps, rate vectors)
    values: list[list[np.ndarray]]  # per user and step, of the post-decision states that lead into it

    def policy(self, user: int, price: float) -> GreedyPolicy:
        """Bids with these values, and requests at `price` where there is no auction.

        A user sees only its own phase, so it averages over the steps that share one.
        """
        model, cycle = self.models[user], self.grid.cycle
        total, weight = np.zeros((2, len(model.graph.posts.used)))
        for step, visits in zip(cycle.steps, cycle.visits, strict=True):
            following = cycle.after(step)
            values = self.values[user][following]
            total += visits * spread(model, following, values)
            weight += spread(model, following, np.full(len(values), visits))
        mean = np.divide(total, weight, out=total, where=weight > 0)
        return GreedyPolicy(model.params, model.graph, mean, model.discount, price)


_recent: dict[object, TightBound] = {}


def tight_bound(scenario: Scenario, optimum: DualPoint | None = None, max_work: int = MAX_WORK) -> TightBound:
    """Cached per scenario. Pass its `minimise_dual`, which holds the user models, if that is at hand.

    Raises `TooLargeError` before any long work. With `QUICK_WORK`, also if it would only be slow.

    >>> import coop_gym
    >>> small = coop_gym.load_scenario({"base": "single-source", "phy": {"packet_bits": 40_000}})
    >>> round(tight_bound(small).value)
    464
    """
    refuse_sending(scenario, "the tight or the hindsight bound")
    if (channel := Channel(scenario)).has_memory:
        raise RateMemoryError(
            "the tight and hindsight bounds need rates that are independent from slot to slot, and this "
            "channel has memory; the bound and the joint optimum still hold"
        )
    models = [solution.model for solution in optimum.solutions] if optimum else user_models(scenario)
    cycle = GopCycle.of(models)
    # The first slot, which starts from fresh buffers, gets prices of its own.
    cycle = replace(cycle, opening=cycle.opening + 1)
    _check_work(models, cycle, 1, max_work)
    rates, probability, _ = channel.joint_chain()
    _check_work(models, cycle, len(rates), max_work)
    # A scenario only names its profiles and its fading code, and those can change.
    key = (scenario, shared_table(scenario), *(model.layout for model in models))
    if key not in _recent:
        optimum = optimum or minimise_dual(models)
        scale, level = _grid_through(optimum)
        grid = PriceGrid(cycle, rates, probability, scale)
        flat = np.full((len(cycle.steps), len(rates)), level)
        found = bound_at(models, grid, _search(models, grid, flat))
        if found.value > optimum.value:  # One price is as good: it differs only by the solvers' errors.
            found = replace(bound_at(models, grid, flat), value=optimum.value)
        _recent[key] = found
        if len(_recent) > _CACHED:
            del _recent[next(iter(_recent))]
    return _recent[key]


def bound_at(models: Sequence[UserModel], grid: PriceGrid, levels: np.ndarray) -> TightBound:
    """The bound that any one table of price levels gives."""
    solved = [PricedUser(model, user, grid).solve(levels, TOLERANCE) for user, model in enumerate(models)]
    prices, error_bound = grid.prices[levels], sum(own.error_bound for own in solved)
    supply = models[0].params.data_share * grid.cycle.visits @ prices @ grid.probability
    value = sum(own.values[0][0] for own in solved) + supply + error_bound
    return TightBound(float(value), 2 * error_bound, models, grid, prices, [own.values for own in solved])


def _grid_through(optimum: DualPoint) -> tuple[float, int]:
    """A grid's scale, and the level at which it has exactly the optimal price."""
    # The price alone is no guide if it is near 0, as slots with poor rates may still be dear.
    typical = max(optimum.price, optimum.value * (1 - optimum.solutions[0].model.discount) / 4) or 1.0
    if optimum.price == 0:
        return typical, 0
    level = max(round(LEVELS * optimum.price / (optimum.price + typical)), 1)
    return optimum.price * (LEVELS - level) / level, level


def _search(models: Sequence[UserModel], grid: PriceGrid, levels: np.ndarray) -> np.ndarray:
    users = [PricedUser(model, user, grid) for user, model in enumerate(models)]
    step, supply = np.arange(len(levels))[:, None], models[0].params.data_share
    previous, mean = levels, levels.astype(float)
    for turn in range(ROUNDS):
        ahead = np.rint(levels + _MOMENTUM * (levels - previous)).clip(0, LEVELS - 1).astype(np.int64)
        for user in users:
            user.solve(ahead, TOLERANCE, max_sweeps=1 if turn else 5)
        curves = [(user.demand(ahead), user.own_rate) for user in users]
        reach = LEVELS / (10 + turn)  # the levels that a whole slot of excess demand moves a price
        previous, levels = levels, np.zeros_like(levels)
        for bit in reversed(range((LEVELS - 1).bit_length())):  # Bisect every market at once.
            trial = levels + (1 << bit)
            excess = sum(curve[step, own_rate, trial] for curve, own_rate in curves) / supply - 1
            levels = np.where(excess * reach > trial - 0.5 - ahead, trial, levels)
        mean += (levels - mean) * 6 / (6 + turn)  # Prices circle a kink, so later rounds are averaged.
    return np.rint(mean).astype(np.int64)


def _check_work(models: Sequence[UserModel], cycle: GopCycle, vectors: int, limit: int) -> None:
    work = 30 * len(cycle.steps) * len(models) * vectors
    for model, alike in Counter(models).items():
        states, choices = phase_sizes(model, cycle)
        outcomes = sum(choices) * len(model.graph.outcome_post) // len(model.graph.packets)
        work += alike * (outcomes + 30 * len(model.rates) * (sum(states) + LEVELS * len(cycle.steps)))
    if work > limit:
        raise TooLargeError(
            f"the tight bound needs at least {work:,} operations a round, for {len(models)} users "
            f"and {len(cycle.steps)} joint phases; the limit is {limit:,}"
        )
