"""Copies of people's files in stored scenarios. They must still open where today's readers refuse them."""

import os
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from ..errors import InputError

Result = TypeVar("Result")

_STORED_COPY = re.compile(r"(?:link|trace|route)-[0-9a-f]{16}(?:\.\w*)?")
_AS_RELEASED = ContextVar("as_released", default=False)


def as_released() -> bool:
    """Whether a reader must leave out the rules that 0.3.0 did not have."""
    return _AS_RELEASED.get()


def or_as_released(read: Callable[[], Result], paths: Iterable[str | Path]) -> Result:
    """What `read` makes of these files. If it refuses a stored copy, it tries again by the rules of 0.3.0."""
    try:
        return read()
    except InputError as refusal:
        if not any(_STORED_COPY.fullmatch(os.path.basename(path)) for path in paths):
            raise
        token = _AS_RELEASED.set(True)
        try:
            with suppress(InputError):
                result = read()
                warnings.warn(
                    f"{refusal}. This is a stored scenario's copy, so it is still read as coop-gym 0.3.0 "
                    "read it. Its figures may be wrong",
                    stacklevel=1,
                )
                return result
        finally:
            _AS_RELEASED.reset(token)
        raise
