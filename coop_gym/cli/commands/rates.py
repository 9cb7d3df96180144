import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError
from ..common import (
    JsonOption,
    ScenarioOption,
    SeedOption,
    SetOption,
    changed_scenario,
    number,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from ...scenario import Scenario

# Enough for 1% on rare events, such as a near user's recruitment, in a few seconds.
MOST_SLOTS = 4_000_000
MOST_USER_SLOTS = 12_000_000

HEADINGS = {
    "direct_rate": "direct rate",
    "rate": "rate",
    "cooperation": "P(cooperate)",
    "relays": "relays",
    "outage": "P(outage)",
    "direct_energy": "direct energy",
    "energy": "energy",
    "direct_messages": "direct messages",
    "messages": "messages",
}
FIT_HEADINGS = {
    "observed_rate": "observed rate",
    "chain_rate": "chain's rate",
    "observed_correlation": "observed correlation",
    "chain_correlation": "chain's correlation",
}


def command(
    scenario: ScenarioOption = "homogeneous",
    fields: SetOption = None,
    table: Annotated[
        bool, typer.Option("--table", help="Describe the table that solvers use, in place of fresh fading.")
    ] = False,
    slots: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many slots of fresh fading to average over.",
            show_default="4 million; fewer with over three users, a Fading or an SNR log",
        ),
    ] = None,
    seed: SeedOption = 0,
    at: Annotated[
        float | None,
        typer.Option(help="The time to describe, in seconds, where nodes move.", show_default="0"),
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(help="Describe this measured link, in place of the scenario's users.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The trace's throughput column.")] = None,
    unit: Annotated[
        str | None, typer.Option(help="The unit of the throughput, such as kb/s, or B for amounts.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The trace's time column.")] = None,
    time_unit: Annotated[str | None, typer.Option(help="The unit of the time, such as s or ms.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(help="Read only one device's rows, such as IMSI=1.", metavar="COLUMN=VALUE"),
    ] = None,
    interval: Annotated[
        float | None, typer.Option(help="The seconds that each row lasts, in a trace with no time column.")
    ] = None,
    levels: Annotated[
        int | None, typer.Option(help="The most rates of the chain fitted to the trace.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Write a PNG file of each fitted chain or, where nodes move, of routes and rates."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show each user's mean rate, cooperation, relays and energy, and the memory of its channel."""
    import numpy as np

    from ...files.output import check_output_file
    from ...phy import Channel
    from ...phy.channels.statistics import live_statistics, table_statistics
    from ...scenario.routes import check_seconds
    from ...studies import links, routes

    reading = {"column": column, "unit": unit, "time_column": time_column, "time_unit": time_unit}
    others = {"where": _pairs(where), "interval": interval, "levels": levels}
    if trace and any(field.strip().lower().startswith("users") for field in fields or []):
        raise InputError("--trace replaces the scenario's users, so --set cannot change them")
    settings = _with_trace(changed_scenario(scenario, fields), trace, reading | others)
    channel, seconds = Channel(settings), check_seconds("--at", at or 0.0)
    if at is not None and not settings.movement:
        warnings.warn("--at has no effect, since no node of this scenario moves", stacklevel=1)
    if table and (slots or seed):
        raise InputError("with --table, set phy.table_slots and phy.table_seed, not --slots and --seed")
    if plot:
        if plot.suffix.lower() != ".png":
            raise InputError(f"--plot {plot} must end in .png")
        if not (channel.has_memory or settings.movement):
            raise InputError(
                "--plot shows movement or a channel's memory, and this one's slots are independent"
            )
        check_output_file(plot, links.PLOT, [scenario, trace], "--plot")
    fits = [] if settings.movement else links.fit_users(settings, seed)
    if plot and settings.movement:
        routes.plot_routes(plot, channel, at)
    elif plot:
        links.plot_fits(plot, settings, fits, seed)
    exact = all(user.rates and channel.remembers(i) for i, user in enumerate(settings.users))
    if exact and (slots or (seed and not plot)):  # A plot shows a sample of the chain.
        flag = "--slots" if slots else "--seed"
        warnings.warn(f"{flag} has no effect, since a chain's or a trace's means are exact", stacklevel=1)
    if table:
        slots, seed = settings.phy.table_slots, settings.phy.table_seed
        users = [table_statistics(channel, user, seconds) for user in range(len(settings.users))]
        slots = channel.timeline.rows if settings.movement else slots
    else:
        slots = slots or _usual_slots(settings)
        users = live_statistics(settings, np.random.default_rng(seed), 1 if exact else slots, seconds)

    memory = {fit.user: fit.as_json() for fit in fits}
    points, nodes = channel.topology.at(seconds).positions, channel.topology.user_node
    places = [None if node < 0 or np.isnan(points[node, 0]) else points[node].tolist() for node in nodes]
    if as_json:
        sample = {"channel": "table" if table else "live", "slots": None if exact else slots, "seed": seed}
        each = [u._asdict() | {"memory": memory.get(i), "position": places[i]} for i, u in enumerate(users)]
        print_json({**sample, "at": seconds, "users": each})
        return
    rows = ([i, *(number(getattr(user, name)) for name in HEADINGS)] for i, user in enumerate(users))
    print_table(["user", *HEADINGS.values()], rows)
    if not exact:
        print(f"Means over {slots:,} slots of {'the table' if table else 'fresh fading'}, seed {seed}.")
    print("Rates are bits per symbol. Energy is normalised, per packet, over the slots not in outage.")
    if settings.movement:
        shown = ("nowhere" if xy is None else "({:.1f}, {:.1f})".format(*xy) for xy in places)
        print(f"The users' places at {seconds:g} s, in metres from the AP: {', '.join(shown)}.")
    if memory:
        _print_memory(memory)
        for line in links.describe_traces(settings):
            print(line)
    if plot:
        some = (
            f", with the first {links.MOST_PLOTTED} users" if len(fits or users) > links.MOST_PLOTTED else ""
        )
        print(f"Wrote {plot}{some}.")


def _usual_slots(scenario: "Scenario") -> int:
    slots = min(MOST_SLOTS, MOST_USER_SLOTS // len(scenario.users))
    is_slow = scenario.fading_has_memory and not scenario.phy.fading_correlation
    return slots // 10 if is_slow else slots  # A `Fading` or a log needs every link's gain worked out.


def _pairs(where: list[str] | None) -> dict[str, str] | None:
    pairs = {name.strip(): value.strip() for name, _, value in (each.partition("=") for each in where or [])}
    if len(pairs) < len(where or []) or not all([*pairs, *pairs.values()]):
        raise InputError("--where takes COLUMN=VALUE, such as IMSI=1, once for each column")
    return pairs or None


def _with_trace(scenario: "Scenario", trace: Path | None, reading: dict[str, Any]) -> "Scenario":
    """The scenario with one user, on that link."""
    from ...phy import Channel
    from ...scenario import Rates, override

    try:
        if trace is None:
            for name in (name for name, value in reading.items() if value is not None):
                raise InputError(f"rates.{name} goes with --trace; a scenario sets it for each user")
            return scenario
        user = (
            dict(scenario.users[0])
            | {"angle": 0.0}
            | dict.fromkeys(["distance", "route", "active", "snr"])
            | {"rates": Rates(trace=str(trace), **reading)}
        )
        scenario = override(scenario.counted_out(), {"users": [user]})
        Channel(scenario).rate_chain(0)
    except InputError as error:  # Here the keys of `rates` are flags.
        keys = "|".join(["trace", *reading])
        message = re.sub(r"where = \{ (.*) = (.*) \}$", r"where \1=\2", str(error))
        message = re.sub(rf"(?:^|(?<!\S)rates\.)({keys})(?=[:,; ]|$)", _as_flag, message)
        raise InputError(message) from None
    return scenario


def _as_flag(key: re.Match[str]) -> str:
    return f"--{key[1].replace('_', '-')}"


def _print_memory(memory: dict[int, dict[str, Any]]) -> None:
    print()
    rows = (
        [user, fit["kind"], len(fit["probability"]), *(number(fit[name]) for name in FIT_HEADINGS)]
        for user, fit in memory.items()
    )
    print_table(["user", "memory", "chain's states", *FIT_HEADINGS.values()], rows)
    print(
        "The table channel and the solvers use the chain. Observed is the trace, or a sample of live fading."
    )
    print("Correlations are of the rate, one slot apart. A chain's or a trace's means are over the long run.")
