"""Gymnasium environments for cooperative multi-user wireless video.

Importing this registers the environments. The public names below load on first use. Anything
else in the package is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

from .envs import EPISODE_SLOTS
from .errors import InputError, TooLargeError

if TYPE_CHECKING:
    from . import benchmark as benchmark
    from . import cell_v1
    from .coordinator.allocation import Allocation
    from .envs.coordinator import PriceCoordinator
    from .envs.sb3 import SB3VecEnv as SB3VecEnv
    from .envs.v0.parallel import MultiUserEnv as parallel_env
    from .oracle.datasets import collect
    from .oracle.oracle import Oracle
    from .oracle.values import Values
    from .scenario import Fading, Scenario, load_scenario, override
    from .scoring.experts import action_values, export_mdp, optimal_policy
    from .scoring.function import score
    from .scoring.logs import EpisodeLog, log_episodes
    from .scoring.network import score_network
    from .training.agent import Agent, Task
    from .training.record import Record

# SB3VecEnv is public too, but `import *` must not need the ppo extra.
__all__ = [
    "Agent",
    "Allocation",
    "EpisodeLog",
    "Fading",
    "InputError",
    "Oracle",
    "PriceCoordinator",
    "Record",
    "Scenario",
    "Task",
    "TooLargeError",
    "Values",
    "action_values",
    "cell_v1",
    "collect",
    "export_mdp",
    "load_scenario",
    "log_episodes",
    "optimal_policy",
    "override",
    "parallel_env",
    "score",
    "score_network",
]

_HOMES = {
    "Agent": "training.agent:Agent",
    "Allocation": "coordinator.allocation:Allocation",
    "EpisodeLog": "scoring.logs:EpisodeLog",
    "Fading": "scenario:Fading",
    "Oracle": "oracle.oracle:Oracle",
    "PriceCoordinator": "envs.coordinator:PriceCoordinator",
    "Record": "training.record:Record",
    "SB3VecEnv": "envs.sb3:SB3VecEnv",
    "Scenario": "scenario:Scenario",
    "Task": "training.agent:Task",
    "Values": "oracle.values:Values",
    "action_values": "scoring.experts:action_values",
    "collect": "oracle.datasets:collect",
    "export_mdp": "scoring.experts:export_mdp",
    "load_scenario": "scenario:load_scenario",
    "log_episodes": "scoring.logs:log_episodes",
    "optimal_policy": "scoring.experts:optimal_policy",
    "override": "scenario:override",
    "parallel_env": "envs.v0.parallel:MultiUserEnv",
    "score": "scoring.function:score",
    "score_network": "scoring.network:score_network",
}


def __getattr__(name: str) -> Any:
    if name in ("benchmark", "cell_v1"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


# In a checkout, agents/ and baselines/ sit beside this package; a wheel holds them inside it.
if not (Path(__file__).parent / "agents").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

for _id, _scalar, _vector in [
    ("VideoUser-v0", "v0.user:VideoUser", "v0.vector:VideoUser"),
    ("VideoUserPriority-v0", "v0.user:VideoUserPriority", "v0.vector:VideoUserPriority"),
    ("Network-v0", "v0.network:Network", None),
    ("Recruitment-v0", "recruitment:Recruitment", None),
    ("VideoUser-v1", "user:User", "vector:User"),
    ("VideoUserPriority-v1", "user:UserPriority", "vector:UserPriority"),
    ("Network-v1", "network:Controller", "network:Controller"),
]:
    gymnasium.register(
        f"CoopGym/{_id}",
        entry_point=f"{__name__}.envs.{_scalar}Env",
        vector_entry_point=_vector and f"{__name__}.envs.{_vector}VectorEnv",
        max_episode_steps=EPISODE_SLOTS,
    )
