"""The observation of the -v1 environments. docs/environments.md describes each entry."""

from typing import NamedTuple

import numpy as np

from ..._kernels.jit import inline_kernel, kernel
from ..._kernels.lanes import maximum, minimum
from ..._kernels.memory import assume_no_overlap, local_array
from ...traffic.airtime import packet_limit
from ...traffic.layout import LOST
from ...traffic.params import UserParams

HEAD = ("phase", "rate", "packet_airtime", "price", "user")
FRAME = ("packets", "pending", "share", "fits", "margin", "value", "time_left")
BLOCK = 256  # situations that one call takes, at most
_HEAD, _FRAME = len(HEAD), len(FRAME)
_, _RATE, _PACKET_AIRTIME, _PRICE, _ = range(_HEAD)
_PACKETS, _PENDING, _SHARE, _FITS, _MARGIN, _, _ = range(_FRAME)
_ONE, _ZERO, _TINY = np.float32(1), np.float32(0), np.float32(1e-30)


class Features(NamedTuple):
    """Scales and constants, for each user of a network or for one alone."""

    fixed: np.ndarray  # float32 (users, phases, entries): those that depend on the phase alone
    window: int  # frames in an observation: the most of any user
    rate_scale: float  # a power of two, like the next, so that nothing is rounded away
    packet_scale: float
    worth_unit: float  # the utility for a packet that shows as 1
    reward_unit: float


def entry_names(window: int, awaited: int) -> tuple[str, ...]:
    frames = (f"frame_{k}_{name}" for k in range(window) for name in FRAME)
    return (*HEAD, *frames, *(f"later_{k}_lost" for k in range(awaited)))


def scaled_price(price: float, reward_unit: float) -> float:
    return price / (price + reward_unit)


_scaled_price = inline_kernel(scaled_price)


@kernel
def write_features(
    params: UserParams,
    features: Features,
    which: tuple,
    states: np.ndarray,
    rates: np.ndarray,
    out: np.ndarray,
) -> None:
    """`which` is (user, price, start, stop): those situations must share a phase, and fit in a `BLOCK`.

    `states` and `out` have the situation as their last axis, so that LLVM runs several per instruction.
    """
    assume_no_overlap()
    user, price, start, stop = which
    fixed, count = features.fixed[user, states[0, start]], stop - start
    limit, unit = local_array(BLOCK, np.float32), local_array(BLOCK, np.float32)
    behind = local_array(BLOCK, np.float32)  # packets of this frame and of all before it
    for j in range(count):
        rate = rates[start + j]
        limit[j], behind[j] = packet_limit(params, rate, 1.0), 0
        unit[j] = _ONE / maximum(np.float32(params.packets_per_bit * rate), _TINY)
        out[_RATE, start + j] = rate * features.rate_scale
        out[_PACKET_AIRTIME, start + j] = minimum(unit[j], _ONE)
    for entry in range(len(fixed)):
        constant = fixed[entry] if entry != _PRICE else np.float32(_scaled_price(price, features.reward_unit))
        in_window = 0 <= entry - _HEAD < _FRAME * params.window
        if not (_RATE <= entry <= _PACKET_AIRTIME or (in_window and (entry - _HEAD) % _FRAME <= _MARGIN)):
            for i in range(start, stop):
                out[entry, i] = constant
    scale, cost = np.float32(features.packet_scale), np.float32(price)
    data_share = np.float32(params.data_share)
    for k in range(params.window):
        at, value = _HEAD + _FRAME * k, np.float32(params.columns[states[0, start], k].value)
        for j in range(count):
            i, held = start + j, np.float32(states[1 + k, start + j])
            behind[j] += maximum(held, _ZERO)
            out[at + _PACKETS, i] = -_ONE if held < 0 else held * scale
            out[at + _PENDING, i] = held > 0
            out[at + _SHARE, i] = minimum(behind[j] * unit[j] / data_share, _ONE)
            out[at + _FITS, i] = behind[j] <= limit[j]
            paid = cost * minimum(unit[j], _ONE) * (maximum(held, _ONE) if params.whole_frame else _ONE)
            out[at + _MARGIN, i] = (value - paid) / maximum(abs(value) + paid, _TINY) if held > 0 else _ZERO
    for k in range(params.width - params.window):
        for i in range(start, stop):
            out[_HEAD + _FRAME * features.window + k, i] = states[1 + params.window + k, i] == LOST
