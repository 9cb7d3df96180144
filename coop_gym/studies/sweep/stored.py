"""Finding the cells that a sweep's folder already holds."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...scenario import differences
from ...training.agent_names import RELEASED_STEPS
from ...training.options import resolve_options
from ...training.runs import SETTINGS_FILE, SUMMARY_FILE, Run, RunSettings, is_run, read_stored
from ..compare.runs import scenario_digest


def cell_digest(content: str, settings: RunSettings) -> str:
    """The end of a cell's name. `content` is the digest of its scenario."""
    identity = [content, settings.agent, settings.seed, settings.steps, settings.price, settings.allocation]
    identity += [json.dumps(settings.options, sort_keys=True)] * bool(settings.options)
    identity += [settings.learn_under] * (settings.learn_under != "price")
    identity += [f"{settings.episodes} episodes"] * (settings.episodes is not None)
    identity += ["no baselines"] * (not settings.baselines)
    return hashlib.sha256(repr(tuple(identity)).encode()).hexdigest()[:12]


class StoredCells:
    def __init__(self, out: Path) -> None:
        # By digest alone, so that a cell is found again however its scenario was spelt.
        self._named = {folder.name.rpartition("-")[2]: folder for folder in sorted(out.glob("*-seed*-*"))}

    @cached_property
    def released(self) -> bool:
        """Whether it holds cells from before runs stored their episodes."""
        for folder in self._named.values():
            with suppress(InputError):  # It is no run, or it will be reported when it is needed.
                if read_stored(folder / SETTINGS_FILE).get("episodes") is None:
                    return True
        return False

    def find(self, wanted: Run, content: str, default_options: bool, default_steps: bool) -> Run:
        """`wanted`, in the folder that holds it if there is one.

        Where the defaults were asked for, a cell of format 1 will do, though they have changed since.
        """
        settings = wanted.settings
        if folder := self._named.get(cell_digest(content, settings)):
            return _checked(replace(wanted, folder=folder))
        for run in self._by_content.get(_task(content, settings), []):
            options, steps = run.settings.options, run.settings.steps
            released = options is None
            with suppress(InputError):  # It has an option that the agent has since lost.
                if (
                    (released and default_options)
                    or resolve_options(settings.agent, options) == settings.options
                ) and (
                    steps == settings.steps
                    or (released and default_steps and steps == RELEASED_STEPS.get(settings.agent))
                ):
                    return replace(run, settings=settings).with_settings(options=options, steps=steps)
        return wanted

    @cached_property
    def _by_content(self) -> dict[str, list[Run]]:
        """A name goes out of date when scenarios gain a field, or an agent an option."""
        found: dict[str, list[Run]] = {}
        for folder in filter(is_run, self._named.values()):
            with suppress(InputError):  # It is no cell of this sweep that we could continue.
                run = Run.open(folder)
                found.setdefault(_task(scenario_digest(run.scenario), run.settings), []).append(run)
        return found


def _task(content: str, settings: RunSettings) -> str:
    return cell_digest(content, settings.model_copy(update={"options": None, "steps": None}))


def _checked(wanted: Run) -> Run:
    """The name is no proof: a run can be extended with `train --resume`, or edited."""
    folder, finished = wanted.folder, (wanted.folder / SUMMARY_FILE).is_file()
    if not is_run(folder):
        if finished:
            raise InputError(f"{folder} has results but no settings; move it out of the sweep")
        return wanted
    stored = Run.open(folder)
    changed = differences(stored.scenario, wanted.scenario) + [
        f"{name}: {value} against {getattr(wanted.settings, name)}"
        for name, value in stored.settings
        if name != "scenario"
        and not name.endswith("_code")
        and value != getattr(wanted.settings, name)
        and (name, value) != ("options", None)
    ]
    if changed:
        raise InputError(f"{folder} now holds another run ({changed[0]}); move it out of the sweep")
    if finished:
        read_stored(folder / SUMMARY_FILE)
    return replace(
        wanted, scenario=stored.scenario
    )  # Its own copy of a link may open where the source does not.
