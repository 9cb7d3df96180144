"""A policy's rewards on seeded episodes of a task."""

from typing import Any

import numpy as np

from ..policies.function import Asker, NotStationary
from ..scoring.adapter import adapt
from ..scoring.playing import Player

EPISODES, SLOTS = 512, 100  # At a discount of 0.95, the slots after these hold 0.6% of the weight.
HELD_OUT = 2**62  # The first seed of the test episodes. A trial's seed is below 2**32.
_PROBED_EPISODES = 3


def rewards(envs: Any, policy: Any, seed: int, slots: int) -> np.ndarray:
    """One episode of each copy, as (slots, copies)."""
    player = Player(adapt(policy), envs, np.random.default_rng([seed, 1]))
    player.reset(seed=seed)
    return np.array([player.step().reward for _ in range(slots)])


def returns(envs: Any, policy: Any, seed: int, slots: int = SLOTS) -> np.ndarray:
    """Each copy's discounted return. `slots` are those at the usual discount."""
    discount = envs.unwrapped.scenario.discount
    slots = slots_at(discount, slots)
    return discount ** np.arange(slots) @ rewards(envs, policy, seed, slots)


def slots_at(discount: float, slots: int = SLOTS) -> int:
    """As many slots as hold the weight that `slots` do at a discount of 0.95, and no fewer than those."""
    return round(slots * np.log(0.95) / np.log(max(discount, 0.95)))


def held_out(envs: Any, policy: Any, seed: int) -> float:
    """The mean discounted return of a seed's test episodes."""
    seeds = range(first := HELD_OUT + seed * EPISODES, first + EPISODES, envs.num_envs)
    return float(np.mean([returns(envs, policy, own) for own in seeds]))


def is_stationary(single: Any, policy: Any) -> bool:
    """Whether a few episodes, of a vector with one copy, show no memory and no draws of the policy's own."""
    adapter = adapt(policy)
    asker = Asker(adapter.act, adapter.batched, keep_answers=False)

    def listened(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return asker(observations, masks)

    vars(listened).update(masks=True, batched=True, stochastic=adapter.stochastic)
    try:
        asker.check_memory(
            lambda: [rewards(single, listened, seed, SLOTS) for seed in range(_PROBED_EPISODES)]
        )
    except NotStationary:
        return False
    return True
