"""TensorBoard's HParams view: a row for each finished cell, with its settings and final figures."""

from pathlib import Path

from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from ...training.events import EventLog
from ...training.options import option_text
from ...training.runs import SETTINGS_FILE, SUMMARY_FILE, read_stored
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


class HParams:
    """Covers every cell in the folder, so that the rows of earlier sweeps have the same columns."""

    def __init__(self, out: Path) -> None:
        self._rows: dict[Path, Row] = {}
        for path in sorted(out.glob(f"*/{SETTINGS_FILE}")):
            if provenance := read_provenance(path.parent):
                settings = read_stored(path)
                self._rows[path.parent] = {
                    **{name: settings[name] for name in ("agent", "seed", "allocation")},
                    "scenario": provenance.scenario,
                    "price": "adaptive" if settings["price"] is None else settings["price"],
                    **provenance.changes,
                }
                row = self._rows[path.parent]
                row |= {
                    f"option {name}" if name in [*row, "steps"] else name: (
                        value if type(value) in (int, float) else option_text(value)
                    )
                    for name, value in settings.get("options", {}).items()
                }
        # TensorBoard hides the rows whose value is missing, or is a number in a column of text.
        for name in {name for row in self._rows.values() for name in row}:
            if any(isinstance(row.get(name, ""), str) for row in self._rows.values()):
                for row in self._rows.values():
                    row[name] = str(row.get(name, "unchanged"))
        for folder in self._rows:
            if (folder / SUMMARY_FILE).is_file():
                self.log(folder)

    def log(self, folder: Path) -> None:
        results = read_results(folder)
        # A folder of its own, or else each of the run's hundred charts would become a column.
        log = EventLog(folder / "hparams")
        log.add(0, hparams_pb(self._rows[folder] | {"steps": results.steps}, trial_id=folder.name))
        figures = results.figures()
        log.scalars(results.steps, {f"final/{n}_{name}": figures[name] for n, name in enumerate(_METRICS, 1)})
