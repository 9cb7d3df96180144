"""The table channel where nodes move: for each slot's places, a few hundred seeded runs of the protocol.

An environment samples those rows and a solver averages over them, so the optimum stays exact. A row is a
function of its slot and number. A large table's rows are kept once they have been replayed often enough.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...progress import reported
from ...scenario import Scenario
from ..radio.routes import SLACK, is_present
from ..relaying.outcomes import LinkOutcomes
from ..relaying.protocol import Protocol
from .table import OutcomeTable, shared_table

SLOTS_PER_TABLE = 200  # share `phy.table_slots` rows among them
_INSTANT = 1e-3  # seconds over which a speed is measured
_BLOCK = 32  # slots that are built at once
_SMALL_TABLE = 5_000_000  # rows, which take about a second, and are all built at first use
_USUAL_NODES = 64  # With more nodes a row takes longer, so fewer rows make a small table.
_EPISODE = 256  # slots past the last start that are built with those
_KEPT_SLOTS, _KEPT_BYTES = 2**17, 2**29

# What a user knows of its own movement. The last three are x / (|x| + its scale), or 0 if absent.
SENSED = ("absent", "distance", "radial_speed", "recent_rate")
METRES, METRES_PER_SECOND, BITS_PER_SYMBOL = 100.0, 10.0, 4.0


class Times(NamedTuple):
    """Moments at `offset + slots * slot_seconds`. Only those with no offset are kept."""

    slots: np.ndarray  # int64
    offset: Any = None  # seconds: one number, or one for each slot


class Timeline:
    """`comes` and `goes` are each user's first and last seconds. It is absent between each pair of `gaps`."""

    def __init__(self, scenario: Scenario, protocol: Protocol) -> None:
        self.protocol, self.slot_seconds = protocol, scenario.phy.slot_seconds
        self.rows = -(-scenario.phy.table_slots // SLOTS_PER_TABLE)
        assert protocol.topology.routes
        tracks = protocol.topology.routes.tracks
        self.tracks = [tracks[node] if node >= 0 else None for node in protocol.topology.user_node]
        spans = [
            (track.comes, track.goes) if track else user.active or (-math.inf, math.inf)
            for track, user in zip(self.tracks, scenario.users, strict=True)
        ]
        self.comes, self.goes = np.array(spans).T
        self.gaps = [track.gaps if track else np.empty((0, 2)) for track in self.tracks]
        changes = [*(track.settles for track in tracks), *self.goes[np.isfinite(self.goes)]]
        self._settles = max(changes, default=0.0)
        row_bytes = len(spans) * self.rows * protocol.code_type.itemsize
        self._kept = min(_KEPT_SLOTS, _KEPT_BYTES // row_bytes) // _BLOCK * _BLOCK
        self._codes: dict[int, np.ndarray] = {}
        self._built = np.zeros((len(spans), self._kept // _BLOCK), bool)
        self._replayed, self._row_cost = 0, max(len(tracks) / _USUAL_NODES, 1)
        self._sensed: dict[int, np.ndarray] = {}

    def times(self, seconds: Any) -> Times:
        seconds = np.atleast_1d(seconds)
        slots = np.floor((seconds + SLACK / 2) / self.slot_seconds).astype(np.int64)
        offset = np.round((seconds - slots * self.slot_seconds) / SLACK) * SLACK
        return Times(slots, offset if offset.any() else None)

    def seconds(self, times: Times) -> np.ndarray:
        return times.slots * self.slot_seconds + (0.0 if times.offset is None else times.offset)

    def present(self, user: int, times: Times) -> np.ndarray:
        seconds, track = self.seconds(times), self.tracks[user]
        present = is_present(self.comes[user], self.goes[user], seconds)
        return present & ~track.in_gap(seconds) if track and len(track.gaps) else present

    def awaited(self, user: int, times: Times) -> np.ndarray:
        """Whether the user is absent, and will come or come back. Its stream then starts afresh."""
        return ~self.present(user, times) & (self.seconds(times) < self.goes[user])

    def wait(self, user: int, seconds: Any) -> Any:
        """The slots from these times until the user first comes."""
        return self._slots_until(self.comes[user], seconds)

    def cohorts(self, user: int, seconds: np.ndarray) -> np.ndarray:
        """A number for each start. Episodes with one number see the user come, and come back, together."""
        arrivals = np.r_[self.comes[user], self.gaps[user][:, 1]]
        waits = self._slots_until(arrivals, seconds[:, None])
        return np.unique(waits, axis=0, return_inverse=True)[1].ravel()

    def _slots_until(self, later: Any, seconds: Any) -> Any:
        return np.maximum(np.ceil((later - SLACK - seconds) / self.slot_seconds), 0)

    def starts(self, users: Sequence[int]) -> range:
        """The slots at which an episode may start: from when one of these users comes, until they have all
        gone or nothing is left to change."""
        comes, goes = max(self.comes[users].min(), 0), min(self.goes[users].max(), self._settles)
        first, end = (math.ceil((each - SLACK / 2) / self.slot_seconds) for each in (comes, goes))
        return range(first, max(end, first + 1))

    def draw_starts(self, rng: np.random.Generator, users: Sequence[int], count: int) -> np.ndarray:
        """In seconds. No start falls in a gap, unless another of these users is there."""
        starts = self.starts(users)
        if not any(len(self.gaps[user]) for user in users):
            return rng.integers(starts.start, starts.stop, count) * self.slot_seconds
        first, lengths = self._stays(users, starts)
        drawn, ends = rng.integers(lengths.sum(), size=count), np.cumsum(lengths)
        stay = ends.searchsorted(drawn, "right")
        return (first[stay] + drawn - (ends - lengths)[stay]) * self.slot_seconds

    def _stays(self, users: Sequence[int], within: range) -> tuple[np.ndarray, np.ndarray]:
        """The first slot and the length of each stretch in which any of these users is there."""
        edges = np.concatenate([np.r_[self.comes[u], self.gaps[u].ravel(), self.goes[u]] for u in users])
        slots = np.ceil((edges - SLACK / 2) / self.slot_seconds).clip(within.start, within.stop)
        first, end = slots.astype(np.int64).reshape(-1, 2)[np.argsort(slots[::2])].T
        first[1:] = np.maximum(first[1:], np.maximum.accumulate(end)[:-1])  # Overlaps count once.
        lengths = np.maximum(end - first, 0)
        lengths[0] += not lengths.any()
        return first, lengths

    def look_up(self, times: Times, rows: np.ndarray, users: Sequence[int]) -> np.ndarray:
        """Codes (users, times), from one row at each of the times."""
        self._replayed += len(rows)
        slots = self._worth_building * len(users)
        if (small := slots * self.rows * self._row_cost <= _SMALL_TABLE) and not all(
            user in self._codes for user in users
        ):
            starts = self.starts(users)
            self._keeps(Times(np.arange(starts.start, starts.stop + _EPISODE)), users, build=True)
        if not self._keeps(times, users, build=small or self._replayed > slots):
            return self.replay(times, rows, users)
        places = times.slots * self.rows + rows
        return np.array([self._codes[user].take(places) for user in users])

    def replay(
        self, times: Times, rows: np.ndarray, users: Sequence[int], active: np.ndarray | None = None
    ) -> np.ndarray:
        """The same codes as `look_up`, from running the protocol."""
        batches = self.protocol.table_slots(times.slots * self.rows + rows)
        return self.protocol.run(batches, len(rows), users, active, self.seconds(times))

    def links(self, codes: np.ndarray) -> LinkOutcomes:
        """`Rule.links`, from a list of all codes where they are few."""
        if self.protocol.code_type.itemsize > 2:
            return self.protocol.rule.links(codes)
        places = codes.astype(np.intp, order="C")
        return LinkOutcomes(*(field.take(places) for field in self._links))

    @cached_property
    def _links(self) -> LinkOutcomes:
        return self.protocol.rule.links(np.arange(np.iinfo(self.protocol.code_type).max + 1))

    def codes(self, user: int, times: Times) -> np.ndarray:
        """Of every row: (times, rows). Here and in `all_rows`, the times share one offset."""
        if self._keeps(times, [user], build=True):
            return self._codes[user][times.slots]
        return self.all_rows(times, [user])[0]

    def sensed(self, times: Times, user: int) -> np.ndarray:
        """float32 (times, SENSED), in which the recent rate is left at 0."""
        end = int(times.slots.max(initial=0)) + 1
        if times.offset is not None or end > _KEPT_SLOTS:
            return self._sense(times, user)
        if len(self._sensed.get(user, ())) < end:
            self._sensed[user] = self._sense(Times(np.arange(2 * end)), user)
        return self._sensed[user].take(times.slots, axis=0)

    def _sense(self, times: Times, user: int) -> np.ndarray:
        sensed, seconds = np.zeros((len(times.slots), len(SENSED)), np.float32), self.seconds(times)
        if track := self.tracks[user]:
            metres = abs(track.at(seconds))
            speed = (abs(track.at(seconds + _INSTANT)) - metres) / _INSTANT
            sensed[:, 1], sensed[:, 2] = metres / (metres + METRES), speed / (abs(speed) + METRES_PER_SECOND)
        sensed[~self.present(user, times)] = 1, 0, 0, 0
        return sensed

    @cached_property
    def _worth_building(self) -> int:
        return len(self.starts(range(len(self.tracks))))

    def all_rows(self, times: Times, users: Sequence[int]) -> np.ndarray:
        """Codes (users, times, rows), from running the protocol."""
        each, rows = times.slots.repeat(self.rows), np.tile(np.arange(self.rows), len(times.slots))
        return self.replay(times._replace(slots=each), rows, users).reshape(len(users), -1, self.rows)

    def _keeps(self, times: Times, users: Sequence[int], build: bool) -> bool:
        """Whether all rows of these times are at hand, after building them if that is allowed."""
        if times.offset is not None or not len(times.slots) or times.slots.max() >= self._kept:
            return False
        if self._built[users, times.slots.min() // _BLOCK : times.slots.max() // _BLOCK + 1].all():
            return True
        blocks = np.unique(times.slots // _BLOCK)
        missing = blocks[~self._built[users][:, blocks].all(axis=0)]
        if len(missing) and not build:
            return False
        for block in reported(missing, "working out the links along the routes"):
            slots = block * _BLOCK + np.arange(_BLOCK)
            for user, codes in zip(users, self.all_rows(Times(slots), users), strict=True):
                if user not in self._codes:  # Pages that are never written take no memory.
                    self._codes[user] = np.zeros((self._kept, self.rows), codes.dtype)
                self._codes[user][slots], self._built[user, block] = codes, True
        return True


_SHARED: WeakKeyDictionary[OutcomeTable, dict[float, Timeline]] = WeakKeyDictionary()


def shared_timeline(scenario: Scenario) -> Timeline:
    """Scenarios that share a table and a slot's length share this too."""
    table = shared_table(scenario)
    made = _SHARED.setdefault(table, {})
    if scenario.phy.slot_seconds not in made:
        made[scenario.phy.slot_seconds] = Timeline(scenario, table.protocol)
    return made[scenario.phy.slot_seconds]
