"""Users learn together in the real network step: the AP grants, and a schedule over its grant is cut.

Each pays for the airtime that it requested, or it would always ask for the whole slot.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..coordinator.allocation import new_allocator
from ..coordinator.price import DemandMeter
from ..envs.info import slot_info, slot_info_v0
from ..envs.observations.raw import Raw
from ..errors import InputError
from ..phy import Channel
from ..policies.base import Situations
from ..simulation.links import Link
from ..simulation.network import Network
from ..simulation.reward import reward, reward_parts
from ..simulation.slot import Facts
from .agent import Agent, Arrays, defines


class Pace(NamedTuple):
    """How an agent wants its network played."""

    copies: int  # of the network, in step
    episode_slots: int
    block: int = 1  # A run can stop only between blocks of so many slots of every copy.
    measured: slice = slice(None)  # the copies whose demand the AP hears


class Turn(NamedTuple):
    """What one user met in one slot, with a row for each copy of the network."""

    before: Situations
    after: Situations
    facts: np.ndarray  # the network's FACTS
    rewards: np.ndarray  # in the agent's own scale
    others: np.ndarray  # the share of the slot that all other users requested
    last: bool  # of its episode


class NetworkLearner(ABC):
    """An agent that takes all copies of the network at once. Others go through `explore` and `update`."""

    pace: Pace

    @abstractmethod
    def request(self, now: Situations) -> np.ndarray:
        """Actions, as (copies, parts of an action)."""

    @abstractmethod
    def learn_from(self, turn: Turn) -> None: ...


class Together:
    """Episodes are seeded, so the requests made in one are all that a checkpoint needs of it."""

    def __init__(self, agents: Sequence[Agent]) -> None:
        self._agents, self._task = agents, agents[0].task
        self._learners = [own if isinstance(own, NetworkLearner) else _Stepped(own) for own in agents]
        self._pace = self._learners[0].pace
        all_params = [agent.user_spaces.params for agent in agents]
        self._network = Network(all_params, self._pace.copies, agents[0].user_spaces.priority)
        self._channel = Channel(self._task.scenario).process(self._pace.copies)
        self._start(0)

    def learn(self, until: int, meters: Sequence[DemandMeter]) -> None:
        """Play the whole blocks within `until` slots, which count over all copies."""
        copies, length, block, _ = self._pace
        for step in range(self._episode * length + len(self._requests), until // (copies * block) * block):
            before = self._now
            for user, learner in enumerate(self._learners):
                self._agents[user].slots = step * copies
                self._network.ask(user, learner.request(before[user]))
            self._tell(before, self._play())
            if len(self._requests) == length:
                # The AP normalises weights, so part of an episode would count as much as a whole one.
                for meter, sums in zip(meters, self._demand, strict=True):
                    meter.sums += sums
                self._start(self._episode + 1)
        for agent in self._agents:
            agent.slots = until

    def save(self) -> Arrays:
        return {"episode": np.array(self._episode), "requests": np.array(self._requests, np.int16)}

    def load(self, arrays: Arrays) -> None:
        self._start(int(arrays["episode"]))
        for requests in arrays["requests"]:
            self._network.state.actions[:] = requests
            self._play()

    def _start(self, episode: int) -> None:
        rng = np.random.default_rng(self._task.derived_seed(5, episode))
        self._network.seed(rng)
        self._network.restart()
        self._channel.restart(rng)
        links = self._channel.draw_links(rng, self._pace.episode_slots + 1 + (len(self._network.late) > 0))
        self._coming = map(Link, *links)
        self._allocate = new_allocator(self._task.request_rule)
        self._episode = episode
        self._requests: list[np.ndarray] = []
        self._demand = np.zeros((len(self._agents), 3))  # as in `DemandMeter`
        self._look()

    def _look(self) -> None:
        self._network.meet(self._coming.__next__)
        self._now = [self._network.situations(user) for user in range(len(self._agents))]

    def _play(self) -> np.ndarray:
        weight = self._task.scenario.discount ** len(self._requests)
        self._requests.append(self._network.state.actions.astype(np.int16))
        facts = self._network.step(self._allocate).copy()
        heard = facts[self._pace.measured]
        self._demand[:, 0] += weight * len(heard)
        self._demand[:, 1] += weight * heard["requested_airtime"].sum(axis=0)
        self._demand[:, 2] += weight * heard["utility"].sum(axis=0)
        self._look()
        return facts

    def _tell(self, before: list[Situations], facts: np.ndarray) -> None:
        params, played = self._network.users[0], len(self._requests)
        shares = (facts["requested_airtime"] - params.control_airtime) / params.data_share
        others = (shares @ np.ones(len(before)))[:, None] - shares
        for user, (agent, learner) in enumerate(zip(self._agents, self._learners, strict=True)):
            agent.slots += self._pace.copies
            own, scale, last = facts[:, user], agent.user_spaces.scale, played == self._pace.episode_slots
            parts = reward_parts(
                Facts.of(own)._replace(airtime=own["requested_airtime"]),
                agent.price,
                scale.allowance,
            )
            learner.learn_from(
                Turn(before[user], self._now[user], own, reward(parts, scale.unit), others[:, user], last)
            )


class _Stepped(NetworkLearner):
    """Shows one network to an agent as its own environment would show a slot."""

    def __init__(self, agent: Agent) -> None:
        if defines(agent, "learn") and not defines(agent, "update"):
            raise InputError(
                f"{type(agent).__name__} learns in a loop of its own; to learn under the network "
                "it must define `update`"
            )
        self._agent, self._spaces = agent, agent.user_spaces
        self.pace = Pace(1, agent.task.episode_slots)

    def request(self, now: Situations) -> np.ndarray:
        self._spaces = self._spaces.at(self._agent.price)
        self._observation = self._spaces.observations(now)[0]
        self._action: Any = self._agent.explore(self._observation, self._spaces.masks(now)[0])
        row = np.zeros(
            (1, len(self._spaces.counts) + (self._spaces.priority and self._spaces.picks > 0)), np.int64
        )
        self._spaces.accept(self._action, row[0])
        return row

    def learn_from(self, turn: Turn) -> None:
        (*slot, _, requested), spaces, price = turn.facts[0].item(), self._spaces, self._agent.price
        facts, mask = Facts(*slot), spaces.masks(turn.after)[0].astype(np.int8)
        parts = reward_parts(facts._replace(airtime=requested), price, spaces.params.fair_share)
        if isinstance(spaces.observation, Raw):
            info = slot_info_v0(spaces.split_mask(mask), facts, parts.payment, price)
        else:
            info = slot_info(mask, facts, parts.payment, price, spaces.user, 0)
        info |= {name: getattr(facts, name) for name in spaces.extras}
        info |= {"requested_airtime": requested, "others_request": turn.others.item()}
        following = spaces.observations(turn.after)[0]
        self._agent.update(self._observation, self._action, turn.rewards.item(), following, info)
