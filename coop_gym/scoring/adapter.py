"""The adapter: it turns what a user hands in into one of our policies, and finds memory or chance in it."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from ..coordinator.price import horizon
from ..envs import EPISODE_SLOTS
from ..errors import InputError
from ..policies.base import CentralPolicy, Policy, Situations
from ..policies.function import (
    Asking,
    FunctionPolicy,
    NotStationary,
    StochasticFunctionPolicy,
    draw_actions,
    numbers,
    probabilities,
)
from ..scenario import Scenario
from ..simulation.problem import UserProblem
from ..simulation.runner import play
from .problem import Problem, is_central, is_v1, network_scenario, open_network
from .wrappers import Through, Unfollowable, is_transparent, layers, single_space

_PROBED_EPISODES = 3


class Adapter(NamedTuple):
    """A user's function, and how to ask it. Make its policies and use them inside `untouched`."""

    function: Callable[..., Any]
    masks: bool
    batched: bool
    stochastic: bool
    reset: Callable[[], Any] | None  # A policy with memory has one.
    agent: Any = None

    def act(self, observation: Any, mask: Any) -> Any:
        return self.function(observation, mask) if self.masks else self.function(observation)

    def for_user(self, env: Any, problem: Problem) -> FunctionPolicy:
        """One user's policy, which can be asked about any state."""
        wrappers, (base, *_) = layers(env)
        self.check(env, problem.spaces.priority)
        act: Callable[[Any, Any], Any] = self.act
        if is_v1(base):
            through = Through(env)
            if self.stochastic and through.inward:
                raise InputError("stochastic=True cannot follow an action wrapper; pass sampled=True")
            act = through.inside(act, self.batched)
        elif ignored := [type(wrapper).__name__ for wrapper in wrappers if not is_transparent(wrapper)]:
            warnings.warn(
                f"score ignores {', '.join(ignored)} on a -v0 environment, so the policy sees unwrapped "
                "observations and gives unwrapped actions; -v1 follows wrappers",
                stacklevel=3,
            )
        kind = StochasticFunctionPolicy if self.stochastic else FunctionPolicy
        return kind(problem.spaces, act, self.batched, self.reset)

    def for_network(self, env: Any, scenario: int | None, seed: int, caller: str) -> "CellPolicy":
        """The policy of all of a cell's users. Give the runner this same object for each of them."""
        if self.agent:
            raise InputError(f"an Agent acts for one user; give {caller} a function of all observations")
        try:
            policy = CellPolicy(self, env, scenario, seed, caller)
        except Unfollowable as error:
            advice = "Pass the environment inside it, and do the wrapper's work in the policy"
            raise InputError(f"{caller} cannot follow the wrapper {error.cause}. {advice}") from None
        if not (self.batched or self.reset):
            try:
                _probe(policy, policy.scenario, None)
            except NotStationary:  # It may remember, and episodes in step would then mix in its memory.
                policy.one_by_one = True
        return policy

    def check(self, env: Any, discrete: bool) -> None:
        """Refuse an environment that this policy cannot be meant for."""
        if self.stochastic and not discrete:
            raise InputError("stochastic=True needs priority actions, which are Discrete for each user")
        for kind in ("observation", "action") if self.agent else ():
            if (own := single_space(self.agent.env, kind)).shape != single_space(env, kind).shape:
                raise InputError(
                    f"this agent's {kind} space is {own}, unlike the environment's; use agent.env"
                )


def adapt(
    policy: Any,
    masks: bool | None = None,
    batched: bool | None = None,
    stochastic: bool | None = None,
    reset: Callable[[], Any] | None = None,
) -> Adapter:
    """`policy` is a function or an `Agent`. A keyword that is None is read from its attribute."""
    if not callable(policy) and hasattr(policy, "user_spaces"):
        if masks is False or batched or stochastic:
            raise InputError("an Agent takes one observation and its mask; leave out the other keywords")
        return Adapter(policy.act, True, False, False, reset, policy)
    if not callable(policy):
        raise InputError(
            f"expected a policy, a function from an observation to an action, not {policy!r:.200}"
        )
    if not (reset is None or callable(reset)):
        raise InputError(f"reset must be a function that clears the policy's memory, not {reset!r:.200}")

    def flag(name: str, given: bool | None) -> bool:
        # An object may keep something else under such a name, such as an array of masks.
        own = getattr(policy, name, False)
        return isinstance(own, int | np.bool_) and bool(own) if given is None else bool(given)

    if reset is None and callable(getattr(policy, "reset", None)):
        reset = policy.reset
    return Adapter(
        policy, flag("masks", masks), flag("batched", batched), flag("stochastic", stochastic), reset
    )


@contextmanager
def verified(policy: Policy, problem: UserProblem, twice: bool = True) -> Iterator[None]:
    """Evaluate exactly inside this. It raises `NotStationary` if a function shows memory or chance.

    The function first plays a few episodes, and is asked about their slots again in another order. With
    `twice`, every later question is repeated in another order too.
    """
    if policy.remembers:
        raise NotStationary
    if not isinstance(policy, Asking):  # One of ours
        yield
        return
    _probe(policy, problem.scenario, problem.user)
    policy.asker.asks_twice = twice
    try:
        yield
    finally:
        policy.asker.asks_twice = False


def _probe(policy: Asking, scenario: Scenario, user: int | None) -> None:
    policies = [policy] * (len(scenario.users) if user is None else 1)
    slots = min(max(horizon(scenario.discount, 1e-3), 30), EPISODE_SLOTS)
    side_by_side = _PROBED_EPISODES if policy.asker.batched else 1

    def play_some() -> None:
        for seed in range(_PROBED_EPISODES // side_by_side):
            deque(play(scenario, policies, None, side_by_side, slots, seed, user=user), maxlen=0)

    policy.asker.check_memory(play_some)


class CellPolicy(Asking, CentralPolicy):
    """Shows the runner's situations as a multi-user environment would, and reads the actions."""

    def __init__(self, adapter: Adapter, env: Any, scenario: int | None, seed: int, caller: str) -> None:
        bases = open_network(env, caller)[1]
        base, index = bases[0], network_scenario(bases, scenario)
        self._setup, self.scenario = copy(base.setup), base.shared.scenarios[index]
        self._setup.reward = "team"  # Payments are no part of a return, and take long to find.
        self.central, self._agents = is_central(base), getattr(base, "possible_agents", [])
        self._spaces = [
            base.shared.of(index, user).at(base.price_of(index)) for user in range(base.setup.users)
        ]
        self._adapter, self._rng, through = adapter, np.random.default_rng([seed, 2]), Through(env)
        if adapter.masks and base.setup.auction:
            raise InputError("in the auction an action is a bid, so there are no masks")
        adapter.check(env, self._spaces[0].priority and not base.setup.auction)
        if adapter.stochastic and through.inward:
            raise InputError("stochastic=True cannot follow an action wrapper")
        act = self._by_agent if self._agents else through.inside(adapter.act, adapter.batched)
        super().__init__(act, adapter.batched, adapter.reset, keep=False)
        space: Any = base.action_space("user_0") if self._agents else base.action_space
        space = base.single_action_space if isinstance(base, VectorEnv) else space
        self._shape = (len(self._agents), *space.shape) if self._agents else space.shape

    def plan_network(self, now: Sequence[Situations], slot: int) -> list[np.ndarray]:
        copies, users = len(now[0].rates), list(zip(self._spaces, now, strict=True))
        observations = np.stack([own.observations(situations) for own, situations in users], axis=1)
        masks = np.stack([own.masks(situations) for own, situations in users], axis=1)
        shown = [each.reshape(copies, -1) if self.central else each for each in (observations, masks)]
        actions = self.asker(shown[0], shown[1], getattr(now[0], "seconds", None))
        if self._adapter.stochastic:  # One controller may give them end to end, as its mask is.
            odds = actions.reshape(masks.shape) if actions.shape == shown[1].shape else actions
            actions = draw_actions(probabilities(odds, masks.shape), self._rng)
        return self._setup.schedules(self._spaces, actions, (copies, *self._shape), now)

    def _by_agent(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        agents, axis = self._agents, int(self._adapter.batched)
        observations, masks = observations.swapaxes(0, axis), masks.swapaxes(0, axis)
        shown = dict(zip(agents, map(self._setup.shared.shown, observations, masks), strict=True))
        actions = self._adapter.act(shown, dict(zip(agents, masks, strict=True)))
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            raise InputError(
                f"the policy must return a dict with an action for each agent, not {actions!r:.200}"
            )
        joined = numbers([actions[agent] for agent in agents])
        return joined.swapaxes(0, axis) if joined.ndim > axis else joined
