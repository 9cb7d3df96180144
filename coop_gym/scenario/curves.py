"""A radio's own tables: its rates by SNR, and its path loss by distance."""

import os
import warnings
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..errors import InputError
from .base import Real, Settings, check_length
from .curve_files import read_losses, read_rates
from .paths import is_standard, locate

_END_SPAN = 1.5  # the least ratio of distances over which the slope at an end of a table is fitted
_LEAST_SLOPE = 10 / np.log(10)  # an exponent of 1, which is less than even a corridor has
_RISE_OVER_NOISE = 5

Decibels = Annotated[Real, Field(ge=-500, le=500)]


class _Curve(Settings):
    """Two columns of one length, in any order of rows."""

    _most_rows: ClassVar[int]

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
    def _of_file(cls, path: Path, columns: tuple[list[float], list[float]]) -> Self:
        try:
            return cls(**dict(zip(cls.model_fields, columns, strict=True)))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class Mcs(_Curve):
    """Modulation and coding schemes: the SNR in dB that each rate needs.

    >>> Mcs(snr_db=[10, 3], bits_per_symbol=[2, 1]).rows()
    [(3.0, 1.0), (10.0, 2.0)]
    """

    _most_rows = 32

    snr_db: tuple[Decibels, ...] = Field(min_length=1)
    """The lowest SNR at which each rate works, in dB."""
    bits_per_symbol: tuple[Annotated[Real, Field(ge=1e-3, le=100)], ...]
    """The rates, which count information bits alone. A higher rate must need a higher SNR."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a file's columns of SNR and of bits per symbol. A column of code rates multiplies the bits."""
        return cls._of_file(path, read_rates(path))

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
    """Loss in dB at distances in metres. It is linear in log distance between them, and fitted beyond.

    >>> PathLoss(distance=[1, 100], loss_db=[40, 100]).rows()
    [(1.0, 40.0), (100.0, 100.0)]
    """

    _most_rows = 10_000

    distance: tuple[Annotated[Real, Field(gt=0, le=1e6)], ...]
    """The distances, in metres."""
    loss_db: tuple[Decibels, ...]
    """The loss at each distance, in dB."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a file's columns of distance and of loss, or from the only two of a file with no header."""
        return cls._of_file(path, read_losses(path))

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
        _warn_of_noise(self)
        return self


@lru_cache(maxsize=8)
def loss_curve(table: PathLoss) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """The rising log distances, their losses, and the slopes before the first and beyond the last."""
    metres, loss = np.array(table.rows()).T
    knots, noise = np.log(metres), float((np.maximum.accumulate(loss) - loss).max())
    return knots, loss, (_end_slope(knots, loss, noise), _end_slope(knots[::-1], loss[::-1], noise))


def _end_slope(knots: np.ndarray, loss: np.ndarray, noise: float) -> float:
    """By least squares over the fewest first rows whose rise stands out from the noise, or over all rows."""
    x, y, count = knots - knots[0], loss - loss[0], np.arange(1, len(knots) + 1)
    covariance = (np.cumsum(x * y) - np.cumsum(x) * np.cumsum(y) / count)[1:]
    variance = (np.cumsum(x * x) - np.cumsum(x) ** 2 / count)[1:]
    slopes, spans = covariance / np.maximum(variance, 1e-300), abs(x[1:])
    clear = (spans >= np.log(_END_SPAN) - 1e-9) & (slopes >= _LEAST_SLOPE)
    clear &= slopes * spans >= _RISE_OVER_NOISE * noise
    return max(float(slopes[clear.argmax() if clear.any() else -1]), 0.0)


def _warn_of_noise(table: PathLoss) -> None:
    """Where the loss dips, or where the two rows at an end have another slope than the one that is used."""
    knots, loss, ends = loss_curve(table)
    slopes, metres = np.diff(loss) / np.diff(knots), np.exp(knots)
    if slopes.min() < 0:
        j = np.diff(loss).argmin()
        cause = f"falls from {loss[j]:g} dB at {metres[j]:g} m to {loss[j + 1]:g} dB at {metres[j + 1]:g} m"
    elif not np.allclose(slopes[[0, -1]], ends, rtol=0.2):
        cause = "changes its slope in the rows at an end"
    else:
        return
    near, far = np.array(ends) * np.log(10) / 10
    warnings.warn(
        f"phy.path_loss: the table {cause}. Its rows are used as they are. Outside them the loss follows "
        f"fitted exponents: {near:.2f} below {metres[0]:g} m, and {far:.2f} beyond {metres[-1]:g} m",
        stacklevel=1,
    )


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
