"""Playing a user's `Fading`: the links as it sees them, its episodes, and the table's rows."""

import math
from collections.abc import Hashable
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from ..._kernels.sampling import new_streams
from ...errors import InputError, TooLargeError
from ...scenario import Phy
from ...scenario.fading import Fading, fading_class, new_fading
from .fading import LIVE_GAINS, Batches, check_live_size, checked_gains, row_keys
from .slots import StoredSlots
from .topology import Topology

MAX_TABLE_GAINS = 2**32  # which take about a minute to draw
_PROBE_GAINS, _PROBE_SLOTS = 2**13, 16


class NamedLinks:
    """The columns of a `Fading`'s gains, in the order in which `Links` numbers them.

    A user with its own rates gets a spare column after those, so that any index in `direct` is safe to use.
    """

    def __init__(self, topology: Topology, slot_seconds: float) -> None:
        self.slot_seconds, self._relays, self._nodes = slot_seconds, topology.relay_count, topology.user_node
        self._points = None if topology.routes else np.vstack([topology.positions, [0.0, 0.0]])
        self._ap = ap = len(topology.positions)
        self._used, spare = math.comb(ap + 1, 2) - math.comb(self._relays, 2), self._nodes < 0
        self._count = self._used + int(spare.sum())
        self.direct = _fixed(self._used + np.where(spare, np.cumsum(spare) - 1, self._nodes - ap))

    def __len__(self) -> int:
        return self._count

    @cached_property
    def ends(self) -> np.ndarray:
        placed, spare = (
            [f"user {u}" for u in np.flatnonzero(own)] for own in (self._nodes >= 0, self._nodes < 0)
        )
        names = np.array([*(f"relay {i}" for i in range(self._relays)), *placed, "AP"])
        return _fixed(np.vstack([names[self._pairs()], *([name, "AP"] for name in spare)]))

    @cached_property
    def metres(self) -> np.ndarray:
        if self._points is None:
            raise InputError("phy.fading: links.metres is for a cell that stands, and here nodes move")
        offsets = np.diff(self._points[self._pairs()], axis=1)[:, 0]
        return _fixed(np.r_[np.hypot(*offsets.T), np.full(self._count - self._used, np.nan)])

    def _pairs(self) -> np.ndarray:
        later, earlier = np.tril_indices(self._ap + 1, -1)
        return np.column_stack([earlier, later])[later >= self._relays]

    def checked(self, gains: np.ndarray, who: str) -> np.ndarray:
        """The columns that packets cross. A spare one may hold anything."""
        return checked_gains(gains[:, : self._used], who)


def _fixed(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class RunningFading:
    """Copies of an episode of a `Fading`. It is used as `DriftingFading` is."""

    def __init__(self, fading: Any, links: NamedLinks, copies: int) -> None:
        check_live_size("phy.fading", copies, len(links))
        self._fading, self._links, self._shape = fading, links, (copies, len(links))
        self.state: Fading | None = None  # None starts new episodes

    def slots(self, rng: np.random.Generator, count: int) -> Batches:
        """The next `count` slots of every copy, ordered by slot and then by copy."""
        copies, links = self._shape
        size = max(1, LIVE_GAINS // max(copies * links, 1))
        for start in range(0, count, size):
            gains = self.gains(rng, min(size, count - start))
            yield (
                slice(start * copies, (start + size) * copies),
                StoredSlots(new_streams(rng, len(gains)), gains),
            )

    def gains(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count * copies, links), in the same order."""
        if self.state is None:
            # With a generator of its own, what it draws does not depend on how many slots are asked for.
            self.state = new_fading(self._fading)
            self.state.reset(np.random.default_rng(rng.integers(2**63)), self._shape[0], self._links)
        who, steps = f"phy.fading: {type(self.state).__name__}.step", []
        for _ in range(count):
            steps.append(np.array(self.state.step()))  # a copy, since it may use its array again
            if steps[-1].shape != self._shape:
                raise InputError(
                    f"{who} must return (copies, links), here {self._shape}, not {steps[-1].shape}"
                )
        return self._links.checked(np.concatenate(steps), who)


def table_episodes(rows: int) -> int:
    """How many episodes fill a table of consecutive slots. Row r is slot r // that, of episode r % that.

    They are about as many as they are long, so a longer table serves both slow and frozen fading better.
    """
    return math.isqrt(rows)


def process_rows(fading: Any, links: NamedLinks, seed: int, length: int, rows: np.ndarray) -> Batches:
    """The given rows of a table of consecutive slots, which repeats after `length`. It is played anew."""
    copies, order = table_episodes(length), np.argsort(rows % length, kind="stable")
    running, rng, wanted = (
        RunningFading(fading, links, copies),
        np.random.default_rng(seed),
        rows[order] % length,
    )
    size, slots = max(1, LIVE_GAINS // max(copies * len(links), 1)), int(wanted.max(initial=-1)) // copies + 1
    for start in range(0, slots, size):
        gains = running.gains(rng, min(size, slots - start))
        within = slice(*wanted.searchsorted([start * copies, (start + size) * copies]))
        if len(places := order[within]):
            yield places, StoredSlots(row_keys(seed, rows[places]), gains[wanted[within] - start * copies])


def check_table_size(phy: Phy, links: NamedLinks) -> None:
    if phy.table_slots * len(links) > MAX_TABLE_GAINS:
        raise TooLargeError(
            f"phy.fading: a table of {phy.table_slots:,} slots of {len(links):,} links passes the limit of "
            f"{MAX_TABLE_GAINS:,} gains; lower phy.table_slots to {MAX_TABLE_GAINS // len(links):,}"
        )


def process_fingerprint(fading: Any, links: NamedLinks) -> Hashable:
    """Tells processes apart, even one class whose parameters have been changed since."""
    kind, copies = fading_class(fading), min(max(_PROBE_GAINS // max(len(links), 1), 2), 32)
    first, second = (
        RunningFading(fading, links, copies).gains(np.random.default_rng(0), _PROBE_SLOTS).tobytes()
        for _ in range(2)
    )
    if first != second:
        raise InputError(
            f"phy.fading: {kind.__name__} must draw only from the generator that reset gets, and keep its "
            "state in the instance, so that seeds repeat"
        )
    # A parameter of rare events may not show in so few slots.
    numbers = [value for base in kind.__mro__ for value in vars(base).values() if isinstance(value, Number)]
    return fading, kind, hash(first), *numbers
