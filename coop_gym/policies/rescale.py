"""Carries a policy to a channel on which a bit per symbol is worth more or fewer packets.

The policy is shown the rate that gave the same capacity on its own channel, so that it judges the
room and the cost of a packet rightly.
"""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from .base import BiddingPolicy, CentralPolicy, Policy, Situations


def rescaled(policy: Policy, ratio: float) -> Policy:
    """`ratio` is the new channel's packets per bit over the old one's."""
    if ratio == 1:
        return policy
    if isinstance(policy, CentralPolicy):
        raise InputError(
            "a plan for the whole network holds only for its own symbol rate, slot and packet size"
        )
    return _RescaledBidder(policy, ratio) if isinstance(policy, BiddingPolicy) else _Rescaled(policy, ratio)


class _Rescaled(Policy):
    def __init__(self, policy: Policy, ratio: float) -> None:
        self._policy, self._ratio, self.short_grant = policy, ratio, policy.short_grant
        self.remembers, self.restart = policy.remembers, policy.restart  # type: ignore[method-assign]

    def schedules(self, now: Situations) -> np.ndarray:
        return self._policy.schedules(self._as_learned(now))

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self._policy.mixture(self._as_learned(now))

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        return self._policy.sample(self._as_learned(now), rng)

    def unmet(self, now: Situations) -> np.ndarray:
        return self._policy.unmet(self._as_learned(now))

    def _as_learned(self, now: Situations) -> Situations:
        return now._replace(rates=now.rates * self._ratio)


class _RescaledBidder(_Rescaled, BiddingPolicy):
    _policy: BiddingPolicy

    def __init__(self, policy: BiddingPolicy, ratio: float) -> None:
        super().__init__(policy, ratio)
        self.params = policy.params

    def bids(self, now: Situations) -> np.ndarray:
        return self._policy.bids(self._as_learned(now))

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return self._policy.schedules_for(self._as_learned(now), counts)
