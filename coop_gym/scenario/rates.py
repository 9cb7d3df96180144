"""A user's own link: a distribution of rates, a Markov chain, or a log of throughput or SNR."""

import os
from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from .base import Real, Settings, Whole, check_distribution, check_length
from .messages import FieldError
from .paths import locate_file

MAX_BITS_PER_SYMBOL = 1e6
MAX_CHAIN_RATES = 256

Rate = Annotated[Real, Field(ge=0, le=MAX_BITS_PER_SYMBOL)]
_LISTED = ("bits_per_symbol", "probability", "transition")
_OF_A_TRACE = ("column", "unit", "time_column", "time_unit", "where", "interval", "levels", "offset")


class LogFile(Settings):
    """A measured file, and how to read it where its content does not tell."""

    trace: str | None = None
    """The file of a measured link."""
    column: str | None = None
    """The column that holds the measurement, as a heading or a number from 1."""
    unit: str | None = None
    """The unit of the throughput, such as `"kb/s"`, or of each interval's amount, such as `"B"`."""
    time_column: str | None = None
    """The column that holds the time, as a heading or a number from 1."""
    time_unit: str | None = None
    """The unit of the time, such as `"s"` or `"ms"`."""
    where: tuple[tuple[str, str], ...] | None = None
    """The rows of one device, as `{ column = value }`."""
    interval: Real | None = Field(default=None, ge=1e-6, le=1e6)
    """The seconds that each row lasts, in a file with no time column."""

    @field_validator("trace", mode="before")
    @classmethod
    def _locate(cls, trace: Any) -> Any:
        return locate_file(trace, Path()) if isinstance(trace, str | os.PathLike) else trace

    @field_validator("column", "time_column", mode="before")
    @classmethod
    def _number_as_text(cls, column: Any) -> Any:
        return str(column) if type(column) is int else column

    @field_validator("where", mode="before")
    @classmethod
    def _as_pairs(cls, where: Any) -> Any:
        """Pairs can be hashed, as all settings must be."""
        if where is None or isinstance(where, tuple):
            return where
        if not (isinstance(where, Mapping) and all(isinstance(v, str | Number) for v in where.values())):
            raise ValueError("must give one value for each column, such as { IMSI = 1 }")
        return tuple(sorted((str(name).lower(), str(value)) for name, value in where.items())) or None

    @field_serializer("where")
    def _as_table(self, where: tuple[tuple[str, str], ...] | None) -> dict[str, str] | None:
        return None if where is None else dict(where)

    def _check_timing(self) -> None:
        for name in ("time_column", "time_unit"):
            if self.interval is not None and getattr(self, name) is not None:
                raise FieldError(f"interval: is for a trace with no times, so it does not go with {name}")


class Snr(LogFile):
    """A log of the SNR of a user's direct link, in dB. Each row holds until the next, and the log loops.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (log := pathlib.Path(folder, "drive.csv")).write_text("time,SNR\\n0,20\\n1,5\\n")
    ...     Snr(trace=log, column="SNR").column
    'SNR'
    """

    trace: str
    """The file of the log."""
    unit: str | None = None
    """The unit of the SNR, which can only be `"dB"`."""
    offset: Real | None = Field(default=None, ge=0, le=1e9)
    """The seconds into the log at which a replay starts; by default 0."""

    @model_validator(mode="after")
    def _in_decibels(self) -> Self:
        self._check_timing()
        if self.unit is not None and self.unit.strip().lower() != "db":
            raise FieldError(
                f"unit: must be dB, not {self.unit!r}; a power in dBm is an SNR only once the noise "
                "power is subtracted"
            )
        return self


class Rates(LogFile):
    """A user's own rates: either `bits_per_symbol` with `probability`, `transition` or both, or a `trace`.

    >>> Rates(bits_per_symbol=[0, 2], transition=[[0.9, 0.1], [0.2, 0.8]]).bits_per_symbol
    (0.0, 2.0)
    """

    bits_per_symbol: Annotated[tuple[Rate, ...], Field(min_length=1, max_length=1000)] | None = None
    """The rates that the link can have."""
    probability: tuple[Annotated[Real, Field(ge=0, le=1)], ...] | None = None
    """The probability of each rate in every slot or, with `transition`, in the first slot."""
    transition: tuple[tuple[Real, ...], ...] | None = None
    """A Markov chain, whose row i is the distribution of the rate that follows rate i."""
    levels: Whole | None = Field(default=None, ge=1, le=MAX_CHAIN_RATES)
    """The most rates that the chain fitted to the `trace` may have; by default 12."""
    offset: Real | None = Field(default=None, ge=0, le=1e9)
    """The seconds into the `trace` at which a replay starts; by default 0."""

    @field_validator("probability")
    @classmethod
    def _is_distribution(cls, probability: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if probability is not None:
            check_distribution(probability)
        return probability

    @field_validator("transition", mode="before")
    @classmethod
    def _within_limit(cls, transition: Any) -> Any:
        return check_length(transition, MAX_CHAIN_RATES, "rows")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for name in _OF_A_TRACE if self.trace is None else _LISTED:
            if getattr(self, name) is not None:
                raise FieldError(f"{name}: {'goes' if self.trace is None else 'does not go'} with trace")
        self._check_timing()
        if self.trace is not None:
            return self
        if self.bits_per_symbol is None:
            raise FieldError("bits_per_symbol: is required, or else trace")
        if self.probability is None and self.transition is None:
            raise FieldError("probability: is required, or else transition")
        if self.probability is not None and len(self.bits_per_symbol) != len(self.probability):
            raise ValueError("bits_per_symbol and probability differ in length")
        if self.transition is not None:
            _check_chain(self.bits_per_symbol, self.transition)
            if self.probability is None and not _settles_uniquely(np.array(self.transition)):
                raise FieldError(
                    "transition: has more than one stationary law, since some rates never lead to each "
                    "other; give the first rate's distribution as probability"
                )
        return self


def _check_chain(rates: tuple[float, ...], transition: tuple[tuple[float, ...], ...]) -> None:
    if len(set(rates)) < len(rates):
        raise FieldError(
            f"bits_per_symbol: lists {max(rates, key=rates.count):g} twice; "
            "with transition the rate is the state, so each must differ"
        )
    if len(transition) != len(rates):
        raise FieldError(f"transition: needs {len(rates)} rows, one for each rate, not {len(transition)}")
    for i, (rate, row) in enumerate(zip(rates, transition, strict=True)):
        try:
            if len(row) != len(rates):
                raise ValueError(f"there must be {len(rates)} entries, not {len(row)}")
            if min(row) < 0:
                raise ValueError(f"the probability {min(row):g} is negative")
            check_distribution(row)
        except ValueError as error:
            raise FieldError(f"transition[{i}]: in the row for rate {rate:g}, {error}") from None


def _settles_uniquely(transition: np.ndarray) -> bool:
    """A chain has one stationary law exactly when some state can be reached from all."""
    reaches = (transition > 0) | np.eye(len(transition), dtype=bool)
    for _ in range(len(transition).bit_length()):
        reaches = reaches.astype(float) @ reaches > 0
    return bool(reaches.all(axis=0).any())
