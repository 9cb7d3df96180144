"""The traffic kernels over many states at once: one row per state."""

import numpy as np

from .._kernels.jit import allocating_kernel, kernel, row_kernel
from .._kernels.lanes import int64
from .airtime import packet_limit
from .params import UserParams
from .schedule import first_packets, repair
from .sending import highest_limit, picked, schedule_size, send_limit


@row_kernel
def packet_limits(params: UserParams, rates: np.ndarray, shares: np.ndarray, limits: np.ndarray) -> None:
    for i in range(len(rates)):
        limits[i] = packet_limit(params, rates[i], shares[i])


def whole_slot_limits(params: UserParams, rates: np.ndarray) -> np.ndarray:
    return packet_limits(params, rates, np.ones(len(rates)))


@row_kernel
def highest_limits(
    params: UserParams, states: np.ndarray, rates: np.ndarray, shares: np.ndarray, limits: np.ndarray
) -> None:
    for i in range(len(rates)):
        limits[i] = highest_limit(params, states[i], rates[i], shares[i])


@allocating_kernel
def pick_limits(params: UserParams, states: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """(states, picks): `limits`, or less at a late sender's lower rates."""
    own = np.empty((len(states), max(len(params.choices), 1)), np.int64)
    for i in range(len(states)):
        own[i, 0] = limits[i]
        for k in range(len(params.choices)):
            own[i, k] = min(limits[i], send_limit(params, states[i], params.choices[k].rate, 1.0))
    return own


@allocating_kernel
def packet_totals(rows: np.ndarray) -> np.ndarray:
    """Of each schedule or buffer. NumPy is many times slower along so short an axis."""
    totals = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        for k in range(rows.shape[1]):
            totals[i] += max(rows[i, k], 0)
    return totals


def buffers_and_charges(params: UserParams, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without a battery, the charges are 0."""
    charges = states[:, -1].astype(np.int64) if params.capacity else np.zeros(len(states), np.int64)
    return np.ascontiguousarray(states[:, : 1 + params.width]), charges


def with_picks(params: UserParams, schedules: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """They are left out unless the sender is late."""
    return np.column_stack([schedules, picks.astype(np.int16)]) if len(params.choices) else schedules


def buffered_packets(params: UserParams, states: np.ndarray) -> np.ndarray:
    return packet_totals(buffers_and_charges(params, states)[0]) - states[:, 0]


@allocating_kernel
def priority_schedules(params: UserParams, states: np.ndarray, counts: np.ndarray) -> np.ndarray:
    schedules = np.empty((len(states), params.window), np.int16)
    for i in range(len(states)):
        first_packets(params, states[i], int64(counts[i]), schedules[i])
    return schedules


def repair_all(params: UserParams, states: np.ndarray, asked: np.ndarray, limits: np.ndarray) -> np.ndarray:
    _repair_all(params, states, asked, limits, schedules := np.empty(asked.shape, np.int16))
    return schedules


@kernel
def _repair_all(
    params: UserParams, states: np.ndarray, asked: np.ndarray, limits: np.ndarray, schedules: np.ndarray
) -> None:
    assert asked.shape[1] == schedule_size(params)
    for i in range(len(states)):
        limit = limits[i]
        if len(params.choices):
            rate, _ = picked(params, asked[i, params.window], schedules[i])
            limit = min(limit, send_limit(params, states[i], rate, 1.0))
        repair(params, states[i], asked[i], limit, schedules[i])
