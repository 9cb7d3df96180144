"""`Values`: what a policy is truly worth, in an environment's own reward and actions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..envs import check_count
from ..errors import InputError
from ..mdp.exact.policy_values import PolicyValues
from ..policies.base import Policy, Situations
from ..traffic.batch import repair_all
from .view import View


class Values:
    """The exact values of one policy. An `Oracle` makes them.

    - `value`: the expected discounted return from a reset, in the environment's own reward.
    - `score`: 0 for sending nothing and 1 for `Oracle.optimal`. It is None where the optimum is to stay idle.
    - `utility`, `airtime`, `energy`: means for one slot under the policy's discounted visits. Utility is in
      the environment's `reward_unit`.
    - `multipliers`: of `Oracle.constrained`, the utility that one more unit of each budget would buy.
    - `policy`: the policy itself, to play or to score.

    >>> import gymnasium, coop_gym
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
    >>> optimal = coop_gym.Oracle(env).optimal
    >>> observations, masks = optimal.sample(100, seed=0)
    >>> bool(abs(optimal.q(observations).max(axis=1) - optimal.v(observations)).max() < 1e-6)
    True
    """

    def __init__(
        self,
        view: View,
        values: PolicyValues,
        v: Callable[[], np.ndarray],
        policy: Callable[..., Any],
        score: float | None,
        multipliers: dict[str, float] | None = None,
    ) -> None:
        self._view, self._values, self._make_v = view, values, v
        self.policy, self.score, self.multipliers = policy, score, multipliers or {}
        self.value, share = float(self._view.in_reward(values.gain)), 1 - view.model.discount
        self.utility = share * values.utility / view.spaces.scale.unit
        self.airtime, self.energy = share * values.airtime, share * values.energy

    def __repr__(self) -> str:
        names = "value", "score", "utility", "airtime", "energy"
        shown = (f"{name}={own if (own := getattr(self, name)) is None else round(own, 4)}" for name in names)
        return f"Values({', '.join(shown)})"

    def v(self, observations: Any) -> Any:
        """V: the policy's expected discounted return from one observation, or from each of a batch."""
        states, batched = self._view.find(observations)
        values = self._view.in_reward(self._v[states])
        return values if batched else values[0]

    def q(self, observations: Any, actions: Any = None) -> Any:
        """Q: the expected discounted return of taking an action and then following the policy.

        It takes one observation or a batch. Without `actions` it has a column for each Discrete action. An
        action that is not feasible has the value of its repair.
        """
        view, (states, batched) = self._view, self._view.find(observations)
        if actions is not None:
            actions = np.asarray(actions if batched else [actions])
            if actions.shape[:1] != states.shape:
                raise InputError(f"expected an action for each of the {len(states)} observations")
            actions = view.inner_actions(actions)
            parts = [
                self._values.q(now, view.spaces.schedules(now.states, actions[rows]))
                for rows, now in view.batches(states)
            ]
        elif listed := view.listed:
            parts = [listed.q(self._values, now) for _, now in view.batches(states)]
        else:
            raise InputError(
                f"{view.action_space} has too many actions to list; pass q(observations, actions)"
            )
        values = self._view.in_reward(np.concatenate(parts))
        return values if batched else values[0]

    def sample(self, n: int, seed: int | None = None) -> tuple[Any, np.ndarray]:
        """`n` observations and their flat masks, drawn independently by the policy's discounted visits."""
        rng, traffic = np.random.default_rng(seed), len(self._view.model.graph.traffic.used)
        # First how many come from each batch of states, so that no table of all visits is needed.
        shares = np.array([visits.sum() for _, _, visits in self._values.visited()])
        counts = rng.multinomial(check_count("n", n), shares / shares.sum())
        states = [
            condition * traffic + rng.choice(met, count, p=visits / visits.sum())
            for (condition, met, visits), count in zip(self._values.visited(), counts, strict=True)
        ]
        with self._view.calling_wrappers():
            return self._view.show(self._view.situations(rng.permutation(np.concatenate(states))))

    @cached_property
    def _v(self) -> np.ndarray:
        return self._make_v().ravel()


class PlayablePolicy:
    """An internal policy, as a function of one observation or of a batch.

    If `stochastic`, it returns each action's probability. A policy that mixes actions of a space other than
    Discrete draws one itself.
    """

    batched, masks = True, False

    def __init__(self, view: View, policy: Policy, mixes: bool = False) -> None:
        self._view, self._policy, self._rng = view, policy, np.random.default_rng(0)
        self.stochastic = mixes and view.listed is not None

    def __call__(self, observations: Any, masks: Any = None) -> Any:
        states, batched = self._view.find(observations)
        answers = np.concatenate([self._answer(now) for _, now in self._view.batches(states)])
        return answers if batched else answers[0]

    def _answer(self, now: Situations) -> np.ndarray:
        view = self._view
        if not (self.stochastic and view.listed):
            return self._actions(now, self._policy.sample(now, self._rng)) + getattr(
                view.action_space, "start", 0
            )
        probabilities = np.zeros((len(now.states), len(view.listed.actions)))
        for share, schedules in self._policy.mixture(now):
            probabilities[np.arange(len(share)), self._actions(now, schedules)] += share
        return probabilities

    def _actions(self, now: Situations, asked: np.ndarray) -> np.ndarray:
        view = self._view
        schedules = repair_all(view.model.params, now.states, asked, now.limits)
        if not view.changes_actions:
            return view.spaces.actions(schedules)
        if not view.listed:
            raise InputError(f"the Oracle cannot turn its schedules into the actions of {view.action_space}")
        each = (np.repeat([action], len(asked), axis=0) for action in view.listed.actions)
        played = np.array([view.spaces.played(now, actions) for actions in each])
        return (played == schedules).all(axis=2).argmax(axis=0)
