"""What every kind of observation provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ...simulation.reward import RewardScale

BLOCK = 256  # situations that one call of a writer takes, at most


class State(NamedTuple):
    """What an observation says, in natural units.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> state = env.unwrapped.decode(env.reset(seed=0)[0])
    >>> state.user, state.phase
    (2, 0)
    """

    scenario: int  # its place in the environment's list
    user: int
    phase: int
    packets: list[int]  # as the columns of a -v0 observation: -1 for a lost frame
    rate: float  # bits per symbol
    price: float


class ChargedState(NamedTuple):
    """`State`, of a user with a battery."""

    scenario: int
    user: int
    phase: int
    packets: list[int]
    rate: float
    price: float
    charge: int  # quanta


def charged(state: State, charge: int | None) -> Any:
    return state if charge is None else ChargedState(*state, charge)


class Block(NamedTuple):
    """Situations of one user that share a phase, and where their observations go."""

    user: int  # its place in the writer's table
    price: float
    states: np.ndarray  # (1 + columns, situations), so that LLVM takes several per instruction
    rates: np.ndarray  # (situations,)
    rows: np.ndarray  # (situations,): each one's row of the output
    start: int  # Only those from here, and before `stop`, are written.
    stop: int


class Observation(ABC):
    """Names, bounds, writer and decoder. The engines know an observation by these alone."""

    names: tuple[str, ...]
    space: Box
    names_user = True  # whether an observation tells whose it is
    write: Callable[..., None]  # the kernel `write(params, table, block, out)`

    @abstractmethod
    def table(self, scenario: int, users: Sequence[int]) -> Any:
        """The constants that `write` needs for these users."""

    @abstractmethod
    def reward_scale(self, scenario: int) -> RewardScale:
        """Of the rewards that come with this observation."""

    @abstractmethod
    def decode(self, values: np.ndarray) -> State: ...

    def sense(self, out: np.ndarray, rows: Any, sensed: np.ndarray) -> None:
        """Where nodes move: add what a user knows of that to these rows of what `write` wrote."""
        whole = f"V{sensed.itemsize * sensed.shape[-1]}"  # Rows as single items copy several times as fast.
        out[:, -sensed.shape[-1] :].view(whole)[rows] = sensed.view(whole)

    def decode_as(self, scenario: int, user: int, values: np.ndarray) -> State:
        """For a caller that knows whose it is."""
        return self.decode(values)
