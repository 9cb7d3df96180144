"""`coop_gym.Oracle`: the true values of any policy on one user's environment."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..mdp.exact.evaluate import evaluate_policy
from ..mdp.exact.listed import Listed, Valued, best_policy
from ..mdp.exact.model import UserModel, priority_only
from ..mdp.exact.policy_values import PolicyValues
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy, Situations
from ..policies.function import NotStationary
from ..scenario.support import refuse_movement
from ..scoring.adapter import adapt, verified
from ..scoring.exact import has_score
from ..scoring.problem import is_v1, open_env, plays_model, problem_of
from ..scoring.rewards import warn_of_rewards
from ..scoring.split import RegretSplit, split_regret
from .budget import optimum_within
from .values import PlayablePolicy, Values
from .view import View


class EstimateErrors(NamedTuple):
    """The errors of an estimate of Q, at its greedy allowed action and under that greedy policy's visits."""

    bias: float  # the mean of the estimate less Q*
    rmse: float
    own_bias: float  # the same against the greedy policy's own true Q
    own_rmse: float
    score: float | None  # of the greedy policy, as `Values.score`


class NoExactValues(NotStationary):
    """The same fault as in `score`, with the advice that suits the Oracle."""

    def __str__(self) -> str:
        return (
            "the policy has a reset, or gave two answers to one observation, and exact values need a policy "
            "with no memory. If it draws at random, return its probabilities and pass stochastic=True. If it "
            "remembers, coop_gym.score can estimate its score"
        )


class Oracle:
    """The exact values of the optimum, and of any policy without memory, on one user's environment.

    All values are in the environment's own reward and actions. So on a VideoUserPriority environment, Q*
    assumes priority actions in every later slot too. `env`, `user` and `scenario` are as in `score`, and
    wrappers are followed as there. The Oracle keeps the price that `env` has now.

    The values are exact for the table channel and sampled frame sizes. It raises `TooLargeError` if that
    model cannot be solved.

    >>> import gymnasium, coop_gym
    >>> oracle = coop_gym.Oracle(gymnasium.make("CoopGym/VideoUserPriority-v1", user=2))
    >>> send_all = oracle.evaluate(lambda observations: [44] * len(observations), batched=True)
    >>> round(oracle.optimal.value, 2), round(send_all.score, 2)
    (3.41, 0.45)
    """

    def __init__(self, env: Any, *, user: int | str | None = None, scenario: int | None = None) -> None:
        wrappers, bases = open_env(env, "Oracle")
        problem, base = problem_of(bases, user, scenario), bases[0]
        refuse_movement(problem.scenario, "Oracle")
        warn_of_rewards(wrappers, "Oracle", problem.options if is_v1(base) else None)
        spaces = problem.spaces
        if not plays_model(spaces if is_v1(base) else base._spaces):
            warnings.warn(
                "the Oracle's values are exact for the table channel with sampled frame sizes, and this "
                "environment is live or replayed",
                stacklevel=2,
            )
        model = UserModel(problem.scenario, problem.user)
        self._model, self._price = priority_only(model) if spaces.priority else model, problem.price
        self._view = view = View(env, problem, self._model)
        # The solver takes every choice of the model. A wrapper or a portable space may offer fewer.
        self._only = view.listed if view.changes_actions or spaces.capped else None

    @cached_property
    def optimal(self) -> Values:
        """The values of the best policy that the environment's actions allow."""
        policy, values = self._optimum
        return self._values(values, partial(values.v, policy), PlayablePolicy(self._view, policy))

    def evaluate(
        self,
        policy: Any,
        *,
        masks: bool | None = None,
        batched: bool | None = None,
        stochastic: bool | None = None,
        reset: Callable[[], Any] | None = None,
    ) -> Values:
        """The values of a policy without memory. The keywords are those of `score`.

        The policy is asked about every state now. Training it further does not change the result.
        """
        adapter = adapt(policy, masks, batched, stochastic, reset)
        try:
            with self._view.calling_wrappers():
                with verified(adapted := self._view.adapted(adapter), self._model, twice=False):
                    values = PolicyValues(self._model, adapted, self._price)
                # Keeping every answer would take too much memory, so V asks again. That also checks them.
                v = values.v(self._view.adapted(adapter))
        except NotStationary:
            raise NoExactValues from None
        if not values.agrees_with(v):
            raise NoExactValues
        return self._values(values, lambda: v, policy)

    def value_error(self, q: Callable[[Any], Any]) -> EstimateErrors:
        """How far `q` is from the truth. It maps a batch of observations to each Discrete action's estimate.

        The error is taken at the allowed action of the highest estimate, and averaged under the discounted
        visits of that greedy policy. `bias` and `rmse` are against Q*. `own_bias` and `own_rmse` are against
        the greedy policy's own true Q. `score` is the greedy policy's.
        """
        greedy = _GreedyOnEstimates(self._view, q)
        own = PolicyValues(self._model, greedy, self._price)
        sums = np.zeros((2, 2))  # of the errors and their squares, against Q* and against its own Q
        for condition, states, visits in own.visited():
            now = self._model.situations(condition, states)
            schedules, estimates = greedy.schedules(now), greedy.estimates[condition, states]
            for total, truth in zip(sums, (self._optimum.values, own), strict=True):
                errors = estimates - self._view.in_reward(truth.q(now, schedules))
                total += visits @ errors, visits @ errors**2
        (bias, square), (own_bias, own_square) = sums.tolist()
        return EstimateErrors(bias, square**0.5, own_bias, own_square**0.5, self._score(own))

    def constrained(self, airtime: float | None = None, energy: float | None = None) -> Values:
        """The values of the policy with the most utility whose mean airtime and energy are within budgets.

        A budget is a mean for one slot under the discounted visits, as `Values.airtime` is. The environment's
        prices play no part in the choice, though `value` and `score` are at those prices. `multipliers` has
        the Lagrange multiplier of each budget. With Discrete actions, `policy` returns probabilities.
        """
        budgets = {name: own for name, own in [("airtime", airtime), ("energy", energy)] if own is not None}
        policy, multipliers = optimum_within(self._model, budgets, self._only, self._view.spaces.scale.unit)
        values = PolicyValues(self._model, policy, self._price)
        playable = PlayablePolicy(self._view, policy, mixes=True)
        return self._values(values, partial(values.v, policy), playable, multipliers)

    def _split(self, policy: Any) -> RegretSplit:
        """For the benchmark: where a policy loses against the model's best, in units of utility."""
        with self._view.calling_wrappers():
            adapted = self._view.adapted(adapt(policy))
            return split_regret(
                solve_user(self._model, self._price), evaluate_policy(self._model, adapted), adapted
            )

    @cached_property
    def _optimum(self) -> Valued:
        return best_policy(self._model, self._price, self._only)

    def _score(self, values: PolicyValues) -> float | None:
        best = self._optimum.values.gain
        return values.gain / best if has_score(best, self._model.idle_value(self._price)) else None

    def _values(
        self, values: PolicyValues, v: Callable[[], np.ndarray], policy: Any, multipliers: Any = None
    ) -> Values:
        return Values(self._view, values, v, policy, self._score(values), multipliers)


class _GreedyOnEstimates(Policy):
    """`estimates` has that of the greedy action, as (conditions, traffic states)."""

    def __init__(self, view: View, q: Callable[[Any], Any]) -> None:
        if not view.listed:
            raise InputError(f"value_error needs Discrete actions, not {view.action_space}")
        self._model, self._listed = view.model, view.listed
        actions, estimates = np.empty(view.model.states, np.int32), np.empty(view.model.states)
        with view.calling_wrappers():
            for rows, now in view.every_state():
                observations, masks = view.show(now)
                table = _checked(q(observations), len(masks), view.listed)
                again = table if rows.start else _checked(q(observations), len(masks), view.listed)
                if again is not table and not np.allclose(table, again, atol=1e-5):
                    raise InputError("q gave two answers to one observation; turn off its dropout or noise")
                # The mask is of the inner actions, so behind a wrapper every action is allowed.
                table = table if view.changes_actions else np.where(masks, table, -np.inf)
                actions[rows], estimates[rows] = table.argmax(axis=1), table.max(axis=1)
        if not np.isfinite(estimates).all():
            raise InputError("q returned an infinite estimate for a greedy action")
        shape = view.model.conditions, -1
        self._actions, self.estimates = actions.reshape(shape), estimates.reshape(shape)

    def schedules(self, now: Situations) -> np.ndarray:
        return self._listed.schedules(now, self._actions[self._model.locate(now)])


def _checked(answer: Any, observations: int, listed: Listed) -> np.ndarray:
    shape = observations, len(listed.actions)
    try:
        table = np.array(answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer, float)
    except (TypeError, ValueError):
        raise InputError(f"q must return an array of numbers, not {answer!r:.80}") from None
    if table.shape != shape:
        raise InputError(
            f"q must return an estimate for each observation and action: the shape {shape}, not {table.shape}"
        )
    if np.isnan(table).any():
        raise InputError("q returned NaN, so it has no greedy action; its training may have diverged")
    return table
