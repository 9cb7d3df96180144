"""The traffic kernels over many states at once: one row per state."""

import numpy as np

from .._kernels.jit import allocating_kernel
from .._kernels.lanes import int64
from .airtime import packet_limit
from .params import UserParams
from .schedule import first_packets, repair


@allocating_kernel
def packet_limits(params: UserParams, rates: np.ndarray, shares: np.ndarray) -> np.ndarray:
    limits = np.empty(len(rates), np.int64)
    for i in range(len(rates)):
        limits[i] = packet_limit(params, rates[i], shares[i])
    return limits


def whole_slot_limits(params: UserParams, rates: np.ndarray) -> np.ndarray:
    return packet_limits(params, rates, np.ones(len(rates)))


def packet_airtimes(params: UserParams, rates: np.ndarray) -> np.ndarray:
    return np.divide(1, params.packets_per_bit * rates, out=np.zeros(rates.shape), where=rates > 0)


@allocating_kernel
def packet_totals(rows: np.ndarray) -> np.ndarray:
    """Of each schedule or buffer. NumPy is many times slower along so short an axis."""
    totals = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        for k in range(rows.shape[1]):
            totals[i] += max(rows[i, k], 0)
    return totals


def buffered_packets(states: np.ndarray) -> np.ndarray:
    return packet_totals(states) - states[:, 0]


@allocating_kernel
def priority_schedules(params: UserParams, states: np.ndarray, counts: np.ndarray) -> np.ndarray:
    schedules = np.empty((len(states), params.window), np.int16)
    for i in range(len(states)):
        first_packets(params, states[i], int64(counts[i]), schedules[i])
    return schedules


@allocating_kernel
def repair_all(params: UserParams, states: np.ndarray, asked: np.ndarray, limits: np.ndarray) -> np.ndarray:
    schedules = np.empty(asked.shape, np.int16)
    for i in range(len(states)):
        repair(params, states[i], asked[i], limits[i], schedules[i])
    return schedules
