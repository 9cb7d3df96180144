"""Output for a terminal or a pipe whose encoding, such as cp1252 or ASCII, lacks some characters."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_HANDLER = "coop_gym.spell"
_SPELT = {"ξ": "xi", "±": "+/-"}


def encodable(text: str) -> str:
    """As it will be printed, so that a table can be measured."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding, "surrogateescape")


@contextmanager
def spelling_out() -> Iterator[None]:
    """Standard output spells or escapes what it cannot encode."""
    if not isinstance(stream := sys.stdout, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors=_HANDLER)
    try:
        yield
    finally:
        stream.reconfigure(errors=before)


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name
        return character.encode("ascii", "surrogateescape"), error.start + 1
    return _SPELT.get(character) or ascii(character)[1:-1], error.start + 1


codecs.register_error(_HANDLER, _spell)
