"""The features of -v1, with a size and scales that no list of scenarios changes, and no `user` entry."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...phy.channels.chain import nearest_state
from ...simulation.problem import UserProblem
from ...traffic.layout import MAX_COLUMNS
from .. import check_count
from .base import State
from .features import Features, Scales, power_above, top_worth

# These hold every single-layer preset, and all but `long-gop` never send more packets in a slot. With the 104
# that it can, most actions elsewhere would send everything, and stock PPO learns far more slowly.
MAX_FRAMES, MAX_PACKETS = 10, 44
_MOST_PACKETS = 2**15 - 1  # Buffers are int16.
_RENAMED = {"rate": "capacity", "user": "phase_step"}


class Portable(Features):
    """Whatever has units is shown beside the user's own slot or stream, so it means the same everywhere."""

    names_user = False

    def __init__(self, problems: Sequence[Sequence[UserProblem]], max_frames: int, max_packets: int) -> None:
        super().__init__(problems)
        self.max_packets = check_count("max_packets", max_packets)
        if check_count("max_frames", max_frames) > MAX_COLUMNS or max_packets > _MOST_PACKETS:
            raise InputError(f"max_frames can be at most {MAX_COLUMNS}, and max_packets {_MOST_PACKETS:,}")
        self._lay_out(int(max_frames), int(max_frames))
        self.names = tuple(_RENAMED.get(name, name) for name in self.names)

    def decode(self, values: np.ndarray) -> State:
        raise InputError("a portable observation does not say whose it is; give its scenario= and user=")

    def decode_as(self, scenario: int, user: int, values: np.ndarray) -> State:
        state, problem = super().decode_as(scenario, user, values), self._problems[scenario][user]
        rate = state.rate
        if values[self.names.index("capacity")] == 1:  # It goes no higher, but a packet's airtime tells.
            rate = 1 / (float(values[self.names.index("packet_airtime")]) * problem.params.packets_per_bit)
        near = float(problem.rates[nearest_state(problem.rates, np.array(rate))])
        return state._replace(rate=near if abs(near - rate) <= 1e-6 * rate else rate)

    def _scales(self, scenario: int, user: int) -> Scales:
        problem, packet = self._problems[scenario][user], 1 / power_above(self.max_packets)
        phases = len(problem.layout.phases)
        rate = packet * problem.params.packets_per_bit
        return Scales(
            max(phases - 1, 1),
            1 / phases,
            rate,
            packet,
            top_worth([problem]),
            lambda slots: slots / (slots + 1),
        )
