"""Where a scenario's slots come from: its one kind of fading, with any SNR logs laid over it."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ...scenario import Scenario
from ...scenario.fading import is_process
from .fading import Batches, DriftingFading, fingerprint, fresh_slots, next_slots, table_slots, warn_of_memory
from .links import Links
from .logged import LoggedLinks, log_version
from .process import NamedLinks, RunningFading, process_fingerprint, process_rows
from .topology import Topology, place_nodes


class SlotSource:
    """It holds no random state."""

    def __init__(self, scenario: Scenario, topology: Topology, links: Links) -> None:
        self.phy, self.links = scenario.phy, links
        self.named, self.is_process = NamedLinks(topology, self.phy.slot_seconds), is_process(self.phy.fading)
        logged = any(user.snr for user in scenario.users)
        self.logs = LoggedLinks(scenario, self.named.direct, links.count) if logged else None
        if self.phy.fading is not None and not self.is_process:
            warn_of_memory(self.phy.fading, links.count)

    def fresh(self, rng: np.random.Generator, count: int) -> Batches:
        """Slots with the law of one slot, in no order. Only those of a `Fading` depend on each other."""
        if self.is_process:
            batches = process_rows(
                self.phy.fading, self.named, int(rng.integers(2**63)), count, np.arange(count)
            )
        else:
            batches = fresh_slots(self.phy.fading, self.links, rng, count)
        return self._logged(batches, lambda logs: logs.anywhere(rng, count))

    def table(self, rows: np.ndarray) -> Batches:
        phy = self.phy
        if self.is_process:
            batches = process_rows(phy.fading, self.named, phy.table_seed, phy.table_slots, rows)
        else:
            batches = table_slots(phy.fading, self.links, phy.table_seed, rows)
        return self._logged(batches, lambda logs: logs.of_rows(rows))

    def following(self, rows: np.ndarray) -> Batches:
        """For each of these rows of the table, a slot that follows it under correlated fading."""
        batches = next_slots(self.phy.fading_correlation, self.links, self.phy.table_seed, rows)
        return self._logged(batches, lambda logs: logs.of_rows(rows) + 1)

    def _logged(self, batches: Batches, where: Callable[[LoggedLinks], np.ndarray]) -> Batches:
        if (logs := self.logs) is None:
            return batches
        places = where(logs)
        return ((among, logs.patch(slots, places[among])) for among, slots in batches)


class RunningSlots:
    """The slots of some episodes in order of time, where fading or a log has memory.

    Correlated fading moves only the `crossed` links.
    """

    def __init__(self, source: SlotSource, crossed: Callable[[], np.ndarray], copies: int) -> None:
        phy, self._source, self._copies = source.phy, source, copies
        self._fading: DriftingFading | RunningFading | None = None
        if source.is_process:
            self._fading = RunningFading(phy.fading, source.named, copies)
        elif phy.fading_correlation:
            self._fading = DriftingFading(phy.fading_correlation, crossed(), copies)
        self._places: np.ndarray | None = None

    def restart(self, places: np.ndarray | None = None) -> None:
        """Begin new episodes at these `places` (copies, logs) in the logs, or else anywhere in them."""
        self._places = places
        if self._fading:
            self._fading.state = None

    def slots(self, rng: np.random.Generator, count: int) -> Batches:
        """The next `count` slots of every copy, ordered by slot and then by copy."""
        source, copies = self._source, self._copies
        if self._fading:
            batches = self._fading.slots(rng, count)
        else:
            batches = fresh_slots(source.phy.fading, source.links, rng, count * copies)
        if source.logs is None:
            yield from batches
            return
        first: Any = source.logs.anywhere(rng, copies) if self._places is None else self._places
        drawn = 0
        for among, slots in batches:
            slot, copy = np.divmod(drawn + np.arange(len(slots)), copies)
            drawn += len(slots)
            self._places = first + drawn // copies  # A caller may take only the first batch.
            yield among, source.logs.patch(slots, first[copy] + slot[:, None])


def source_key(scenario: Scenario) -> Hashable:
    """Equal for scenarios whose own fading and logs give the same slots."""
    phy, logs = scenario.phy, tuple(user.snr and log_version(user.snr) for user in scenario.users)
    timed = phy.slot_seconds if is_process(phy.fading) or any(logs) else None
    if phy.fading is None:
        return logs, timed
    topology = place_nodes(scenario)
    if is_process(phy.fading):
        return logs, timed, process_fingerprint(phy.fading, NamedLinks(topology, phy.slot_seconds))
    return logs, timed, fingerprint(phy.fading, Links(topology, scenario).count)
