"""Carries out the cells that are not finished, and keeps the account in sweep.json."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...files.atomic import write_json
from .cells import Cell
from .grid import SWEEP_FORMAT
from .hparams import log_hparams
from .pool import Failure, Report
from .provenance import CELL_FILE, code_digest, read_provenance

REPORT_FILE = "sweep.json"
STATES = ("trained", "kept", "failed", "waiting")

Backend = Callable[[Sequence[Path], Report], None]


def run_sweep(cells: Sequence[Cell], out: Path, backend: Backend, progress: Report) -> dict[str, Any]:
    """The account. After Ctrl-C, the cells that remain are `waiting` in it."""
    kept = {cell.folder for cell in cells if cell.finished}
    failures: dict[Path, Failure] = {}
    # All at the start, so that `compare` can tell which results are missing.
    for cell in cells:
        cell.create()
    for path in out.glob(f"*/{CELL_FILE}"):  # Their rows may be missing, or be those of an earlier release.
        log_hparams(path.parent)

    def report(folder: Path, failure: Failure | None) -> None:
        if failure:
            failures[folder] = failure
        else:
            log_hparams(folder)
        progress(folder, failure)

    try:
        backend([cell.folder for cell in cells if cell.folder not in kept], report)
    except KeyboardInterrupt:
        pass
    finally:
        account = describe(cells, kept, failures)
        write_json(out / REPORT_FILE, account)
    return account


def describe(cells: Sequence[Cell], kept: set[Path], failures: dict[Path, Failure]) -> dict[str, Any]:
    entries = []
    for cell in cells:
        failure, provenance = failures.get(cell.folder), read_provenance(cell.folder)
        if cell.finished:
            state = "kept" if cell.folder in kept else "trained"
        else:
            state = "failed" if failure else "waiting"
        code = provenance.code if provenance and cell.finished else []
        entries.append(
            {
                "folder": cell.folder.name,
                **cell.run.settings.model_dump(exclude={"agent_code", "allocation_code", "fading_code"}),
                "state": state,
                "error": failure and failure.message,
                "traceback": (failure and failure.traceback) or None,
                "other_code": any(digest != code_digest(cell.run) for digest in code),
            }
        )
    counts = {state: sum(entry["state"] == state for entry in entries) for state in STATES}
    return {"format": SWEEP_FORMAT, **counts, "cells": entries}
