"""The tables of results that the manual links to, as CSV files in docs/results."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from coop_gym.cli.common import print_table
from coop_gym.files.atomic import write_bytes

FOLDER = Path(__file__).parent.parent / "docs" / "results"
ENCODING = "utf-8-sig"  # Without the mark, Excel misreads ± and ξ.


def publish(name: str, headers: Sequence[str], rows: Iterable[Sequence[object]], keys: int = 1) -> None:
    """Print the rows, and put them in their file. The first `keys` cells name a row.

    Rows that were not measured again stay, so that part of a long study can be repeated.
    """
    path, new = FOLDER / f"{name}.csv", [[str(cell) for cell in row] for row in rows]
    print_table(headers, new)
    old = list(csv.reader(io.StringIO(path.read_text(ENCODING)))) if path.exists() else []
    kept = old[1:] if old[:1] == [list(headers)] else []
    table = {tuple(row[:keys]): row for row in (*kept, *new)}
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([headers, *table.values()])
    write_bytes(path, text.getvalue().encode(ENCODING))
