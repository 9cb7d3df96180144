"""A measured link as rates in slots, and the Markov chain that is fitted to them."""

import math
import os
import warnings
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...scenario import Phy, Rates, Scenario
from ...scenario.rates import MAX_BITS_PER_SYMBOL
from ...scenario.store import is_released_link
from ..traces.link import read_link
from ..traces.released import read_released_link
from .chain import Chain, fitted_transition

DEFAULT_LEVELS = 12
MAX_SLOTS = 20_000_000
_LEAST_SLOTS = 200  # so that rounding to whole slots leaves the mean alone
_CLUSTERING_ROUNDS = 100


class MeasuredLink(NamedTuple):
    description: str  # how the file was read
    seconds: float
    bits_per_second: float  # the file's mean by time
    rates: np.ndarray  # (slots,) bits per symbol, from where a replay starts; read-only
    chain: Chain


def measure_link(rates: Rates, phy: Phy) -> MeasuredLink:
    try:
        status = os.stat(str(rates.trace))
    except OSError as error:
        raise InputError(f"cannot read {rates.trace}: {error.strerror}") from None
    # Users who differ only in their offsets share one reading of the file.
    whole, version = rates.model_copy(update={"offset": None}), (status.st_mtime_ns, status.st_size)
    key = whole, phy.slot_seconds, phy.symbol_rate, version
    link = _measure(*key)
    start = round((rates.offset or 0) / phy.slot_seconds) % len(link.rates)
    return link._replace(rates=_two_laps(*key)[start : start + len(link.rates)]) if start else link


def check_released_links(scenarios: Iterable[Scenario]) -> None:
    """Read each link that 0.2.0 stored, for the warning on figures that are used without playing it."""
    links = {
        rates.model_copy(update={"trace": os.path.basename(str(rates.trace))}): (rates, scenario.phy)
        for scenario in scenarios
        for user in scenario.users
        if (rates := user.rates) and is_released_link(rates.trace)
    }
    for rates, phy in links.values():
        try:
            measure_link(rates, phy)
        except InputError as error:  # The stored figures can be shown all the same.
            warnings.warn(str(error), stacklevel=1)


@lru_cache(maxsize=32)
def _two_laps(*key: Any) -> np.ndarray:
    """The rates twice over, so that a lap from any offset is a view and not a copy."""
    rates = np.tile(_measure(*key).rates, 2)
    rates.flags.writeable = False
    return rates


@lru_cache(maxsize=32)
def _measure(settings: Rates, slot_seconds: float, symbol_rate: float, version: object) -> MeasuredLink:
    """`version` makes an edited file be read again."""
    read = read_released_link if is_released_link(settings.trace) else read_link
    trace = read(Path(str(settings.trace)), settings)
    slots = trace.seconds / slot_seconds
    if slots > MAX_SLOTS:
        raise InputError(
            f"{settings.trace} lasts {trace.seconds:.6g} s, which is {slots:.3g} slots, and the limit is "
            f"{MAX_SLOTS:,}; check its times, or use a part of it"
        )
    if not math.isclose(slots, round(slots)):
        slots *= math.ceil(_LEAST_SLOTS / slots)  # A trace loops.
    edges = np.arange(round(slots) + 1) * slot_seconds
    rates: np.ndarray = np.diff(trace.bits_until(edges)) / slot_seconds / symbol_rate
    if not 0 < rates.max() <= MAX_BITS_PER_SYMBOL:
        raise InputError(
            f"{settings.trace}: the highest rate is {rates.max():.3g} bits per symbol, and must be above 0 "
            f"and at most {MAX_BITS_PER_SYMBOL:g}; check rates.column, rates.unit and phy.symbol_rate"
        )
    # Differences of running totals are a little off, and 3.9999999999 would carry a packet less than 4.
    noise = 1e-14 * rates.sum()
    rates = np.round(np.maximum(rates, 0), -math.ceil(math.log10(max(noise, 1e-12 * rates.max()))))
    chain = fit_chain(rates, settings.levels or DEFAULT_LEVELS)
    rates.flags.writeable = False
    return MeasuredLink(trace.description, trace.seconds, trace.bits / trace.seconds, rates, chain)


def fit_chain(rates: np.ndarray, levels: int) -> Chain:
    """At most `levels` states, each the mean of a range of rates, so the chain has the sequence's mean."""
    values, index, counts = np.unique(rates, return_inverse=True, return_counts=True)
    group = np.arange(len(values)) if len(values) <= levels else _cluster(values, counts, levels)
    weights, state = np.bincount(group, counts), group[index]
    means = values if len(values) <= levels else np.bincount(group, values * counts) / weights
    return Chain(means, weights / len(rates), fitted_transition(state, len(means)))


def _cluster(values: np.ndarray, counts: np.ndarray, levels: int) -> np.ndarray:
    """Each ascending value's group, by Lloyd's algorithm. An outage keeps a state of its own.

    It works on square roots, which gives finer states at the low rates, where packets are at stake.
    """
    if values[0] == 0 and levels > 1:
        return np.r_[0, 1 + _cluster(values[1:], counts[1:], levels - 1)]
    roots = np.sqrt(values)
    mass, moment = np.r_[0, np.cumsum(counts)], np.r_[0, np.cumsum(counts * roots)]
    edges = np.linspace(0, len(values), levels + 1).astype(int)
    for _ in range(_CLUSTERING_ROUNDS):
        centres = np.diff(moment[edges]) / np.diff(mass[edges])
        edges = np.unique(np.r_[0, np.searchsorted(roots, (centres[1:] + centres[:-1]) / 2), len(values)])
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))
