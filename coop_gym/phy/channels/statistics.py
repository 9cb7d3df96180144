"""Each user's mean rate, cooperation and energy."""

import math
from typing import NamedTuple

import numpy as np

from ...scenario import Scenario, override
from ...scenario.fading import is_process
from ..radio.process import table_episodes
from ..relaying.outcomes import Outcomes, direct_outcomes
from .channel import Channel
from .moving import MovingProcess, open_process

_CHUNK_OUTCOMES = 2**14  # stays in cache
_LEAST_SLOTS, _LEAST_EPISODES = 500, 32  # worth the calls made for each user


class RateStatistics(NamedTuple):
    """Means over all slots, but energies are over the slots that can send, and None if none can."""

    direct_rate: float
    rate: float
    cooperation: float  # probability
    relays: float  # that self-select
    outage: float  # probability
    direct_energy: float | None  # per packet, had cooperation been off
    energy: float | None  # per packet, the source's and the relays'
    direct_messages: float
    messages: float


def table_statistics(channel: Channel, user: int, at: float = 0.0) -> RateStatistics:
    """Exact for the table channel: in the long run or, where nodes move, `at` so many seconds."""
    if channel.scenario.users[user].rates is None:
        if channel.scenario.movement:
            ((codes,),) = channel.timeline.all_rows(channel.timeline.times(at), [user])
            return _means(_totals(channel.table.protocol.rule.outcomes(codes), np.ones(len(codes))))
        codes, share = channel.table.distinct(user)
        return _means(_totals(channel.table.protocol.rule.outcomes(codes), share))
    chain = channel.present_chain(user)
    return _means(_totals(direct_outcomes(chain.states * _is_present(channel, user, at)), chain.long_run()))


def _is_present(channel: Channel, user: int, at: float) -> bool:
    return not channel.scenario.movement or channel.timeline.present(user, channel.timeline.times(at))[0]


def live_statistics(
    scenario: Scenario, rng: np.random.Generator, slots: int, at: float = 0.0
) -> list[RateStatistics]:
    """Of every user over `slots` fresh draws, in constant memory. Markov and measured rates are exact."""
    # Correlation leaves each slot's law as it is, and independent slots give its means sooner.
    channel = Channel(override(scenario, {"phy.fading_correlation": 0}), live=True)
    chunk = max(_CHUNK_OUTCOMES // len(scenario.users), _LEAST_SLOTS)
    # A `Fading` may change with time, so it plays episodes as long as the table's.
    plays_on = is_process(scenario.phy.fading) and not scenario.movement
    length = table_episodes(scenario.phy.table_slots) if plays_on else 1
    chunk = max(chunk // length, _LEAST_EPISODES) * length
    sizes = (min(chunk, slots - start) for start in range(0, slots, chunk))
    totals = sum(_totals(_draw(channel, rng, size, length, at), np.ones(size)) for size in sizes)
    found = [_means(user_totals) for user_totals in np.transpose(totals)]
    for user in (user for user, own in enumerate(scenario.users) if own.rates and channel.remembers(user)):
        if (measured := channel.measured_rates(user)) is None:
            found[user] = table_statistics(channel, user, at)
        else:
            rates, counts = np.unique(measured, return_counts=True)
            found[user] = _means(_totals(direct_outcomes(rates * _is_present(channel, user, at)), counts))
    return found


def _draw(channel: Channel, rng: np.random.Generator, count: int, length: int, at: float) -> Outcomes:
    """`count` slots, from episodes of `length` slots."""
    process = open_process(channel, math.ceil(count / length))
    if isinstance(process, MovingProcess):
        process.restart(rng, at)
    return Outcomes(*(field.reshape(-1, field.shape[2])[:count] for field in process.draw(rng, length)))


def _totals(outcomes: Outcomes, weight: np.ndarray) -> np.ndarray:
    alone = direct_outcomes(outcomes.direct_rate)
    terms = (
        *(outcomes.direct_rate, outcomes.rate, outcomes.cooperated, outcomes.relays, outcomes.rate == 0),
        *(alone.energy, outcomes.energy, alone.messages, outcomes.messages),
        *(alone.rate > 0, outcomes.rate > 0),
    )
    return np.array([np.einsum("s,s...", weight, term.astype(float)) for term in terms])


def _means(totals: np.ndarray) -> RateStatistics:
    *sums, direct_sending, sending = totals.tolist()
    total = RateStatistics(*sums)
    slots = sending + total.outage
    return RateStatistics(*(each / slots for each in sums))._replace(
        direct_energy=total.direct_energy / direct_sending if direct_sending else None,
        energy=total.energy / sending if sending else None,
    )
