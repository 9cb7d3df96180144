"""TOML as people type it: slips with one meaning are read, and the rest are refused by line.

Repairs never add or remove a line, so the parser's line numbers stay those of the file.
"""

import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..errors import InputError
from .cells import GROUPED
from .text import read_text

MAX_TOML_BYTES = 4 * 2**20

# Strings and comments, which repairs leave alone. The last form is a word processor's quotes.
_VERBATIM = re.compile(
    r'''("""(?:\\[\s\S]|[^\\])*?"{3,5}|\'\'\'[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    r'|[\u201c\u201e][^"\u201c\u201d\n]*[\u201c\u201d])'
)
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u3000": " ", "\u2212": "-", "\f": " "})
_BOOLEAN = re.compile(r"\b(true|false)\b(?![ \t]*=)", re.IGNORECASE)
_COMMA_VALUE = re.compile(r"(=[ \t]*)([+-]?\d+(?:,\d+)+(?:[eE][+-]?\d+)?)(?=[ \t]*(?:$|[}\0]|,(?!\d)))", re.M)
_NUMBER_ARRAY = re.compile(r"\[[\d\s,+\0-]*\]")
_SETTING_WITHOUT_EQUALS = re.compile(r"[\w.]+[\s:]+([^\s:]+)")


def read_toml(path: str | Path, keys: Collection[str] = ()) -> dict[str, Any]:
    """The file's tables, with keys in lower case.

    A first line that starts with one of `keys` is a mistyped setting, never a title to skip.
    """
    text = read_text(Path(path), MAX_TOML_BYTES)
    try:
        content = parse_toml(_without_title(text, keys))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not content:
        raise InputError(f"{path} holds no settings: expected TOML lines such as key = value")
    return content


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return _lower_keys(tomllib.loads(_repaired(text)))
    except InputError:
        raise
    except RecursionError:
        raise InputError("not valid TOML: brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(_syntax_message(str(error), text)) from None


def take_format(content: dict[str, Any], newest: int) -> None:
    """Remove the optional format number, and refuse one that this version cannot read."""
    version = content.pop("format", newest)
    if type(version) is not int or version < 1:
        raise InputError(f"format: must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(f"format: {version} is newer than {newest}; upgrade coop-gym to read it")


def _without_title(text: str, keys: Collection[str]) -> str:
    first = re.search(r"^[^\S\n]*([^\s#][^#\n]*).*", text, re.M)
    if first is None or not _is_title(first[1].strip(), keys):
        return text
    return text[: first.start()] + text[first.end() :]


def _is_title(line: str, keys: Collection[str]) -> bool:
    word = re.match(r"\w+", line)
    if not word or re.search(r"[=\[\]]", line) or get_close_matches(word[0].lower(), keys, cutoff=0.8):
        return False
    pair = _SETTING_WITHOUT_EQUALS.fullmatch(line)
    # Two plain words are a title only if the first is known to be no key.
    return not pair or bool(keys and pair[1].isalpha() and pair[1].lower() not in ("true", "false"))


def _repaired(text: str) -> str:
    pieces = _VERBATIM.split(text)
    # NUL stands for each string or comment, followed by as many more characters as keep line numbers.
    verbatim = pieces[1::2]
    pieces[1::2] = ["\0" + "\1" * piece.count("\n") for piece in verbatim]
    code = _BOOLEAN.sub(lambda match: match[0].lower(), "".join(pieces).translate(_TYPOGRAPHY))
    for array in _NUMBER_ARRAY.finditer(code):
        if re.search(r"\d,\d", array[0]) and re.search(r"\d,[ \t]+[+-]?\d", array[0]):
            raise InputError(
                f"line {_line(array)}: commas in this array may be decimal commas or separators; "
                "write decimals with a point, and space all separators alike"
            )
    has_decimal_comma = any(value[2].count(",") == 1 for value in _COMMA_VALUE.finditer(code))
    if has_decimal_comma and (point := re.search(r"(?<![\w.])[1-9]\d{0,2}\.\d{3}(?![\w.])", code)):
        raise InputError(
            f"line {_line(point)}: this file has decimal commas, so the point in {point[0]} may separate "
            "thousands; write all decimals with a point, and no thousands separator"
        )
    code = _COMMA_VALUE.sub(_without_commas, code)
    restored = (f'"{piece[1:-1]}"' if piece[0] in "\u201c\u201e" else piece for piece in verbatim)
    return re.sub("\0\1*", lambda _: next(restored, ""), code)


def _line(match: re.Match[str]) -> int:
    before = match.string[: match.start()]
    return before.count("\n") + before.count("\1") + 1


def _without_commas(match: re.Match[str]) -> str:
    value = match[2]
    decimal, whole = value.replace(",", "."), value.replace(",", "")
    if not GROUPED.fullmatch(value):
        return match[1] + decimal
    if value.count(",") > 1:
        return match[1] + whole
    raise InputError(f"line {_line(match)}: {value} may mean {decimal} or {whole}; write one of those")


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError(f"{key.lower()} is given twice, in different letter case")
        table[key.lower()] = _lower_keys(item)
    return table


def _syntax_message(reason: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    where = re.search(r" \(at line (\d+), column \d+\)", reason)
    if where is None:
        reason = reason.removesuffix(" (at end of document)")
        return f"line {len(lines)}: not valid TOML ({reason}); the file may be cut short"
    line = text.split("\n")[int(where[1]) - 1].strip()
    if "\\" in line:
        hint = "; write paths with / or in single quotes"
    elif ";" in line:
        hint = "; separate values with commas and write decimals with a point"
    elif re.search(r"\d,\d", line):
        hint = "; write decimals with a point, and no thousands separator"
    elif not re.search(r"[=\[\]]", line):
        hint = "; write a setting as key = value, and start a title or a comment with #"
    elif re.search(r"=\s*[^\W\d]", line):
        hint = "; put text in quotes"
    else:
        hint = ""
    return f"line {where[1]}: not valid TOML ({reason[: where.start()]}) in {line[:60]!r}{hint}"
