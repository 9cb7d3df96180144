"""Tunes a task's rule, and measures it beside the best policy. A built-in task's figures are stored."""

import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorWrapper
from pydantic import ValidationError

from ..envs import EPISODE_SLOTS
from ..errors import InputError, TooLargeError
from ..files.atomic import write_json
from ..mdp.exact.model import UserModel
from ..mdp.exact.route_policy import route_optimum
from ..oracle.oracle import Oracle
from ..training.record import Record
from .best_plans import best_plan
from .episodes import EPISODES, returns, rewards, slots_at
from .rule_search import GRIDS, ExactModel, Rule, climb, evolve, simple_rule, unused_settings
from .suite import BUILT_IN, DIGITS, FOLDER, BenchmarkTask, TaskMarks

MOST_ERROR = 0.003  # the standard error of a sampled figure, in units of the score
_MOST_EPISODES = 2**18
_FIRST_SEED = 2**61  # of the episodes that measure. Tuning, trials and their tests have other ones.
_SMALL = 5_000  # states, up to which a rule's exact value is quicker than a sampled one
_TRAINING_COPIES = 128
_STARTS = 2**16  # drawn on a route, each with an exact value


class SearchEffort(NamedTuple):
    exact_starts: int
    evolves: bool
    sampled_starts: int
    copies: int  # and `slots`, of a sampled value
    slots: int


USUAL, THOROUGH = SearchEffort(3, False, 1, 64, 48), SearchEffort(12, True, 2, 128, 64)


class _Figures(NamedTuple):
    """Of one test problem."""

    rule_score: float
    best_value: float
    against: str = "optimum"
    rule_score_error: float = 0.0
    best_value_error: float = 0.0


def marks_of(task: BenchmarkTask) -> TaskMarks:
    """That of a task of your own is computed on first use, and kept in the user's cache."""
    if task.suite in BUILT_IN:
        return stored_marks(task.suite)[task.name]
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = home / "coop-gym" / "marks" / f"{task.digest()}.json"
    with suppress(OSError, ValidationError):
        return TaskMarks.model_validate_json(path.read_bytes())
    try:
        _say(task, "finding its optimum and its rule, which later runs reuse")
        measure(task, {}, most_error=1)  # A task that cannot be graded is refused before the long search.
        found = measure(task, tune(task))
    except InputError as error:
        raise InputError(f"task {task.name}: {error}") from None
    _say(task, f"its rule scores {found.rule_score:.3f}")
    try:
        write_json(path, found.model_dump())
    except InputError as error:
        warnings.warn(f"{error}; set XDG_CACHE_HOME, or the next run tunes the rule again", stacklevel=1)
    return found


def stored_path(suite: str) -> Path:
    """`python -m benchmarks.tune_rules` writes it."""
    return FOLDER / f"{suite}-references.json"


@cache
def stored_marks(suite: str) -> dict[str, TaskMarks]:
    return {name: TaskMarks(**own) for name, own in json.loads(stored_path(suite).read_text()).items()}


def states_of(env: Any) -> int | None:
    """Of the exact model. None where no model is what the environment plays, or it is too large."""
    base = env.unwrapped
    if hasattr(base, "user") and base.channel == "table" and not base.shared.replay:
        with suppress(TooLargeError):
            return None if base.scenario.movement else UserModel(base.scenario, base.user).states
    return None


def tune(task: BenchmarkTask, effort: SearchEffort = USUAL) -> Rule:
    """The better of the two kinds of rule, each tuned on the test problems."""
    policy, small = simple_rule(task.env(), {}), _is_small(task)
    if small:
        models = [ExactModel(task.env(scenario), policy) for scenario in task.tests]
        best = np.array([model.value(model.optimum()) for model in models])

        def value(rule: Rule) -> float:
            return float(np.mean([model.value(model.policy(rule)) for model in models] / best))
    else:
        envs = task.model_copy(update={"training": task.tests}).env(copies=effort.copies)

        def value(rule: Rule) -> float:
            policy.settings = rule
            return float(returns(envs, policy, 0, effort.slots).mean())

    found, starts = [], effort.exact_starts if small else effort.sampled_starts
    for number, kind in enumerate(GRIDS, 1):
        _say(task, f"tuning the {kind} rule, {number} of {len(GRIDS)}")
        found.append(climb(value, kind, starts, unused_settings(task.env())))
    rule = max(found, key=lambda own: own[0])[1]
    return evolve(value, rule) if small and effort.evolves else rule


def measure(task: BenchmarkTask, rule: Rule, most_error: float = MOST_ERROR) -> TaskMarks:
    policy = simple_rule(task.env(), rule)
    solved = all(states_of(task.env(scenario)) for scenario in task.tests)
    tests = [
        _exact(task.env(scenario), policy)
        if solved
        else _sampled(task.env(scenario, EPISODES), policy, most_error)
        for scenario in task.tests
    ]
    scores, values, plans, *errors = zip(*tests, strict=True)
    steps = np.mean([_step_rewards(task, scenario, policy) for scenario in task.training], axis=0)
    rule_score_error, best_value_error = np.mean(errors, axis=1).round(DIGITS)  # The tests share their luck.
    return TaskMarks(
        rule=rule,
        rule_score=np.mean(scores).round(DIGITS),
        best_values=np.round(values, DIGITS).tolist(),
        rule_reward=steps[0].round(DIGITS),
        best_reward=steps[1].round(DIGITS),
        against=next((name for name in plans if name != "optimum"), "optimum"),
        solved=solved,
        rule_score_error=rule_score_error,
        best_value_error=best_value_error,
    )


def _is_small(task: BenchmarkTask) -> bool:
    envs = [task.env(scenario) for scenario in task.tests]
    capped = any(own.unwrapped.shared.of(0, task.options.get("user", 0)).capped for own in envs)
    return not capped and all((states_of(own) or np.inf) <= _SMALL for own in envs)


def _exact(env: Any, rule: Any) -> _Figures:
    oracle = Oracle(env)
    _check_worth(oracle.optimal.value if oracle.optimal.score else 0.0)
    return _Figures(oracle.evaluate(rule).score or 0.0, oracle.optimal.value)


def _sampled(envs: Any, rule: Any, most_error: float) -> _Figures:
    """The rule plays many episodes. The dearer plan plays few, since its lead on equal luck varies little."""
    base = envs.unwrapped
    if base.scenario.movement:
        regrets, (best, best_error) = _Regrets(envs), _route_value(envs)
        _check_worth(best)
        lost = _Sample(lambda seed: returns(regrets, rule, seed))
        lost.grow(lambda: most_error * best * 2 / 3)
        return _Figures(1 - lost.mean / best, best, "optimum", lost.error / best, best_error / best)
    plan, against = best_plan(envs)
    lost = _Sample(lambda seed: returns(envs, plan, seed) - returns(envs, rule, seed))
    own = _Sample(lambda seed: returns(envs, rule, _FIRST_SEED // 2 + seed))  # apart, so that variances add
    _check_worth(own.mean + lost.mean)
    for sample in (own, lost):
        sample.grow(lambda: most_error * (own.mean + lost.mean) * 2 / 3)
    best = own.mean + lost.mean
    score_error = np.hypot(lost.mean * own.error, own.mean * lost.error) / best**2
    return _Figures(own.mean / best, best, against, score_error, np.hypot(own.error, lost.error) / best)


class _Sample:
    """The returns of more and more episodes. `draw` plays a batch of them from a seed."""

    def __init__(self, draw: Callable[[int], np.ndarray]) -> None:
        self._draw, self._values = draw, draw(_FIRST_SEED)

    @property
    def mean(self) -> float:
        return float(self._values.mean())

    @property
    def error(self) -> float:
        return float(self._values.std(ddof=1) / np.sqrt(len(self._values)))

    def grow(self, most_error: Callable[[], float]) -> None:
        while self.error > most_error() and len(self._values) < _MOST_EPISODES:
            self._values = np.append(self._values, self._draw(_FIRST_SEED + len(self._values)))
            if len(self._values) % (16 * EPISODES) == 0:
                needed = min(len(self._values) * (self.error / most_error()) ** 2, _MOST_EPISODES)
                print(f"coop-gym: {len(self._values):,} of about {needed:,.0f} episodes", file=sys.stderr)


class _Regrets(VectorWrapper):
    """Gives each step's action gap in place of its reward."""

    def __init__(self, envs: Any) -> None:
        if not hasattr(envs.unwrapped, "user") or envs.unwrapped.channel != "table":
            raise InputError("where nodes move, an optimum is known for one user on the table channel alone")
        recorded: Any = Record(envs)
        super().__init__(recorded)
        self._unit = envs.unwrapped.reward_unit

    def step(self, actions: Any) -> Any:
        observations, _, *ends, info = self.env.step(actions)
        return observations, info["regret"] / self._unit, *ends, info


def _route_value(envs: Any) -> tuple[float, float]:
    """The optimum's return in a test episode, from the exact value of each start; and its error."""
    base, starts = envs.unwrapped, []
    optimum, scenario = route_optimum(base.scenario, base.user, base.price), base.scenario
    envs.reset(seed=_FIRST_SEED)
    for _ in range(4 * _STARTS // envs.num_envs):
        envs.reset()
        starts.append(base.start_time)
    seconds, slots = np.concatenate(starts), slots_at(scenario.discount)
    later, first = optimum.gains(np.r_[seconds + slots * scenario.phy.slot_seconds, seconds]).reshape(2, -1)
    # A fresh buffer stands in for the one at the episode's end, where little weight is left.
    values = (first - scenario.discount**slots * later) / base.reward_unit
    return float(values.mean()), float(values.std() / np.sqrt(len(values)))


def _step_rewards(task: BenchmarkTask, scenario: dict[str, Any], rule: Any) -> tuple[float, float]:
    """The rule's and the best policy's, in a training episode. They only scale the curve of regret."""
    envs = task.env(scenario, max(_TRAINING_COPIES // len(task.training), 8))
    own = rewards(envs, rule, 0, EPISODE_SLOTS).mean()
    if envs.unwrapped.scenario.movement:
        return own, own + rewards(_Regrets(envs), rule, 0, EPISODE_SLOTS).mean()
    return own, rewards(envs, best_plan(envs)[0], 0, EPISODE_SLOTS).mean()


def _check_worth(best_value: float) -> None:
    if best_value < 1e-6:
        raise InputError("its best policy earns nothing, so it has no score; lower its price")


def _say(task: BenchmarkTask, message: str) -> None:
    print(f"coop-gym: {task.name}: {message}", file=sys.stderr, flush=True)
