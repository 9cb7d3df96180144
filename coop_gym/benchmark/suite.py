"""What a task is. A change to a task, a budget, a rule or the grading is a new VERSION."""

import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec

from ..envs import EPISODE_SLOTS

VERSION = 1
STEPS = 2**14  # for each task. A power of two, which most libraries' rollouts divide.
DIGITS = 9  # of a stored figure
REFERENCES = Path(__file__).with_name("references.json")  # benchmarks/tune_rules.py writes it


class Reference(NamedTuple):
    """Figures of a task's rule and of its best policy. Values and rewards are in the reward's unit."""

    rule: dict[str, Any]  # the arguments of `SimpleRule`
    rule_score: float
    best_values: list[float]  # the discounted return on each test problem
    rule_reward: float  # the mean for a step of a training episode
    best_reward: float


@dataclass(frozen=True)
class BenchmarkTask:
    name: str
    ability: str
    training: list[dict[str, Any]]  # scenarios, of which each episode draws one
    unseen: list[dict[str, Any]] | None = None  # to test on in their place
    options: dict[str, Any] = field(default_factory=dict)  # of the environment
    solved: bool = True  # whether a policy's score can be exact
    against: str = "optimum"  # or else the name of the best known plan

    @property
    def tests(self) -> list[dict[str, Any]]:
        return self.unseen or self.training

    @property
    def reference(self) -> Reference:
        return Reference(**_references()[self.name])

    def env(self, scenario: dict[str, Any] | None = None, copies: int | None = None) -> Any:
        """For training, or for one `scenario`."""
        kind = f"{__package__}.budget:{'Network' if 'allocation' in self.options else 'User'}"
        scenarios = scenario or (self.training if len(self.training) > 1 else self.training[0])
        spec = EnvSpec(
            f"CoopGymBenchmark/{self.name}-v{VERSION}",
            f"{kind}Env",
            vector_entry_point=f"{kind}VectorEnv",
            max_episode_steps=EPISODE_SLOTS,
            kwargs=json.loads(
                json.dumps({"scenario": scenarios, **self.options})
            ),  # A learner may change it.
        )
        return gymnasium.make(spec) if copies is None else gymnasium.make_vec(spec, copies)


@cache
def _references() -> dict[str, Any]:
    return json.loads(REFERENCES.read_text())["tasks"]
