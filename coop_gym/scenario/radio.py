"""The cell and its physical layer."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    field_validator,
    model_validator,
)

from ..errors import InputError
from ..files.toml import read_toml, take_format
from .base import AnyCase, Real, Settings, Whole, check_length
from .curves import Mcs, PathLoss, named_mcs
from .fading import checked_fading, stored_fading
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


class Cell(Settings):
    """The area round the access point, which stands at the origin, and its relays.

    >>> Cell(relays=[[30, 0], [50, 10]]).radius
    100.0
    """

    radius: Real = Field(default=STANDARD_RADIUS, gt=0, le=1e5)
    """The radius in metres of the disc in which nodes are drawn and move; the default is the paper's."""
    relays: Relays | None = None
    """A count to draw uniformly, positions `[[x, y], ...]` in metres, or a CSV file; by default our 50."""
    seed: Whole = Field(default=0, ge=0)
    """The seed of the relays and users that are drawn, of models of movement, and of shadowing."""
    routes: RelayRoutes | None = None
    """Relays that move; `relays` counts them if one model moves all, and otherwise adds some that stand."""
    ap: tuple[Real, Real] | None = None
    """The AP's place in the coordinates of a route's trace; by default the middle of the trace."""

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
    """For each direct rate from 0 up, the rate at which a node must hear the source to become a relay."""
    stbc_length: tuple[StbcLength, ...]
    """For each direct rate from 0 up, the length of the relays' space-time code."""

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

    symbol_rate: Real = Field(default=1_250_000.0, ge=1e-3, le=1e12)
    """The symbols sent in a second; the default is the paper's."""
    slot_seconds: Real = Field(default=1 / 15, ge=1e-6, le=1e3)
    """The length of a slot, in seconds."""
    packet_bits: Whole = Field(default=8000, ge=1, le=10**9)
    """The size of a packet, in bits."""
    packet_error_rate: Real = Field(default=0.0, ge=0, lt=1)
    """The chance that a packet that is sent fails, and stays in the buffer."""
    path_loss_exponent: Real = Field(default=3.0, ge=0, le=10)
    """The power of the distance by which a signal weakens; the default is fitted to the paper."""
    snr_db: Real = Field(default=10.0, ge=-200, le=200)
    """The mean SNR of a link of 100 m, in dB; the default is fitted to the paper."""
    bep: Real = Field(default=1e-3, gt=0, le=0.5)
    """The bit error probability that a link's rate must meet."""
    first_hop_bep_share: Real = Field(default=0.9, gt=0, lt=1)
    """The share of `bep` that the hop to the relays may use; the default is the paper's."""
    max_bits_per_symbol: Whole = Field(default=10, ge=1, le=20)
    """The highest rate of a link."""
    mcs: Mcs | None = None
    """Rates and the SNR that each needs, as a table, a standard or a file, in place of the paper's rule."""
    path_loss: PathLoss | None = None
    """The loss at each distance, as a table or a file, in place of `path_loss_exponent`."""
    shadowing_db: Real | None = Field(default=None, ge=0, le=30)
    """The standard deviation of shadowing, in dB; by default there is no shadowing."""
    shadowing_distance: Real | None = Field(default=None, ge=0.01, le=1e5)
    """The metres over which shadowing loses its correlation; by default 10."""
    cooperation: bool = True
    """Whether users recruit relays."""
    xi: Real = Field(default=0.2, gt=0, lt=1)
    """A node relays if it hears the source at max(direct rate, 1) / `xi`; the default is the paper's."""
    stbc_length: StbcLength = 2
    """The length of the space-time block code with which the relays send together."""
    stbc_rate: Real | None = Field(default=None, gt=0, le=1)
    """The rate of that code; by default the true rate of its length, which is 1 at length 2."""
    direction: Annotated[Literal["uplink", "downlink"], AnyCase] = "uplink"
    """Whether the users send to the AP, as in the paper, or the AP sends to them."""
    signalling: bool = False
    """Whether control frames use airtime."""
    control_bits: Whole = Field(default=400, ge=1, le=10**9)
    """The size of a control frame, which is sent at 1 bit per symbol."""
    table_slots: Whole = Field(default=100_000, ge=1, le=5_000_000)
    """The slots of the protocol that the table channel is made from."""
    table_seed: Whole = Field(default=0, ge=0)
    """The seed of those slots."""
    recruitment: Recruitment | None = None
    """A rule in place of `xi` and `stbc_length`: a table, a file, or a function of the direct rate."""
    fading: Annotated[Any, AfterValidator(checked_fading), PlainSerializer(stored_fading)] = None
    """Your own fading, as `"module:Class"` or a Python object; by default Rayleigh, as in the paper."""
    fading_correlation: Real = Field(default=0.0, ge=0, lt=1)
    """The correlation of each link's complex Rayleigh gain from one slot to the next; the paper has none."""
    outage_recruitment: Annotated[Literal["threshold", "all"], AnyCase] = "threshold"
    """Who relays when the direct link is in outage: nodes as at direct rate 1, or all that hear the user."""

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
            raise FieldError("fading_correlation: is for the built-in Rayleigh fading, not for your own")
        return self
