"""One step of the network: users request, the AP grants, and each user plays its slot within its grant.

The multi-user environments, the evaluator and the learners of real grants all step a `Network`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._kernels.jit import fixed_types, inline_kernel, kernel
from ..coordinator.allocation import AllocationRule, proportional, scale_down
from ..errors import InputError
from ..policies.base import Situations
from ..traffic.airtime import airtime, packet_limit
from ..traffic.batch import packet_limits
from ..traffic.dynamics import new_cursors, restart
from ..traffic.params import UserParams
from ..traffic.schedule import buffered, decode
from .network_state import NetworkParams, NetworkState, user_of
from .slot import play_slot

CUT, REPLAN = SHORT_GRANTS = "cut", "replan"
# (user, the situations in which its grant is short) -> its new schedules
Replan = Callable[[int, Situations], np.ndarray]


class Network:
    """Many episodes in step. Before each `step`, fill `state.rates`, and `state.actions` or `ask`."""

    def __init__(self, users: Sequence[UserParams], episodes: int, priority: bool = False) -> None:
        self.users, self.params = users, NetworkParams.of(users, priority)
        self.state = NetworkState.of(self.params, episodes)

    def seed(self, rng: np.random.Generator) -> None:
        for user in range(len(self.users)):
            self.state.cursors[:, user] = new_cursors(rng, len(self.state.cursors))

    def restart(self) -> None:
        """Slot 0 of every episode. The random streams run on."""
        _restart_all(self.params, self.state)

    def situations(self, user: int, shares: np.ndarray | None = None) -> Situations:
        """What a user faces in each episode, with the whole slot or within `shares` of it."""
        own, rates = self.users[user], self.state.rates[:, user].copy()
        limits = packet_limits(own, rates, np.ones(len(rates)) if shares is None else shares.copy())
        return Situations(self.state.buffers[:, user, : 1 + own.width].copy(), rates, limits)

    def ask(self, user: int, actions: np.ndarray, episodes: np.ndarray | slice = slice(None)) -> None:
        self.state.actions[episodes, user, : actions.shape[1]] = actions

    def step(self, allocate: AllocationRule | None, replan: Replan | None = None) -> np.ndarray:
        """Returns `state.facts`. With no rule to `allocate`, every request is granted.

        A schedule over its grant is cut from the end of the priority order, unless `replan` replaces it.
        """
        state = self.state
        if allocate is proportional and replan is None:
            _step_all(self.params, state)
            return state.facts
        _request_all(self.params, state)
        state.shares[:] = allocate(state.shares, state.rates) if allocate else 1.0
        if replan:
            for user in range(len(self.users)):
                now = self.situations(user, state.shares[:, user])
                if (short := state.facts["requested"][:, user] > now.limits).any():
                    self.ask(user, replan(user, Situations(*(field[short] for field in now))), short)
        _play_all(self.params, state)
        return state.facts


def check_short_grant(rule: str) -> str:
    if rule not in SHORT_GRANTS:
        raise InputError(f"a short grant is met by 'cut' or 'replan', not {rule!r}")
    return rule


@kernel
def _step(network: NetworkParams, state: NetworkState, episode: int) -> None:
    """`Network.step` of one episode, under the paper's AP and with short grants cut."""
    _request(network, state, episode)
    scale_down(state.shares[episode])
    _play(network, state, episode)


@kernel
def _restart(network: NetworkParams, state: NetworkState, episode: int) -> None:
    for user in range(len(network.counts)):
        params, buffer = user_of(network, user), state.buffers[episode, user]
        restart(params, buffer, state.cursors[episode, user])
        state.facts[episode, user].arrived = buffered(params, buffer)


@inline_kernel
def _schedule(params: UserParams, state: NetworkState, at: tuple, priority: bool, share: float) -> tuple:
    """The feasible schedule for a user's action within `share`: its packets, airtime, and if it was cut."""
    limit = packet_limit(params, state.rates[at], share)
    packets, cut = decode(params, state.buffers[at], state.actions[at], priority, limit, state.schedules[at])
    return packets, airtime(params, packets, state.rates[at]), cut


@kernel
def _request(network: NetworkParams, state: NetworkState, episode: int) -> None:
    for user in range(len(network.counts)):
        params, at, facts = user_of(network, user), (episode, user), state.facts[episode, user]
        facts.requested, needed, facts.repaired = _schedule(params, state, at, network.priority, 1.0)
        facts.requested_airtime = needed
        state.shares[at] = (needed - params.control_airtime) / params.data_share


@kernel
def _play(network: NetworkParams, state: NetworkState, episode: int) -> None:
    for user in range(len(network.counts)):
        params, at, facts = user_of(network, user), (episode, user), state.facts[episode, user]
        facts.sent, facts.airtime, _ = _schedule(params, state, at, network.priority, state.shares[at])
        facts.utility, facts.delivered, facts.lost, facts.arrived, facts.on_time = play_slot(
            params, state.buffers[at], state.cursors[at], state.schedules[at]
        )


def _over_episodes(part: Callable[..., None]) -> Callable[[NetworkParams, NetworkState], None]:
    def each(network: NetworkParams, state: NetworkState) -> None:
        for episode in range(len(state.rates)):
            part(network, state, episode)

    return fixed_types(kernel(each))


_restart_all, _request_all, _play_all, _step_all = map(_over_episodes, (_restart, _request, _play, _step))
