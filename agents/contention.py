"""What a user learns of the others' requests, and what its own request is then worth.

Under the paper's AP, a request for n packets that takes the share x of a slot is cut to

    floor(n / max(1, x + others))

where `others` is the share that all other users ask for. The user hears that after each slot.
"""

from collections.abc import Callable

import numpy as np

from coop_gym._kernels.jit import inline_kernel
from coop_gym.errors import InputError
from coop_gym.policies.base import BiddingPolicy, Situations
from coop_gym.scenario.support import refuse_others
from coop_gym.traffic.airtime import TOLERANCE
from coop_gym.traffic.batch import packet_totals, whole_slot_limits
from coop_gym.training.agent import Arrays, Task

QUANTILES = 16
REMEMBERED = 2048  # slots of each phase; the others keep learning, so older ones would mislead
REFRESH_EVERY = 16  # reports of a phase


class Contention:
    """`quantiles[phase]` holds equally likely values of `others`, ascending. At first they are 0."""

    def __init__(self, task: Task, phases: int) -> None:
        refuse_others(task.scenario, "this agent, with --learn-under network,")
        if task.request_rule != "proportional":
            raise InputError(
                f"this agent learns real grants only under the proportional rule, not {task.request_rule}; "
                "ppo and your own agents can learn under any"
            )
        self.quantiles = np.zeros((phases, QUANTILES))
        self._heard = np.zeros((phases, REMEMBERED), np.float32)
        self._counts = np.zeros((phases, 2), np.int64)  # slots heard, and reports

    def hear(self, phase: int, others: np.ndarray) -> None:
        slots, reports = self._counts[phase].tolist()
        self._heard[phase, (slots + np.arange(len(others))) % REMEMBERED] = others
        self._counts[phase] += len(others), 1
        if reports % REFRESH_EVERY == 0:
            heard = np.sort(self._heard[phase, : slots + len(others)])
            self.quantiles[phase] = heard[(2 * np.arange(QUANTILES) + 1) * len(heard) // (2 * QUANTILES)]

    def save(self) -> Arrays:
        return {"others": self.quantiles, "others_heard": self._heard, "others_counts": self._counts}

    def load(self, arrays: Arrays) -> None:
        for name, own in self.save().items():
            own[:] = arrays[name]


def request_or_replan(
    policy: BiddingPolicy, request: Callable[[Situations], np.ndarray], now: Situations
) -> np.ndarray:
    """The `request` for a whole slot, or where that is over the limit, the best that fits.

    Such a limit is a grant. It will not be cut again, and the request has paid for it.
    """
    # The limits are the larger where it is evaluated on a faster channel than it learned on.
    schedules = request(
        now._replace(limits=np.maximum(now.limits, whole_slot_limits(policy.params, now.rates)))
    )
    if (short := packet_totals(schedules) > now.limits).any():
        granted = now.only(short)
        schedules[short] = policy.schedules_for(granted, policy.bids(granted).argmax(axis=1))
    return schedules


@inline_kernel
def request_worth(worth: np.ndarray, count: int, packet_share: float, others: np.ndarray) -> float:
    """The mean of `worth[packets sent]` after a request for `count`. With no `others`, none is cut."""
    share = count * packet_share
    if len(others) == 0 or share + others[len(others) - 1] <= 1:
        return worth[count]
    total = 0.0
    for k in range(len(others)):
        total += worth[np.uint64(count / max(1.0, share + others[k]) + TOLERANCE)]
    return total / len(others)
