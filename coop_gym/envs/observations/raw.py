"""How states become observations and actions become schedules, for every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..._kernels.jit import brief_kernel, fixed_types, inline_kernel
from ..._kernels.lanes import minimum, uint64
from ...errors import InputError
from ...phy import Channel
from ...policies.base import Situations
from ...scenario import Scenario
from ...traffic.airtime import packet_limit
from ...traffic.layout import LOST
from ...traffic.params import UserParams, user_layout, user_params
from .features import Features
from .masks import mask_bytes, write_masks

ACTION_KINDS = ("priority", "schedule")
Mask = np.ndarray | tuple[np.ndarray, ...]
_INTEGERS = (int, np.integer)


class UserSpaces:
    """One user's spaces in -v0. Inside, an action is an int64 row, and a mask is as in masks.py."""

    features: Features | None = None  # of the observation, in -v1

    def __init__(
        self,
        scenario: Scenario,
        user: int,
        actions: str,
        replay: bool = False,
        counts: np.ndarray | None = None,
    ) -> None:
        """`counts` widens the action space to one that other users share."""
        if actions not in ACTION_KINDS:
            raise InputError(f"actions must be 'priority' or 'schedule', not {actions!r}")
        self.layout = user_layout(scenario, user)
        self.params = user_params(scenario, user, replay)
        self.priority = actions == "priority"
        largest, top_rate = self.layout.largest, float(Channel(scenario).highest_rate(user))
        self.most_packets = min(int(largest.sum(axis=1).max()), packet_limit(self.params, top_rate, 1.0))
        # How many values each part of an action can take.
        own = [self.most_packets + 1] if self.priority else largest.max(axis=0) + 1
        self.counts = np.array(own if counts is None else counts, np.int64)
        self.mask_size = int(self.counts.sum())
        self._bounds = np.tile(self.counts, 64)
        starts = self.counts.cumsum() - self.counts
        self._parts = list(map(slice, starts.tolist(), (starts + self.counts).tolist()))
        self._record = np.dtype(
            {
                "names": [f"column_{k}" for k in range(len(starts))],
                "formats": [(np.int8, (count,)) for count in self.counts.tolist()],
                "offsets": starts.tolist(),
                "itemsize": mask_bytes(self.mask_size),
            }
        )
        columns = self.layout.columns.shape[1]
        held = np.pad(largest.max(axis=0), (0, columns - largest.shape[1]))
        # No bound is empty, even with one phase or a dead channel: Gymnasium warns of that.
        high = np.array([max(len(largest) - 1, 1), *held, max(top_rate, 1)], np.float32)
        self.observation_space = spaces.Box(np.array([0, *[LOST] * columns, 0], np.float32), high)
        self.observation_size = len(high)
        self.action_space: spaces.Space = (
            spaces.Discrete(self.mask_size) if self.priority else spaces.MultiDiscrete(self.counts)
        )

    def split_mask(self, mask: np.ndarray) -> Mask:
        """One mask, in the form that `action_space.sample` takes."""
        return mask[: self.mask_size] if self.priority else tuple([mask[part] for part in self._parts])

    def batch_mask(self, masks: np.ndarray) -> np.ndarray:
        """Many, as one array with an entry for each, which Gymnasium's vector wrappers require."""
        records = masks.view(self._record)[:, 0]
        return records["column_0"] if self.priority else records

    def flat_mask(self, masks: np.ndarray) -> np.ndarray:
        """The same as sb3-contrib takes them: flat and bool."""
        return masks[..., : self.mask_size].astype(bool)

    def outside(self, action: Any) -> InputError:
        return InputError(f"action {action!r} is outside the action space {self.action_space}")

    def accept(self, action: Any, row: np.ndarray) -> None:
        """Write one action into `row`. Raises if it is outside the space."""
        if self.priority and isinstance(action, _INTEGERS):
            if not 0 <= int(action) < self.mask_size:
                raise self.outside(action)
            row[0] = action
            return
        values = np.asarray(action)
        if values.dtype.kind not in "iu" or values.shape != self.action_space.shape:
            raise self.outside(action)
        row[: len(self.counts)] = values
        if not _within(row[: len(self.counts)], self._bounds):
            raise self.outside(action)

    def rows(self, actions: Any, count: int) -> np.ndarray:
        """`count` actions as int64 rows. Raises if one is outside the space."""
        rows = np.asarray(actions)
        if rows.dtype.kind not in "iu" or rows.shape != (count, *(self.action_space.shape or ())):
            raise InputError(
                f"expected {count} integer actions of {self.action_space}, "
                f"not {rows.dtype} values of shape {rows.shape}"
            )
        rows = np.ascontiguousarray(rows, np.int64).reshape(count, -1)
        if not _within(rows.reshape(-1), self._bounds):
            wrong = ((rows < 0) | (rows >= self.counts)).any(axis=1).argmax()
            raise self.outside(np.asarray(actions)[wrong])
        return rows

    def observations(self, now: Situations) -> np.ndarray:
        return np.column_stack([now.states, now.rates]).astype(np.float32)

    def situation(self, observation: np.ndarray) -> Situations:
        """The inverse of `observations`, for one."""
        # float32 may have rounded the rate down, which must not cost a packet.
        rate = float(observation[-1])
        limit = packet_limit(self.params, rate * (1 + 2**-23), 1.0)
        return Situations(observation[None, :-1].astype(np.int16), np.array([rate]), np.array([limit]))

    def masks(self, now: Situations) -> np.ndarray:
        """Flat, as bool."""
        masks = np.empty((len(now.states), mask_bytes(self.mask_size)), np.int8)
        write_masks(self.params, now.states, now.limits, self.priority, self.counts, masks)
        return self.flat_mask(masks)


@fixed_types
@brief_kernel
def _within(actions: np.ndarray, bounds: np.ndarray) -> bool:
    """Whether actions, end to end, are in the space. `bounds` repeats the counts, so that it vectorises."""
    inside = True
    for start in range(0, len(actions), len(bounds)):
        for k in range(minimum(len(bounds), len(actions) - start)):
            inside &= uint64(actions[uint64(start + k)]) < uint64(bounds[k])  # A negative one wraps around.
    return inside


@inline_kernel
def observe(params: UserParams, state: np.ndarray, rate: float, observation: np.ndarray) -> None:
    for k in range(1 + params.width):
        observation[k] = state[k]
    observation[1 + params.width] = rate
