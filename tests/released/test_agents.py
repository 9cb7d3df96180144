"""Agents written for the release, which may use names that `Agent` has taken since."""

from contextlib import nullcontext

import numpy as np
import pytest

from coop_gym import Agent, Task, load_scenario
from released.record import TWO_USERS


class Plain(Agent):
    def act(self, observation, mask):
        return 0


class WithOption(Plain):
    def __init__(self, task, observation="compact"):
        super().__init__(task)
        self.observation = observation


class WithArray(Plain):
    observation = np.zeros(3)


class WithProperty(Plain):
    @property
    def observation(self):
        return self.env.reset(seed=0)[0]


@pytest.mark.parametrize("kind", [WithOption, WithArray, WithProperty])
def test_an_agent_with_an_observation_of_its_own_is_shown_what_it_was(kind):
    task = Task(load_scenario(TWO_USERS), 0, 0, "proportional")
    with pytest.warns(UserWarning, match="'compact' and none of") if kind is WithOption else nullcontext():
        env = kind(task).env
    assert type(env) is type(Plain(task).env)
    assert env.reset(seed=3)[0].tolist() == Plain(task).env.reset(seed=3)[0].tolist()
