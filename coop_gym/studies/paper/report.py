"""A report's files, and their folder, which gets all of them or none."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib.style

from ...errors import InputError
from ...files.atomic import write_bytes
from ...files.output import check_output_folder
from ...palette import VERMILION
from .figure import PaperFigure, Row
from .figures_radio import radio_figures
from .figures_video import far_user_figure, video_figures
from .findings import FORMAT, StudyResults, claim_records
from .page import render_page

PAGE = "report.html"
# The user's own matplotlib settings must not reach the report. Journals refuse Type 3 fonts.
_STYLE: list[str | dict[str, Any]] = [
    "default",
    {"pdf.fonttype": 42, "axes.titlesize": 11, "savefig.dpi": 130},
]


def render(results: StudyResults) -> dict[str, bytes]:
    """Every file by name. The page comes last, so that it is never there without the rest."""
    records = claim_records(results)
    files = {"claims.json": json.dumps(records, indent=2, allow_nan=False).encode() + b"\n"}
    sheets = {
        "claims": [row for each in records for row in _case_rows(each, "allocation", _allocations(each))],
    }
    for key in ("sensitivity", "ablations") if results.ablations else ("sensitivity",):
        sheets[key] = [row for each in records for row in _case_rows(each, "setting", _settings(each[key]))]
    with matplotlib.style.context(_STYLE):
        data = results.data
        figures = [
            far_user_figure(data["video"], results.effort.model),
            *radio_figures(data["source"], results.seed, results.effort.model),
            *video_figures(data["video"], data["prices"]),
        ]
        for figure in figures:
            files |= _pictures(figure, results.effort.caveat)
            sheets[figure.name] = figure.rows
    stamp = {"format": FORMAT, "run": results.effort.name}
    files |= {f"{name}.csv": _csv(rows, stamp, results.effort.model.name) for name, rows in sheets.items()}
    return files | {PAGE: render_page(results, figures, files).encode()}


def _allocations(record: Row) -> dict[str, Row]:
    return {"proportional": record, "auction": record["auction"]} if record["auction"] else {"": record}


def _settings(judgements: Sequence[Row]) -> dict[str, Row]:
    return {each["setting"]: each for each in judgements}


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


def _csv(rows: Sequence[Row], stamp: Row, model: str) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, [*{key: None for row in (stamp, *rows) for key in row}, "model"])
    writer.writeheader()
    for row in rows:
        cells = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()}
        writer.writerow(stamp | cells | {"model": model})
    return text.getvalue().encode()


@contextmanager
def filling(folder: Path) -> Iterator[dict[str, bytes]]:
    """Yield a dict whose files go to `folder` if the block succeeds. A bad folder is refused first."""
    check_output_folder(folder)
    folder = folder.resolve()  # "new/../old" names nothing until "new" is made.
    _check_empty(folder)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    files: dict[str, bytes] = {}
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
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
