"""Validation failures as one plain sentence that names the field."""

import re
import reprlib
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from ..errors import InputError

_CAUSES = {
    "greater_than": "must be above {gt:.12g}",
    "greater_than_equal": "must be at least {ge:.12g}",
    "less_than": "must be below {lt:.12g}",
    "less_than_equal": "must be at most {le:.12g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
    "string_type": "must be text",
    "string_pattern_mismatch": "must be 1 to 32 characters with no space, + or -",
    "literal_error": "must be {expected}",
    "tuple_type": "must be a list",
    "model_type": "must be a table",
    "too_short": "must hold at least {min_length} item",
    "too_long": "must hold at most {max_length} items",
}


class FieldError(InputError):
    """A message that starts with a field, to which enclosing settings add their own place."""


def suggestion(word: str, choices: Collection[str]) -> str:
    """The end of a message about an unknown word."""
    close = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def explain(failure: ValidationError, fields: Collection[str]) -> InputError:
    """The first problem among `fields`. A misspelt key goes before the missing one that it causes."""
    problem = min(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    kind, context, value = problem["type"], problem.get("ctx", {}), problem["input"]
    # The tags of a union's branches are written <so>, and are no part of the field's name.
    parts = [part for part in problem["loc"] if not re.fullmatch("<.*>", str(part))]
    if parts[:1] == ["packets"] and len(parts) == 3:
        field = f"packets: {'a probability' if parts[2] else 'a size'}"
    else:
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]

    if kind == "value_error":
        inner = context["error"]
        if isinstance(inner, FieldError):
            return FieldError(f"{field}.{inner}".removeprefix("."))
        cause = str(inner)
    elif kind == "extra_forbidden":
        cause = f"unknown key; {suggestion(field, fields)}"
    elif kind == "missing":
        cause = "is required"
    elif kind in _CAUSES:
        cause = f"{_CAUSES[kind].format(**context)}, not {_shown(value, kind)}"
    else:
        cause = problem["msg"]
    if not field:
        return InputError(cause)
    return FieldError(f"{field} {cause}" if ": " in field else f"{field}: {cause}")


def _shown(value: Any, kind: str) -> str:
    if kind in ("too_short", "too_long") and hasattr(value, "__len__"):
        return str(len(value))
    return "a table" if isinstance(value, dict) else reprlib.repr(value)
