"""A radio's own tables: its rates by SNR, and its path loss by distance."""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from ..files.table import Heading, parse_table
from ..files.text import read_text
from .base import Real, Settings, check_length
from .paths import is_standard, locate

MAX_CURVE_BYTES = 2**20
# As the unit of a column, and not after a number, as in "measured up to 2 km".
_OTHER_UNIT = re.compile(r"(?i)(?:\bin|[(\[:,=]) *([kc]m|kilomet\w+|ft|feet|miles?|yards?|linear)\b")

Decibels = Annotated[Real, Field(ge=-500, le=500)]


class _Curve(Settings):
    """Two columns of one length, in any order of rows."""

    _most_rows: ClassVar[int]
    # For each column: the words that its heading may hold in a file, of which the first is needed.
    _headings: ClassVar[tuple[str, str]]

    @field_validator("*", mode="before")
    @classmethod
    def _within_limit(cls, column: Any) -> Any:
        return check_length(column, cls._most_rows, "rows")

    def rows(self) -> list[tuple[float, float]]:
        """In rising order."""
        (first, keys), (second, values) = self
        if len(keys) != len(values):
            raise ValueError(f"{first} and {second} differ in length")
        return sorted(zip(keys, values, strict=True))

    @classmethod
    def read(cls, path: Path) -> Self:
        """From the columns so named, or from the only two of a file with no header."""

        def named(header: Any, words: str) -> list[int]:
            return [j for j, heading in enumerate(header) if _is_named(heading, words.split())]

        text = read_text(path, MAX_CURVE_BYTES)
        table = parse_table(path, text, lambda header: all(named(header, each) for each in cls._headings))
        found = [named(table.header, each) for each in cls._headings] if table.header else [[0], [1]]
        if any(len(each) != 1 or each[0] >= table.width for each in found) or (
            not table.header and table.width != 2
        ):
            seen = ", ".join(heading.text for heading in table.header) or f"{table.width} unnamed columns"
            wanted = " and ".join(cls.model_fields)
            raise table.error(table.header_line or table.rows[0].line, f"expected {wanted}; found {seen}")
        if unit := _OTHER_UNIT.search("\n".join(table.notes)):
            raise InputError(
                f"{path}: a comment gives {unit[1]!r}; distances must be in metres, and the rest in dB"
            )
        columns = {name: table.numbers(j, name) for name, (j,) in zip(cls.model_fields, found, strict=True)}
        try:
            return cls(**columns)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _is_named(heading: Heading, words: list[str]) -> bool:
    """Any further word could be another unit."""
    return words[0] in heading.words and set(heading.words) <= {*words, "in"}


class Mcs(_Curve):
    """Modulation and coding schemes: the SNR in dB that each rate needs.

    >>> Mcs(snr_db=[10, 3], bits_per_symbol=[2, 1]).rows()
    [(3.0, 1.0), (10.0, 2.0)]
    """

    _most_rows = 32
    _headings = ("snr db threshold min minimum required", "bits per symbol")

    snr_db: tuple[Decibels, ...] = Field(min_length=1)
    bits_per_symbol: tuple[Annotated[Real, Field(ge=1e-3, le=100)], ...]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        for (snr, rate), (more_snr, next_rate) in pairwise(self.rows()):
            if more_snr == snr or next_rate <= rate:
                raise ValueError(
                    f"a higher rate must need a higher SNR, but {rate:g} bits per symbol need {snr:g} dB "
                    f"and {next_rate:g} need {more_snr:g} dB; leave one of them out"
                )
        return self


class PathLoss(_Curve):
    """Loss in dB at distances in metres. It is linear in log distance between them and beyond.

    >>> PathLoss(distance=[1, 100], loss_db=[40, 100]).rows()
    [(1.0, 40.0), (100.0, 100.0)]
    """

    _most_rows = 10_000
    _headings = ("distance m metres meters", "loss path db")

    distance: tuple[Annotated[Real, Field(gt=0, le=1e6)], ...]
    loss_db: tuple[Decibels, ...]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        rows = self.rows()
        if len(rows) < 2:
            raise ValueError("needs at least two distances, to have a slope")
        for (near, _), (far, _) in pairwise(rows):
            if near == far:
                raise ValueError(f"lists the distance {near:g} twice")
        if rows[-1][1] < rows[0][1]:
            raise ValueError("loss_db falls with distance; give a loss, and not a gain or a received power")
        return self


# The SNR for 10% packet errors at 1,458 bytes, interpolated from ns-3's AWGN tables: BCC, then LDPC.
_WIFI_RATES = (0.5, 1, 1.5, 2, 3, 4, 4.5, 5)
STANDARD_MCS = {
    "802.11n": Mcs(snr_db=(0.9, 3.9, 6.4, 9.7, 12.8, 17.0, 18.4, 19.6), bits_per_symbol=_WIFI_RATES),
    "802.11ax": Mcs(
        snr_db=(-0.6, 2.4, 4.9, 7.9, 10.9, 15.1, 16.5, 18.0, 21.7, 23.5, 26.8, 28.9),
        bits_per_symbol=(*_WIFI_RATES, 6, 20 / 3, 7.5, 25 / 3),
    ),
}


def named_mcs(name: str | os.PathLike[str]) -> Mcs:
    """A standard's table, or else a file's."""
    if is_standard(name) and str(name).strip().lower() in STANDARD_MCS:
        return STANDARD_MCS[str(name).strip().lower()]
    path = locate(name, Path())
    if not os.path.isfile(path):
        standards = ", ".join(STANDARD_MCS)
        raise InputError(f"{os.fspath(name)!r} is neither a file nor one of the standards {standards}")
    return Mcs.read(path)
