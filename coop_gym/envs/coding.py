"""How states become observations and actions become schedules, for every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError
from ..jit import allocating_kernel, inline_kernel
from ..phy import Channel
from ..scenario import Scenario
from ..traffic.airtime import packet_limit
from ..traffic.layout import LOST
from ..traffic.policy import Situations
from ..traffic.schedule import buffered, first_packets, most_packets, repair
from ..traffic.sender import Sender, make_sender, user_layout

ACTION_KINDS = ("priority", "schedule")
Mask = np.ndarray | tuple[np.ndarray, ...]


class Coding:
    """One user's spaces. Inside, an action is an int64 row, and a mask is flat."""

    def __init__(self, scenario: Scenario, user: int, actions: str, replay: bool = False) -> None:
        if actions not in ACTION_KINDS:
            raise InputError(f"actions must be 'priority' or 'schedule', not {actions!r}")
        self.layout = user_layout(scenario, user)
        self.sender = make_sender(scenario, user, replay)
        self.priority = actions == "priority"
        largest, top_rate = self.layout.largest, float(Channel(scenario).highest_rate(user))
        self.most_packets = min(int(largest.sum(axis=1).max()), packet_limit(self.sender, top_rate, 1.0))
        # How many values each part of an action can take.
        self.counts = np.array(
            [self.most_packets + 1] if self.priority else largest.max(axis=0) + 1, np.int64
        )
        ends = self.counts.cumsum().tolist()
        self._parts = [slice(end - count, end) for end, count in zip(ends, self.counts.tolist(), strict=True)]
        self.mask_size = ends[-1]
        columns = self.layout.columns.shape[1]
        held = np.pad(largest.max(axis=0), (0, columns - largest.shape[1]))
        # No bound is empty, even with one phase or a dead channel: Gymnasium warns of that.
        high = np.array([max(len(largest) - 1, 1), *held, max(top_rate, 1)], np.float32)
        self.observation_space = spaces.Box(np.array([0, *[LOST] * columns, 0], np.float32), high)
        self.action_space: spaces.Space = (
            spaces.Discrete(self.mask_size) if self.priority else spaces.MultiDiscrete(self.counts)
        )

    def split_mask(self, mask: np.ndarray) -> Mask:
        """Flat masks, on the last axis, in the form that `action_space.sample` takes."""
        return mask if self.priority else tuple([mask[..., part] for part in self._parts])

    def outside(self, action: Any) -> InputError:
        return InputError(f"action {action!r} is outside the action space {self.action_space}")

    def rows(self, actions: Any, count: int) -> np.ndarray:
        """`count` actions as int64 rows. Raises if one is outside the space."""
        rows = np.asarray(actions)
        if rows.dtype.kind not in "iu" or rows.shape != (count, *(self.action_space.shape or ())):
            raise InputError(
                f"expected {count} integer actions of {self.action_space}, "
                f"not {rows.dtype} values of shape {rows.shape}"
            )
        rows = np.ascontiguousarray(rows, np.int64).reshape(count, -1)
        if (wrong := _first_outside(rows, self.counts)) >= 0:
            raise self.outside(np.asarray(actions)[wrong])
        return rows

    def observations(self, now: Situations) -> np.ndarray:
        return np.column_stack([now.states, now.rates]).astype(np.float32)

    def situation(self, observation: np.ndarray) -> Situations:
        """The inverse of `observations`, for one."""
        # float32 may have rounded the rate down, which must not cost a packet.
        rate = float(observation[-1])
        limit = packet_limit(self.sender, rate * (1 + 2**-23), 1.0)
        return Situations(observation[None, :-1].astype(np.int16), np.array([rate]), np.array([limit]))

    def masks(self, now: Situations) -> np.ndarray:
        """Flat, as bool."""
        return _masks(self.sender, now.states, now.limits, self.priority, self.counts).view(np.bool_)


@inline_kernel
def within(action: np.ndarray, counts: np.ndarray) -> bool:
    inside = True
    for k in range(len(counts)):
        inside &= 0 <= action[k] < counts[k]
    return inside


@allocating_kernel
def _first_outside(rows: np.ndarray, counts: np.ndarray) -> int:
    for i in range(len(rows)):
        if not within(rows[i], counts):
            return i
    return -1


@inline_kernel
def decode(
    sender: Sender, state: np.ndarray, action: np.ndarray, priority: bool, limit: int, schedule: np.ndarray
) -> tuple[int, bool]:
    """Write the feasible schedule for an action. Returns its packets, and whether any were cut."""
    if priority:
        sent = first_packets(sender, state, min(action[0], limit), schedule)
        return sent, sent < action[0]
    sent = repair(sender, state, action, limit, schedule)
    asked = 0
    for k in range(sender.window):
        asked += action[k]
    return sent, sent < asked


@inline_kernel
def observe(sender: Sender, state: np.ndarray, rate: float, observation: np.ndarray) -> None:
    for k in range(1 + sender.width):
        observation[k] = state[k]
    observation[1 + sender.width] = rate


@inline_kernel
def write_mask(
    sender: Sender, state: np.ndarray, limit: int, priority: bool, counts: np.ndarray, mask: np.ndarray
) -> None:
    """Fill a mask of zeros. A count is allowed if some feasible schedule has it; zero always is."""
    start = 0
    for k in range(1 if priority else sender.window):
        most = min(buffered(sender, state), limit) if priority else most_packets(sender, state, limit, k)
        mask[start : start + most + 1] = 1
        start += counts[k]


@allocating_kernel
def _masks(
    sender: Sender, states: np.ndarray, limits: np.ndarray, priority: bool, counts: np.ndarray
) -> np.ndarray:
    masks = np.zeros((len(states), counts.sum()), np.int8)
    for i in range(len(states)):
        write_mask(sender, states[i], limits[i], priority, counts, masks[i])
    return masks
