"""A report's files, and their folder, which gets all of them or none."""

import csv
import io
import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib.style

from ...errors import InputError
from ...files.atomic import write_bytes
from ...palette import VERMILION
from .figure import PaperFigure, Row
from .figures_radio import radio_figures
from .figures_video import video_figures
from .findings import FORMAT, Results, claim_records
from .page import render_page

PAGE = "report.html"
# The user's own matplotlib settings must not reach the report. Journals refuse Type 3 fonts.
_STYLE: list[str | dict[str, Any]] = [
    "default",
    {"pdf.fonttype": 42, "axes.titlesize": 11, "savefig.dpi": 130},
]


def render(results: Results) -> dict[str, bytes]:
    """Every file by name. The page comes last, so that it is never there without the rest."""
    records = claim_records(results)
    files = {"claims.json": json.dumps(records, indent=2, allow_nan=False).encode() + b"\n"}
    sheets = {
        "claims": [row for each in records for row in _case_rows(each, "allocation", _allocations(each))],
        "sensitivity": [row for each in records for row in _case_rows(each, "setting", _settings(each))],
    }
    with matplotlib.style.context(_STYLE):
        data = results.data
        figures = [
            *radio_figures(data["source"], results.seed),
            *video_figures(data["video"], data["prices"]),
        ]
        for figure in figures:
            files |= _pictures(figure, results.effort.caveat)
            sheets[figure.name] = figure.rows
    stamp = {"format": FORMAT, "run": results.effort.name}
    files |= {f"{name}.csv": _csv(rows, stamp) for name, rows in sheets.items()}
    return files | {PAGE: render_page(results, figures, files).encode()}


def _allocations(record: Row) -> dict[str, Row]:
    return {"proportional": record, "auction": record["auction"]} if record["auction"] else {"": record}


def _settings(record: Row) -> dict[str, Row]:
    return {each["setting"]: each for each in record["sensitivity"]}


def _case_rows(record: Row, column: str, judgements: Mapping[str, Row]) -> Iterator[Row]:
    for label, judgement in judgements.items():
        for case in judgement["cases"]:
            yield {
                **{key: record[key] for key in ("id", "claim", "paper")},
                column: label,
                **{key: case[key] for key in ("quantity", "case", "accepted", "verdict")},
                "replicates": judgement["replicates"],
                **dict(zip(("mean", "low", "high"), (case["ours"], *case["interval"]), strict=True)),
            }


def _pictures(drawn: PaperFigure, caveat: str) -> dict[str, bytes]:
    if caveat:  # A figure may travel without its page.
        drawn.figure.suptitle(caveat, color=VERMILION, fontsize=9)
    stamp = {"Title": drawn.title, "Keywords": f"format {FORMAT}"}
    files = {}
    for suffix, metadata in (("png", stamp), ("pdf", stamp | {"CreationDate": None})):
        drawn.figure.savefig(content := io.BytesIO(), format=suffix, metadata=metadata)
        drawn.figure.set_layout_engine("none")  # Laying out is slow, and once is enough.
        files[f"{drawn.name}.{suffix}"] = content.getvalue()
    return files


def _csv(rows: Sequence[Row], stamp: Row) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in (stamp, *rows) for key in row}))
    writer.writeheader()
    for row in rows:
        writer.writerow(stamp | {k: f"{v:.6g}" if isinstance(v, float) else v for k, v in row.items()})
    return text.getvalue().encode()


@contextmanager
def filling(folder: Path) -> Iterator[dict[str, bytes]]:
    """Yield a dict whose files go to `folder` if the block succeeds. A bad folder is refused first."""
    _check_empty(folder)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    files: dict[str, bytes] = {}
    written = []
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
        yield files
        _check_empty(folder)  # Minutes have passed.
        for name, content in files.items():
            written.append(folder / name)
            write_bytes(folder / name, content)
    except BaseException:
        for path in written:
            path.unlink(missing_ok=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise


def _check_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not an empty folder; choose another --out")
