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
from ..scenario.support import MOVEMENT, refuse_others
from ..simulation.problem import UserProblem
from ..simulation.reward import RewardScale
from ..traffic.airtime import packet_limit
from ..traffic.batch import priority_schedules, repair_all, with_picks
from ..traffic.sending import highest_limit
from .info import extra_facts
from .masks import mask_bytes, write_masks
from .observations.base import BLOCK, Block, ChargedState, Observation, State
from .observations.raw import Raw

ACTION_KINDS = ("priority", "schedule")
Mask = np.ndarray | tuple[np.ndarray, ...]
_INTEGERS = (int, np.integer)


class Presentation(NamedTuple):
    """What a kernel needs to show a slot."""

    table: Any  # the observation's
    counts: np.ndarray  # how many values each part of a mask has
    scale: RewardScale


class UserSpaces(UserProblem):
    """A problem as an agent meets it, at first as in -v0.

    Inside, an action is an int64 row: one packet count or one for each frame, and then any pick of a rate.
    """

    price = 0.0  # that `observations` shows

    def __init__(self, scenario: Scenario, user: int, actions: str, channel: Channel | None = None) -> None:
        if actions not in ACTION_KINDS:
            raise InputError(f"actions must be 'priority' or 'schedule', not {actions!r}")
        if scenario.movement:
            refuse_others(scenario, f"{scenario.movement}: a scenario with {MOVEMENT}", MOVEMENT)
        super().__init__(scenario, user, channel)
        self.priority, largest = actions == "priority", self.layout.largest
        choices, self.pick_place = self.params.choices["rate"], 1 if self.priority else self.params.window
        limit = packet_limit(self.params, choices[-1] if len(choices) else self.top_rate, 1.0)
        self.most_packets = min(int(largest.sum(axis=1).max()), limit)
        counts = [self.most_packets + 1] if self.priority else largest.max(axis=0) + 1
        self.present(counts, len(choices), Raw(self), 0, extra_facts(scenario, user=self.user))

    def present(self, counts: Any, picks: int, observation: Observation, index: int, extras: tuple) -> Self:
        """Take these spaces, which other users may share. `index` is the scenario's place in their list.

        `counts` are of packets, `picks` of a late sender's rates, and `extras` the facts that `info` adds.
        """
        self.packet_counts, self.picks, self.extras = np.array(counts, np.int64), picks, extras
        self.counts, self.observation, self.index = (
            action_counts(counts, picks, self.priority),
            observation,
            index,
        )
        self.observation_space, self.observation_size = observation.space, len(observation.names)
        self.scale, self.mask_size = observation.reward_scale(index), int(self.counts.sum())
        parts = self.packet_counts.repeat(picks or 1) if self.priority else self.counts
        self.presentation = Presentation(observation.table(index, [self.user]), parts, self.scale)
        # A portable space may stop short of a full slot. Its last action then sends all that fits.
        self.capped = self.priority and bool(self.packet_counts[0] <= self.most_packets)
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
            if not 0 <= (count := int(action)) < self.mask_size:
                raise self.outside(action)
            row[0] = count
        else:
            values = np.asarray(action)
            if values.dtype.kind not in "iu" or values.shape != self.action_space.shape:
                raise self.outside(action)
            (parts := row[: len(self.counts)])[:] = values
            if not _within(parts, self._bounds):
                raise self.outside(action)
        if self.picks or self.capped:
            self._decode(row, row)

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
        return self.decoded(rows)

    def decoded(self, actions: np.ndarray) -> np.ndarray:
        """The rows for actions that are within the space. The last axis holds an action's parts."""
        if self.priority and (self.picks or self.capped):
            rows = np.empty((*actions.shape[:-1], 2 if self.picks else 1), np.int64)
        elif self.picks and self.pick_place < len(self.counts) - 1:
            rows = actions.copy()
        else:
            return actions
        self._decode(np.asarray(actions, np.int64).T, rows.T)
        return rows

    def _decode(self, action: np.ndarray, row: np.ndarray) -> None:
        """Write the parts in which a row differs from its action. A part is a number, or an array of many."""
        first = action[0]
        if self.capped:
            row[0] = first + (first == self.mask_size - 1) * (self.most_packets - self.mask_size + 1)
        elif self.priority:  # A late sender's Discrete action is `pick * counts + packets`.
            counts = self.mask_size // self.picks
            row[1] = pick = first // counts
            row[0] = first - pick * counts
        else:  # The space may have more frames than this user's window.
            row[self.pick_place] = action[len(self.counts) - 1]

    def schedules(self, states: np.ndarray, actions: Any) -> np.ndarray:
        """What these actions ask for."""
        return self.schedules_of(states, self.rows(actions, len(states)))

    def schedules_of(self, states: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What these rows ask for."""
        params = self.params
        asked = (
            priority_schedules(params, states, rows[:, 0].astype(np.int64))
            if self.priority
            else rows[:, : params.window]
        )
        return with_picks(params, asked.astype(np.int16, copy=False), rows[:, -1])

    def played(self, now: Situations, actions: Any) -> np.ndarray:
        """The feasible schedules that they come to."""
        return repair_all(self.params, now.states, self.schedules(now.states, actions), now.limits)

    def actions(self, schedules: np.ndarray) -> np.ndarray:
        """The inverse of `schedules`. A priority action keeps only the number of packets."""
        packets, picks = (
            schedules[:, : self.params.window].astype(np.int64),
            schedules[:, self.params.window :].sum(1),
        )
        if self.priority:
            return picks * self.packet_counts[0] + packets.sum(axis=1).clip(max=self.packet_counts[0] - 1)
        rows = np.pad(packets, [(0, 0), (0, len(self.counts) - packets.shape[1])])
        rows[:, -1] += picks
        return rows

    def observations(self, now: Situations) -> np.ndarray:
        rows = np.argsort(now.states[:, 0], kind="stable")
        states, rates = np.ascontiguousarray(now.states[rows].T), now.rates[rows]
        out = np.empty((len(rows), self.observation_size), np.float32)
        edges = sorted({*range(0, len(rows), BLOCK), *(np.flatnonzero(np.diff(states[0])) + 1).tolist()})
        for start, stop in zip(edges, [*edges[1:], len(rows)], strict=False):
            block = Block(0, self.price, states, rates, rows, start, stop)
            self.observation.write(self.params, self.presentation.table, block, out)
        if self.scenario.movement:
            self.observation.sense(out, slice(None), now.sensed)  # type: ignore[attr-defined]
        return out

    def situation(self, observation: np.ndarray) -> Situations:
        """The inverse of `observations`, for one."""
        return self.situation_of(self.observation.decode_as(self.index, self.user, observation))

    def situation_of(self, state: State | ChargedState) -> Situations:
        charge = [state.charge] if isinstance(state, ChargedState) else []
        states = np.array([[state.phase, *state.packets, *charge]], np.int16)
        # float32 may have rounded the rate down, which must not cost a packet.
        limit = highest_limit(self.params, states[0], state.rate * (1 + 2**-23), 1.0)
        return Situations(states, np.array([state.rate]), np.array([limit]))

    def masks(self, now: Situations) -> np.ndarray:
        """Flat, as bool."""
        masks = np.empty((len(now.states), mask_bytes(self.mask_size)), np.int8)
        write_masks(self.params, now.states, now.limits, self.priority, self.presentation.counts, masks)
        return self.flat_mask(masks)


def action_counts(packet_counts: Any, picks: int, priority: bool) -> np.ndarray:
    """How many values each part of the action space has."""
    counts = np.array([*packet_counts, *[picks] * (picks > 0)], np.int64)
    return counts.prod(keepdims=True) if priority else counts


@fixed_types
@kernel
def _within(actions: np.ndarray, bounds: np.ndarray) -> bool:
    """Whether actions, end to end, are in the space. `bounds` repeats the counts, so that it vectorises."""
    inside = True
    for start in range(0, len(actions), len(bounds)):
        for k in range(minimum(len(bounds), len(actions) - start)):
            inside &= uint64(actions[uint64(start + k)]) < uint64(bounds[k])  # A negative one wraps around.
    return inside
