"""What `coop-gym train` asks of an agent. Each user gets an instance of its own."""

import inspect
import json
import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from ..coordinator.allocation import request_allocation
from ..coordinator.price import DemandMeter, horizon
from ..envs import user as v1
from ..envs.shared_spaces import SharedSpaces
from ..envs.spaces import UserSpaces
from ..envs.v0 import user as v0
from ..errors import InputError
from ..phy import Channel
from ..policies.base import BiddingPolicy, Policy
from ..policies.bidding import FunctionBidder
from ..policies.function import FunctionPolicy
from ..scenario import Scenario
from ..scenario.support import MOVEMENT, SENDING, refuse_others
from .agent_names import AGENTS, agent_name

Arrays = dict[str, np.ndarray]
OBSERVATIONS = ("raw", "features", "portable")


def check_option(name: str, value: Any, low: float, high: float = math.inf, whole: bool = False) -> Any:
    """`value`, if it is a finite number from `low` to `high`."""
    number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (number and low <= value <= high and value < 2**62):
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
        raise InputError(f"option {name} must be a {'whole ' * whole}number {limits}, not {value!r}")
    return int(value) if whole else float(value)


@dataclass(frozen=True)
class Task:
    """One user's problem. A learner may read its settings, but not its distributions.

    >>> import coop_gym
    >>> coop_gym.Task(coop_gym.load_scenario("slow-fading"), user=2).channel_has_memory
    True
    """

    scenario: Scenario
    user: int = 0
    seed: int = 0
    allocation: str = "proportional"
    learn_under: str = "price"  # which grants every request, or "network", which gives real grants

    @property
    def real_grants(self) -> bool:
        return self.learn_under == "network"

    @property
    def request_rule(self) -> str:
        return request_allocation(self.allocation)

    @property
    def channel_has_memory(self) -> bool:
        """Whether this user's rate may say something of later ones."""
        return Channel(self.scenario).remembers(self.user)

    @property
    def episode_slots(self) -> int:
        """Training episodes are long enough to hold all but 0.1% of the discounted weight."""
        return max(horizon(self.scenario.discount, 1e-3), 50)

    def derived_seed(self, *purpose: int) -> int:
        """A seed that differs by run, user and purpose."""
        state = np.random.SeedSequence(self.seed, spawn_key=(self.user, *purpose)).generate_state(
            1, np.uint64
        )
        return int(state[0] >> np.uint64(2))


class Agent(ABC):
    """Subclass this, and train it with `--agent module:Class`.

    Define `act`. To learn, define `update` and perhaps `explore`. For `--resume` and `evaluate`,
    define `save` and `load`. For the auction, define `bid`. `self.env` has the spaces, `self.price`
    the AP's price, and `self.rng` a seeded generator. Masks are flat and bool. The constructor's
    keyword arguments after `task` are the agent's options, which `--option` sets. `observation` chooses
    what it is shown, with the reward and `info` that go with it: -v0's "raw", or -v1's "features" or
    "portable", whose limits the attributes `max_frames` and `max_packets` raise.

    >>> import coop_gym
    >>> class SendAll(coop_gym.Agent):
    ...     def act(self, observation, mask):
    ...         return int(mask.sum()) - 1
    >>> agent = SendAll(coop_gym.Task(coop_gym.load_scenario(), user=2))
    >>> round(coop_gym.score(agent.act, agent.env, masks=True).score, 1)  # Airtime starts free.
    1.0
    """

    actions: ClassVar[str] = "priority"  # or "schedule", for VideoUser
    observation: Any = "raw"
    default_steps: int = 100_000
    learns: ClassVar[bool] = True  # If not, it needs no experience and the AP can solve for the price.
    releases_gil: ClassVar[bool] = False  # If so, users learn in parallel threads.
    released_options: ClassVar[dict[str, Any]] = {}  # of a run that was stored without its options
    _supports: tuple[str, ...] = SENDING  # of scenario/support.py's extensions

    def __init__(self, task: Task) -> None:
        name = agent_name(type(self))
        own = () if name in AGENTS else (MOVEMENT,)  # An agent of one's own sees it in its observation.
        refuse_others(task.scenario, f"the agent {name}", *self._supports, *own)
        self.task = task
        self.price = 0.0
        self.rng = np.random.default_rng(task.derived_seed(0))
        self.slots = 0  # of experience so far
        self._observation = np.empty(0, np.float32)
        self._episode_actions: list[Any] = []

    @cached_property
    def env(self) -> Any:
        scenario, user, priority = self.task.scenario, self.task.user, self.actions == "priority"
        if self._observation_kind == "raw":
            return (v0.VideoUserPriorityEnv if priority else v0.VideoUserEnv).for_agent(
                scenario, user, self.price
            )
        kind = v1.UserPriorityEnv if priority else v1.UserEnv
        return kind(scenario, user, self.price, **self._showing)

    @cached_property
    def user_spaces(self) -> UserSpaces:
        return self._spaces_for(self.actions)

    @abstractmethod
    def act(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        """The best action known. It must be deterministic: this is the policy that is scored."""

    def explore(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        """The action to take while learning."""
        return self.act(observation, mask)

    def update(  # noqa: B027
        self,
        observation: np.ndarray,
        action: Any,
        reward: float,
        next_observation: np.ndarray,
        info: dict[str, Any],
    ) -> None:
        """Learn from one slot."""

    def bid(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        """For the auction: the worth of sending the first 0, 1, 2, ... packets in priority order.

        Return one finite number for each count that `mask` allows; it is the mask of the priority
        action, whatever `actions` is. A worth is in units of utility, before paying for this slot.
        """
        if not isinstance(policy := self.policy(), BiddingPolicy) or isinstance(policy, FunctionBidder):
            raise InputError(f"{type(self).__name__} defines no `bid`")
        return policy.bids(self.user_spaces.situation(observation))[0, : np.count_nonzero(mask)]

    def save(self) -> Arrays | None:
        """All that was learned, as plain arrays. None means that it cannot be saved."""
        return None if self.learns else {}

    def load(self, arrays: Arrays) -> None:  # noqa: B027
        """Restore what `save` returned."""

    def policy(self) -> Policy:
        """`act` as it is now, for the evaluator and the network simulator."""
        spaces = self.user_spaces.at(self.price)
        if not defines(self, "bid"):
            return FunctionPolicy(spaces, self.act)
        counts = self._spaces_for("priority").at(self.price)
        return FunctionBidder(spaces, self.act, counts, self.bid, f"{type(self).__name__}.bid")

    def planned_price(self, fixed: float | None) -> float | None:
        """A planner's own price for the network, given the user's `fixed` one. None leaves it to the AP."""
        return None

    def learn(self, slots: int, meter: DemandMeter) -> None:
        """Gain `slots` more slots of experience at `self.price`, and report the demand to `meter`."""
        env, discount = self.env, self.task.scenario.discount
        env.price = self.price
        for _ in range(slots):
            slot = self.slots % self.task.episode_slots
            if slot == 0:
                self._start_episode()
            action = self.explore(self._observation, env.action_masks())
            observation, reward, _, _, info = env.step(action)
            self._episode_actions.append(np.array(action))
            self.update(self._observation, action, reward, observation, info)
            meter.add(discount**slot, env.episode.facts.airtime, env.episode.facts.utility)
            self._observation = observation
            self.slots += 1

    def save_progress(self) -> Arrays:
        """Where `learn` stands, apart from what was learned."""
        return {
            "slots": np.array(self.slots),
            "rng": np.array(json.dumps(self.rng.bit_generator.state)),
            "actions": np.array(self._episode_actions, np.int64),
        }

    def load_progress(self, arrays: Arrays) -> None:
        self.slots = int(arrays["slots"])
        self.rng.bit_generator.state = json.loads(str(arrays["rng"]))
        if len(arrays["actions"]):  # Episodes are seeded, so their actions lead back to the same state.
            self._start_episode()
            self._episode_actions = list(arrays["actions"])
            for action in self._episode_actions:
                self._observation = self.env.step(action)[0]

    @cached_property
    def _observation_kind(self) -> str:
        """An agent written for 0.2 may keep anything under that name: an array, an option, a property."""
        kind = inspect.getattr_static(self, "observation")
        if isinstance(kind, str) and kind in OBSERVATIONS:
            return kind
        if isinstance(kind, str):
            name = f"{type(self).__name__}.observation"
            warnings.warn(
                f"{name} is {kind!r} and none of {OBSERVATIONS}, so it is shown 'raw'", stacklevel=1
            )
        return "raw"

    @property
    def _showing(self) -> dict[str, Any]:
        limits = ("max_frames", "max_packets") if self._observation_kind == "portable" else ()
        return {"observation": self._observation_kind} | {name: getattr(self, name, None) for name in limits}

    def _spaces_for(self, actions: str) -> UserSpaces:
        if self._observation_kind == "raw":
            return UserSpaces(self.task.scenario, self.task.user, actions)
        return SharedSpaces(self.task.scenario, actions, **self._showing).of(0, self.task.user)

    def _start_episode(self) -> None:
        seed = self.task.derived_seed(1, self.slots // self.task.episode_slots)
        self._observation, _ = self.env.reset(seed=seed)
        self._episode_actions = []


def defines(agent: Agent, method: str) -> bool:
    """Whether the agent has a method of its own in place of `Agent`'s."""
    own = getattr(agent, method)
    return callable(own) and getattr(own, "__func__", None) is not getattr(Agent, method)


class PolicyAgent(Agent):
    """An agent that does not learn. It defines `policy` for a price, from which `act` follows."""

    learns = False
    _acting: tuple[float, Policy] | None = None

    @abstractmethod
    def policy(self) -> Policy: ...

    def act(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        if self._acting is None or self._acting[0] != self.price:
            self._acting = self.price, self.policy()
        action = self.user_spaces.actions(
            self._acting[1].sample(self.user_spaces.situation(observation), self.rng)
        )[0]
        return int(action) if self.user_spaces.priority else action.astype(np.int16)
