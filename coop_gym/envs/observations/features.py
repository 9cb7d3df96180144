"""The observation of the -v1 environments. docs/environments.md describes each entry."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ..._kernels.jit import formula, inline_kernel, kernel
from ..._kernels.lanes import maximum, minimum
from ..._kernels.memory import assume_no_overlap, local_array
from ...errors import InputError
from ...phy.channels.timeline import SENSED
from ...simulation.problem import UserProblem
from ...simulation.reward import RewardScale
from ...traffic.airtime import TOLERANCE, packet_limit
from ...traffic.layout import LOST, Layout
from ...traffic.params import UserParams
from .base import BLOCK, Block, Observation, State, charged

HEAD = ("phase", "rate", "packet_airtime", "price", "user")
FRAME = ("packets", "pending", "share", "fits", "margin", "value", "time_left")
_HEAD, _FRAME = len(HEAD), len(FRAME)
_PHASE, _USER = HEAD.index("phase"), HEAD.index("user")
_VALUE, _TIME_LEFT = FRAME.index("value"), FRAME.index("time_left")
_ONE, _ZERO, _TINY = np.float32(1), np.float32(0), np.float32(1e-30)
_PIECE = 8  # entries that are staged side by side, which LLVM does with shuffles
_STAGED = _PIECE * BLOCK


class Table(NamedTuple):
    fixed: np.ndarray  # float32 (users, phases, entries): those that depend on the phase alone
    window: int  # frames in an observation: the most of any user
    rate_scale: float
    packet_scale: float
    reward_unit: float
    worth_unit: float
    energy_at: int  # the entry `energy_cost`, or 0 where there is none
    charge_at: int  # likewise `charge`, which `affordable` follows


class Scales(NamedTuple):
    """How one user's figures come to lie within [-1, 1]."""

    phases: int  # that show as 1
    user: float  # the entry itself
    rate: float  # a factor, like the next. Powers of two round nothing away.
    packet: float
    worth: float  # the utility for a packet that shows as 1
    time_left: Callable[[int], float]


@formula
def scaled_price(price: float, reward_unit: float) -> float:
    return price / (price + reward_unit)


@inline_kernel
def _stage(staged: np.ndarray, j: int, piece: tuple) -> None:
    for entry in range(_PIECE):
        staged[np.uint64(_PIECE * j + entry)] = piece[entry]


@inline_kernel
def _place(staged: np.ndarray, block: Block, out: np.ndarray, at: int) -> None:
    """Move each situation's piece to its row, from entry `at` on."""
    for j in range(block.stop - block.start):
        row = out[np.uint64(block.rows[np.uint64(block.start + j)])]
        for entry in range(_PIECE):
            row[np.uint64(at) + np.uint64(entry)] = staged[np.uint64(_PIECE * j + entry)]


@kernel
def _write_features(params: UserParams, table: Table, block: Block, out: np.ndarray) -> None:
    """A piece is in the order of `HEAD` or of `FRAME`. A frame's starts with the fixed entry before it."""
    assume_no_overlap()
    states, start, count = block.states, block.start, block.stop - block.start
    fixed, staged = table.fixed[block.user, states[0, start]], local_array(_STAGED, np.float32)
    limit, unit = local_array(BLOCK, np.float32), local_array(BLOCK, np.float32)
    behind = local_array(BLOCK, np.float32)  # packets of this frame and of all before it
    phase, price, user = fixed[_PHASE], np.float32(scaled_price(block.price, table.reward_unit)), fixed[_USER]
    for j in range(count):
        rate = block.rates[np.uint64(start + j)]
        limit[j], behind[j] = packet_limit(params, rate, 1.0), 0
        unit[j] = _ONE / maximum(np.float32(params.packets_per_bit * rate), _TINY)
        shown = minimum(np.float32(rate * table.rate_scale), _ONE)
        _stage(staged, j, (phase, shown, minimum(unit[j], _ONE), price, user, _ZERO, _ZERO, _ZERO))
    _place(staged, block, out, 0)
    scale, cost = np.float32(table.packet_scale), np.float32(block.price)
    data_share = np.float32(params.data_share)
    for k in range(params.window):
        at, value = _HEAD + _FRAME * k, np.float32(params.columns[states[0, start], k].value)
        before, worth, time_left, column = (
            fixed[at - 1],
            fixed[at + _VALUE],
            fixed[at + _TIME_LEFT],
            states[1 + k],
        )
        for j in range(count):
            held = np.float32(column[np.uint64(start + j)])
            behind[j] += maximum(held, _ZERO)
            packets, pending = -_ONE if held < 0 else held * scale, np.float32(held > 0)
            share, fits = minimum(behind[j] * unit[j] / data_share, _ONE), np.float32(behind[j] <= limit[j])
            paid = cost * minimum(unit[j], _ONE) * (maximum(held, _ONE) if params.whole_frame else _ONE)
            margin = (value - paid) / maximum(abs(value) + paid, _TINY) if held > 0 else _ZERO
            _stage(staged, j, (before, packets, pending, share, fits, margin, worth, time_left))
        _place(staged, block, out, at - 1)
    for entry in range(_HEAD + _FRAME * params.window, len(fixed)):
        later = entry - _HEAD - _FRAME * table.window
        awaited = 0 <= later < params.width - params.window
        for i in range(np.uint64(start), np.uint64(block.stop)):
            out[np.uint64(block.rows[i]), entry] = awaited and states[1 + params.window + later, i] == LOST
    for i in range(
        np.uint64(start), np.uint64(block.stop) if table.energy_at or table.charge_at else np.uint64(0)
    ):
        row, rate = out[np.uint64(block.rows[i])], block.rates[i]
        if table.energy_at and params.energy_price:
            row[table.energy_at] = params.energy_price / (params.energy_price + table.worth_unit * rate)
        if table.charge_at:  # Without a battery of its own, a user is always full.
            charge = states[1 + params.width, i] if params.capacity else 0
            covered = np.floor((charge + TOLERANCE) * params.quantum * rate) * table.packet_scale
            row[table.charge_at] = charge / params.capacity if params.capacity else 1.0
            row[table.charge_at + 1] = min(covered, 1.0) if params.capacity else 1.0


class Features(Observation):
    """One for all `problems`: those of each user of each scenario in an environment's list."""

    write = staticmethod(_write_features)

    def __init__(self, problems: Sequence[Sequence[UserProblem]]) -> None:
        self._problems, everyone = problems, [own for users in problems for own in users]
        self._users = [(at, user) for at, users in enumerate(problems) for user in range(len(users))]
        awaited = max(own.params.width - own.params.window for own in everyone)
        self._lay_out(max(own.params.window for own in everyone), awaited)
        self._reward_units = [np.mean([_offered(own.layout) for own in users]) for users in problems]
        self._phases = max(len(own.layout.phases) for own in everyone)
        self._slots_ahead = max(max(own.layout.stream.window for own in everyone), 1)
        self._rate_scale = 1 / power_above(max(own.top_rate for own in everyone))
        self._packet_scale = 1 / power_above(max(own.layout.largest.max() for own in everyone))
        self.worth_unit = top_worth(everyone)

    def _lay_out(self, window: int, awaited: int) -> None:
        frames = (f"frame_{k}_{name}" for k in range(window) for name in FRAME)
        self.window, self.names = window, (*HEAD, *frames, *(f"later_{k}_lost" for k in range(awaited)))
        everyone = [own.params for users in self._problems for own in users]
        self.names += ("energy_cost",) * any(own.energy_price for own in everyone)
        self.names += ("charge", "affordable") * any(own.capacity for own in everyone)
        self.names += SENSED * any(users[0].scenario.movement for users in self._problems)
        self.space = Box(-1, 1, (len(self.names),), np.float32)

    def _scales(self, scenario: int, user: int) -> Scales:
        code = self._users.index((scenario, user)) / max(len(self._users) - 1, 1)
        sizes = self._rate_scale, self._packet_scale, self.worth_unit
        return Scales(max(self._phases - 1, 1), code, *sizes, lambda slots: slots / self._slots_ahead)

    def table(self, scenario: int, users: Sequence[int]) -> Table:
        fixed = np.zeros((len(users), self._phases, len(self.names)), np.float32)
        for user, rows in zip(users, fixed, strict=True):
            layout, scales = self._problems[scenario][user].layout, self._scales(scenario, user)
            rows[:, _PHASE], rows[:, _USER] = np.arange(self._phases) / scales.phases, scales.user
            values = _packet_values(layout)
            for phase, columns in enumerate(layout.columns):
                for k, slots in enumerate(layout.slots_left(phase)):
                    frame = rows[phase, _HEAD + _FRAME * k :]
                    frame[_VALUE] = values[columns[k]["frame"]] / scales.worth
                    frame[_TIME_LEFT] = scales.time_left(slots)
        places = [self.names.index(name) if name in self.names else 0 for name in ("energy_cost", "charge")]
        units = self.reward_scale(scenario).unit, float(scales.worth)
        return Table(fixed, self.window, scales.rate, scales.packet, *units, *places)

    def reward_scale(self, scenario: int) -> RewardScale:
        return RewardScale(0.0, float(self._reward_units[scenario]) or 1.0)

    def decode(self, values: np.ndarray) -> State:
        code = self._checked(values)[_USER]
        return self.decode_as(*self._users[round(code * (len(self._users) - 1))], values)

    def decode_as(self, scenario: int, user: int, values: np.ndarray) -> State:
        (phase, rate, _, price, _, *rest), scales = self._checked(values), self._scales(scenario, user)
        params, frames = self._problems[scenario][user].params, _FRAME * self.window
        held = [LOST if each < 0 else round(each / scales.packet) for each in rest[:frames:_FRAME]]
        later = [LOST * round(lost) for lost in rest[frames:]]
        packets = held[: params.window] + later[: params.width - params.window]
        price = self.reward_scale(scenario).unit * price / max(1 - price, 2**-25)
        charge = (
            round(float(values[self.names.index("charge")]) * params.capacity) if params.capacity else None
        )
        state = State(scenario, user, round(phase * scales.phases), packets, rate / scales.rate, price)
        return charged(state, charge)

    def _checked(self, values: np.ndarray) -> list[float]:
        if values.shape != self.space.shape or not (abs(values) <= 1).all():
            raise InputError(
                f"expected one observation of {len(self.names)} numbers from -1 to 1, not {values!r:.200}"
            )
        return values.tolist()

    def shows_price(self, state: State, price: float) -> bool:
        """Whether `price` is the one that was rounded into this state."""
        unit = self.reward_scale(state.scenario).unit
        return abs(scaled_price(price, unit) - scaled_price(state.price, unit)) < 2**-23


def top_worth(problems: Sequence[UserProblem]) -> float:
    """Twice the most utility for a packet, so that a bid can add what a frame's descendants are worth."""
    return 2 * max(max(map(abs, _packet_values(own.layout))) for own in problems) or 1.0


def _packet_values(layout: Layout) -> list[float]:
    whole = layout.stream.utility == "frame"
    return [frame.value / (frame.mean_packets if whole else 1) for frame in layout.stream.frames]


def _offered(layout: Layout) -> float:
    """The mean utility for a slot, were every packet to arrive."""
    frames = layout.stream.frames
    return (
        float(np.abs(_packet_values(layout)) @ [frame.mean_packets for frame in frames])
        / layout.stream.period
    )


def power_above(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(value, 1)))
