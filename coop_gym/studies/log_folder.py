"""The folder that `evaluate --log` writes: slots.csv, frames.csv and a picture of the first episode."""

from pathlib import Path

from ..files.atomic import replacing
from ..files.output import PDF, PNG, check_output_folder, marked, text_file
from ..files.spreadsheet import write_columns
from ..scoring.logs import EpisodeLog, side_by_side

_MARK = "made by coop-gym evaluate --log"
_FILES = {
    "slots.csv": text_file("a log of slots", "episode,slot,user,"),
    "frames.csv": text_file("a log of frames", "episode,user,frame,"),
    "episode.png": marked(PNG, "a log's picture", _MARK),
    "episode.pdf": marked(PDF, "a log's picture", _MARK),
}


def check_log_folder(out: Path) -> None:
    check_output_folder(out, _FILES, flag="--log")


def write_log(logs: dict[str, EpisodeLog], out: Path) -> None:
    """The tables are of the first log. The picture has all of them, side by side under their names."""
    first = next(iter(logs.values()))
    write_columns(out / "slots.csv", first.slots)
    write_columns(out / "frames.csv", first.frames)
    figure = side_by_side(logs)
    for suffix in ("png", "pdf"):
        with replacing(out / f"episode.{suffix}") as partial:
            figure.savefig(partial, metadata={"Creator": _MARK})
