"""One user's side of a running episode. The user and network environments are built from it."""

from typing import Any

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, kernel
from ..simulation.links import Link
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import arrive, expire, new_cursors, new_states, restart, transmit
from ..traffic.params import UserParams
from ..traffic.schedule import buffered
from .spaces import UserSpaces, decode, present, within

# utility, payment, airtime; packets sent, delivered, lost and arrived; whether the action was repaired
SlotFacts = tuple[float, float, float, int, int, int, int, bool]
_INTEGERS = (int, np.integer)
_within = fixed_types(within)


class UserEpisode:
    def __init__(self, user_spaces: UserSpaces) -> None:
        self.user_spaces = user_spaces
        self.state = new_states(user_spaces.params, 1)[0]
        self.cursor = np.zeros(2, np.uint64)
        self.link = Link(0.0, 0.0, False)
        self.airtime = 0.0  # of the last slot played
        self.mask = np.zeros(user_spaces.mask_words, np.uint64)
        self._action = np.zeros(len(user_spaces.counts), np.int64)
        self._schedule = np.zeros(user_spaces.layout.window_columns, np.int16)
        self._shape = user_spaces.action_space.shape

    def seed(self, rng: np.random.Generator) -> None:
        self.cursor[:] = new_cursors(rng, 1)[0]

    def reset(self, link: Link, price: float) -> tuple[np.ndarray, dict[str, Any]]:
        user_spaces = self.user_spaces
        observation = self._new_outputs()
        arrived = start_episode(
            user_spaces.params,
            self.state,
            self.cursor,
            link.rate,
            user_spaces.priority,
            user_spaces.counts,
            observation,
            self.mask,
        )
        self.link, self.airtime = link, 0.0
        return observation, {
            "action_mask": user_spaces.split_mask(self.mask),
            "arrived": arrived,
            "price": price,
        }

    def _new_outputs(self) -> np.ndarray:
        """Fresh arrays for each slot, since the caller may keep them. Returns the observation's."""
        self.mask = np.empty(self.user_spaces.mask_words, np.uint64)
        return np.empty(len(self.state) + 1, np.float32)

    def flat_mask(self) -> np.ndarray:
        return self.user_spaces.flat_mask(self.mask)

    def accept(self, action: Any) -> None:
        """Hold an action for `request` and `play`. Raises if it is outside the action space."""
        user_spaces = self.user_spaces
        if user_spaces.priority and isinstance(action, _INTEGERS):
            if not 0 <= int(action) < user_spaces.mask_size:
                raise user_spaces.outside(action)
            self._action[0] = action
            return
        values = np.asarray(action)
        if values.dtype.kind not in "iu" or values.shape != self._shape:
            raise user_spaces.outside(action)
        self._action[:] = values
        if not _within(self._action[None], user_spaces.counts):
            raise user_spaces.outside(action)

    def request(self) -> tuple[float, float, bool]:
        """The held action's airtime and share of the data time, once repaired, and whether it had to be."""
        user_spaces = self.user_spaces
        return _request(
            user_spaces.params, self.state, self._action, user_spaces.priority, self.link.rate, self._schedule
        )

    def play(self, share: float, price: float, next_link: Link) -> tuple[np.ndarray, float, dict[str, Any]]:
        """Carry out the held action within `share` of the data time, and move to the next slot."""
        user_spaces, link = self.user_spaces, self.link
        observation = self._new_outputs()
        utility, paid, self.airtime, sent, delivered, lost, arrived, repaired = _play_and_present(
            user_spaces.params,
            self.state,
            self.cursor,
            self._action,
            user_spaces.priority,
            user_spaces.counts,
            link.rate,
            share,
            price,
            next_link.rate,
            self._schedule,
            observation,
            self.mask,
        )
        self.link = next_link
        info = {
            "action_mask": user_spaces.split_mask(self.mask),
            "reward_parts": {"utility": utility, "payment": paid},
            "airtime": self.airtime,
            "energy": sent * link.energy,
            "sent": sent,
            "delivered": delivered,
            "lost": lost,
            "arrived": arrived,
            "repaired": repaired,
            "cooperated": link.cooperated,
            "price": price,
        }
        return observation, utility + paid, info


@kernel
def start_episode(
    params: UserParams,
    state: np.ndarray,
    cursor: np.ndarray,
    rate: float,
    priority: bool,
    counts: np.ndarray,
    observation: np.ndarray,
    mask: np.ndarray,
) -> int:
    """Returns the packets in the first window."""
    restart(params, state, cursor)
    present(params, state, rate, priority, counts, observation, mask)
    return buffered(params, state)


@fixed_types
@kernel
def _request(
    params: UserParams,
    state: np.ndarray,
    action: np.ndarray,
    priority: bool,
    rate: float,
    schedule: np.ndarray,
) -> tuple[float, float, bool]:
    packets, repaired = decode(params, state, action, priority, packet_limit(params, rate, 1.0), schedule)
    needed = airtime(params, packets, rate)
    return needed, (needed - params.control_airtime) / params.data_share, repaired


@inline_kernel
def play_slot(
    params: UserParams,
    state: np.ndarray,
    cursor: np.ndarray,
    action: np.ndarray,
    priority: bool,
    rate: float,
    share: float,
    price: float,
    schedule: np.ndarray,
) -> SlotFacts:
    sent, repaired = decode(params, state, action, priority, packet_limit(params, rate, share), schedule)
    used = airtime(params, sent, rate)
    utility, delivered = transmit(params, state, schedule, cursor)
    lost = expire(params, state)
    arrived = arrive(params, state, cursor)
    return utility, payment(params, used, price), used, sent, delivered, lost, arrived, repaired


@fixed_types
@kernel
def _play_and_present(
    params: UserParams,
    state: np.ndarray,
    cursor: np.ndarray,
    action: np.ndarray,
    priority: bool,
    counts: np.ndarray,
    rate: float,
    share: float,
    price: float,
    next_rate: float,
    schedule: np.ndarray,
    observation: np.ndarray,
    mask: np.ndarray,
) -> SlotFacts:
    facts = play_slot(params, state, cursor, action, priority, rate, share, price, schedule)
    present(params, state, next_rate, priority, counts, observation, mask)
    return facts
