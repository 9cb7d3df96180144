"""Rows that sum a table up, as people add them in a spreadsheet. They are not data."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean, median

from .cells import FileRow, is_number, readings

_TOTAL = (
    r"(?:grand |sub[ -]?)?total[es]?|sums?|summe|somme|totaal|gesamt|ergebnis|итого|合计|合計"
    r"|averages?|avg|mean|moyenne|mittelwert|promedio|平均"
)
_OTHER = (
    r"min(?:imum)?|max(?:imum)?|median|count|all|overall|suma|soma|somma|media"
    r"|st\.? ?dev\w*|std|sd|standard deviation|variance"
)
_PLAINLY_TOTAL = re.compile(rf"(?:{_TOTAL})[\s:.=]*(?:\(.*\))?:?", re.IGNORECASE)
# These could also be names: a relay called Max, or one on a total station.
_PERHAPS_TOTAL = re.compile(rf"(?:{_TOTAL}|{_OTHER})\b.*|.*\s(?:total|sum|average):?", re.IGNORECASE)
_STATISTICS: tuple[Callable[[list[float]], float], ...] = (sum, fmean, median, min, max, len)
# Among fewer rows, one may equal the sum of the others by chance, as the corner of a square does.
_ROWS_TO_RULE_OUT_CHANCE = 8


def split_totals(rows: Sequence[FileRow]) -> tuple[list[FileRow], list[FileRow]]:
    """The rows of data, and the rows of totals, means and the like."""
    labels = [_label(row) for row in rows]
    suspects = {label: count for label, count in Counter(labels).items() if _PERHAPS_TOTAL.fullmatch(label)}
    data: list[FileRow] = []
    totals: list[FileRow] = []
    doubtful: list[FileRow] = []
    for row, label in zip(rows, labels, strict=True):
        if label not in suspects:
            data.append(row)
        # "Average" in the last column, or on many rows, may be a grade.
        elif label == row.cells[0] and _PLAINLY_TOTAL.fullmatch(label):
            (totals if suspects[label] == 1 or "total" in label.lower() else doubtful).append(row)
        else:
            doubtful.append(row)
    if not data:
        end = rows.index(totals[0]) if totals else 0
        return (list(rows[:end]), list(rows[end:])) if end else (list(rows), [])
    if _is_unnamed_total(data[-1], data[:-1]):
        totals.append(data.pop())
    columns = _Columns(data)
    foot = min((row.line for row in totals if row.line > data[-1].line), default=math.inf)
    named: list[FileRow] = []
    for row in doubtful:
        label = _label(row)
        among_numbers = columns.numeric(row.cells.index(label))
        summing = len(data) > 1 and any(columns.give(row, statistic) for statistic in _STATISTICS)
        is_total = row.line > foot or among_numbers or summing or len(set(row.cells) - {""}) == 1
        (totals if is_total else named).append(row)
    return sorted(data + named) if named else data, sorted(totals)


def _label(row: FileRow) -> str:
    """The row's first or last cell, if that starts with a letter."""
    cells = row.cells if row.cells[0] and row.cells[-1] else list(filter(None, row.cells)) or [""]
    return cells[0] if cells[0][:1].isalpha() else cells[-1] if cells[-1][:1].isalpha() else ""


def _is_unnamed_total(last: FileRow, rows: list[FileRow]) -> bool:
    """The label may be missing, or in a language that is not listed."""
    if len(rows) < 2:
        return False
    columns = _Columns(rows)
    nameless = not last.cells[0] and all(row.cells[0] for row in rows)
    if nameless or (not is_number(last.cells[0]) and columns.numeric(0)):
        return columns.give(last, sum) or columns.give(last, fmean)
    return len(rows) >= _ROWS_TO_RULE_OUT_CHANCE and columns.dwarfed_by(last) and columns.give(last, sum)


class _Columns:
    """The numbers of a table's columns, read only when a row is in doubt."""

    def __init__(self, rows: list[FileRow]) -> None:
        self._rows = rows
        self._known: dict[int, list[float]] = {}
        self._statistics: dict[tuple[int, object], float] = {}

    def numeric(self, column: int) -> bool:
        return bool(self._values(column))

    def dwarfed_by(self, row: FileRow) -> bool:
        """Whether some number in the row is over twice the largest in the last rows of its column."""
        recent = _Columns(self._rows[-100:])
        return any(
            recent.numeric(j) and abs(value) > 2 * max(map(abs, recent._values(j)))
            for j, cell in enumerate(row.cells)
            for value in readings(cell)[:1]
        )

    def give(self, row: FileRow, statistic: Callable[[list[float]], float]) -> bool:
        """Whether each number in the row is this statistic of its column, to the digits shown."""
        cells = [(j, cell) for j, cell in enumerate(row.cells) if is_number(cell) and self.numeric(j)]
        for j, cell in cells:
            if (j, statistic) not in self._statistics:
                self._statistics[j, statistic] = statistic(self._values(j))
            decimals = len(re.sub(r".*[.,]|^[^.,]*$", "", cell))
            if not abs(readings(cell)[0] - self._statistics[j, statistic]) <= 0.51 * 10.0**-decimals:
                return False
        return bool(cells)

    def _values(self, column: int) -> list[float]:
        """Empty unless the whole column is numbers."""
        if column not in self._known:
            values = self._known[column] = []
            for _, cells in self._rows:
                found = readings(cells[column]) if column < len(cells) else ()
                if not found or not abs(found[0]) < 1e100:
                    values.clear()
                    break
                values.append(found[0])
        return self._known[column]
