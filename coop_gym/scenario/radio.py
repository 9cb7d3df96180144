"""The cell and its physical layer."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from .base import Settings, check_distribution

MAX_RELAYS = 2000
MAX_STBC_LENGTH = 8

Metres = Annotated[float, Field(ge=-1e5, le=1e5)]
StbcLength = Annotated[int, Field(ge=2, le=MAX_STBC_LENGTH)]
# (generator, shape) -> independent power gains |h|^2 of that shape, before path loss
Fading = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


class Cell(Settings):
    """The access point stands at the origin."""

    radius: float = Field(100.0, gt=0, le=1e5)  # metres
    # Positions in metres, or how many to draw uniformly from `seed`. None is the standard 50.
    relays: (
        Annotated[int, Field(ge=0, le=MAX_RELAYS)]
        | Annotated[tuple[tuple[Metres, Metres], ...], Field(max_length=MAX_RELAYS)]
        | None
    ) = None
    seed: int = Field(0, ge=0)


class Recruitment(Settings):
    """What the AP announces for each direct rate from 0 up, in place of one xi and one code."""

    first_hop_rate: tuple[Annotated[float, Field(gt=0, le=1000)], ...] = Field(min_length=1)
    stbc_length: tuple[StbcLength, ...]

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.first_hop_rate) != len(self.stbc_length):
            raise ValueError("first_hop_rate and stbc_length differ in length")
        return self


class Phy(Settings):
    symbol_rate: float = Field(1_250_000.0, ge=1e-3, le=1e12)  # 1 / T_s, per second
    slot_seconds: float = Field(1 / 15, ge=1e-6, le=1e3)  # R
    packet_bits: int = Field(8000, ge=1, le=10**9)  # P
    packet_error_rate: float = Field(0.0, ge=0, lt=1)
    path_loss_exponent: float = Field(3.0, ge=0, le=10)  # delta
    snr_db: float = Field(10.0, ge=-200, le=200)  # mean SNR at 100 m
    bep: float = Field(1e-3, gt=0, le=0.5)
    first_hop_bep_share: float = Field(0.9, gt=0, lt=1)  # BEP_1 / BEP
    max_bits_per_symbol: int = Field(10, ge=1, le=20)
    cooperation: bool = True
    xi: float = Field(0.2, gt=0, lt=1)
    stbc_length: StbcLength = 2  # L
    stbc_rate: float | None = Field(None, gt=0, le=1)  # R_c; None is the true rate of that length
    direction: Literal["uplink", "downlink"] = "uplink"
    signalling: bool = False  # whether control frames use airtime
    control_bits: int = Field(400, ge=1, le=10**9)  # per control frame, sent at 1 bit per symbol
    table_slots: int = Field(100_000, ge=1, le=5_000_000)
    table_seed: int = Field(0, ge=0)
    # Also takes a function: direct rate -> (first-hop rate, STBC length).
    recruitment: Recruitment | None = None
    fading: Fading | None = None  # None is Rayleigh

    @field_validator("recruitment", mode="before")
    @classmethod
    def _tabulate(cls, rule: Any, info: Any) -> Any:
        if not callable(rule):
            return rule
        choices = [rule(direct) for direct in range(info.data.get("max_bits_per_symbol", 0) + 1)]
        return {"first_hop_rate": [rate for rate, _ in choices], "stbc_length": [n for _, n in choices]}

    @model_validator(mode="after")
    def _rule_covers_every_rate(self) -> Self:
        rates = self.max_bits_per_symbol + 1
        if self.recruitment and len(self.recruitment.stbc_length) != rates:
            raise ValueError(f"recruitment needs {rates} entries, one for each direct rate from 0")
        return self


class Rates(Settings):
    """A user's own rate distribution, in place of a position."""

    bits_per_symbol: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = Field(min_length=1, max_length=1000)
    probability: tuple[Annotated[float, Field(ge=0, le=1)], ...]

    @field_validator("probability")
    @classmethod
    def _is_distribution(cls, probability: tuple[float, ...]) -> tuple[float, ...]:
        check_distribution(probability)
        return probability

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.bits_per_symbol) != len(self.probability):
            raise ValueError("bits_per_symbol and probability differ in length")
        return self
