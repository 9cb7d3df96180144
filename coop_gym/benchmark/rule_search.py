"""A search over the simple rules' settings, and a rule's exact value to guide it."""

from collections.abc import Callable
from functools import cache
from pkgutil import resolve_name
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import differential_evolution
from scipy.sparse.linalg import LinearOperator, bicgstab, spsolve

from ..scoring.experts import export_mdp

Rule = dict[str, Any]
_PACKETS = [0, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 99]
_MARGINS = [-1, -0.8, -0.6, -0.45, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.45, 0.6]
_NUDGES = 50  # for each start
_EVOLUTIONS, _GENERATIONS = 4, 100
_REACH = [99, 1, 1.5, 2, 2.5, 3, 4]
# The first of each is where the first climb starts.
GRIDS: dict[str, dict[str, list]] = {
    "myopic": {
        "heir": [0, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1],
        "key": [0, 0.2, 0.4, 0.7, 1, 1.5, 2.5, 4],
        "price": [1, 0, 0.3, 0.5, 0.7, 0.85, 1.15, 1.3, 1.6, 2, 3],
        "toll": [0, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5],
        "drain": [0, 0.25, 0.5, 1, 1.5, 2, 3, 5],
        "wait": [1, 0.3, 0.5, 0.7, 0.85, 1.1, 1.25, 1.5, 2, 3],
        "key_price": [1, 0, 0.3, 0.6, 1.3, 1.7],
        "floor": [0, 0.1, 0.2, 0.3, 0.45, 0.7, 1],
        "reach": _REACH,
        "part_due": [0, 1],
        "part_early": [1, 0, 0.5, 0.75],
        "caution": [1, 0.25, 0.5, 1.5, 2, 3, 5],
        "follow": [0, -1, -0.5, 0.5, 1, 2],
    },
    "threshold": {
        "fits": [1, 0, 2],
        **dict.fromkeys(["packets_early", "packets", "packets_key"], _PACKETS),
        **dict.fromkeys(["margin", "margin_early", "margin_key"], _MARGINS),
        "slope": [0, 0.05, 0.1, 0.25, 0.5],
        "drained": [1, 0.2, 0.35, 0.5, 0.65, 0.8],
        "size": [99, 2, 3, 4, 5, 6, 7, 8],
        "reach": _REACH,
        "stop": [0, 1],
        "caution": [1, 0.25, 0.5, 1.5, 2, 3, 5],
        "follow": [0, -1, -0.5, 0.5, 1, 2],
    },
}


def simple_rule(env: Any, settings: Rule) -> Any:
    return resolve_name("coop_gym.baselines.simple:SimpleRule")(env, **settings)


def unused_settings(env: Any) -> set[str]:
    """Those that can change nothing in this environment."""
    base = env.unwrapped
    user = base.scenario.users[getattr(base, "user", 0)]
    priced = hasattr(base, "user") and base.price
    unused = {"toll"} if priced else {"price", "margin", "margin_early", "margin_key"}
    unused = unused - {"toll"} if user.battery else unused | {"drain", "drained"}
    unused |= set() if user.rate_delay else {"caution"}
    return unused | (set() if base.scenario.movement else {"follow"})


def climb(value: Callable[[Rule], float], kind: str, starts: int, unused: set[str]) -> tuple[float, Rule]:
    """Changes one setting at a time while that helps, again from shaken copies, and then off the grid."""
    grid = {name: values for name, values in GRIDS[kind].items() if name not in unused}
    rng, known = np.random.default_rng(0), cache(lambda items: value(dict(items)))
    found: Rule = {"kind": kind} | {name: values[0] for name, values in grid.items()}
    best = -np.inf
    for start in range(starts):
        shaken = 0 if start == 0 else (0.3, 0.6, 1)[start % 3]
        rule = found | {
            name: own[rng.integers(len(own))] for name, own in grid.items() if rng.random() < shaken
        }
        reached, before = known(tuple(rule.items())), -np.inf
        while reached > before:
            before = reached
            for name, values in grid.items():
                for trial in [rule | {name: each} for each in values]:
                    if (worth := known(tuple(trial.items()))) > reached + 1e-9:
                        reached, rule = worth, trial
        if reached > best + 1e-9:
            best, found = reached, rule
    for _ in range(_NUDGES * starts):
        nudged = [name for name in grid if name not in ("fits", "stop") and rng.random() < 0.3]
        rule = found | {
            name: round(found[name] * rng.lognormal(0, 0.15) + rng.normal(0, 0.02), 3) for name in nudged
        }
        if min(rule.get("wait", 1), rule.get("caution", 1)) > 0 and (worth := value(rule)) > best + 1e-9:
            best, found = worth, rule
    return best, found


def evolve(value: Callable[[Rule], float], rule: Rule) -> Rule:
    """Differential evolution over the whole range of each setting, which a climb may not have crossed."""
    free = [name for name in rule if name not in ("kind", "fits", "stop")]
    bounds = [(min(own := GRIDS[rule["kind"]][name]), min(max(own), 10)) for name in free]

    def at(point: np.ndarray) -> Rule:
        return rule | dict(zip(free, point.round(3).tolist(), strict=True))

    def loss(point: np.ndarray) -> float:
        return -value(at(point))

    best = rule
    search: dict[str, Any] = {
        "bounds": bounds,
        "popsize": 8,
        "maxiter": _GENERATIONS,
        "tol": 0,
        "polish": False,
    }
    for seed in range(_EVOLUTIONS):
        found = at(differential_evolution(loss, seed=seed, **search).x)
        best = found if value(found) > value(best) + 1e-9 else best
    return best


class ExactModel:
    """One environment's problem as `export_mdp` gives it. A policy is each state's state-action pair."""

    def __init__(self, env: Any, rule: Any) -> None:
        self._model = model = export_mdp(env)
        self._pairs = np.full((len(model.start), env.action_space.n), -1)
        self._pairs[model.state_indices, model.actions] = np.arange(len(model.actions))
        self._rule, self._known = rule, dict[bytes, float]()
        self._view = self._rule.view(model.observations, self._pairs >= 0)

    def policy(self, rule: Rule) -> np.ndarray:
        return self._pairs[np.arange(len(self._pairs)), self._rule.act(self._view, **rule)]

    def optimum(self) -> np.ndarray:
        """By policy iteration, so that it owes nothing to the solver that grades learners."""
        model, policy = self._model, self._pairs[:, 0]
        while True:
            worth = model.rewards + model.discount * model.transitions @ self._values(policy)
            best = np.where(self._pairs < 0, -np.inf, worth[self._pairs]).argmax(axis=1)
            better = self._pairs[np.arange(len(best)), best]
            if (worth[better] <= worth[policy] + 1e-9).all():
                return policy
            policy = better

    def value(self, policy: np.ndarray) -> float:
        if (key := policy.tobytes()) not in self._known:
            self._known[key] = float(self._model.start @ self._values(policy))
        return self._known[key]

    def _values(self, policy: np.ndarray) -> np.ndarray:
        ahead, rewards = self._model.discount * self._model.transitions[policy], self._model.rewards[policy]
        system = LinearOperator(ahead.shape, lambda values: values - ahead @ values, dtype=float)
        values, failed = bicgstab(system, rewards, rtol=1e-11)  # ten times as fast as a direct solve
        return spsolve(sparse.eye(len(policy)) - ahead, rewards) if failed else values
