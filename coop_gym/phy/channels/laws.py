"""The law of each user's link: its chain of rates, and of the outcomes behind them."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...scenario import Scenario
from ...scenario.fading import is_process
from ...scenario.network import MAX_RATE_CHOICES
from ...scenario.support import refuse_movement
from ..radio.logged import snr_log
from ..radio.topology import Topology
from ..relaying.outcomes import direct_outcomes, packet_energy
from .chain import Chain, Walk
from .joint import Factor, check_vectors, product, table_factor
from .own_rates import OwnRates, own_rates
from .table import OutcomeTable, shared_table
from .timeline import Timeline, shared_timeline

MAX_CHAIN_OUTCOMES = 512
FEW_RATES = 16  # A late sender picks among all of its positive rates, if it has no more.


class ChannelLaws:
    """A scenario's table channel or, if `live`, its fresh fading. With `replay`, measured links play as is.

    The chains always describe the table channel, so they are exact for draws that are neither live nor
    replayed. There a user with memory, or with its own `rates`, is independent of all others.
    A channel holds no random state, and copies and pickles of it leave the table behind.
    """

    def __init__(self, scenario: Scenario, live: bool = False, replay: bool = False) -> None:
        self.scenario, self.live, self.replay = scenario, live, replay
        self._own: dict[int, OwnRates] = {}
        self._walks: dict[tuple[int, ...], Walk] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.scenario, self.live, self.replay)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def table(self) -> OutcomeTable:
        return shared_table(self.scenario)

    @cached_property
    def timeline(self) -> Timeline:
        """In place of the table and the chains, where nodes move."""
        return shared_timeline(self.scenario)

    @property
    def topology(self) -> Topology:
        return self.table.protocol.topology

    @cached_property
    def has_memory(self) -> bool:
        return any(map(self.remembers, range(len(self.scenario.users))))

    def remembers(self, user: int) -> bool:
        """Whether this user's rate depends on its rate in the slot before."""
        own, phy = self.scenario.users[check_user(self.scenario, user)], self.scenario.phy
        if own.rates is not None:
            return own.rates.transition is not None or own.rates.trace is not None
        return bool(phy.fading_correlation or is_process(phy.fading) or own.snr or self._moves_live)

    @cached_property
    def _moves_live(self) -> bool:
        """Where nodes move, one user's log takes every user off the table."""
        return bool(self.scenario.movement) and self.scenario.fading_has_memory

    def recorded_seconds(self, user: int) -> float:
        """The length of the user's trace or SNR log. It is 0 without one."""
        if (measured := self.measured_rates(user)) is not None:
            return len(measured) * self.scenario.phy.slot_seconds
        snr = self.scenario.users[user].snr
        return float(snr_log(snr).times[-1]) if snr else 0.0

    def replays(self, user: int) -> bool:
        """Whether the user's trace or SNR log is played as it is, from a stated time."""
        return self.replay and self.recorded_seconds(user) > 0

    def follows_chain(self, user: int) -> bool:
        """Whether `rate_chain` is exact for this user's draws."""
        return not (self.replays(user) or (self.live and self.scenario.users[user].rates is None))

    def rate_chain(self, user: int) -> Chain:
        """Over the user's distinct rates, in rising order."""
        refuse_movement(self.scenario, "a solver, bound or expert for a standing cell")
        return self.present_chain(user)

    def present_chain(self, user: int) -> Chain:
        """`rate_chain`, which a user with its own rates also follows in a moving cell while it is present."""
        own = self._own_rates(user)
        chain = own.chain if own else self.table.rate_chain(user)
        return Chain(*(None if part is None else part.copy() for part in chain))  # type: ignore[arg-type]

    def outcome_chain(self, user: int) -> Chain:
        """Over the user's distinct `Outcomes`. Their rates follow `rate_chain` exactly."""
        rates, share, transition = self.rate_chain(user)
        if self._own_rates(user):
            return Chain(direct_outcomes(rates), share, transition)
        codes, start = self._outcome_codes(user)
        outcomes = self.table.protocol.rule.outcomes(codes)
        if transition is None:
            return Chain(outcomes, start)
        index = np.searchsorted(rates, outcomes.rate)
        return Chain(outcomes, start, transition[np.ix_(index, index)] * (start / share[index]))

    def mean_energy(self, user: int) -> np.ndarray:
        """Of a packet at each of `rate_chain`'s rates. A sender does not see how many relays answered."""
        rates = self.rate_chain(user).states
        if self._own_rates(user):
            return packet_energy(rates)
        codes, share = self._outcome_codes(user)
        links = self.table.protocol.rule.links(codes)
        index = np.searchsorted(rates, links.rate)
        return np.bincount(index, share * links.energy) / np.bincount(index, share)

    def rate_choices(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The rates that a late sender may pick, ascending, and the energy of a packet at each.

        That is its own 1 / rate, times what relays add on average at the link's lowest rate that carries it.
        """
        rates, given = self.rate_chain(user).states, self.scenario.users[user].rate_choices
        choices = np.array(sorted(given), float) if given else rates[rates > 0]
        if not given and len(choices) > FEW_RATES:
            phy, highest = self.scenario.phy, min(int(rates[-1]), MAX_RATE_CHOICES + 1)
            choices = np.array(phy.link_rates[1:] if phy.mcs else range(1, highest + 1), float)
        if not 0 < len(choices) <= MAX_RATE_CHOICES:
            raise InputError(f"users[{user}].rate_choices: must list the rates to pick from, for this link")
        nearest = np.searchsorted(rates, choices - 1e-9).clip(max=len(rates) - 1)
        return choices, np.maximum(self.mean_energy(user) * rates, 1)[nearest] / choices

    def example_relays(self, user: int, outcome_index: int) -> np.ndarray:
        """The nodes that relay in one table row with that outcome of `outcome_chain`."""
        if self._own_rates(user):
            return np.empty(0, np.int64)
        row = np.argmax(self.table.column(user) == self._outcome_codes(user)[0][outcome_index])
        active = np.zeros((1, 1, len(self.topology.positions)), bool)
        self.table.with_relays(np.array([row]), [user], active)
        return np.flatnonzero(active)

    def joint_factors(self) -> list[Factor]:
        """Groups of users that are independent of each other, each with the chain of its rate vectors."""
        refuse_movement(self.scenario, "the joint law of the rates")
        users = range(len(self.scenario.users))
        sharing = [user for user in users if not (self._own_rates(user) or self.remembers(user))]
        apart = [(user, self.rate_chain(user)) for user in sorted({*users} - {*sharing})]
        factors = [Factor([user], chain._replace(states=chain.states[:, None])) for user, chain in apart]
        if not sharing:
            return factors
        others = check_vectors(math.prod(len(chain.start) for _, chain in apart), len(users))
        return [table_factor(self.table, sharing, others, len(users)), *factors]

    def joint_chain(self) -> Chain:
        """Over the distinct rate vectors (n, users): the product of `joint_factors`."""
        return product(self.joint_factors())

    def measured_rates(self, user: int) -> np.ndarray | None:
        """The rate in each slot of the user's trace, as a replay plays it and then loops. Read-only."""
        own = self._own_rates(user)
        return own.measured if own else None

    def highest_rate(self, user: int) -> float:
        """No draw exceeds it, be it live or replayed."""
        own = self._own_rates(user)
        return own.highest if own else float(self.scenario.phy.link_rates[-1])

    def walk(self, users: tuple[int, ...]) -> Walk:
        """Of these users' chains. It is kept here, so that a process holds nothing but its state."""
        if users not in self._walks:
            self._walks[users] = Walk([self.rate_chain(user) for user in users])
        return self._walks[users]

    def _own_rates(self, user: int) -> OwnRates | None:
        rates = self.scenario.users[check_user(self.scenario, user)].rates
        if rates is not None and user not in self._own:
            self._own[user] = own_rates(rates, self.scenario.phy)
        return self._own.get(user)

    def _outcome_codes(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        codes, share = self.table.distinct(user)
        if self.remembers(user):  # A transition matrix grows as the square of the outcomes.
            return self.table.protocol.rule.merge_relay_counts(codes, share, MAX_CHAIN_OUTCOMES)
        return codes, share


def check_user(scenario: Scenario, user: object) -> int:
    if (
        isinstance(user, bool)
        or not isinstance(user, int | np.integer)
        or not 0 <= user < len(scenario.users)
    ):
        raise InputError(f"user must be a whole number from 0 to {len(scenario.users) - 1}, not {user!r}")
    return int(user)
