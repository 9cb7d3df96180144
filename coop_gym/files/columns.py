"""Which column of a table holds what. Links, videos and movement are all found this way."""

import re
from collections.abc import Iterable, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError
from .cells import Heading, is_comment, words_of
from .table import TextTable
from .units import OTHER_UNITS

BRACKETED = re.compile(r"[\[(]([^\])]*)|\bin\b(.*)", re.IGNORECASE)


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    text: str = ""  # its heading, if it has one
    words: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"column {self.text!r}" if self.text else f"column {self.index + 1}"


class Role(NamedTuple):
    """What a column holds. Its heading has one of `words` and, if `beside` is given, otherwise only those."""

    words: Set[str]
    beside: Set[str] | None = None

    def fits(self, words: Iterable[str]) -> bool:
        others = set(words) - self.words
        return others != set(words) and (self.beside is None or others <= self.beside)

    def find(self, columns: Iterable[Column]) -> list[Column]:
        """A unit does not hide a column: one that is unknown must be refused, and not overlooked."""
        return [each for each in columns if self.fits(each.words) or self.fits(_name(each))]


def columns_of(header: Sequence[Heading], width: int | None = None) -> list[Column]:
    return [Column(j, *header[j]) if j < len(header) else Column(j) for j in range(width or len(header))]


def named(columns: Sequence[Column], name: str) -> list[Column]:
    """By heading, by the heading's first words, as without its unit, or by number."""
    name = name.strip()
    words = tuple(re.findall(r"[^\W_]+", name.lower()))
    return (
        [column for column in columns if column.text and column.text.lower() == name.lower()]
        or [column for column in columns if words and column.words[: len(words)] == words]
        or [column for column in columns if name == str(column.index + 1)]
    )


def chosen(table: TextTable, name: str, key: str) -> Column:
    """The column that the setting `key` names."""
    columns = columns_of(table.header, table.width)
    if len(found := named(columns, name)) != 1:
        raise InputError(
            f"{table.path}: {key} has {name!r}, which names {len(found) or 'none'} of the columns; "
            f"they are {listed(columns)}"
        )
    return found[0]


def only(table: TextTable, found: Sequence[Column], what: str, remedy: str) -> Column:
    """The one column that was found. The candidates, or else all columns, follow `remedy` in a refusal."""
    if len(found) != 1:
        choices = listed(found or columns_of(table.header, table.width))
        raise InputError(f"{table.path}: cannot tell which column is the {what}; {remedy} {choices}")
    return found[0]


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(each.text[:40]) if each.text else str(each.index + 1) for each in columns[:40])


def with_header(table: TextTable, names: Iterable[str]) -> TextTable:
    """For a known layout, whose file does not name its columns. A title that passed for names is a note."""
    notes = [*table.notes, table.header_text] if table.header else table.notes
    return replace(table, header=[Heading(name, words_of(name)) for name in names], notes=notes)


def may_be_title(table: TextTable) -> bool:
    """Whether the header is set as a title or a comment would be. Its words must then tell which it is."""
    line = table.header_text.strip()
    if table.rows[0].line > table.header_line + 1:
        return True
    return (is_comment(line) or table.separator not in line or reads_as_prose(table)) and not re.search(
        r"[\[(]", line
    )


def reads_as_prose(table: TextTable) -> bool:
    return bool(re.match(r'\W*(?:[A-Z][a-z]+ [a-z]+|[^\W\d]+: )[^,;|\t(\[]*[\s,;|"]*$', table.header_text))


def _name(column: Column) -> tuple[str, ...]:
    """The heading's words, without its unit."""
    words = words_of(BRACKETED.sub(" ", column.text))
    return words[:-1] if words and OTHER_UNITS.fullmatch(words[-1]) else words
