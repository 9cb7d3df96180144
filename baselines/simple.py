"""The simple rules that the benchmark's learners must beat. Each judges one slot, and plans nothing.

They read the observation, and know the GOP: each frame's value, deadline and number of descendants.
A late sender's rule also knows how likely each rate is to get through.
A *key* frame is one with the most descendants. `benchmark/rule_search.py` tunes them on each task.
"""

from typing import Any, NamedTuple

import numpy as np

from coop_gym.envs.observations.reading import Reader, Sight
from coop_gym.scenario import Stream


class View(NamedTuple):
    """Arrays are (observations, users, frames), but for the sight's."""

    sight: Sight
    worth: np.ndarray  # of a packet, in the reward's unit. A whole frame's is shared among those left.
    heirs: np.ndarray
    key: np.ndarray
    slots_left: np.ndarray  # after this one
    drained: np.ndarray  # the empty share of the battery
    success: np.ndarray  # (..., actions): the probability that the link carries an action's rate
    recent: np.ndarray  # a moving user's mean rate of late, over 4 bits per symbol


def myopic(
    view: View,
    price: float = 1,  # times the true one
    toll: float = 0,  # added to it
    drain: float = 0,  # added too, in proportion as the battery empties
    wait: float = 1,  # a factor on the cost, for each slot that a frame could wait
    key_price: float = 1,  # a factor on a key frame's cost
    floor: float = 0,  # the least that a packet is worth
    heir: float = 0,  # added to a frame's worth for each descendant
    key: float = 0,  # added to a key frame's
    reach: float = 99,  # a frame is given up if it holds more packets for each slot that it has
    part_due: float = 1,  # how much a part of a frame counts, in its last slot
    part_early: float = 1,  # and before it
    caution: float = 1,  # the power of `success`
    follow: float = 0,  # the power of `recent`, as a factor on `heir` and `key`
) -> np.ndarray:
    """Each action's worth less its cost. At the defaults, that is the slot's reward."""
    sight, later = view.sight, view.slots_left > 0
    worth = np.maximum(view.worth, floor) + (
        heir * view.heirs + key * view.key
    ) * view.recent**follow / sight.held.clip(1)
    worth = worth * (sight.held <= reach * (1 + view.slots_left))
    credit = np.where(
        sight.sent == sight.held[..., None, :], 1, np.where(later, part_early, part_due)[..., None, :]
    )
    gain = (sight.sent * credit) @ worth[..., None]
    weight = sight.sent @ (wait**view.slots_left * np.where(view.key, key_price, 1))[..., None]
    cost = price * sight.slot["price"] / (1 - sight.slot["price"]) + toll + drain * view.drained
    return view.success**caution * gain[..., 0] - cost * sight.packet_airtime * weight[..., 0]


def threshold(
    view: View,
    packets: float = 0,  # the least that the slot must carry, for a frame in its last slot
    packets_early: float = 0,  # for one that could wait
    packets_key: float = 0,  # for a key frame
    slope: float = 0,  # by which each descendant eases those
    margin: float = -1,  # likewise, the least `margin` entry
    margin_early: float = -1,
    margin_key: float = -1,
    drained: float = 1,  # the most, for any but a key frame
    size: float = 99,  # the most packets in a frame
    reach: float = 99,  # as in `myopic`
    fits: int = 0,  # 1 if a frame in its last slot must fit whole, and 2 if any must
    stop: int = 0,  # 1 to stop at the first frame that fails, and 0 to send up to the last that passes
    caution: float = 1,  # as in `myopic`
    follow: float = 0,  # the power of `recent`, as a factor on the packets that the slot must carry
) -> np.ndarray:
    """Highest for the action that sends the most of the frames that pass every test, at the best goodput."""
    sight, later = view.sight, view.slots_left > 0

    def by_kind(due: float, early: float, key: float) -> np.ndarray:
        return np.where(view.key, key, np.where(later, early, due))

    goodput = view.success**caution / sight.packet_airtime
    picked = goodput == goodput.max(axis=-1, keepdims=True)
    capacity = (picked / sight.packet_airtime).max(axis=-1, keepdims=True)
    room = (sight.sent.sum(axis=-1) * sight.allowed * picked).max(axis=-1, keepdims=True)
    least = by_kind(packets, packets_early, packets_key) * view.recent**follow
    passes = capacity * (1 + slope * view.heirs) + 1e-4 >= least
    passes &= sight.frames["margin"] >= by_kind(margin, margin_early, margin_key)
    passes &= (sight.held <= np.minimum(size, reach * (1 + view.slots_left))) & (
        view.key | (view.drained <= drained)
    )
    passes &= (sight.held.cumsum(axis=-1) <= room) | (fits <= later)
    if stop:
        passes = np.logical_and.accumulate(passes | (sight.held == 0), axis=-1)
    wanted = (sight.held.cumsum(axis=-1) * (passes & (sight.held > 0))).max(axis=-1, keepdims=True)
    counts = sight.sent.sum(axis=-1)
    return np.where(picked & (counts <= wanted), counts, -0.5)


KINDS: dict[str, Any] = {"myopic": myopic, "threshold": threshold}


class SimpleRule:
    """A policy for `env`. For several users, it takes the actions that fit and are worth most together."""

    batched = masks = True

    def __init__(self, env: Any, **settings: Any) -> None:
        self.reader, self.settings = Reader(env), settings
        base = env.unwrapped
        playing = [base.user] if hasattr(base, "user") else range(len(base.scenario.users))
        users = [base.shared.of(0, user) for user in playing]
        table, first = base.shared.observation.table(0, playing[:1]), users[0]
        self._phases = table.fixed[0, :, 0]
        self._rates = first.rates * table.rate_scale if first.picks else None
        self._success = first.chance.repeat(first.packet_counts[0], axis=1) if first.picks else np.ones(1)
        self._whole = users[0].layout.stream.utility == "frame"
        self._gop = np.zeros((3, len(users), len(self._phases), base.shared.observation.window))
        for user, own in enumerate(users):
            stream = own.layout.stream
            values = np.array([frame.value for frame in stream.frames]) / base.reward_unit
            heirs = _heirs(stream)
            for phase, columns in enumerate(own.layout.columns):
                left = own.layout.slots_left(phase)
                frames = columns["frame"][: len(left)]
                self._gop[:, user, phase, : len(left)] = values[frames], heirs[frames], left

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return self.act(self.view(observations, masks), **self.settings)

    def view(self, observations: np.ndarray, masks: np.ndarray) -> View:
        sight = self.reader(observations, masks)
        phases = abs(sight.slot["phase"] - self._phases).argmin(axis=-1)
        values, heirs, slots_left = self._gop[:, np.arange(phases.shape[1]), phases]
        worth = values / sight.held.clip(1) if self._whole else values
        drained = 1 - sight.slot.get("charge", np.ones(1))
        seen = 0 if self._rates is None else abs(sight.slot["rate"] - self._rates).argmin(axis=-1)
        key, recent = heirs == self._gop[1].max(), sight.slot.get("recent_rate", np.full(1, 0.5)).clip(0.01)
        return View(sight, worth, heirs, key, slots_left, drained, self._success[seen], recent / (1 - recent))

    def act(self, view: View, kind: str = "myopic", **settings: float) -> np.ndarray:
        worth = KINDS[kind](view, **settings)
        return self.reader.actions(view.sight, self.reader.best(view.sight, worth))


def _heirs(stream: Stream) -> np.ndarray:
    links = stream.parent_links()

    def ancestors(frame: int, gop: int) -> set[tuple[int, int]]:
        parents = {(parent, gop + offset) for parent, offset in links[frame]}
        return parents.union(*(ancestors(*parent) for parent in parents))

    found = [ancestor for frame in range(len(links)) for ancestor, _ in ancestors(frame, 0)]
    return np.bincount(found, minlength=len(links))
