"""How the AP divides a slot among the users' requests: the interface of a rule, and the built-in rules.

Requests and grants are shares of the time left for data, shaped (copies, users).
"""

import inspect
import random
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Protocol

import numpy as np

from .._kernels.jit import inline_kernel
from ..errors import InputError
from ..plugins import check_class, load_class

AUCTION = "auction"  # needs bids, not requests: see knapsack.py
_ROUNDING = 1e-12  # by which the grants of a full slot may sum above 1


class SlotRequests(Protocol):
    """What the AP knows of a slot. Each array is (copies, users), and a rule may change it."""

    requested: np.ndarray
    rates: np.ndarray
    packet_airtime: np.ndarray
    weights: np.ndarray
    held: np.ndarray
    due: np.ndarray


class Allocation(ABC):
    """The AP's rule for dividing a slot. Subclass it, and pass the class or an instance as `allocation=`.

    A rule serves many copies of the cell at once, so each array has a row for each copy and a column for
    each user. `grant` gets a `slot` with these arrays:

    - `requested`: the share of the slot that the user asks for.
    - `rates`: its rate, in bits per symbol. A rate of 0 is an outage.
    - `packet_airtime`: the share of the slot that one of its packets takes, or 0 in an outage.
    - `weights`: its `weight` in the scenario.
    - `held`: the packets in its buffer.
    - `due`: those of them that are lost unless they are sent in this slot.

    An instance is copied at the start of each episode, so the one that you pass never changes.

    >>> import numpy as np, coop_gym
    >>> class ByBacklog(coop_gym.Allocation):
    ...     def grant(self, slot):
    ...         return slot.held / np.maximum(slot.held.sum(axis=1, keepdims=True), 1)
    >>> cell = coop_gym.cell_v1.parallel_env(allocation=ByBacklog)
    >>> observations, infos = cell.reset(seed=0)
    >>> infos = cell.step(dict.fromkeys(cell.agents, 20))[4]
    >>> bool(0 < sum(info["airtime"] for info in infos.values()) <= 1)
    True
    """

    def reset(self, copies: int, users: int) -> None:  # noqa: B027
        """Called before the first slot of an episode. A rule with a state makes it here."""

    @abstractmethod
    def grant(self, slot: SlotRequests) -> np.ndarray:
        """Each user's share of the slot, as (copies, users). Each row must sum to at most 1."""


class Proportional(Allocation):
    """The paper's rule: requests that sum above 1 are scaled down."""

    def grant(self, slot: SlotRequests) -> np.ndarray:
        return slot.requested / np.maximum(slot.requested.sum(axis=1, keepdims=True), 1.0)


@inline_kernel
def scale_down(shares: np.ndarray) -> None:
    """`Proportional`, in place, for one copy."""
    total = 0.0
    for share in shares:
        total += share
    for user in range(len(shares)):
        shares[user] /= max(total, 1.0)


class Equal(Allocation):
    """Fixed TDMA: time that one user leaves goes to no other."""

    def grant(self, slot: SlotRequests) -> np.ndarray:
        return np.full(slot.requested.shape, 1 / slot.requested.shape[1])


def serve_in_order(requested: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Whole requests, from the lowest rank up, until the slot is full. Ties go to the lower-numbered user."""
    order, copies = np.argsort(rank, axis=-1, kind="stable"), np.arange(len(requested))[:, None]
    queue, granted = requested[copies, order], np.empty_like(requested)
    granted[copies, order] = np.clip(1 - (queue.cumsum(axis=1) - queue), 0, queue)
    return granted


class ProportionalFair(Allocation):
    """Serves first the users whose rate is highest against their recent throughput."""

    MEMORY = 0.95  # throughput is averaged over about 20 slots

    def reset(self, copies: int, users: int) -> None:
        self.throughput = np.zeros((copies, users))

    def grant(self, slot: SlotRequests) -> np.ndarray:
        granted = serve_in_order(slot.requested, -slot.rates / (self.throughput + 1e-9))
        self.throughput = self.MEMORY * self.throughput + (1 - self.MEMORY) * granted * slot.rates
        return granted


class MaxRate(Allocation):
    """Serves the highest rate first, which carries the most bits."""

    def grant(self, slot: SlotRequests) -> np.ndarray:
        return serve_in_order(slot.requested, -slot.rates)


class RoundRobin(Allocation):
    """Serves the users by turns, starting one user later in each slot."""

    def reset(self, copies: int, users: int) -> None:
        self.places = np.arange(users)

    def grant(self, slot: SlotRequests) -> np.ndarray:
        granted = serve_in_order(slot.requested, self.places)
        self.places = (self.places - 1) % len(self.places)
        return granted


class Deadline(Allocation):
    """Serves first the users with packets due now, from the one that needs least airtime for those."""

    def grant(self, slot: SlotRequests) -> np.ndarray:
        return serve_in_order(slot.requested, np.where(slot.due > 0, slot.due * slot.packet_airtime, np.inf))


_RULES: dict[str, type[Allocation]] = {
    "proportional": Proportional,
    "equal": Equal,
    "proportional-fair": ProportionalFair,
    "max-rate": MaxRate,
    "round-robin": RoundRobin,
    "deadline": Deadline,
}
ALLOCATIONS = (*_RULES, AUCTION)
# (requested shares, rates) of one copy's slot, each (users,) -> granted shares
PlainRule = Callable[[np.ndarray, np.ndarray], np.ndarray]
AllocationRule = Allocation | type[Allocation] | PlainRule


def resolve_allocation(rule: str | AllocationRule) -> Any:
    """The rule, checked. `module:Class` becomes its class, and anything else stays as it is."""
    if isinstance(rule, str) and ":" in rule:
        rule = load_class(rule, Allocation, "allocation rule")
    if isinstance(rule, type):
        check_class(rule, Allocation, f"allocation rule {rule.__name__}")
        try:
            inspect.signature(rule).bind()
        except TypeError:
            raise InputError(
                f"the allocation rule {rule.__name__} needs arguments; give defaults, or pass an instance"
            ) from None
    elif not (
        rule in ALLOCATIONS if isinstance(rule, str) else isinstance(rule, Allocation) or callable(rule)
    ):
        raise InputError(
            f"unknown allocation {rule!r}; choose from {', '.join(ALLOCATIONS)}, or give module:Class"
        )
    return rule


def request_allocation(allocation: Any) -> Any:
    """The rule that answers requests. The auction takes none, so the paper's stands in for it."""
    return "proportional" if allocation == AUCTION else allocation


def own_name(rule: Any) -> str:
    """What a message calls a rule."""
    return rule if isinstance(rule, str) else getattr(rule, "__name__", type(rule).__name__)


class Allocator:
    """A rule at work in one batch of episodes. It holds a user's own rule to the airtime constraint."""

    def __init__(self, rule: Allocation, name: str) -> None:
        self.rule, self._name = rule, name
        self._trusted, self._started = type(rule) in _RULES.values(), False

    def grant(self, slot: SlotRequests, shape: tuple[int, ...]) -> np.ndarray:
        """`shape` is (copies, users)."""
        if not self._started:
            self.rule.reset(*shape)
            self._started = True
        if self._trusted:
            return self.rule.grant(slot)
        granted = _shares(self.rule.grant(slot), shape, self._name)
        totals = granted @ np.ones(shape[1])
        if granted.min() >= 0 and totals.max() <= 1 + _ROUNDING:  # NaN fails both.
            return granted
        copy = np.argmin((granted >= 0).all(axis=1) & (totals <= 1 + _ROUNDING))
        if not np.isfinite(granted[copy]).all():
            fault = "a share that is not finite"
        else:
            fault = "a negative share" if granted[copy].min() < 0 else f"{totals[copy]:.13g} slots in all"
        raise InputError(
            f"the allocation rule {self._name} granted {fault}: {granted[copy]}. "
            "Each share must be 0 or more, and together they must be at most 1"
        )


def _shares(granted: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        shares = np.asarray(granted, float)
    except (TypeError, ValueError):
        shares = np.empty(())
    if shares.shape != shape:
        found = f"of shape {shares.shape}" if shares.ndim else f"{granted!r:.80}"
        raise InputError(
            f"the allocation rule {name} must return a share for each user, of shape {shape}, not {found}"
        )
    return shares


class _EachCopy(Allocation):
    """Calls a plain function or object for one copy at a time."""

    WATCHED_SLOTS = 8

    def __init__(self, rule: PlainRule, alone: bool) -> None:
        self._rule, self._alone, self._name = rule, alone, own_name(rule)

    def reset(self, copies: int, users: int) -> None:
        try:
            self._rules = [self._rule] if self._alone else _copies(self._rule, copies)
        except InputError:
            self._rules = [self._rule] * copies
        self._watching = self.WATCHED_SLOTS if copies > 1 and self._rules[0] is self._rules[1] else 0

    def grant(self, slot: SlotRequests) -> np.ndarray:
        granted = np.empty_like(slot.requested)
        asked = np.hstack([slot.requested, slot.rates]) if self._watching else None
        for copy, (rule, requested, rates) in enumerate(
            zip(self._rules, slot.requested, slot.rates, strict=True)
        ):
            granted[copy] = _shares(rule(requested, rates), requested.shape, self._name)
        if asked is not None:
            self._watch(asked, granted)
        return granted

    def _watch(self, asked: np.ndarray, granted: np.ndarray) -> None:
        """A function cannot be copied, so all episodes share whatever state it keeps."""
        self._watching -= 1
        _, first, alike = np.unique(asked, axis=0, return_index=True, return_inverse=True)
        if not np.allclose(granted, granted[first[alike.ravel()]], equal_nan=True):
            self._watching = 0
            warnings.warn(
                f"the allocation rule {self._name} gave two episodes different grants for the same requests. "
                "That is fine if it draws at random. If it keeps a state, all episodes share that state, "
                "and the results are wrong: write it as a coop_gym.Allocation",
                stacklevel=2,
            )


def _copies(rule: Any, count: int) -> list[Any]:
    """They share its random generators. Otherwise every episode would meet the same draws."""
    memo: dict[int, Any] = {}
    try:
        deepcopy(rule, memo)
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"the allocation rule {own_name(rule)} cannot be copied for each episode ({error}); "
            "pass its class"
        ) from None
    kinds = np.random.Generator, np.random.RandomState, random.Random
    shared = {id(part): part for part in memo.get(id(memo), ()) if isinstance(part, kinds)}
    return [deepcopy(rule, dict(shared)) for _ in range(count)]


def new_allocator(rule: str | AllocationRule, *, alone: bool = False) -> Allocator:
    """A rule for one batch of episodes, with no memory of earlier ones.

    An environment with one copy is `alone`. It calls a plain object itself, which its owner may be watching.
    """
    found = resolve_allocation(rule)
    if found == AUCTION:
        raise InputError(
            "the auction needs each user's bids, and an environment receives only actions; "
            "use `coop-gym train --allocation auction`"
        )
    if isinstance(found, str | type):
        own = (_RULES[found] if isinstance(found, str) else found)()
    else:
        own = _copies(found, 1)[0] if isinstance(found, Allocation) else _EachCopy(found, alone)
    return Allocator(own, own_name(rule))
