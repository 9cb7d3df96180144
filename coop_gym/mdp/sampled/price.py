"""The price that minimises the sampled bound on the network's utility.

Any price gives a valid bound, and near the best one the bound is flat, so a few short paths suffice.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...coordinator.price import horizon
from ...errors import TooLargeError
from ..exact.model import UserModel
from ..exact.solve import solve_user
from .model import Paths, StreamModel
from .paired import ADVICE, MAX_WORK, SECOND
from .pooled import pooled_values, pooled_work

_TAIL = 3e-3
_WORK = 0.1 * SECOND  # at each price tried
_MOST_PATHS = 64
_TRIES = 20  # about


def sampled_price(models: Sequence[UserModel | StreamModel]) -> float:
    """To three digits, and the same in every run. Users with an exact model take part exactly."""
    from scipy.optimize import minimize_scalar  # Late, since an exact solve does without it.

    counts, discount, rng = Counter(models), models[0].discount, np.random.default_rng(0)
    slots, streams = horizon(discount, _TAIL), [own for own in counts if isinstance(own, StreamModel)]
    work = slots * sum(pooled_work(own.order, own.terms(0.0), own.mean_sizes) for own in streams)
    if work * _TRIES > MAX_WORK:
        raise TooLargeError(
            f"finding the price by sampling would take about {work * _TRIES / SECOND:,.0f} s, and the "
            f"limit is {MAX_WORK / SECOND:.0f} s; {ADVICE}"
        )
    paths = int(np.clip(_WORK / work, 1, _MOST_PATHS))
    values: dict[UserModel | StreamModel, Callable[[float], float]] = {
        own: partial(
            _pooled_value, own, own.thinned(own.paths(own.draw_sizes(rng, paths, slots)), rng), slots
        )
        if isinstance(own, StreamModel)
        else partial(_exact_value, own)
        for own in counts
    }

    def dual(price: float) -> float:
        return sum(count * values[own](price) for own, count in counts.items())

    # Above this price, staying idle alone is worth more than everything is at no price.
    free = dual(0.0)
    highest = free * (1 - discount) / models[0].params.data_share
    if not free or dual(1e-4 * highest) >= free:
        return 0.0
    found = minimize_scalar(dual, bounds=(0, highest), method="bounded", options={"xatol": 1e-3 * highest})
    return float(f"{found.x:.3g}")


def _pooled_value(model: StreamModel, paths: Paths, slots: int, price: float) -> float:
    gain = pooled_values(model.order, model.terms(price), paths, slots)[0].mean()
    return model.idle_value(price) + gain / (1 - model.discount**slots)


def _exact_value(model: UserModel, price: float) -> float:
    return solve_user(model, price).value
