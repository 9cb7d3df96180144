"""From a grid to checked cells, each with a run's folder that is named after its content."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ...coordinator.allocation import AUCTION
from ...errors import InputError
from ...phy.channels.measured import check_released_links
from ...scenario import Scenario, load_scenario, override, scenario_files
from ...simulation.runner import check_bidders
from ...training.agent import Task
from ...training.agent_names import FORMAT_2_OPTIONS, FORMAT_2_STEPS
from ...training.checkpoint import new_trainer
from ...training.locks import locked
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
from ...training.summary import default_episodes, simulated_episodes
from ..compare.runs import content_digest
from .axes import MAX_CELLS
from .grid import Grid
from .provenance import Provenance
from .stored import StoredCells, cell_digest


class _Variant(NamedTuple):
    """One scenario of the sweep."""

    provenance: Provenance
    scenario: Scenario
    files: dict[str, bytes]  # read once, so that an edit meanwhile cannot split the cells


@dataclass(frozen=True)
class Cell:
    run: Run
    variant: _Variant

    @property
    def folder(self) -> Path:
        return self.run.folder

    @property
    def finished(self) -> bool:
        return (self.folder / SUMMARY_FILE).is_file()

    def create(self) -> None:
        """The settings go last: a folder that has them is whole."""
        if not is_run(self.folder):
            with locked(self.folder, wait=lambda: True):
                if not is_run(self.folder):  # Another sweep may have come first.
                    self.run.with_files(self.variant.files)
                    self.variant.provenance.save(self.folder)
                    self.run.save_settings()


def plan(grid: Grid, out: Path) -> list[Cell]:
    """Every cell, seed by seed so that a part of the sweep already compares all. Writes nothing."""
    _check_size(grid)
    if is_run(out) or (out.exists() and not out.is_dir()):
        raise InputError(f"{out} is a file or a single run; choose another --out")
    stored = StoredCells(out)
    kinds = [kind for variant in _variants(grid) for kind in _kinds(grid, variant, out, stored.released)]
    cells: dict[str, Cell] = {}
    for seed, (kind, given, default_steps) in product(grid.seeds, kinds):
        run, content = kind.run.with_settings(seed=seed), content_digest(kind.variant.files)
        if (digest := cell_digest(content, run.settings)) not in cells:
            run = replace(run, folder=out / f"{_name(grid, kind, given)}-seed{seed}-{digest}")
            cells[digest] = Cell(stored.find(run, content, not given, default_steps), kind.variant)
    check_released_links(cell.run.scenario for cell in cells.values())
    return _accepted(list({cell.folder: cell for cell in cells.values()}.values()), grid)


def _kinds(grid: Grid, variant: _Variant, out: Path, released: bool) -> Iterator[tuple[Cell, Options, bool]]:
    """The cells of one seed, each with the options that were given, and whether its steps are a default.

    A sweep that is `released` keeps the defaults of format 2, so that new cells compare with its old ones.
    """
    users = len(variant.scenario.users)
    episodes = grid.episodes[0] or (None if released else default_episodes(users))
    simulated_episodes(episodes, users)
    for agent in grid.agents:
        regimes = grid.learn_under if agent_class(agent).learns else ["price"]
        for (given, options), regime in product(_option_sets(grid, agent), regimes):
            label = variant.provenance.label
            if released:
                options = options | {
                    n: v for n, v in FORMAT_2_OPTIONS.get(agent, {}).items() if n not in given
                }
            settings = RunSettings(
                agent=agent,
                scenario=label,
                learn_under=regime,
                options=options,
                episodes=episodes,
                baselines=grid.baselines,
            )
            run = Run(out, settings, variant.scenario)
            default = FORMAT_2_STEPS.get(agent) if released and regime == "price" else None
            default = default or (_default_steps(run) if None in grid.steps else None)
            for steps, price, allocation in product(grid.steps, grid.prices, grid.allocations):
                own = run.with_settings(steps=steps or default, price=price, allocation=allocation)
                yield Cell(own, variant), given, steps is None


def _default_steps(run: Run) -> int:
    """A learner's may depend on its options, and on what it learns under."""
    kind = agent_class(run.settings.agent)
    if kind.learns:
        with suppress(Exception):  # It will be reported when the agent is checked, or run.
            return new_trainer(run).agents[0].default_steps
    return kind.default_steps


def _name(grid: Grid, cell: Cell, given: Options) -> str:
    settings, provenance = cell.run.settings, cell.variant.provenance
    words = [settings.agent, *(f"{name}={option_text(value)}" for name, value in given.items())]
    words += [settings.learn_under] * (settings.learn_under != "price")
    words += [Path(provenance.scenario).stem, *provenance.settings]
    words += [f"{settings.steps}steps"] * (len(grid.steps) > 1)
    words += [f"price{settings.price}"] * (settings.price is not None)
    words += [settings.allocation] * (len(grid.allocations) > 1)
    return re.sub(r"[^\w.=-]+", "_", "-".join(words), flags=re.ASCII)[:100]


def _check_size(grid: Grid) -> None:
    names = {agent: option_names(agent) for agent in grid.agents}
    for name in grid.options:
        if not any(name in known for known in names.values()):
            raise InputError(f"unknown option {name!r}; {'; '.join(map(known_options, grid.agents))}")
    axes = [grid.seeds, grid.steps, grid.prices, grid.allocations, grid.scenarios, *grid.fields.values()]
    count = math.prod(map(len, axes)) * sum(
        math.prod(len(values) for name, values in grid.options.items() if name in known)
        * (len(grid.learn_under) if agent_class(agent).learns else 1)
        for agent, known in names.items()
    )
    if count > MAX_CELLS:
        raise InputError(f"this sweep has {count:,} cells; the limit is {MAX_CELLS:,}")


def _option_sets(grid: Grid, agent: str) -> Iterator[tuple[Options, Options]]:
    """As given, and resolved. An option applies to the agents that have it, so baselines can join in."""
    own = {name: values for name, values in grid.options.items() if name in option_names(agent)}
    for values in product(*own.values()):
        given = dict(zip(own, values, strict=True))
        yield given, resolve_options(agent, given)


def _variants(grid: Grid) -> Iterator[_Variant]:
    held: dict[bytes, bytes] = {}  # one copy of a file, however many variants use it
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
                files = {name: held.setdefault(data, data) for name, data in scenario_files(scenario).items()}
                yield _Variant(provenance, scenario, files)
            except InputError as error:
                raise InputError(f"{provenance.label}: {error}") from None


def _accepted(cells: Sequence[Cell], grid: Grid) -> list[Cell]:
    """Raises if an agent refuses a cell, unless only `all` named that agent."""
    refusals: dict[str, str | None] = {}
    accepted = []
    for cell in cells:
        settings = cell.run.settings
        task = settings.model_dump_json(exclude={"seed", "steps", "price"})
        if not cell.finished and task not in refusals:
            refusals[task] = _refusal(cell.run)
            if refusal := refusals[task]:
                if settings.agent not in grid.optional_agents:
                    raise InputError(refusal)
                warnings.warn(f"left out {refusal}", stacklevel=1)
        if cell.finished or not refusals[task]:
            accepted.append(cell)
    return accepted


def _refusal(run: Run) -> str | None:
    """An agent refuses a scenario that it cannot handle when it is made."""
    settings, kind = run.settings, agent_class(run.settings.agent)
    try:
        if kind.learns:
            agents = new_trainer(run).agents
        else:  # A trainer would also have the planner find its price, which can take long.
            options = constructor_arguments(settings.agent, settings.options)
            tasks = [
                Task(run.scenario, user, 0, settings.allocation) for user in range(len(run.scenario.users))
            ]
            agents = [kind(task, **options) for task in tasks]
        if settings.allocation == AUCTION:
            check_bidders([agents[0].policy()], AUCTION)
    except InputError as error:
        return f"{settings.agent} on {settings.scenario}: {error}"
    except Exception:  # Not a refusal. Its cells will report it, if the workers meet it too.
        pass
    return None
