"""Finding runs, and telling whether they faced the same task."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...scenario import SCENARIO_FILE, Scenario, scenario_files
from ...training.runs import Run, is_run
from ...training.summary import Summary


class Finished(NamedTuple):
    run: Run
    results: Summary


def allocation_code(run: Run) -> str:
    """The digest of the code of the user's own rule, and nothing for a built-in one."""
    return "+".join(run.settings.allocation_code)


def task_digest(run: Run) -> str:
    """Of a run's scenario, and of the code of a fading process that the scenario only names."""
    digest, code = scenario_digest(run.scenario), run.settings.fading_code
    return hashlib.sha256("+".join([digest, *code]).encode()).hexdigest()[:12] if code else digest


def scenario_digest(scenario: Scenario) -> str:
    """Of the content, whatever its name or place."""
    return content_digest(scenario_files(scenario))


def content_digest(files: Mapping[str, bytes]) -> str:
    """Of a scenario's files. Its own names each of the others by their digest."""
    text = files[SCENARIO_FILE].replace(b'trace = "trace-', b'trace = "link-')  # as 0.2.0 named a link's copy
    return hashlib.sha256(text).hexdigest()[:12]


def find_runs(folders: Sequence[Path]) -> list[Path]:
    """Each run in or below the folders, once."""
    found: dict[Path, Path] = {}
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give the folder of a run or a sweep")
        runs, seen = [], set()
        for place, below, _ in os.walk(folder, followlinks=True):
            real = Path(place).resolve()
            if is_run(real):
                runs.append(Path(place))
            closed = is_run(real) or real in seen  # Links may form a loop.
            below[:] = [] if closed else sorted(name for name in below if not name.startswith("."))
            seen.add(real)
        if not runs:
            raise InputError(f"{folder} holds no runs")
        for run in runs:
            found.setdefault(run.resolve(), run)
    return list(found.values())
