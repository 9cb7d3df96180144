"""Agents by name. String entry points keep torch unloaded, and let users bring their own."""

import os
import sys
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from .agent import Agent

AGENTS = {
    "qlearning": "coop_gym.agents.qlearning.agent:QLearning",
    "pds": "coop_gym.agents.pds:PostDecisionLearning",
    "ppo": "coop_gym.agents.ppo.agent:PPO",
    "ppo-schedule": "coop_gym.agents.ppo.agent:SchedulePPO",
    "vi": "coop_gym.baselines.value_iteration:ValueIteration",
    "vi-tight": "coop_gym.baselines.network_planners:TightValueIteration",
    "vi-equal": "coop_gym.baselines.network_planners:EqualShare",
    "vi-grants": "coop_gym.baselines.grants:GrantPlanner",
    "joint": "coop_gym.baselines.joint_optimum:JointOptimum",
    "mpc": "coop_gym.baselines.mpc:ModelPredictive",
    "myopic": "coop_gym.baselines.myopic:Myopic",
    "myopic-tuned": "coop_gym.baselines.myopic_tuned:TunedMyopic",
    "myopic-energy": "coop_gym.baselines.sending:MyopicEnergy",
    "back-off": "coop_gym.baselines.sending:BackOff",
    "goodput": "coop_gym.baselines.sending:BestGoodput",
    "olla": "coop_gym.baselines.sending:OuterLoop",
    "edf": "coop_gym.baselines.rules:EarliestDeadline",
    "random": "coop_gym.baselines.rules:Random",
}
# What `--steps` was by default for the learners' runs of format 1.
RELEASED_STEPS = {"qlearning": 60_000_000, "pds": 20_000, "ppo": 600_000, "ppo-schedule": 600_000}


def agent_name(kind: type) -> str:
    path = f"{kind.__module__}:{kind.__name__}"
    return next((name for name, own in AGENTS.items() if own == path), kind.__name__)


def agent_class(name: str) -> type["Agent"]:
    """A built-in agent, or `module:Class` from the working directory or the Python path."""
    from .agent import Agent  # here, so that listing the names in --help loads no compiler

    if name in AGENTS:
        return resolve_name(AGENTS[name])
    if ":" not in name:
        raise InputError(f"unknown agent {name!r}; choose from {', '.join(AGENTS)}, or give module:Class")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot load the agent {name}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Agent)):
        raise InputError(f"the agent {name} must be a subclass of coop_gym.Agent")
    if found.__abstractmethods__:
        raise InputError(f"the agent {name} must define {', '.join(sorted(found.__abstractmethods__))}")
    return found
