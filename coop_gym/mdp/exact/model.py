"""One user's MDP: the buffer's graph, with the distribution of its rate."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import TooLargeError
from ...phy import Chain, Channel
from ...phy.channels.chain import nearest_state
from ...policies.base import Situations
from ...progress import reported
from ...scenario import Scenario
from ...simulation.problem import Models, UserProblem
from ...traffic.batch import buffers_and_charges, whole_slot_limits
from ...traffic.index import RowIndex, find_all
from ...traffic.layout import Layout
from ...traffic.params import UserParams
from .explore import build_graph, too_large
from .graph import Graph, priority_graph
from .modes import Futures, Modes, futures_of, modes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_STATES = 10_000_000
MAX_VALUES, MAX_WORK = 20_000_000, 2_000_000_000  # with a battery or a late rate: of W, and of one sweep
_BATCH = 4096


class UserModel(UserProblem):
    """A state is a traffic state in a condition: see modes.py. Raises `TooLargeError` past the limits.

    Models of the same problem are equal, so that alike users can share one solution.
    """

    def __init__(self, scenario: Scenario, user: int, channel: Channel | None = None) -> None:
        super().__init__(scenario, user, channel)
        # `rate_transition` is None for independent rates. Only then is `rate_probability`, each
        # rate's share of the long run, also its probability in every slot.
        self.rate_start, self.rate_transition = self.chain.start, self.chain.transition
        self.rate_probability = np.array(self.chain.long_run())
        self.charges, self.is_modal = (
            self.params.capacity + 1,
            bool(self.params.capacity or len(self.params.choices)),
        )
        self.graph = shared_graph(self.params, self.layout, int(self._pick_limits.max()))
        self.most_packets, buffers = self.graph.most_packets, len(self.graph.traffic.used)
        self.conditions = len(self.rates) * self.charges
        self.states = buffers * self.conditions
        if self.is_modal:
            self._check_modes()
        if self.states > MAX_STATES:
            raise too_large(
                f"its {buffers:,} traffic states at {len(self.rates)} rates make {self.states:,} states, and "
                f"the limit is {MAX_STATES:,}, so {MAX_STATES // buffers} rates would fit"
            )

    def _check_modes(self) -> None:
        picks, columns = max(len(self.params.choices), 1), self.chance.size * self.charges
        work = len(self.graph.outcome_post) * columns + self.states * picks * (self.most_packets + 1)
        battery = self.scenario.users[self.user].battery
        futures = columns * len(self.rates) * (len(battery.harvest) if battery else 1)
        for size, limit, what in [
            (self.states, MAX_STATES, "states"),
            (max(len(self.graph.posts.used) * columns, futures), MAX_VALUES, "values"),
            (work + futures * len(self.graph.posts.used), MAX_WORK, "operations a sweep"),
        ]:
            if size > limit:
                own = ["battery.capacity (with a larger quantum)"] * bool(battery) + ["rate_choices"] * (
                    picks > 1
                )
                raise TooLargeError(
                    f"the model is too large to solve exactly: it has {size:,} {what}, and the limit is "
                    f"{limit:,}. Shrink {' or '.join(own) or 'the window'}, or raise phy.packet_bits"
                )

    @property
    def _pick_limits(self) -> np.ndarray:
        rates = self.by_pick("rate")
        return whole_slot_limits(self.params, rates.ravel()).reshape(rates.shape)

    @cached_property
    def modes(self) -> Modes:
        return modes_of(self.params, self.by_pick("rate"), self._pick_limits, self.chance, self.most_packets)

    @cached_property
    def futures(self) -> Futures:
        return futures_of(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserModel) and self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())

    def without_memory(self) -> "UserModel":
        """What a planner believes who draws every slot's rate afresh from the long-run shares."""
        model = copy(self)
        model.rate_start, model.rate_transition = self.rate_probability, None
        model.chain = Chain(self.rates, self.rate_probability)
        for name in ("modes", "futures", "future_matrix"):
            vars(model).pop(name, None)
        return model

    @property
    def next_rate_law(self) -> np.ndarray:
        """(rates, rates): row i is the next rate's law after rate i, with memory or without."""
        if self.rate_transition is None:
            return np.tile(self.rate_probability, (len(self.rates), 1))
        return self.rate_transition

    @property
    def groups(self) -> int:
        """How many groups of conditions there are. The conditions of a group share one future."""
        return 1 if self.rate_transition is None and not self.is_modal else self.conditions

    @property
    def rate_groups(self) -> np.ndarray:
        """(groups, conditions): each condition's probability, given its group."""
        return np.eye(self.groups) if self.groups > 1 else self.rate_probability[None]

    def batches(self) -> Iterator[np.ndarray]:
        """The numbers of all traffic states, a few thousand at a time. That bounds a policy's memory."""
        states = len(self.graph.traffic.used)
        return (np.arange(first, min(first + _BATCH, states)) for first in range(0, states, _BATCH))

    def situations(self, condition: Any, traffic: np.ndarray | slice = slice(None)) -> Situations:
        """Traffic states, by default all, in one condition or in one each.

        Without a battery, a condition is the index of a rate.
        """
        states = self.graph.traffic.used[traffic]
        rate, charge = np.divmod(np.full(len(states), condition), self.charges)
        if self.params.capacity:
            states = np.column_stack([states, charge.astype(np.int16)])
        if self.is_modal:
            return Situations.whole_slot(self.params, states, self.rates[rate])
        return Situations(states, self.rates[rate], self.limits[rate])

    def locate(self, now: Situations) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `situations`: the conditions and the traffic states of the model's own states."""
        buffers, charges = buffers_and_charges(self.params, now.states)
        conditions = nearest_state(self.rates, now.rates) * self.charges + charges
        return conditions, find_all(self.graph.traffic, buffers)

    @cached_property
    def posts_by_phase(self) -> tuple[np.ndarray, np.ndarray]:
        return group_by_phase(self.graph, len(self.layout.phases))

    def phase_at(self, slot: int) -> int:
        opening = self.layout.opening
        return slot if slot < opening else opening + (slot - opening) % self.layout.stream.period

    def posts_at(self, slot: int) -> np.ndarray:
        """The post-decision states that lead into a slot. At phase 0 the start comes first."""
        (order, starts), phase = self.posts_by_phase, self.phase_at(slot)
        return order[starts[phase] if phase else 0 : starts[phase + 1]]

    @cached_property
    def arrivals(self) -> "csr_array":
        """(post-decision states, traffic states) probabilities."""
        graph = self.graph
        return _csr(graph.arrival_probability, graph.arrival_state, graph.arrival_start, graph.traffic)

    @cached_property
    def outcomes(self) -> "csr_array":
        """(choices, post-decision states) probabilities."""
        graph = self.graph
        return _csr(graph.outcome_probability, graph.outcome_post, graph.outcome_start, graph.posts)

    @cached_property
    def future_matrix(self) -> "csr_array":
        """`futures`, as (columns, conditions)."""
        from scipy.sparse import csr_array

        own = self.futures
        return csr_array(
            (own.probability, (own.columns, own.conditions)), (own.columns.max() + 1, len(own.start))
        )

    def moves(
        self,
        count: int,
        rows: np.ndarray,
        choices: np.ndarray,
        picks: np.ndarray,
        probability: np.ndarray,
        conditions: Any,
    ) -> tuple["csr_array", np.ndarray]:
        """Where feasible actions lead, and the mean utility of each.

        The first result has `count` rows, and each action adds to its own row with its probability. A row
        is a law of (post-decision state, column of W), flattened.
        """
        from scipy.sparse import csr_array

        graph, modes, (rates, charges) = self.graph, self.modes, np.divmod(conditions, self.charges)
        columns = modes.columns[rates, picks] + charges - modes.spent[rates, picks, graph.packets[choices]]
        chance, width = modes.chance[columns], self.future_matrix.shape[0]
        utility, places, weights = (
            chance * graph.utility[choices],
            rows * width + columns,
            probability * chance,
        )
        if modes.late:  # A failure leaves the buffer as the state's first choice does, which sends nothing.
            silent = graph.choice_start[np.searchsorted(graph.choice_start, choices, side="right") - 1]
            choices, places = np.append(choices, silent), np.append(places, places + len(modes.chance))
            weights = np.append(weights, probability * (1 - chance).clip(0))
        # Actions of one row and column are summed first, so that no copy of their outcomes is made.
        places, merged = np.unique(places, return_inverse=True)
        taken = merged.astype(np.int32), choices.astype(np.int32)
        law = csr_array((weights, taken), (len(places), len(graph.packets))) @ self.outcomes
        targets = law.indices * width + (places % width).astype(np.int32).repeat(np.diff(law.indptr))
        starts = law.indptr[np.searchsorted(places, np.arange(count + 1) * width)]
        return csr_array((law.data, targets, starts), (count, law.shape[1] * width)), utility


def priority_only(model: UserModel) -> UserModel:
    """The same model with no choices but the first 0, 1, 2, ... packets in priority order."""
    restricted = copy(model)
    restricted.graph = priority_graph(model.graph)
    vars(restricted).pop("outcomes", None)
    return restricted


def _csr(probability: np.ndarray, target: np.ndarray, start: np.ndarray, targets: RowIndex) -> "csr_array":
    from scipy.sparse import csr_array  # Late, since solving does without it and it takes megabytes.

    return csr_array((probability, target, start), (len(start) - 1, len(targets.used)))


def group_by_phase(graph: Graph, phases: int) -> tuple[np.ndarray, np.ndarray]:
    """Post-decision states sorted by phase, and where each phase begins. The start is in none."""
    phase = graph.posts.used[:, 0]
    order = np.argsort(phase, kind="stable")
    return order, np.searchsorted(phase[order], np.arange(phases + 1))


def shared_graph(params: UserParams, layout: Layout, limit: int) -> Graph:
    """`build_graph`, reusing the graph of a user with the same stream."""
    built = _graphs_of(layout, params.error_rate)
    limit = min(limit, int(layout.largest.sum(axis=1).max()))
    if limit not in built:
        try:
            built[limit] = build_graph(params, layout, limit)
        except TooLargeError as refusal:
            built[limit] = str(refusal)
    if isinstance(graph := built[limit], str):
        raise TooLargeError(graph)
    return graph


@lru_cache(maxsize=6)
def _graphs_of(layout: Layout, error_rate: float) -> dict[int, Graph | str]:
    """By packet limit: the graph, or why it was refused."""
    return {}


def user_models(scenario: Scenario) -> list[UserModel]:
    """Alike users share one object."""
    models = Models(scenario, UserModel)
    return [models[user] for user in _each_user(scenario)]


def models_or_refusals(scenario: Scenario) -> list[UserModel | TooLargeError]:
    models, found = Models(scenario, UserModel), list[UserModel | TooLargeError]()
    for user in _each_user(scenario):
        try:
            found.append(models[user])
        except TooLargeError as refusal:  # Refusing again is quick: see `shared_graph`.
            found.append(refusal)
    return found


def _each_user(scenario: Scenario) -> Iterator[int]:
    return reported(range(len(scenario.users)), "building each user's link table and model")
