"""One user's actions, masks and observations, for every environment."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from .._kernels.jit import fixed_types, kernel
from .._kernels.lanes import minimum, uint64
from ..errors import InputError
from ..phy import Channel
from ..policies.base import Situations
from ..scenario import Scenario
from ..simulation.problem import UserProblem
from ..simulation.reward import RewardScale
from ..traffic.airtime import packet_limit
from ..traffic.batch import priority_schedules, repair_all
from .masks import mask_bytes, write_masks
from .observations.base import BLOCK, Block, Observation, State
from .observations.raw import Raw

ACTION_KINDS = ("priority", "schedule")
Mask = np.ndarray | tuple[np.ndarray, ...]
_INTEGERS = (int, np.integer)


class Presentation(NamedTuple):
    """What a kernel needs to show a slot."""

    table: Any  # the observation's
    counts: np.ndarray  # how many values each part of an action can take
    scale: RewardScale


class UserSpaces(UserProblem):
    """A problem as an agent meets it, at first as in -v0. Inside, an action is an int64 row."""

    price = 0.0  # that `observations` shows

    def __init__(self, scenario: Scenario, user: int, actions: str, channel: Channel | None = None) -> None:
        if actions not in ACTION_KINDS:
            raise InputError(f"actions must be 'priority' or 'schedule', not {actions!r}")
        super().__init__(scenario, user, channel)
        self.priority, largest = actions == "priority", self.layout.largest
        self.most_packets = min(int(largest.sum(axis=1).max()), packet_limit(self.params, self.top_rate, 1.0))
        self.present([self.most_packets + 1] if self.priority else largest.max(axis=0) + 1, Raw(self), 0)

    def present(self, counts: Any, observation: Observation, index: int) -> Self:
        """Take these spaces, which other users may share. `index` is the scenario's place in their list."""
        self.counts, self.observation, self.index = np.array(counts, np.int64), observation, index
        self.observation_space, self.observation_size = observation.space, len(observation.names)
        self.scale, self.mask_size = observation.reward_scale(index), int(self.counts.sum())
        self.presentation = Presentation(observation.table(index, [self.user]), self.counts, self.scale)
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
        self.action_space: spaces.Space = (
            spaces.Discrete(self.mask_size) if self.priority else spaces.MultiDiscrete(self.counts)
        )
        return self

    def at(self, price: float) -> Self:
        priced = copy(self)
        priced.price = float(price)
        return priced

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

    def played(self, now: Situations, actions: Any) -> np.ndarray:
        """The feasible schedules that these actions come to."""
        rows = self.rows(actions, len(now.states))
        if self.priority:
            return priority_schedules(self.params, now.states, np.minimum(rows[:, 0], now.limits))
        return repair_all(self.params, now.states, rows[:, : self.params.window].astype(np.int16), now.limits)

    def observations(self, now: Situations) -> np.ndarray:
        rows = np.argsort(now.states[:, 0], kind="stable")
        states, rates = np.ascontiguousarray(now.states[rows].T), now.rates[rows]
        out = np.empty((len(rows), self.observation_size), np.float32)
        edges = sorted({*range(0, len(rows), BLOCK), *(np.flatnonzero(np.diff(states[0])) + 1).tolist()})
        for start, stop in zip(edges, [*edges[1:], len(rows)], strict=False):
            block = Block(0, self.price, states, rates, rows, start, stop)
            self.observation.write(self.params, self.presentation.table, block, out)
        return out

    def situation(self, observation: np.ndarray) -> Situations:
        """The inverse of `observations`, for one."""
        return self.situation_of(self.observation.decode_as(self.index, self.user, observation))

    def situation_of(self, state: State) -> Situations:
        # float32 may have rounded the rate down, which must not cost a packet.
        limit = packet_limit(self.params, state.rate * (1 + 2**-23), 1.0)
        states = np.array([[state.phase, *state.packets]], np.int16)
        return Situations(states, np.array([state.rate]), np.array([limit]))

    def masks(self, now: Situations) -> np.ndarray:
        """Flat, as bool."""
        masks = np.empty((len(now.states), mask_bytes(self.mask_size)), np.int8)
        write_masks(self.params, now.states, now.limits, self.priority, self.counts, masks)
        return self.flat_mask(masks)


@fixed_types
@kernel
def _within(actions: np.ndarray, bounds: np.ndarray) -> bool:
    """Whether actions, end to end, are in the space. `bounds` repeats the counts, so that it vectorises."""
    inside = True
    for start in range(0, len(actions), len(bounds)):
        for k in range(minimum(len(bounds), len(actions) - start)):
            inside &= uint64(actions[uint64(start + k)]) < uint64(bounds[k])  # A negative one wraps around.
    return inside
