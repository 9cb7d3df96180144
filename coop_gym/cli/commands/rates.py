from typing import Annotated

import typer

from ...errors import InputError
from ..common import JsonOption, ScenarioOption, SeedOption, number, print_json, print_table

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


def command(
    scenario: ScenarioOption = "homogeneous",
    table: Annotated[
        bool, typer.Option("--table", help="Describe the table that solvers use, in place of fresh fading.")
    ] = False,
    slots: Annotated[
        int | None, typer.Option(min=1, help="Fresh slots: 4 million, or fewer beyond three users.")
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Show each user's mean rate, cooperation, relays, energy and control messages."""
    import numpy as np

    from ...phy import Channel
    from ...phy.statistics import sample_statistics, table_statistics
    from ...scenario import load_scenario

    settings = load_scenario(scenario)
    channel = Channel(settings, live=not table)
    if table:
        if slots or seed:
            raise InputError("with --table, set phy.table_slots and phy.table_seed, not --slots and --seed")
        slots, seed = settings.phy.table_slots, settings.phy.table_seed
        users = [table_statistics(channel, user) for user in range(len(settings.users))]
    else:
        slots = slots or min(MOST_SLOTS, MOST_USER_SLOTS // len(settings.users))
        users = sample_statistics(channel, np.random.default_rng(seed), slots)

    if as_json:
        sample = {"channel": "table" if table else "live", "slots": slots, "seed": seed}
        print_json({**sample, "users": [user._asdict() for user in users]})
        return
    rows = ([i, *(number(getattr(user, name)) for name in HEADINGS)] for i, user in enumerate(users))
    print_table(["user", *HEADINGS.values()], rows)
    print(f"Means over {slots:,} slots of {'the table' if table else 'fresh fading'}, seed {seed}.")
    print("Rates are bits per symbol. Energy is normalised, per packet, over the slots not in outage.")
