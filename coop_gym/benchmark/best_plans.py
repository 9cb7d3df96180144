"""The best policy that is known for a task's environment."""

from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ..envs.observations.reading import Reader
from ..errors import TooLargeError
from ..mdp.exact.model import priority_only, user_models
from ..mdp.exact.solve import solve_user
from ..mdp.network.dual import minimise_dual
from ..mdp.network.joint import plan_joint
from ..policies.base import Situations
from ..scoring.reference import Reference


class StatePlan:
    """A function of each user's exact state, as a policy for a vector of one scenario."""

    batched = masks = True

    def __init__(self, envs: Any, choose: Callable[[list[Situations], int, Any], np.ndarray]) -> None:
        base = envs.unwrapped
        users = [base.user] if hasattr(base, "user") else range(len(base.scenario.users))
        self._spaces = [base.shared.of(0, user) for user in users]
        self._choose, self._reader = choose, Reader(envs)

    def reset(self) -> None:
        self._slot = 0

    def __call__(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        sight, now = self._reader(observations, masks), []
        by_user = observations.reshape(len(observations), len(self._spaces), -1).swapaxes(0, 1)
        for spaces, rows in zip(self._spaces, by_user, strict=True):
            # Decoding is slow, and on a small stream most copies are alike.
            alike = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}")[:, 0]
            _, first, places = np.unique(alike, return_index=True, return_inverse=True)
            fields = zip(*map(spaces.situation, rows[first]), strict=True)
            now.append(Situations(*(np.concatenate(field)[places] for field in fields)))
        self._slot += 1
        return self._reader.actions(sight, self._choose(now, self._slot - 1, sight))


def best_plan(envs: Any) -> tuple[StatePlan, str]:
    """The plan, and "optimum" or else its name. The nodes must stand still."""
    base = envs.unwrapped
    plan, name = _for_user(envs) if hasattr(base, "user") else _for_cell(envs)
    on_its_model = base.channel == "table" and not base.shared.replay
    return plan, name if on_its_model or name != "optimum" else "vi"


def _for_user(envs: Any) -> tuple[StatePlan, str]:
    base = envs.unwrapped
    reference, spaces = Reference(base.scenario), base.shared.of(0, base.user)
    if model := reference.models[base.user]:
        policy, name = solve_user(priority_only(model), base.price).policy(), "optimum"
    else:
        policy, name = reference.expert(base.user, base.price), "mpc"
    return StatePlan(envs, lambda now, *_: spaces.actions(policy.schedules(now[0]))[:, None]), name


def _for_cell(envs: Any) -> tuple[StatePlan, str]:
    scenario = envs.unwrapped.scenario
    models = list(map(priority_only, user_models(scenario)))
    with suppress(TooLargeError):
        if not envs.unwrapped.setup.auction:  # Bids cannot win every schedule that the optimum may want.
            joint = resolve_name("coop_gym.baselines.joint_optimum:JointPolicy")(scenario)
            joint.plan = plan_joint(scenario, models)

            def together(now: list[Situations], slot: int, _: Any) -> np.ndarray:
                return np.stack([own.sum(axis=1) for own in joint.plan_network(now, slot)], axis=1)

            return StatePlan(envs, together), "optimum"
    price = minimise_dual(models).price
    policies, reader = [solve_user(model, price).policy() for model in models], Reader(envs)

    def auction(now: list[Situations], _: int, sight: Any) -> np.ndarray:
        bids = np.full(sight.allowed.shape, -np.inf)
        for user, policy in enumerate(policies):
            own = policy.bids(now[user])
            bids[:, user, : own.shape[1]] = own
        return reader.best(sight, bids)

    return StatePlan(envs, auction), "vi"
