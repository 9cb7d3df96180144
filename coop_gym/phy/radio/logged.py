"""Direct links whose SNR comes from a log."""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...scenario import Scenario, Snr
from ..traces.snr import SnrLog, read_snr
from .process import table_episodes
from .slots import PatchedSlots, Slots


def log_version(settings: Snr) -> tuple[Snr, tuple[int, int]]:
    """Equal for settings that read alike, until the file is edited."""
    try:
        status = os.stat(settings.trace)
    except OSError as error:
        raise InputError(f"cannot read {settings.trace}: {error.strerror}") from None
    return settings.model_copy(update={"offset": None}), (status.st_mtime_ns, status.st_size)


def snr_log(settings: Snr) -> SnrLog:
    return _read(*log_version(settings))


@lru_cache(maxsize=32)
def _read(settings: Snr, version: object) -> SnrLog:
    return read_snr(Path(settings.trace), settings)


class LoggedLinks:
    """All of a scenario's logs. A place in them is an array (slots, logs), in slots from each log's start.

    `Links` gives these links a mean SNR of 1, so their gain is the log's SNR itself.
    """

    def __init__(self, scenario: Scenario, direct: np.ndarray, links: int) -> None:
        logged = {user: own.snr for user, own in enumerate(scenario.users) if own.snr}
        self._phy, self._logs = scenario.phy, list(map(snr_log, logged.values()))
        self._lengths = np.array(
            [math.ceil(log.times[-1] / self._phy.slot_seconds - 1e-6) or 1 for log in self._logs]
        )
        self._column = np.full(links, -1)
        self._column[direct[list(logged)]] = np.arange(len(logged))
        # The table's episodes start evenly spread over each log, so that its rows have the log's law.
        episodes, rng = table_episodes(self._phy.table_slots), np.random.default_rng(self._phy.table_seed)
        self._starts = rng.permuted(np.arange(episodes)[:, None] * self._lengths // episodes, axis=0)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def anywhere(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.integers(self._lengths, size=(count, len(self._logs)))

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """Where these rows of the table lie."""
        slot, episode = np.divmod(rows % self._phy.table_slots, len(self._starts))
        return self._starts[episode] + slot[:, None]

    def patch(self, slots: Slots, places: Any) -> Slots:
        """The slots, in which each logged link has the row that holds in the middle of the slot."""
        seconds, db = (places + 0.5) * self._phy.slot_seconds, np.empty(places.shape)
        for i, log in enumerate(self._logs):
            db[:, i] = log.db[log.times.searchsorted(seconds[:, i] % log.times[-1], "right") - 1]
        return PatchedSlots(slots, 10 ** (db / 10), self._column)
