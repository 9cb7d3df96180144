"""How states become observations and actions become schedules, for every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from .._kernels.jit import brief_kernel, inline_kernel, kernel
from ..errors import InputError
from ..phy import Channel
from ..policies.base import Situations
from ..scenario import Scenario
from ..traffic.airtime import packet_limit
from ..traffic.layout import LOST
from ..traffic.params import UserParams, user_layout, user_params
from ..traffic.schedule import buffered, first_packets, most_packets, repair

ACTION_KINDS = ("priority", "schedule")
Mask = np.ndarray | tuple[np.ndarray, ...]
_LEADING_ONES = np.tri(9, 8, -1, np.int8).view(np.uint64).ravel()  # entry n: n bytes of 1, then zeros


class UserSpaces:
    """One user's spaces.

    Inside, an action is an int64 row. A mask has a byte per entry, with each part of the action
    padded to whole uint64 words, so that kernels write eight entries at a time.
    """

    def __init__(self, scenario: Scenario, user: int, actions: str, replay: bool = False) -> None:
        if actions not in ACTION_KINDS:
            raise InputError(f"actions must be 'priority' or 'schedule', not {actions!r}")
        self.layout = user_layout(scenario, user)
        self.params = user_params(scenario, user, replay)
        self.priority = actions == "priority"
        largest, top_rate = self.layout.largest, float(Channel(scenario).highest_rate(user))
        self.most_packets = min(int(largest.sum(axis=1).max()), packet_limit(self.params, top_rate, 1.0))
        # How many values each part of an action can take.
        self.counts = np.array(
            [self.most_packets + 1] if self.priority else largest.max(axis=0) + 1, np.int64
        )
        self.mask_size = int(self.counts.sum())
        words = -(-self.counts // 8)
        self.mask_words, starts = int(words.sum()), 8 * (words.cumsum() - words)
        self._parts = list(map(slice, starts.tolist(), (starts + self.counts).tolist()))
        self._record = np.dtype(
            {
                "names": [f"column_{k}" for k in range(len(starts))],
                "formats": [(np.int8, (count,)) for count in self.counts.tolist()],
                "offsets": starts.tolist(),
                "itemsize": 8 * self.mask_words,
            }
        )
        self._used_bytes = np.concatenate([np.arange(part.start, part.stop) for part in self._parts])
        columns = self.layout.columns.shape[1]
        held = np.pad(largest.max(axis=0), (0, columns - largest.shape[1]))
        # No bound is empty, even with one phase or a dead channel: Gymnasium warns of that.
        high = np.array([max(len(largest) - 1, 1), *held, max(top_rate, 1)], np.float32)
        self.observation_space = spaces.Box(np.array([0, *[LOST] * columns, 0], np.float32), high)
        self.action_space: spaces.Space = (
            spaces.Discrete(self.mask_size) if self.priority else spaces.MultiDiscrete(self.counts)
        )

    def split_mask(self, words: np.ndarray) -> Mask:
        """One mask, in the form that `action_space.sample` takes."""
        mask = words.view(np.int8)
        return mask[: self.mask_size] if self.priority else tuple([mask[part] for part in self._parts])

    def batch_mask(self, words: np.ndarray) -> np.ndarray:
        """Many, as one array with an entry for each, which Gymnasium's vector wrappers require."""
        records = words.view(self._record)[:, 0]
        return records["column_0"] if self.priority else records

    def flat_mask(self, words: np.ndarray) -> np.ndarray:
        """The same as sb3-contrib takes them: flat and bool."""
        return words.view(np.bool_).take(self._used_bytes, axis=-1)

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
        if not within(rows, self.counts):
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
        words = np.empty((len(now.states), self.mask_words), np.uint64)
        _write_masks(self.params, now.states, now.limits, self.priority, self.counts, words)
        return self.flat_mask(words)


@brief_kernel
def within(actions: np.ndarray, counts: np.ndarray) -> bool:
    """Whether every row is in the action space."""
    inside = True
    for k in range(len(counts)):
        for i in range(len(actions)):
            inside &= bool(np.uint64(actions[i, k]) < np.uint64(counts[k]))  # a negative one wraps around
    return inside


@inline_kernel
def decode(
    params: UserParams,
    state: np.ndarray,
    action: np.ndarray,
    priority: bool,
    limit: int,
    schedule: np.ndarray,
) -> tuple[int, bool]:
    """Write the feasible schedule for an action. Returns its packets, and whether any were cut."""
    if priority:
        sent = first_packets(params, state, min(action[0], limit), schedule)
        return sent, sent < action[0]
    sent = repair(params, state, action, limit, schedule)
    asked = 0
    for k in range(params.window):
        asked += action[k]
    return sent, sent < asked


@inline_kernel
def present(
    params: UserParams,
    state: np.ndarray,
    rate: float,
    priority: bool,
    counts: np.ndarray,
    observation: np.ndarray,
    words: np.ndarray,
) -> None:
    """Write what the agent sees: the observation and the mask."""
    observe(params, state, rate, observation)
    _write_mask(params, state, packet_limit(params, rate, 1.0), priority, counts, words)


@inline_kernel
def observe(params: UserParams, state: np.ndarray, rate: float, observation: np.ndarray) -> None:
    for k in range(1 + params.width):
        observation[k] = state[k]
    observation[1 + params.width] = rate


@inline_kernel
def most_allowed(params: UserParams, state: np.ndarray, limit: int, priority: bool, part: int) -> int:
    """A count is allowed if some feasible schedule has it. Zero always is."""
    return min(buffered(params, state), limit) if priority else most_packets(params, state, limit, part)


@inline_kernel
def allow_up_to(most: int, count: int, words: np.ndarray, at: np.uint64) -> np.uint64:
    """Set the ones of a part of `count` entries in zeroed words. Returns where the next part starts."""
    most = min(most, count - 1)  # A policy may be asked about a state from another scenario.
    last = at + np.uint64(most >> 3)
    for word in range(at, last):
        words[word] = _LEADING_ONES[8]
    words[last] = _LEADING_ONES[np.uint64(1 + (most & 7))]
    return at + np.uint64((count + 7) >> 3)


@inline_kernel
def _write_mask(
    params: UserParams, state: np.ndarray, limit: int, priority: bool, counts: np.ndarray, words: np.ndarray
) -> None:
    words[:], at = 0, np.uint64(0)
    for k in range(len(counts)):
        at = allow_up_to(most_allowed(params, state, limit, priority, k), counts[k], words, at)


@kernel
def _write_masks(
    params: UserParams,
    states: np.ndarray,
    limits: np.ndarray,
    priority: bool,
    counts: np.ndarray,
    words: np.ndarray,
) -> None:
    for i in range(len(states)):
        _write_mask(params, states[i], limits[i], priority, counts, words[i])
