"""TensorBoard's HParams view: a row for each finished run, with its settings and final figures."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from ...errors import InputError
from ...files.atomic import write_json
from ...training.events import EVENT_FILE, EventLog
from ...training.options import option_text
from ...training.runs import SETTINGS_FILE, load_summary, read_stored
from ...training.summary import Summary
from ..compare.figures import run_figures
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
_ROW_FILE = "row.json"  # written last, so that a rerun need not log the row again
_WORDS = ("agent", "allocation", "scenario", "learn_under", "rule")  # never numbers


def log_hparams(folder: Path) -> None:
    """Give a finished run its row, in place of any earlier one."""
    with suppress(InputError, OSError):  # It is unfinished or read-only, or for another command to report.
        if not isinstance(results := load_summary(folder), Summary):
            return
        figures = run_figures(results)
        metrics = {f"final/{n}_{name}": figures[name] for n, name in enumerate(_METRICS, 1)}
        metrics |= {f"final_by_rule/{name}": figures[name] for name in _BY_RULE}
        # TensorBoard cannot sort a column of numbers and text, and may be shown any runs side by side.
        row = {
            f"{name} (text)" if isinstance(value, str) and name not in _WORDS else name: value
            for name, value in (_row(folder) | {"steps": results.steps, "rule": results.rule}).items()
        }
        # It keeps the first row that it sees in a folder, so another row needs another folder. In the
        # run's own, each of a hundred charts would become a column.
        digest = hashlib.sha256(
            json.dumps([row, metrics, _trial(folder)], sort_keys=True).encode()
        ).hexdigest()[:8]
        place = folder / "hparams" / digest
        for name in (f"{EVENT_FILE}*", _ROW_FILE):
            for path in list(place.parent.rglob(name)):
                if path.parent != place:
                    path.unlink()
        for other in place.parent.glob("*"):
            with suppress(OSError):  # Only the empty go.
                other.rmdir()
        if not (place / _ROW_FILE).is_file():
            log = EventLog(place)
            log.add(0, hparams_pb(row, trial_id=_trial(folder)))
            log.scalars(results.steps, metrics)
            write_json(place / _ROW_FILE, [row, metrics])


def _trial(folder: Path) -> str:
    """TensorBoard merges the rows of one name, so the name tells `myopic/3` from `random/3`."""
    place = folder.resolve()
    return f"{place.parent.name}/{place.name} {hashlib.sha256(bytes(place)).hexdigest()[:4]}"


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
