"""From a grid to checked cells, each with a run's folder that is named after its content."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ...coordinator.allocation import AUCTION
from ...errors import InputError
from ...scenario import Scenario, differences, load_scenario, override, save_scenario
from ...simulation.rollout import check_bidders
from ...training.agent import Task
from ...training.registry import agent_class
from ...training.runs import SUMMARY_FILE, Run, RunSettings, is_run, read_stored
from ..compare.runs import scenario_digest
from .grid import MAX_CELLS, Grid
from .provenance import Provenance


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
    axes = [grid.seeds, grid.agents, grid.steps, grid.prices, grid.allocations]
    count = math.prod(len(axis) for axis in [*axes, grid.scenarios, *grid.fields.values()])
    if count > MAX_CELLS:
        raise InputError(f"this sweep has {count:,} cells; the limit is {MAX_CELLS:,}")
    if is_run(out) or (out.exists() and not out.is_dir()):
        raise InputError(f"{out} is a file or a single run; choose another --out")
    default_steps = {agent: agent_class(agent).default_steps for agent in grid.agents}
    variants = list(_variants(grid))
    # By digest alone, so that a cell is found again however its scenario was spelt.
    existing = {folder.name.rpartition("-")[2]: folder for folder in sorted(out.glob("*-seed*-*"))}
    cells: dict[str, Cell] = {}
    for seed, (provenance, scenario, content), agent, steps, price, allocation in product(
        grid.seeds, variants, grid.agents, grid.steps, grid.prices, grid.allocations
    ):
        steps = steps or default_steps[agent]
        identity = (content, agent, seed, steps, price, allocation)
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
        settings = RunSettings(
            agent=agent, scenario=provenance.label, seed=seed, steps=steps, price=price, allocation=allocation
        )
        words = [agent, Path(provenance.scenario).stem, *provenance.settings]
        words += [f"{steps}steps"] * (len(grid.steps) > 1) + [f"price{price}"] * (price is not None)
        words += [allocation] * (len(grid.allocations) > 1)
        name = re.sub(r"[^\w.=-]+", "_", "-".join(words), flags=re.ASCII)[:100]
        folder = existing.get(digest, out / f"{name}-seed{seed}-{digest}")
        cells.setdefault(digest, Cell(Run(folder, settings, scenario), provenance))
    for cell in cells.values():
        _check_stored(cell)
    _check_agents([cell.run for cell in cells.values() if not cell.finished])
    return list(cells.values())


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


def _check_stored(cell: Cell) -> None:
    """The name is no proof: a run can be extended with `train --resume`, or edited."""
    if not is_run(cell.folder):
        if cell.finished:
            raise InputError(f"{cell.folder} has results but no settings; move it out of the sweep")
        return
    stored, wanted = Run.open(cell.folder), cell.run
    changed = differences(stored.scenario, wanted.scenario) + [
        f"{name}: {value} against {getattr(wanted.settings, name)}"
        for name, value in stored.settings
        if name != "scenario" and value != getattr(wanted.settings, name)
    ]
    if changed:
        raise InputError(f"{cell.folder} now holds another run ({changed[0]}); move it out of the sweep")
    if cell.finished:
        read_stored(cell.folder / SUMMARY_FILE)


def _check_agents(runs: Sequence[Run]) -> None:
    """Make each agent once on each scenario, which is when it refuses one that it cannot handle."""
    bidders = {run.settings.agent for run in runs if run.settings.allocation == AUCTION}
    for run in {(run.settings.agent, run.settings.scenario): run for run in runs}.values():
        name = run.settings.agent
        try:
            for user in range(len(run.scenario.users)):
                agent = agent_class(name)(Task(run.scenario, user))
                if name in bidders:
                    check_bidders([agent.policy()], AUCTION)
                    bidders.remove(name)
        except InputError as error:
            raise InputError(f"{name} on {run.settings.scenario}: {error}") from None
        except Exception:  # Not a refusal. Its cells will report it, if the workers meet it too.
            continue
