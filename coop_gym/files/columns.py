"""Which column of a table holds what, and in what unit. Links, videos and movement are all found this way."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from ..errors import InputError
from .cells import Heading, is_comment, words_of
from .table import TextTable
from .units import OTHER_UNITS, Unit

_BRACKETED = re.compile(r"[\[(]([^\])]*)|\bin\b(.*)", re.IGNORECASE)
# These stand where a unit would, and say nothing of it.
_NO_UNIT = re.compile(
    r"utc|gmt|local|unix|posix|epoch|rel(?:ative)?|abs(?:olute)?|float|sim(?:ulat\w+)?|real|wall|clock"
    r"|since|from|the|start|elapsed|display|pts|presentation|sen[dt]|received"
)
# "Capped at 500 kb/s" and "mean (kb/s): 412" give a quantity, and not the unit of a column.
_QUANTITY = re.compile(
    r"(?<![\d.,])\d[\d.,]* ?[^\W\d][\w/]*|(?<![\w/])[\w/]+[)\]]?\s*[:=]\s*\d\S*(?: ?[\w/]+)?"
)
_LINK = r"s?(?:[\s_:=(\[]+(?:is|are|in|given|measured|column|units?)\b)*[\s_:=(\[]+"
# One item of a note that lists units and nothing else: "units: ms, kbps", or "column 1: ms, column 2: kb/s".
_LISTED = re.compile(
    r"(?i)\W*(?:(units?)\b|(?:(first|second) )?column(?: (\d+))?)?[\s:=(\[]*([^\W\d][\w/]*)\W*"
)
_AMOUNT = re.compile(r"(?i)[kmgt]?i?(?:b|bits?|bytes?)(?:ps|(?:/| per ).*)")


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


def stated_unit(
    table: TextTable, column: Column, role: Role, read: Callable[[str], Unit | None], remedy: str
) -> Unit | None:
    """The unit in the column's heading or else in a note, such as "# time in ms". None if neither has one.

    One that `read` does not know is refused by name, and so is a multiple such as "100 ms".
    """
    said = " ".join(part for match in _BRACKETED.findall(column.text) for part in match if part).strip()
    if (unit := read(column.text)) and not re.match(r"[x*\xd7]? ?(?!1 ?[^\W\d]|\d+-)\d", said):
        return unit
    plain = {*role.words, *(role.beside or ())}
    unknown = [said] if said == "in" or not all(map(_NO_UNIT.fullmatch, set(words_of(said)) - plain)) else []
    unknown += [word for word in column.words[-1:] if OTHER_UNITS.fullmatch(word) and word not in plain]
    name = rf"(?i)(?<![^\W_])(?:{'|'.join(role.words)})"
    phrases = re.findall(rf"{name}{_LINK}([^\W\d][\w/]*(?: per \w+)?)", notes_on_units(table.notes))
    multiples = re.findall(
        rf"{name}s? in (?:units of )?(\d[\d.]* ?[^\W\d][\w/]*)", "\n".join(table.notes[:100])
    )
    unknown += [each for each in multiples if read(each.lstrip("0123456789."))]
    units = {unit[1:]: unit for phrase in phrases if (unit := read(phrase))}
    if not units:
        unknown += [
            each for each in phrases if OTHER_UNITS.fullmatch(words_of(each)[0]) or _AMOUNT.fullmatch(each)
        ]
        listing = ((read(each), "/" in each) for each in _listed_units(table, column))
        # The "s" of "kb/s" is no unit of time.
        units = {unit[1:]: unit for unit, ratio in listing if unit and (unit.per_second or not ratio)}
    if unknown or len(units) > 1:
        said = unknown[0] if unknown else " and ".join(unit.name for unit in units.values())
        raise InputError(f"{table.path}: cannot tell the unit of {column} from {said[:40]!r}; {remedy}")
    return next(iter(units.values()), None)


def notes_on_units(notes: Sequence[str]) -> str:
    """The titles and comments above the rows, without the quantities in them."""
    return _QUANTITY.sub(",", "\n".join(notes[:100]))


def _listed_units(table: TextTable, column: Column) -> Iterator[str]:
    for note in table.notes[:100]:
        items = [_LISTED.fullmatch(item) for item in re.split(r"[,;\t]", note[:200].strip(' \t,;"'))]
        for item in filter(None, items if all(items) else ()):
            number = item[3] or {"first": "1", "second": "2"}.get((item[2] or "").lower())
            if number == str(column.index + 1) or (not number and (item[1] or len(items) > 1)):
                yield item[4]


def _name(column: Column) -> tuple[str, ...]:
    """The heading's words, without its unit."""
    words = words_of(_BRACKETED.sub(" ", column.text))
    return words[:-1] if words and OTHER_UNITS.fullmatch(words[-1]) else words
