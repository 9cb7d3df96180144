"""The multi-user environment with one agent for each camera: PettingZoo's two forms, and many copies."""

from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils import parallel_to_aec

from .envs.cell import MultiUserEnv as parallel_env
from .envs.cell_vector import CellVectorEnv as vector_env

__all__ = ["env", "parallel_env", "vector_env"]


def env(*arguments: Any, **named: Any) -> AECEnv:
    """`parallel_env` in the AEC form, with the same arguments: all act in turn, then the slot is played.

    >>> import coop_gym
    >>> cell = coop_gym.cell_v1.env()
    >>> cell.reset(seed=0)
    >>> cell.step(2)
    >>> cell.agent_selection
    'user_1'
    """
    return parallel_to_aec(parallel_env(*arguments, **named))
