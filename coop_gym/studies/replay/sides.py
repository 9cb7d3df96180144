"""The policies that a replay compares: saved runs, baselines, or a baseline without cooperation."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ...coordinator.allocation import resolve_allocation
from ...errors import InputError
from ...policies.base import Policy
from ...scenario import DEFAULT_PRESET, Scenario, differences, load_scenario, override
from ...scenario.network import check_price
from ...scoring.reference import Reference
from ...simulation.moving import following
from ...training.agent_names import AGENTS
from ...training.evaluation import saved_policies, unmet_notes
from ...training.registry import agent_class
from ...training.runs import Run, RunSettings
from ...training.trainer import Trainer

DIRECT = "direct"


class Side(NamedTuple):
    """One half of the screen."""

    name: str
    scenario: Scenario
    policies: Sequence[Policy]  # of all users, since they share the channel
    allocation: str
    price: float

    @property
    def conditions(self) -> str:
        return f"{'cooperative' if self.scenario.phy.cooperation else DIRECT}, {self.allocation}"

    @property
    def label(self) -> str:
        return f"{self.name}, {self.conditions}"


def choose_sides(
    names: Sequence[str],
    scenario: str | None,
    price: float | None,
    allocation: str | None,
    load: Callable[[str | Scenario], Scenario] = load_scenario,
) -> list[Side]:
    """Each name is a run's folder or a baseline. The second may be DIRECT: the first with no cooperation.

    Whatever is None is as in the run. A baseline follows the run beside it, so the two are comparable.
    """
    if allocation is not None:
        resolve_allocation(allocation)
    runs = {name: Run.open(Path(name)) for name in names if _names_a_run(name)}
    lead = next(iter(runs.values()), None)
    sides: list[Side] = []
    for name in names:
        run = runs.get(name, lead)
        settings = run.settings if run else RunSettings.model_validate({"scenario": DEFAULT_PRESET})
        own = load(scenario or (run.scenario if run else DEFAULT_PRESET))
        rule, fixed = allocation or settings.allocation, settings.price if price is None else price
        if name in runs:
            policies, used_price, _ = saved_policies(runs[name], own, price)
            for note in unmet_notes(own, policies) if differences(runs[name].scenario, own) else ():
                warnings.warn(note, stacklevel=1)
            side = Side(Path(name).resolve().name, own, policies, rule, used_price)
        elif name == DIRECT and sides:
            side = _baseline(names[0], _without_cooperation(own, saved=bool(runs)), rule, fixed)
        else:
            side = _baseline(name, own, rule, fixed)
        if own.movement and fixed is None:  # As in a run's summary, the price then follows the load.
            side = side._replace(policies=following(side.policies, side.price))
        sides.append(side)
    return sides


def _names_a_run(name: str) -> bool:
    """A bare word that is no folder is taken for an agent, so that a misspelling lists the agents."""
    return name not in (*AGENTS, DIRECT) and (Path(name).is_dir() or Path(name).name != name)


def _without_cooperation(scenario: Scenario, saved: bool) -> Scenario:
    if saved:  # Its policy and price were learned for other rates, which would flatter cooperation.
        raise InputError(
            f"--against {DIRECT} needs a baseline; for a learner, train a second run on a scenario "
            "with cooperation = false and give its folder"
        )
    if not scenario.phy.cooperation:
        raise InputError(f"--against {DIRECT} needs a scenario with cooperation on")
    if all(user.rates for user in scenario.users):
        raise InputError(
            f"--against {DIRECT} would change nothing: users with their own rates have no relays"
        )
    return override(scenario, {"phy.cooperation": False})


def _baseline(name: str, scenario: Scenario, allocation: str, price: float | None) -> Side:
    """At the given price, or else the planner's own or the optimal one. Where vi cannot solve, mpc plays."""
    reference = cache(lambda: Reference(scenario))
    name = reference().expert_name if name == "vi" else name
    kind = agent_class(name)
    if kind.learns:
        raise InputError(f"{name} has to learn first: run `coop-gym train`, and give the run's folder")
    trainer = Trainer(scenario, kind, 0, None if price is None else check_price(price), allocation=allocation)
    if price is None and not trainer.planned:
        trainer.fix_price(reference().price)
    return Side(name, scenario, trainer.policies(), allocation, trainer.price)
