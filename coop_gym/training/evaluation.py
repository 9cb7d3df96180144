"""A saved run's policies, on its own scenario or another."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..coordinator.allocation import resolve_allocation
from ..errors import InputError
from ..files.atomic import write_json
from ..files.output import check_output_file, json_file
from ..policies.base import CentralPolicy, Policy, Situations
from ..policies.rescale import rescaled
from ..scenario import Scenario, differences
from ..scenario.network import check_price
from ..scenario.support import refuse_movement
from ..scoring.logs import EpisodeLog
from ..scoring.reference import Reference
from ..simulation.rollout import simulate
from ..simulation.runner import check_bidders
from ..traffic.layout import Layout
from ..traffic.params import user_layout, user_params
from .assessment import Assessor, shared_reference
from .checkpoint import restore
from .options import resolve_options
from .registry import agent_class, own_code
from .runs import EVALUATION_FILE, SUMMARY_FILE, Run, lacks_figures, read_summary
from .summary import Summary, simulated_episodes

_UNMET_EPISODES, _UNMET_SLOTS = 16, 100
_NOTABLE = 0.01  # of the decisions


def saved_policies(
    run: Run, scenario: Scenario, price: float | None = None
) -> tuple[list[Policy], float, int]:
    """The run's policies, checked to fit `scenario`; their price; and the slots that they learned for.

    They stay as they were learned. At another `price`, those with values weigh them against it.
    """
    _check_compatible(run.scenario, scenario)
    trainer, history = restore(run)
    if history is None:
        raise InputError(f"{run.folder} has no checkpoint yet; continue it with `train --resume`")
    if price is not None:
        trainer.fix_price(check_price(price))
    ratio = user_params(scenario, 0).packets_per_bit / user_params(run.scenario, 0).packets_per_bit
    policies = trainer.policies()
    for policy in policies:
        policy.elsewhere = bool(differences(run.scenario, scenario))
    return [rescaled(policy, ratio) for policy in policies], trainer.price, trainer.slots


def evaluate_run(
    run: Run,
    scenario: Scenario,
    price: float | None = None,
    allocation: str | None = None,
    seed: int | None = None,
    episodes: int | None = None,
    keep_logs: Callable[[dict[str, EpisodeLog]], None] | None = None,
) -> Summary:
    """A summary. Whatever is None is as in the run. `keep_logs` gets logs of `episodes`, or of one."""
    settings = run.settings
    allocation, seed = allocation or settings.allocation, settings.seed if seed is None else seed
    resolve_allocation(allocation)
    simulated = simulated_episodes(settings.episodes if episodes is None else episodes, len(scenario.users))
    policies, used_price, slots = saved_policies(run, scenario, price)
    fixed_price = settings.price if price is None else price
    check_bidders(policies, allocation)
    reference = shared_reference(scenario) if scenario == run.scenario else Reference(scenario)
    assessor = Assessor(reference, allocation, seed, fixed_price, simulated)
    if keep_logs:
        keep_logs(assessor.episode_logs(policies, used_price, episodes or 1))
    labels = run.labels | {"seed": seed, "options": resolve_options(settings.agent, settings.options)}
    del labels["scenario"]  # It may be another.
    priority = agent_class(settings.agent).actions == "priority"
    results = assessor.summarise(assessor.assess(policies, used_price, priority=priority))
    if differences(run.scenario, scenario):
        results["warnings"][:0] = unmet_notes(scenario, policies)
    elif allocation == settings.allocation:
        results["warnings"][:0] = run.changed_code(own_code(scenario, allocation))
    return Summary.model_validate(labels | {"steps": slots} | results)


class _Watched(Policy):
    def __init__(self, policy: Policy) -> None:
        self._policy, self.short_grant, self.flags = policy, policy.short_grant, list[np.ndarray]()

    def schedules(self, now: Situations) -> np.ndarray:
        return self._policy.schedules(now)

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        self.flags.append(self._policy.unmet(now))
        return self._policy.sample(now, rng)


def unmet_notes(scenario: Scenario, policies: Sequence[Policy]) -> list[str]:
    """How often saved policies, on another scenario, hold buffers that they have no values for."""
    if isinstance(policies[0], CentralPolicy):
        return []
    watched = list(map(_Watched, policies))
    simulate(scenario, watched, "proportional", _UNMET_EPISODES, _UNMET_SLOTS, seed=0)
    return [
        f"user {user}: about {share:.0%} of its buffers here are ones that it never met in training. "
        "With those it sends in priority order whatever pays at once. Train on this scenario instead."
        for user, share in enumerate(np.concatenate(each.flags).mean() for each in watched)
        if share >= _NOTABLE
    ]


def is_outdated(folder: Path) -> bool:
    """Whether it is a finished run of an earlier release, which lacks the newer figures."""
    return (folder / SUMMARY_FILE).is_file() and lacks_figures(read_summary(folder))


def keep_evaluation(run: Run, summary: Summary) -> None:
    """Beside the run's own summary, which stays as it was written."""
    path = run.folder / EVALUATION_FILE
    check_output_file(path, json_file("an evaluation", "format", "networks"), flag="the file")
    write_json(path, summary.as_json())


def _check_compatible(trained: Scenario, other: Scenario) -> None:
    """Observations and actions must mean the same. Sizes, values and the channel may differ."""
    if (
        trained != other
    ):  # A planner's values are for the times of its own routes, and a learner sees more there.
        for each in (trained, other):
            refuse_movement(each, "evaluating a run on another scenario")
    if len(trained.users) != len(other.users):
        raise InputError(f"the run has {len(trained.users)} users and this scenario {len(other.users)}")
    for user in range(len(trained.users)):
        old, new = user_params(trained, user), user_params(other, user)
        if old.capacity != new.capacity or old.choices["rate"].tolist() != new.choices["rate"].tolist():
            raise InputError(
                f"user {user} needs the battery.capacity, rate_delay and rate_choices that it learned with"
            )
        before, now = _windows(user_layout(trained, user)), _windows(user_layout(other, user))
        if before != now:
            raise InputError(
                f"user {user}'s stream does not fit the run: it learned on {before}, and this is {now}"
            )


def _windows(layout: Layout) -> str:
    shown = " | ".join(" ".join(layout.names(phase)) for phase in range(len(layout.phases)))
    return f"the windows [{shown}] in {layout.columns.shape[1]} columns"
