"""Records as a table, so that JSON and a tool's lines are then read as any other table is."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from .cells import FileRow
from .columns import with_header
from .table import TextTable

_MAX_KEYS = 200


def parse_json(path: Path, text: str) -> Any:
    """None if the text does not start as JSON with records does. JSON Lines give a list."""
    if not re.match(r'\s*(?:\[\s*)?\{\s*"', text):
        return None
    decoder, gap, values = json.JSONDecoder(), re.compile(r"\s*"), []
    try:
        end = len(text) - len(text.lstrip())
        while end < len(text):
            value, end = decoder.raw_decode(text, end)
            values.append(value)
            end += len(gap.match(text, end)[0])  # type: ignore[index]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON, or is cut short: {error}") from None
    return values[0] if len(values) == 1 else values


def record_table(path: Path, content: Any) -> TextTable:
    """From a list of records, or from an object that holds one such list. A record's keys are the header."""
    lists = [
        each for each in (content.values() if isinstance(content, dict) else [content]) if _records(each)
    ]
    if len(lists) != 1:
        raise InputError(f"{path} must hold one list of records, and holds {len(lists)}")
    records: Sequence[Mapping[str, Any]] = lists[0]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not 0 < len(keys) <= _MAX_KEYS:
        raise InputError(f"{path}: its records have {len(keys)} keys, and must have 1 to {_MAX_KEYS}")
    rows = [
        FileRow(number, ["" if (value := record.get(key)) is None else str(value).strip() for key in keys])
        for number, record in enumerate(records, 1)
    ]
    return with_header(TextTable(path, ",", 0, [], rows, row_name="record"), keys)


def _records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)
