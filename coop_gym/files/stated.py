"""The unit that a table states for a column, in its heading or in a comment. None is ever passed over."""

import re
from collections.abc import Callable, Iterator, Sequence, Set

from ..errors import InputError
from .cells import words_of
from .columns import BRACKETED, Column, Role
from .released import as_released
from .table import TextTable
from .units import LENGTH_UNITS, OTHER_UNITS, SECONDS, Unit, data_units, length_unit, time_unit

# These stand where a unit would, and say nothing of it.
_NO_UNIT = re.compile(
    r"utc|gmt|local|unix|posix|epoch|rel(?:ative)?|abs(?:olute)?|float|sim(?:ulat\w+)?|real|wall|clock"
    r"|since|from|the|start|elapsed|display|pts|presentation|sen[dt]|received"
    r"|an?|each|every|this|these|which|first|second|columns?|rows?|order|(?:asc|desc)ending|(?:in|de)creasing"
)
# "Capped at 500 kb/s" and "mean (kb/s): 412" give a quantity, and not the unit of a column.
_QUANTITY = re.compile(
    r"(?<![\d.,])\d[\d.,]* ?[^\W\d][\w/]*|(?<![\w/])[\w/]+[)\]]?\s*[:=]\s*\d\S*(?: ?[\w/]+)?"
)
_LINKING = "is|are|in|given|measured|expressed|counted|recorded|logged|reported|column|stamps?|values?|units?"
_LINK = rf"s?(?:[\s_:=(\[]+(?:{_LINKING})\b)*[\s_:=(\[]+"
# One item of a note that lists units and nothing else: "units: ms, kbps", or "column 1: ms, column 2: kb/s".
_LISTED = re.compile(
    r"(?i)\W*(?:(units?)\b|(?:(first|second) )?column(?: (\d+))?)?[\s:=(\[]*([^\W\d][\w/]*)\W*"
)
_AMOUNT = re.compile(r"(?i)[kmgt]?i?(?:b|bits?|bytes?)(?:ps|(?:/| per ).*)")
_WORD = r"[^\W\d][\w/]*(?: per \w+)?"
_PLURAL = re.compile(r"[a-z]+[^\Wsui]s(?:(?:/| per )\w+)?")
_NOT_AN_AXIS = "(?<!over )(?<!against )(?<!versus )(?<!vs )"  # as in the title "Rate over time in Oslo"
_HEIGHTS = re.compile(rf"(?i)\b(?:altitude|height|elevation|accuracy|z){_LINK}{_WORD}")
_LENGTHS = r"\b(?:units?|lengths?|distances?|positions?|coordinates?|values?|all|everything)"
_NOT_LENGTHS = ("decibels", "degrees")
_ODD_LENGTHS = re.compile(r"(?i)\b(?:miles?|mi|nmi|yards?|yd|inch(?:es)?|pixels|px)\b")


def stated_unit(
    table: TextTable, column: Column, role: Role, read: Callable[[str], Unit | None], remedy: str
) -> Unit | None:
    """The unit in the column's heading or else in a comment, such as "# time in ms". None if there is none.

    One that `read` does not know is refused by name, and so is a multiple such as "100 ms".
    """
    said = " ".join(part for match in BRACKETED.findall(column.text) for part in match if part).strip()
    if (unit := read(column.text)) and not re.match(r"[x*\xd7]? ?(?!1 ?[^\W\d]|\d+-)\d", said):
        return unit
    plain = {*role.words, *(role.beside or ())}
    unknown = [said] if said == "in" or not all(map(_NO_UNIT.fullmatch, set(words_of(said)) - plain)) else []
    unknown += [word for word in column.words[-1:] if OTHER_UNITS.fullmatch(word) and word not in plain]
    name = rf"(?<![^\W_])(?:{'|'.join([*role.words, *column.words[: not as_released()]])})"
    phrases = [each for _, each in _phrases(name, table)]
    unknown += _multiples(name, table, read)
    units = {unit[1:]: unit for phrase in phrases if (unit := read(phrase))}
    if not units:
        unknown += [
            each for each in phrases if OTHER_UNITS.fullmatch(words_of(each)[0]) or _AMOUNT.fullmatch(each)
        ]
        listing = list(_listed_units(table, column))
        # The "s" of "kb/s" is no unit of time.
        known = ((read(each), "/" in each) for _, each in listing)
        units = {unit[1:]: unit for unit, ratio in known if unit and (unit.per_second or not ratio)}
        if not units and not as_released():
            timed, own = read("s") == SECONDS, _phrases(_NOT_AN_AXIS + name, table) + listing
            unknown += [each for link, each in own if _meant_as_unit(link, each, plain, timed)]
    if unknown or len(units) > 1:
        said = unknown[0] if unknown else " and ".join(unit.name for unit in units.values())
        raise InputError(f"{table.path}: cannot tell the unit of {column} from {said[:40]!r}; {remedy}")
    return next(iter(units.values()), None)


def check_metres(table: TextTable, rule: str) -> None:
    """For a table whose lengths must be metres, as `rule` tells the user."""
    for word in _commented_lengths(table):
        if not word.isalpha() or length_unit(word) != LENGTH_UNITS["m"]:
            raise InputError(f"{table.path}: a comment gives {word!r}; {rule}")


def _commented_lengths(table: TextTable) -> Iterator[str]:
    """The units that comments give to lengths in general, as in "# distances are km". Some may be unknown."""
    yield from _multiples(_LENGTHS, table, length_unit)
    notes = _HEIGHTS.sub("", notes_on_units(table.remarks))
    for each in re.findall(rf"(?i)(?:\b(?:in|is|are) |[(\[:,=#]) *({_WORD})\b(?![ -]wave)", notes):
        if _is_length(each):
            yield each
    for link, each in _phrases(_LENGTHS, table):
        if _is_length(each) or (
            link.strip().endswith("in") and _PLURAL.fullmatch(each) and not _is_other(each)
        ):
            yield each


def _is_length(word: str) -> bool:
    return bool(word.isalpha() and (length_unit(word) or _ODD_LENGTHS.fullmatch(word)))


def _is_other(word: str) -> bool:
    """Whether this word is known, and is no unit of length."""
    return bool(time_unit(word) or data_units(word) or _NO_UNIT.fullmatch(word) or word in _NOT_LENGTHS)


def notes_on_units(notes: Sequence[str]) -> str:
    """These titles and comments, without the quantities in them."""
    return _QUANTITY.sub(",", "\n".join(notes[:200]))


def _meant_as_unit(link: str, word: str, plain: Set[str], timed: bool) -> bool:
    """Whether a word that no reader knows stands where a unit would. `link` leads from a column's name to it.

    A time is "in" nothing but a unit. A throughput may be "in Oslo", so there only a plural counts.
    """
    if _NO_UNIT.fullmatch(word.lower()) or {word.lower(), word.lower().removesuffix("s")} & plain:
        return False
    if re.search(r"(?i)\bunits?\b", link) or (timed and re.search(r"(?i)\bin\b|[(\[]", link)):
        return True
    return bool(re.search(r"(?i)\b(?:in|is|are)\b|[:=(\[]", link) and _PLURAL.fullmatch(word))


def _phrases(name: str, table: TextTable) -> list[tuple[str, str]]:
    """Wherever a comment has this name: the words that link it to a unit, if any, and the word after them."""
    notes = re.sub(r"(?i)\bunits? of (\w+)", r"\1 unit", notes_on_units(table.remarks))
    return re.findall(rf"(?i){name}({_LINK})({_WORD})", notes)


def _multiples(name: str, table: TextTable, read: Callable[[str], Unit | None]) -> Iterator[str]:
    """Such as "10 ms", "1/100 s" or "90 kHz", after a column's name and "in"."""
    pattern = (
        rf"(?i){name}s? (?:is |are )?in (?:(?:units|steps|multiples) of )?(\d(?:[\d./^-]|e-)* ?({_WORD}))"
    )
    for whole, word in re.findall(pattern, "\n".join(table.remarks)):
        if read(word) or (OTHER_UNITS.fullmatch(word.lower()) and not as_released()):
            yield whole


def _listed_units(table: TextTable, column: Column) -> Iterator[tuple[str, str]]:
    """From notes that list units and nothing else. Each comes with its link, as `_meant_as_unit` takes it."""
    for note in table.remarks:
        items = [_LISTED.fullmatch(item) for item in re.split(r"[,;\t]", note[:200].strip(' \t,;"'))]
        listing = list(filter(None, items)) if all(items) else []
        for place, item in enumerate(listing):
            number = item[3] or {"first": "1", "second": "2"}.get((item[2] or "").lower())
            if number == str(column.index + 1):
                yield ":", item[4]
            elif not number and (item[1] or len(items) > 1):
                own = listing[0][1] and len(items) == table.width and place == column.index
                yield "units" if own else "", item[4]
