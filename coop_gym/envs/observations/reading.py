"""Observations as named arrays, for the rules and learners that play from observations alone."""

from typing import Any, NamedTuple

import numpy as np

from ...coordinator.knapsack import award_packets
from ...traffic.airtime import packet_airtime
from .features import FRAME


class Sight(NamedTuple):
    """The first two axes are the observations and their users. An action is one of a user's Discrete ones."""

    slot: dict[str, np.ndarray]  # (..., 1): the entries that belong to no frame, by name
    frames: dict[str, np.ndarray]  # (..., frames): those of `FRAME`
    held: np.ndarray  # (..., frames): packets
    allowed: np.ndarray  # (..., actions)
    packet_airtime: np.ndarray  # (..., actions)
    sent: np.ndarray  # (..., actions, frames): the packets that an action sends


class Reader:
    """Of a -v1 environment with priority actions or bids. It knows the spaces, and no distribution."""

    def __init__(self, env: Any) -> None:
        base = env.unwrapped
        shown, self._bids = base.shared.observation, hasattr(base, "setup") and base.setup.auction
        self._entries = len(shown.names)
        self._frames = {
            name: [shown.names.index(f"frame_{k}_{name}") for k in range(shown.window)] for name in FRAME
        }
        self._slot = {name: [at] for at, name in enumerate(shown.names) if not name.startswith("frame_")}
        self._packet_scale = shown.table(0, [0]).packet_scale
        self._network = hasattr(base, "setup")
        own = base.shared.of(0, user if isinstance(user := getattr(base, "user", 0), int) else 0)
        self.counts = np.tile(np.arange(own.packet_counts[0]), own.picks or 1)  # each action's packets
        # A late sender's action picks its rate, and so what a packet takes.
        self._picked = packet_airtime(own.params, own.params.choices["rate"]).repeat(own.packet_counts[0])

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> Sight:
        rows = observations.reshape(len(observations), -1, self._entries)
        slot, frames = (
            {name: rows[..., at] for name, at in own.items()} for own in (self._slot, self._frames)
        )
        held = np.rint(frames["packets"].clip(0) / self._packet_scale)
        before = held.cumsum(axis=-1) - held
        sent = (self.counts[:, None].astype(held.dtype) - before[..., None, :]).clip(0, held[..., None, :])
        allowed = masks.reshape(*rows.shape[:2], -1).astype(bool)
        airtime = self._picked if len(self._picked) else slot["packet_airtime"]
        return Sight(slot, frames, held, allowed, np.broadcast_to(airtime, allowed.shape), sent)

    def best(self, sight: Sight, worth: np.ndarray) -> np.ndarray:
        """Each user's action, such that they fit one slot together and have the highest total `worth`."""
        worth = np.where(sight.allowed, worth, -np.inf)
        if not self._network:
            return worth.argmax(axis=-1)
        # float32 may have rounded a share up, which must not cost a packet.
        return award_packets(list(worth.swapaxes(0, 1)), sight.packet_airtime[..., 0] * (1 - 1e-6))

    def actions(self, sight: Sight, chosen: np.ndarray) -> np.ndarray:
        """What the environment takes for those. In the auction, bids that win each frame that they finish."""
        if not self._bids:
            return chosen if self._network else chosen[:, 0]
        sent = np.take_along_axis(sight.sent, chosen[..., None, None], axis=2)[:, :, 0]
        bids = np.where(sent == 0, -1, np.where(sent == sight.held, 1, 0.01 * sent / sight.held.clip(1)))
        return bids.reshape(len(bids), -1).astype(np.float32)
