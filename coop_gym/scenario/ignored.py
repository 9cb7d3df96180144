"""Settings that the rest of a scenario leaves without effect.

They draw a warning and not a refusal, because released programs and stored scenarios have them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from .radio import Cell, Phy
from .routes import Route, each_route

_PROPAGATION = (
    "phy.snr_db",
    "phy.path_loss_exponent",
    "phy.path_loss",
    "phy.shadowing_db",
    "phy.shadowing_distance",
    "phy.fading",
    "phy.fading_correlation",
)
_LINK = ("phy.mcs", "phy.bep", "phy.max_bits_per_symbol", "phy.table_slots", "phy.table_seed")
_RULE = ("phy.xi", "phy.stbc_length", "phy.outage_recruitment")
_RELAYING = (*_RULE, "phy.stbc_rate", "phy.recruitment", "phy.first_hop_bep_share", "phy.direction")
_RELAYS = ("cell.relays", "cell.routes")
_PLACES = ("cell.radius", "cell.seed", "cell.ap")
_REQUIRED = "users.*.distance"  # so only a change to it draws a warning
_SWITCHED_OFF = "phy.cooperation is off"


class _Scenario(Protocol):
    """What is read here of a `Scenario`, whose own module imports this one."""

    @property
    def cell(self) -> Cell: ...
    @property
    def phy(self) -> Phy: ...
    @property
    def users(self) -> tuple[Any, ...]: ...
    @property
    def entries(self) -> tuple[Any, ...]: ...


_ORIGINAL: ContextVar[_Scenario | None] = ContextVar("original", default=None)


@contextmanager
def changing(original: _Scenario) -> Iterator[None]:
    """Within this, a new scenario is a changed copy, and warns only of what the changes brought about."""
    token = _ORIGINAL.set(original)
    try:
        yield
    finally:
        _ORIGINAL.reset(token)


def warn_of_ignored(scenario: _Scenario) -> None:
    """One warning for each cause, which names the settings that are not at their defaults."""
    original, by_cause = _ORIGINAL.get(), dict[str, list[str]]()
    known = _ignored(original) if original else {}
    for field, cause in _ignored(scenario).items():
        changed = original is not None and _given(original, field) != _given(scenario, field)
        # Cooperation is switched off to see the same cell without it, so its settings are rightly kept.
        kept = cause == _SWITCHED_OFF and (original is not None or not field.startswith("phy."))
        if changed or not (kept or field in known or field == _REQUIRED):
            by_cause.setdefault(cause, []).append(field)
    for cause, fields in by_cause.items():
        names = f"{', '.join(fields[:-1])} and {fields[-1]} have" if fields[1:] else f"{fields[0]} has"
        warnings.warn(f"{names} no effect, since {cause}", stacklevel=1)


def _ignored(scenario: _Scenario) -> dict[str, str]:
    """Each setting that is given and has no effect, with the first cause."""
    found: dict[str, str] = {}
    for cause, fields in _causes(scenario):
        for field in fields:
            if _given(scenario, field):
                found.setdefault(field, cause)
    if scenario.cell.relays == 0:  # This says that there are none, which is so.
        found.pop("cell.relays", None)
    return found


def _given(scenario: _Scenario, field: str) -> list[Any]:
    """The field's values that are not its default. A user's field has one in each entry."""
    table, *_, name = field.split(".")
    tables = scenario.entries if table == "users" else [getattr(scenario, table)]
    return [
        getattr(own, name) for own in tables if getattr(own, name) != type(own).model_fields[name].default
    ]


def _causes(scenario: _Scenario) -> Iterator[tuple[str, tuple[str, ...]]]:
    cell, phy = scenario.cell, scenario.phy
    placed = [user for user in scenario.users if user.rates is None]
    if not phy.signalling:
        yield "phy.signalling is off", ("phy.control_bits",)
    # With signalling, cooperation still decides how many control frames take airtime.
    relaying = _RELAYING if phy.signalling else (*_RELAYING, "phy.cooperation")
    if not placed:
        yield "every user has its own rates", (*_PROPAGATION, *_LINK, *relaying, *_RELAYS, *_PLACES)
        return
    alone = len(placed) == 1 and cell.relays in (0, ()) and (cell.is_one_model or not cell.routes)
    standing = all(user.distance for user in scenario.entries)  # Other users have their own warning.
    angle = ("users.*.angle",) if standing and not phy.shadowing_db else ()
    if not phy.cooperation:
        yield _SWITCHED_OFF, (*_RELAYING, *_RELAYS, *angle)
    if alone:
        yield "there is no other node to relay", (*relaying, "cell.routes", *angle)
    if (alone or not phy.cooperation) and all(user.snr for user in placed):
        pairing = () if placed[1:] else ("phy.table_seed",)  # It only pairs the moments of several logs.
        yield "nobody relays, and each direct link is a log of SNR", (*_PROPAGATION, *pairing, _REQUIRED)
    if phy.recruitment:
        yield "phy.recruitment gives the rule", _RULE
    if not phy.shadowing_db:
        yield "phy.shadowing_db is 0", ("phy.shadowing_distance",)
    if not _places_at_random(scenario):
        seed = () if phy.shadowing_db else ("cell.seed",)
        yield "no node is placed or moved at random", ("cell.radius", *seed)


def _places_at_random(scenario: _Scenario) -> bool:
    cell = scenario.cell
    relay_routes = () if cell.is_one_model and cell.relays == 0 else each_route(cell.routes)
    routes = [*relay_routes, *(user.route for user in scenario.users)]
    return (
        (isinstance(cell.relays, int) and cell.relays > 0)
        or any(entry.is_drawn for entry in scenario.entries)
        or any(isinstance(route, Route) and route.model for route in routes)
    )
