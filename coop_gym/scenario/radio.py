"""The cell and its physical layer."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from ..errors import InputError
from ..files.toml import read_toml, take_format
from .base import AnyCase, Real, Settings, Whole, check_length
from .curves import Mcs, PathLoss, named_mcs
from .messages import FieldError
from .paths import locate
from .relays import read_relays
from .routes import Metres, RelayRoutes, Route, each_route

MAX_RELAYS = 2000
MAX_STBC_LENGTH = 8
RULE_FORMAT = 1
STANDARD_RADIUS = 100.0
_REPLACED = {
    "bep": "mcs",
    "first_hop_bep_share": "mcs",
    "max_bits_per_symbol": "mcs",
    "path_loss_exponent": "path_loss",
}

Relays = Annotated[
    Annotated[Whole, Field(ge=0, le=MAX_RELAYS), Tag("<count>")]
    | Annotated[tuple[tuple[Metres, Metres], ...], Tag("<positions>")],
    Discriminator(lambda relays: "<positions>" if np.iterable(relays) else "<count>"),
]
StbcLength = Annotated[Whole, Field(ge=2, le=MAX_STBC_LENGTH)]
# (generator, shape) -> independent power gains |h|^2 of that shape, before path loss
Fading = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


class Cell(Settings):
    """The access point stands at the origin.

    >>> Cell(relays=[[30, 0], [50, 10]]).radius
    100.0
    """

    radius: Real = Field(default=STANDARD_RADIUS, gt=0, le=1e5)  # metres
    # Positions in metres, or how many to draw uniformly from `seed`. None is the standard 50.
    relays: Relays | None = None
    seed: Whole = Field(default=0, ge=0)  # of those, of models of movement and of shadowing
    # Relays that move. With one model for all, `relays` counts them; otherwise it adds some that stand.
    routes: RelayRoutes | None = None
    ap: tuple[Real, Real] | None = None  # in a trace's coordinates; None is the trace's middle

    @property
    def is_one_model(self) -> bool:
        return isinstance(self.routes, Route) and self.routes.model is not None

    @model_validator(mode="after")
    def _check_routes(self) -> Self:
        if len(each_route(self.routes)) > MAX_RELAYS:
            raise FieldError(f"routes: the limit is {MAX_RELAYS} relays")
        if self.is_one_model and isinstance(self.relays, tuple):
            raise FieldError("relays: must be a count when routes is a model, which draws their positions")
        return self

    @field_validator("relays", mode="before")
    @classmethod
    def _from_file(cls, relays: Any) -> Any:
        if isinstance(relays, str) and relays.strip().isdecimal():
            return int(relays)
        if isinstance(relays, str | os.PathLike):
            relays = read_relays(locate(relays, Path()))
        return check_length(relays, MAX_RELAYS, "relays")


class Recruitment(Settings):
    """What the AP announces for each direct rate from 0 up, in place of one xi and one code.

    >>> from coop_gym.scenario import Phy
    >>> rule = Recruitment(first_hop_rate=[2, 2, 3], stbc_length=[4, 2, 2])
    >>> Phy(max_bits_per_symbol=2, recruitment=rule).recruitment.stbc_length
    (4, 2, 2)
    """

    first_hop_rate: tuple[Annotated[Real, Field(gt=0, le=1000)], ...] = Field(min_length=1)
    stbc_length: tuple[StbcLength, ...]

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.first_hop_rate) != len(self.stbc_length):
            raise ValueError("first_hop_rate and stbc_length differ in length")
        return self


def _read_rule(path: Path) -> Recruitment:
    content = read_toml(path, keys=["format", *Recruitment.model_fields])
    try:
        take_format(content, RULE_FORMAT)
        return Recruitment(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _link_rates(mcs: Mcs | None, highest: int) -> tuple[float, ...]:
    return tuple(range(highest + 1)) if mcs is None else (0, *sorted(mcs.bits_per_symbol))


class Phy(Settings):
    """The radio: slots and packets, path loss and fading, and how relays are recruited.

    >>> Phy(xi=0.3, direction="downlink").packet_bits
    8000
    """

    symbol_rate: Real = Field(default=1_250_000.0, ge=1e-3, le=1e12)  # 1 / T_s, per second
    slot_seconds: Real = Field(default=1 / 15, ge=1e-6, le=1e3)  # R
    packet_bits: Whole = Field(default=8000, ge=1, le=10**9)  # P
    packet_error_rate: Real = Field(default=0.0, ge=0, lt=1)
    path_loss_exponent: Real = Field(default=3.0, ge=0, le=10)  # delta
    snr_db: Real = Field(default=10.0, ge=-200, le=200)  # mean SNR at 100 m
    bep: Real = Field(default=1e-3, gt=0, le=0.5)
    first_hop_bep_share: Real = Field(default=0.9, gt=0, lt=1)  # BEP_1 / BEP
    max_bits_per_symbol: Whole = Field(default=10, ge=1, le=20)
    mcs: Mcs | None = None  # also takes a standard's name or a file; None is the paper's logarithm
    path_loss: PathLoss | None = None  # also takes a file
    shadowing_db: Real | None = Field(default=None, ge=0, le=30)  # the field's standard deviation
    shadowing_distance: Real | None = Field(default=None, ge=0.01, le=1e5)  # metres; None is 10
    cooperation: bool = True
    xi: Real = Field(default=0.2, gt=0, lt=1)
    stbc_length: StbcLength = 2  # L
    stbc_rate: Real | None = Field(default=None, gt=0, le=1)  # R_c; None is the true rate of that length
    direction: Annotated[Literal["uplink", "downlink"], AnyCase] = "uplink"
    signalling: bool = False  # whether control frames use airtime
    control_bits: Whole = Field(default=400, ge=1, le=10**9)  # per control frame, sent at 1 bit per symbol
    table_slots: Whole = Field(default=100_000, ge=1, le=5_000_000)
    table_seed: Whole = Field(default=0, ge=0)
    # Also takes a rule file's path, or a function: direct rate -> (first-hop rate, STBC length).
    recruitment: Recruitment | None = None
    fading: Fading | None = None  # None is Rayleigh
    fading_correlation: Real = Field(default=0.0, ge=0, lt=1)  # c, of each link's h from slot to slot
    # With the direct link in outage: recruit as at direct rate 1, or every node that hears the source.
    outage_recruitment: Annotated[Literal["threshold", "all"], AnyCase] = "threshold"

    @property
    def link_rates(self) -> tuple[float, ...]:
        """The bits per symbol that one link can run at, in rising order from 0, which is an outage."""
        return _link_rates(self.mcs, self.max_bits_per_symbol)

    @field_validator("mcs", mode="before")
    @classmethod
    def _named_mcs(cls, mcs: Any) -> Any:
        return named_mcs(mcs) if isinstance(mcs, str | os.PathLike) else mcs

    @field_validator("path_loss", mode="before")
    @classmethod
    def _read_path_loss(cls, table: Any) -> Any:
        return PathLoss.read(locate(table, Path())) if isinstance(table, str | os.PathLike) else table

    @field_validator("recruitment", mode="before")
    @classmethod
    def _tabulate(cls, rule: Any, info: Any) -> Any:
        if isinstance(rule, str | os.PathLike):
            return _read_rule(locate(rule, Path()))
        if not callable(rule):
            return rule
        choices = list(map(rule, _link_rates(info.data.get("mcs"), info.data.get("max_bits_per_symbol", 0))))
        if not all(np.shape(choice) == (2,) for choice in choices):
            raise ValueError("the function must return (first-hop rate, STBC length)")
        return {"first_hop_rate": [rate for rate, _ in choices], "stbc_length": [n for _, n in choices]}

    @model_validator(mode="after")
    def _check_recruitment(self) -> Self:
        if self.recruitment and self.stbc_rate is not None:
            raise ValueError("leave out stbc_rate with recruitment, whose codes have their true rates")
        rates = len(self.link_rates)
        if self.recruitment and len(self.recruitment.stbc_length) != rates:
            raise ValueError(f"recruitment needs {rates} entries, one for each direct rate from 0")
        return self

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        for name, table in _REPLACED.items():
            if getattr(self, table) and getattr(self, name) != Phy.model_fields[name].default:
                raise FieldError(f"{name}: has no effect with {table}, which replaces it; leave one out")
        if self.shadowing_distance and self.shadowing_db is None:
            raise FieldError("shadowing_distance: has no effect without shadowing_db")
        return self

    @model_validator(mode="after")
    def _check_fading(self) -> Self:
        if self.fading is not None and self.fading_correlation:
            raise FieldError("fading_correlation: is for the built-in Rayleigh fading, not for a function")
        return self
