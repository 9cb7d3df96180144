"""From a grid to checked cells, each with a run's folder that is named after its content."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ...coordinator.allocation import AUCTION
from ...errors import InputError
from ...scenario import Scenario, load_scenario, override, save_scenario
from ...simulation.rollout import check_bidders
from ...training.agent import Task
from ...training.options import (
    Options,
    constructor_arguments,
    known_options,
    option_names,
    option_text,
    resolve_options,
)
from ...training.registry import agent_class
from ...training.runs import SUMMARY_FILE, Run, RunSettings, is_run
from ..compare.runs import scenario_digest
from .grid import MAX_CELLS, Grid
from .provenance import Provenance
from .stored import StoredCells, cell_digest


@dataclass(frozen=True)
class Cell:
    run: Run
    provenance: Provenance

    @property
    def folder(self) -> Path:
        return self.run.folder

    @property
    def finished(self) -> bool:
        return (self.folder / SUMMARY_FILE).is_file()

    def create(self) -> None:
        """The settings go last: a folder that has them is whole."""
        if not is_run(self.folder):
            save_scenario(self.run.scenario, self.folder)
            self.provenance.save(self.folder)
            self.run.save_settings()


def plan(grid: Grid, out: Path) -> list[Cell]:
    """Every cell, seed by seed so that a part of the sweep already compares all. Writes nothing."""
    _check_size(grid)
    if is_run(out) or (out.exists() and not out.is_dir()):
        raise InputError(f"{out} is a file or a single run; choose another --out")
    agents = [(agent, *options) for agent in grid.agents for options in _option_sets(grid, agent)]
    stored = StoredCells(out)
    cells: dict[Path, Cell] = {}
    digests = set()
    for seed, (provenance, scenario, content), (agent, given, options), steps, price, allocation in product(
        grid.seeds, _variants(grid), agents, grid.steps, grid.prices, grid.allocations
    ):
        settings = RunSettings(
            agent=agent,
            scenario=provenance.label,
            seed=seed,
            steps=steps or agent_class(agent).default_steps,
            price=price,
            allocation=allocation,
            options=options,
        )
        if (digest := cell_digest(content, settings)) in digests:
            continue
        digests.add(digest)
        words = [agent, *(f"{name}={option_text(value)}" for name, value in given.items())]
        words += [Path(provenance.scenario).stem, *provenance.settings]
        words += [f"{settings.steps}steps"] * (len(grid.steps) > 1) + [f"price{price}"] * (price is not None)
        words += [allocation] * (len(grid.allocations) > 1)
        name = re.sub(r"[^\w.=-]+", "_", "-".join(words), flags=re.ASCII)[:100]
        run = Run(out / f"{name}-seed{seed}-{digest}", settings, scenario)
        run = stored.find(run, content, any_options=not given)
        cells.setdefault(run.folder, Cell(run, provenance))
    _check_agents([cell.run for cell in cells.values() if not cell.finished])
    return list(cells.values())


def _check_size(grid: Grid) -> None:
    names = {agent: option_names(agent) for agent in grid.agents}
    for name in grid.options:
        if not any(name in known for known in names.values()):
            raise InputError(f"unknown option {name!r}; {'; '.join(map(known_options, grid.agents))}")
    axes = [grid.seeds, grid.steps, grid.prices, grid.allocations, grid.scenarios, *grid.fields.values()]
    count = math.prod(map(len, axes)) * sum(
        math.prod(len(values) for name, values in grid.options.items() if name in known)
        for known in names.values()
    )
    if count > MAX_CELLS:
        raise InputError(f"this sweep has {count:,} cells; the limit is {MAX_CELLS:,}")


def _option_sets(grid: Grid, agent: str) -> Iterator[tuple[Options, Options]]:
    """As given, and resolved. An option applies to the agents that have it, so baselines can join in."""
    own = {name: values for name, values in grid.options.items() if name in option_names(agent)}
    for values in product(*own.values()):
        given = dict(zip(own, values, strict=True))
        yield given, resolve_options(agent, given)


def _variants(grid: Grid) -> Iterator[tuple[Provenance, Scenario, str]]:
    for source in grid.scenarios:
        base = load_scenario(source.resolved)
        for choices in product(*grid.fields.values()):
            chosen = dict(zip(grid.fields, choices, strict=True))
            shown: dict[str, Any] = {
                name: choice.written if type(choice.written) in (int, float) else str(choice)
                for name, choice in chosen.items()
            }
            provenance = Provenance(scenario=str(source), changes=shown)
            try:
                scenario = override(base, {name: choice.resolved for name, choice in chosen.items()})
                yield provenance, scenario, scenario_digest(scenario)
            except InputError as error:
                raise InputError(f"{provenance.label}: {error}") from None


def _check_agents(runs: Sequence[Run]) -> None:
    """Make each agent once on each scenario, which is when it refuses one that it cannot handle."""
    bidders = {run.settings.agent for run in runs if run.settings.allocation == AUCTION}
    distinct = {run.settings.model_dump_json(include={"agent", "scenario", "options"}): run for run in runs}
    for run in distinct.values():
        name = run.settings.agent
        options = constructor_arguments(name, run.settings.options)
        try:
            for user in range(len(run.scenario.users)):
                agent = agent_class(name)(Task(run.scenario, user), **options)
                if name in bidders:
                    check_bidders([agent.policy()], AUCTION)
                    bidders.remove(name)
        except InputError as error:
            raise InputError(f"{name} on {run.settings.scenario}: {error}") from None
        except Exception:  # Not a refusal. Its cells will report it, if the workers meet it too.
            continue
