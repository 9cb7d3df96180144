"""The observation of the -v0 environments: the traffic state as it is, and the rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..._kernels.jit import inline_kernel
from ...errors import InputError
from ...phy.channels.timeline import SENSED
from ...simulation.problem import UserProblem
from ...simulation.reward import RewardScale
from ...traffic.layout import LOST
from ...traffic.params import UserParams
from ...traffic.sending import state_size
from .base import Block, Observation, State, charged


@inline_kernel
def _write_raw(params: UserParams, table: int, block: Block, out: np.ndarray) -> None:
    for i in range(np.uint64(block.start), np.uint64(block.stop)):
        row = out[np.uint64(block.rows[i])]
        for k in range(state_size(params)):
            row[k] = block.states[k, i]
        row[state_size(params)] = block.rates[i]


class Raw(Observation):
    """Its bounds are those of one user. It does not show the price."""

    write = staticmethod(_write_raw)

    def __init__(self, problem: UserProblem) -> None:
        self._user, self._fair_share = problem.user, problem.params.fair_share
        largest, columns = problem.layout.largest, problem.params.width
        self._battery = battery = [problem.params.capacity] * (problem.params.capacity > 0)
        self._sensed = sensed = SENSED if problem.scenario.movement else ()  # each from 0 to 1
        self.names = (
            "phase",
            *(f"column_{k}" for k in range(columns)),
            *["charge"] * len(battery),
            *sensed,
            "rate",
        )
        held = np.pad(largest.max(axis=0), (0, columns - largest.shape[1]))
        # No bound is empty, even with one phase or a dead channel: Gymnasium warns of that.
        high = [max(len(largest) - 1, 1), *held, *battery, *[1] * len(sensed), max(problem.top_rate, 1)]
        self.space = Box(
            np.array([0, *[LOST] * columns, *[0] * (len(battery) + len(sensed)), 0], np.float32),
            np.array(high, np.float32),
        )

    def table(self, scenario: int, users: Sequence[int]) -> int:
        return 0

    def reward_scale(self, scenario: int) -> RewardScale:
        return RewardScale(self._fair_share, 1.0)

    def sense(self, out: np.ndarray, rows: Any, sensed: np.ndarray) -> None:
        """Before the rate, which stays last. A radial speed of 0 shows as a half."""
        first = -1 - len(SENSED)
        out[rows, -1], out[rows, first:-1] = out[rows, first], sensed * (1, 1, 0.5, 1) + (0, 0, 0.5, 0)

    def decode(self, values: np.ndarray) -> State:
        if values.shape != self.space.shape:
            raise InputError(f"expected an observation of this environment, not {values!r:.200}")
        phase, *packets = values[: -1 - len(self._sensed)].astype(int).tolist()
        charge = packets.pop() if self._battery else None
        return charged(State(0, self._user, phase, packets, float(values[-1]), np.nan), charge)
