"""One step of the network: users request, the AP grants, and each user plays its slot within its grant.

The multi-user environments, the evaluator and the learners of real grants all step a `Network`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, kernel
from ..coordinator.allocation import Allocator, Proportional, scale_down
from ..errors import InputError
from ..policies.base import Situations
from ..traffic.airtime import packet_airtime
from ..traffic.batch import highest_limits
from ..traffic.dynamics import new_cursors, restart
from ..traffic.params import UserParams
from ..traffic.schedule import buffered
from ..traffic.sending import state_size
from .links import Link
from .network_state import NetworkParams, NetworkState, user_of
from .slot import Sender, plan_slot, play_slot

CUT, REPLAN = SHORT_GRANTS = "cut", "replan"
# (user, the situations in which its grant is short) -> its new schedules
Replan = Callable[[int, Situations], np.ndarray]


class Network:
    """Many episodes in step. Before each `step`, `meet` its links, and `ask` or fill `state.actions`."""

    def __init__(self, users: Sequence[UserParams], episodes: int, priority: bool = False) -> None:
        self.users, self.params = users, NetworkParams.of(users, priority)
        self.state = NetworkState.of(self.params, episodes)
        self.late = np.flatnonzero(self.params.numbers["picks"])  # the users that see their rate late
        self._blind = False

    def seed(self, rng: np.random.Generator) -> None:
        for user in range(len(self.users)):
            self.state.cursors[:, user] = new_cursors(rng, len(self.state.cursors))

    def restart(self) -> None:
        """Slot 0 of every episode. The random streams run on."""
        _restart_all(self.params, self.state)
        self._blind = len(self.late) > 0

    def meet(self, draw: Callable[[], Any]) -> Any:
        """Take the next slot's links from `draw`, with the fields of a `Link` as (episodes, users).

        Late senders first see the slot before an episode, so it is then asked twice.
        """
        state = self.state
        if self._blind:
            state.true_rates[:], self._blind = draw().rate, False
        links = draw()
        state.rates[:], state.energies[:], state.cooperated[:] = links.rate, links.energy, links.cooperated
        if len(self.late):
            state.rates[:, self.late], state.true_rates[:] = state.true_rates[:, self.late], links.rate
        return links

    def situations(self, user: int, shares: np.ndarray | None = None) -> Situations:
        """What a user faces in each episode, with the whole slot or within `shares` of it."""
        own, rates = self.users[user], self.state.rates[:, user].copy()
        states = self.state.buffers[:, user, : state_size(own)].copy()
        shares = np.ones(len(rates)) if shares is None else shares.copy()
        return Situations(states, rates, highest_limits(own, states, rates, shares))

    def ask(self, user: int, actions: np.ndarray, episodes: np.ndarray | slice = slice(None)) -> None:
        self.state.actions[episodes, user, : actions.shape[1]] = actions

    def step(self, allocate: Allocator | None, replan: Replan | None = None) -> np.ndarray:
        """Returns `state.facts`. With no rule to `allocate`, every request is granted.

        A schedule over its grant is cut from the end of the priority order, unless `replan` replaces it.
        """
        state = self.state
        if allocate and type(allocate.rule) is Proportional and replan is None:
            _step_all(self.params, state)
            return state.facts
        _request_all(self.params, state)
        slot: Any = allocate and Requests(self)
        state.shares[:] = allocate.grant(slot, state.shares.shape) if allocate else 1.0
        if replan:
            for user in range(len(self.users)):
                now = self.situations(user, state.shares[:, user])
                if (short := state.facts["requested"][:, user] > now.limits).any():
                    self.ask(user, replan(user, now.only(short)), short)
        _play_all(self.params, state)
        return state.facts


class Requests:
    """The `SlotRequests` that a rule sees. What few rules read is worked out only when one asks for it."""

    def __init__(self, network: Network) -> None:
        self._network, state = network, network.state
        self.requested, self.rates = state.shares.copy(), state.rates.copy()
        self._buffers = state.buffers.copy()  # A rule may keep this slot, and read it in the next.
        self._sending_rates = state.rates.copy()
        for user in network.late.tolist():
            own = network.users[user]
            self._sending_rates[:, user] = own.choices["rate"][state.schedules[:, user, own.window]]

    @cached_property
    def packet_airtime(self) -> np.ndarray:
        params = self._network.users[0]
        return packet_airtime(params, self._sending_rates) / params.data_share

    @cached_property
    def weights(self) -> np.ndarray:
        return np.tile(self._network.params.numbers["weight"], (len(self.rates), 1))

    @cached_property
    def held(self) -> np.ndarray:
        return self._packets("frames")

    @cached_property
    def due(self) -> np.ndarray:
        return self._packets("due")

    def _packets(self, field: str) -> np.ndarray:
        """In as many of each buffer's first frames as that field of its phase counts."""
        phases, buffers = self._network.params.phases, self._buffers
        frames = phases[field][np.arange(len(phases)), buffers[:, :, 0]]
        packets = np.zeros(frames.shape, np.int64)
        for k in range(frames.max()):
            packets += np.maximum(buffers[:, :, 1 + k], 0) * (k < frames)
        return packets


def check_short_grant(rule: str) -> str:
    if rule not in SHORT_GRANTS:
        raise InputError(f"a short grant is met by 'cut' or 'replan', not {rule!r}")
    return rule


@kernel
def _step(network: NetworkParams, state: NetworkState) -> None:
    """`Network.step` under the paper's AP, with short grants cut."""
    _request(network, state)
    for episode in range(len(state.shares)):
        scale_down(state.shares[episode])
    _play(network, state)


@kernel
def _restart(network: NetworkParams, state: NetworkState) -> None:
    for episode in range(len(state.rates)):
        for user in range(len(network.numbers)):
            params, buffer = user_of(network, user), state.buffers[episode, user]
            restart(params, buffer, state.cursors[episode, user])
            facts = state.facts[episode, user]
            facts.arrived, facts.charge = buffered(params, buffer), params.capacity


@inline_kernel
def _sender(network: NetworkParams, state: NetworkState, at: tuple) -> tuple[Sender, Link]:
    own = Sender(
        state.buffers[at], state.cursors[at], state.actions[at], network.priority, state.schedules[at]
    )
    return own, Link(state.rates[at], state.energies[at], state.cooperated[at])


@kernel
def _request(network: NetworkParams, state: NetworkState) -> None:
    for episode in range(len(state.rates)):
        for user in range(len(network.numbers)):
            params, at, facts = user_of(network, user), (episode, user), state.facts[episode, user]
            sender, link = _sender(network, state, at)
            plan = plan_slot(params, sender, link, 1.0)
            facts.requested, facts.requested_airtime, facts.repaired = plan.packets, plan.airtime, plan.cut
            state.shares[at] = (facts.requested_airtime - params.control_airtime) / params.data_share


@kernel
def _play(network: NetworkParams, state: NetworkState) -> None:
    for episode in range(len(state.rates)):
        for user in range(len(network.numbers)):
            (sender, link), facts = _sender(network, state, (episode, user)), state.facts[episode, user]
            true = Link(state.true_rates[episode, user], link.energy, link.cooperated)
            slot = play_slot(user_of(network, user), sender, link, true, state.shares[episode, user])
            facts.utility, facts.airtime, facts.energy = slot.utility, slot.airtime, slot.energy
            facts.sent, facts.delivered, facts.lost = slot.sent, slot.delivered, slot.lost
            facts.arrived, facts.on_time, facts.cooperated = slot.arrived, slot.on_time, slot.cooperated
            facts.energy_payment, facts.rate, facts.failed = slot.energy_payment, slot.rate, slot.failed
            facts.harvest, facts.charge = slot.harvest, slot.charge


_restart_all, _request_all, _play_all, _step_all = map(fixed_types, (_restart, _request, _play, _step))
