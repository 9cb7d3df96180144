"""One user's side of a running episode. The user and network environments are built from it."""

from typing import Any

import numpy as np

from ..jit import fixed_types, inline_kernel, kernel
from ..traffic.airtime import airtime, packet_limit, payment
from ..traffic.dynamics import arrive, expire, new_cursors, new_states, restart, transmit
from ..traffic.schedule import buffered
from ..traffic.sender import Sender
from .coding import Coding, decode, present, within
from .feeds import Link

# utility, payment, airtime; packets sent, delivered, lost and arrived; whether the action was repaired
SlotFacts = tuple[float, float, float, int, int, int, int, bool]
_INTEGERS = (int, np.integer)
_within = fixed_types(within)


class Terminal:
    def __init__(self, coding: Coding) -> None:
        self.coding = coding
        self.state = new_states(coding.sender, 1)[0]
        self.cursor = np.zeros(2, np.uint64)
        self.link = Link(0.0, 0.0, False)
        self.airtime = 0.0  # of the last slot played
        self.mask = np.zeros(coding.mask_words, np.uint64)
        self._action = np.zeros(len(coding.counts), np.int64)
        self._schedule = np.zeros(coding.layout.window_columns, np.int16)
        self._shape = coding.action_space.shape

    def seed(self, rng: np.random.Generator) -> None:
        self.cursor[:] = new_cursors(rng, 1)[0]

    def reset(self, link: Link, price: float) -> tuple[np.ndarray, dict[str, Any]]:
        coding = self.coding
        observation = self._new_outputs()
        arrived = start_episode(
            coding.sender,
            self.state,
            self.cursor,
            link.rate,
            coding.priority,
            coding.counts,
            observation,
            self.mask,
        )
        self.link, self.airtime = link, 0.0
        return observation, {
            "action_mask": coding.split_mask(self.mask),
            "arrived": arrived,
            "price": price,
        }

    def _new_outputs(self) -> np.ndarray:
        """Fresh arrays for each slot, since the caller may keep them. Returns the observation's."""
        self.mask = np.empty(self.coding.mask_words, np.uint64)
        return np.empty(len(self.state) + 1, np.float32)

    def flat_mask(self) -> np.ndarray:
        return self.coding.flat_mask(self.mask)

    def accept(self, action: Any) -> None:
        """Hold an action for `request` and `play`. Raises if it is outside the action space."""
        coding = self.coding
        if coding.priority and isinstance(action, _INTEGERS):
            if not 0 <= int(action) < coding.mask_size:
                raise coding.outside(action)
            self._action[0] = action
            return
        values = np.asarray(action)
        if values.dtype.kind not in "iu" or values.shape != self._shape:
            raise coding.outside(action)
        self._action[:] = values
        if not _within(self._action[None], coding.counts):
            raise coding.outside(action)

    def request(self) -> tuple[float, float, bool]:
        """The held action's airtime and share of the data time, once repaired, and whether it had to be."""
        coding = self.coding
        return _request(
            coding.sender, self.state, self._action, coding.priority, self.link.rate, self._schedule
        )

    def play(self, share: float, price: float, next_link: Link) -> tuple[np.ndarray, float, dict[str, Any]]:
        """Carry out the held action within `share` of the data time, and move to the next slot."""
        coding, link = self.coding, self.link
        observation = self._new_outputs()
        utility, paid, self.airtime, sent, delivered, lost, arrived, repaired = _play_and_present(
            coding.sender,
            self.state,
            self.cursor,
            self._action,
            coding.priority,
            coding.counts,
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
            "action_mask": coding.split_mask(self.mask),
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
    sender: Sender,
    state: np.ndarray,
    cursor: np.ndarray,
    rate: float,
    priority: bool,
    counts: np.ndarray,
    observation: np.ndarray,
    mask: np.ndarray,
) -> int:
    """Returns the packets in the first window."""
    restart(sender, state, cursor)
    present(sender, state, rate, priority, counts, observation, mask)
    return buffered(sender, state)


@fixed_types
@kernel
def _request(
    sender: Sender, state: np.ndarray, action: np.ndarray, priority: bool, rate: float, schedule: np.ndarray
) -> tuple[float, float, bool]:
    packets, repaired = decode(sender, state, action, priority, packet_limit(sender, rate, 1.0), schedule)
    needed = airtime(sender, packets, rate)
    return needed, (needed - sender.control_airtime) / sender.data_share, repaired


@inline_kernel
def play_slot(
    sender: Sender,
    state: np.ndarray,
    cursor: np.ndarray,
    action: np.ndarray,
    priority: bool,
    rate: float,
    share: float,
    price: float,
    schedule: np.ndarray,
) -> SlotFacts:
    sent, repaired = decode(sender, state, action, priority, packet_limit(sender, rate, share), schedule)
    used = airtime(sender, sent, rate)
    utility, delivered = transmit(sender, state, schedule, cursor)
    lost = expire(sender, state)
    arrived = arrive(sender, state, cursor)
    return utility, payment(sender, used, price), used, sent, delivered, lost, arrived, repaired


@fixed_types
@kernel
def _play_and_present(
    sender: Sender,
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
    facts = play_slot(sender, state, cursor, action, priority, rate, share, price, schedule)
    present(sender, state, next_rate, priority, counts, observation, mask)
    return facts
