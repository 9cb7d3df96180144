"""The problem that an environment poses: one user's, or a whole cell's."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..envs import cell, user, vector
from ..envs.cell_vector import CellVectorEnv
from ..envs.episodes import ANY
from ..envs.network import ControllerEnv, ControllerVectorEnv
from ..envs.spaces import UserSpaces
from ..envs.v0.user import VideoUserEnv
from ..envs.v0.vector import VideoUserVectorEnv
from ..errors import InputError
from ..scenario import Scenario
from ..simulation.links import samples_table
from .rewards import warn_of_rewards
from .wrappers import is_transparent, layers

_V0 = VideoUserEnv, VideoUserVectorEnv
_V1 = user.UserEnv, vector.UserVectorEnv, cell.MultiUserEnv
_CENTRAL = ControllerEnv, ControllerVectorEnv


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    index: int  # of the scenario, in the environment's list
    user: int
    price: float
    spaces: UserSpaces  # which show that price
    time: Any = None  # at which episodes start on a route, unless it is drawn

    @property
    def options(self) -> dict[str, Any]:
        """With which a -v1 environment's `reset` poses it."""
        return {"scenario": self.index, "user": self.user, "price": self.price, "time": self.time}


def open_env(env: Any, caller: str) -> tuple[list[Any], list[Any]]:
    """`layers`, of an environment that poses one user's problem."""
    wrappers, bases = layers(env) if hasattr(env, "__dict__") else ([], [env])
    if not all(isinstance(base, _V0 + _V1) for base in bases):
        hint = "; its copies live in other processes" if hasattr(bases[0], "processes") else ""
        raise InputError(
            f"{caller} needs a VideoUser or VideoUserPriority environment, alone or as a vector, or a "
            f"cell_v1, not {type(bases[0]).__name__}{hint}"
        )
    if getattr(bases[0], "vector_reward", False):
        raise InputError(f'{caller} needs one reward; with reward="vector", use pareto_front')
    if isinstance(bases[0], cell.MultiUserEnv) and bases[0].setup.auction:
        raise InputError(f"{caller} is for a user under a price, and the auction has none")
    return wrappers, bases


def bare_env(env: Any, caller: str) -> list[Any]:
    """The same, where no wrapper may change what the environment shows or takes."""
    wrappers, bases = open_env(env, caller)
    for wrapper in wrappers:
        if not is_transparent(wrapper):
            raise InputError(
                f"{caller} cannot see through the wrapper {type(wrapper).__name__}; pass env.unwrapped"
            )
    warn_of_rewards(wrappers, caller, None, stacklevel=4)
    return bases


def is_v1(base: Any) -> bool:
    return isinstance(base, _V1)


def is_central(base: Any) -> bool:
    return isinstance(base, _CENTRAL)


def is_network(base: Any) -> bool:
    return isinstance(base, (cell.MultiUserEnv, CellVectorEnv, *_CENTRAL))


def open_network(env: Any, caller: str) -> tuple[list[Any], list[Any]]:
    """`layers`, of an environment whose users share a slot."""
    wrappers, bases = layers(env) if hasattr(env, "__dict__") else ([], [env])
    if not all(map(is_network, bases)):
        hint = "; its copies live in other processes" if hasattr(bases[0], "processes") else ""
        raise InputError(
            f"{caller} needs a cell_v1 or a Network-v1, not {type(bases[0]).__name__}{hint}. "
            "For one user, call coop_gym.score"
        )
    if bases[0].setup.allocation is None:
        raise InputError(f"{caller} needs an allocation: with None, the users may take more than the slot")
    return wrappers, bases


def network_scenario(bases: list[Any], scenario: int | None) -> int:
    """The place of the chosen scenario in the list of a cell, or of the copies of one."""
    base, tasks = bases[0], [(own.shared.scenarios, own.setup.allocation) for own in bases]
    if scenario is None and len(base.shared.scenarios) > 1:
        raise InputError("this environment has several scenarios; choose one by its place, as scenario=0")
    if tasks.count(tasks[0]) < len(tasks):
        raise InputError("the copies of this vector environment differ; pass one of them")
    return base.check_scenario(scenario or 0)


def start_time(base: Any) -> Any:
    """The seconds at which a -v1 environment was told to start, or None where it was not, or draws them."""
    if isinstance(time := base.pinned.get("time", base.time), str | None):
        return None
    if np.ptp(time):
        raise InputError("the copies of this vector environment start at different times; give them one time")
    return float(np.ravel(time)[0])


def plays_model(spaces: UserSpaces) -> bool:
    """Whether an environment with these spaces draws its rates and frames as the solver's model does."""
    if spaces.scenario.movement:  # A live channel has the law that the route's table samples.
        return not spaces.channel.replay
    return samples_table(spaces.channel, spaces.user) and not len(spaces.params.sequence)


def problem_of(bases: list[Any], user: int | str | None, scenario: int | None) -> Problem:
    """`user` and `scenario` choose, where the environment has several."""
    problem, *others = (_problem_of(base, user, scenario) for base in bases)
    for other in others:
        if (other.scenario, other.user, other.price) != (problem.scenario, problem.user, problem.price):
            raise InputError("the copies of this vector environment differ; pass one of them")
    return problem


def _problem_of(base: Any, user: Any, scenario: int | None) -> Problem:
    if not is_v1(base):
        if user not in (None, base.user) or scenario:
            raise InputError("a -v0 environment has one user and one scenario; leave out user= and scenario=")
        return Problem(
            base.scenario, 0, base.user, base.price, UserSpaces(base.scenario, base.user, base.actions)
        )
    if (
        scenario is None
        and len(base.shared.scenarios) > 1
        and (scenario := base.pinned.get("scenario")) is None
    ):
        raise InputError(
            "this environment draws from several scenarios; choose one by its place, as scenario=0"
        )
    index = base.check_scenario(scenario or 0)
    if base.pinned.get("scenario", index) != index:  # This episode's options are for another scenario.
        base = copy(base)
        base.pinned = {}
    if user is None and (user := base.pinned.get("user", getattr(base, "user", ANY))) == ANY:
        if len(base.shared.scenarios[index].users) > 1:
            raise InputError("this environment has several users; choose one, as user=0")
        user = 0
    if user in (agents := getattr(base, "possible_agents", [])):
        user = agents.index(user)
    spaces = base.shared.of(index, user).at(base.price_of(index))
    time = start_time(base) if spaces.scenario.movement else None
    return Problem(spaces.scenario, index, int(user), spaces.price, spaces, time)
