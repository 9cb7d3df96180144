"""TensorBoard's HParams view: a row for each finished run, with its settings and final figures."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from ...errors import InputError
from ...files.atomic import write_text
from ...files.text import read_bytes
from ...training.events import EventLog
from ...training.options import option_text
from ...training.runs import SETTINGS_FILE, read_stored
from ..compare.runs import read_results
from .provenance import read_provenance

Row = dict[str, bool | int | float | str]
# TensorBoard sorts by tag and at first shows five, so the tags are numbered.
_METRICS = (
    "score",
    "myopic_score",
    "worst_score",
    "return_over_bound",
    "psnr_db",
    "return",
    "myopic_return",
    "price",
    "seconds",
)
_BY_RULE = ("cut_return", "replan_return", "auction_return", "score_floor", "score_ceiling")
_ROW_FILE = "row.json"  # what was last logged, so that a rerun need not log it again


class HParams:
    """Logs the finished runs among `folders`, all with the same columns."""

    def __init__(self, folders: Iterable[Path]) -> None:
        self._rows: dict[Path, Row] = {}
        for folder in folders:
            with suppress(InputError):  # A damaged run is for the command that needs it to report.
                self._rows[folder] = _row(folder)
        # TensorBoard hides the rows whose value is missing, or is a number in a column of text.
        for name in {name for row in self._rows.values() for name in row}:
            if any(isinstance(row.get(name, ""), str) for row in self._rows.values()):
                for row in self._rows.values():
                    row[name] = str(row.get(name, "unchanged"))
        for folder in self._rows:
            self.log(folder)

    def log(self, folder: Path) -> None:
        with suppress(InputError):  # It has not finished, or its log cannot be written.
            results = read_results(folder)
            row, figures = (
                self._rows[folder] | {"steps": results.steps, "rule": results.rule},
                results.figures(),
            )
            metrics = {f"final/{n}_{name}": figures[name] for n, name in enumerate(_METRICS, 1)}
            metrics |= {f"final_by_rule/{name}": figures[name] for name in _BY_RULE}
            # A folder of its own, or else each of the run's hundred charts would become a column.
            record, text = folder / "hparams" / _ROW_FILE, json.dumps([row, metrics], sort_keys=True)
            if not record.is_file() or read_bytes(record, len(text) + 1) != text.encode():
                log = EventLog(record.parent)
                log.add(0, hparams_pb(row, trial_id=folder.absolute().name))
                log.scalars(results.steps, metrics)
                write_text(record, text)


def _row(folder: Path) -> Row:
    settings, provenance = read_stored(folder / SETTINGS_FILE), read_provenance(folder)
    row: Row = {name: settings[name] for name in ("agent", "seed", "allocation", "scenario")}
    row["price"] = "adaptive" if settings["price"] is None else settings["price"]
    row["learn_under"] = settings.get("learn_under", "price")
    if provenance:
        row |= {"scenario": provenance.scenario, **provenance.changes}
    for name, value in (settings.get("options") or {}).items():
        column = f"option {name}" if name in [*row, "steps", "rule"] else name
        row[column] = value if type(value) in (int, float) else option_text(value)
    return row
