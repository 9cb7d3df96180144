from pathlib import Path
from typing import Annotated

import typer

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


def command(
    scenario: ScenarioOption = "single-source",
    fields: SetOption = None,
    user: Annotated[
        int | None, typer.Option(min=0, help="The user, from 0. By default the farthest.")
    ] = None,
    energy_weight: Annotated[
        float, typer.Option(help="The reward is rate - weight * energy per packet.")
    ] = 0.0,
    topologies: Annotated[
        int | None, typer.Option(min=1, help="Average over this many random relay placements.")
    ] = None,
    steps: Annotated[int, typer.Option(min=1, help="Slots that the bandit learns from.")] = 30_000,
    slots: Annotated[
        int, typer.Option(min=1, help="Slots to fit the best table on, and as many more to evaluate on.")
    ] = 50_000,
    seed: SeedOption = 0,
    out: Annotated[
        Path | None, typer.Option(help="A TOML file for the rule learned among the scenario's own relays.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Learn how to recruit relays, and compare with a fixed xi, the best table and a genie."""
    from rich.console import Console
    from rich.progress import track

    from ...files.output import check_output_file
    from ...studies import recruitment

    settings = changed_scenario(scenario, fields)
    if out:
        check_output_file(out, recruitment.RULE_FILE, [scenario])
    study = recruitment.Study(user, energy_weight, steps, slots, seed)
    console = Console(stderr=True)
    comparisons = [
        recruitment.compare(
            recruitment.random_topology(settings, study, i) if topologies else settings, study, i
        )
        for i in track(
            range(topologies or 1),
            "Learning",
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
    ]
    if out:
        own = recruitment.learn(settings, study).rule if topologies else comparisons[0].learned
        recruitment.write_rule(out, own)

    summary = recruitment.summarise(comparisons)
    if as_json:
        print_json({**study._asdict(), **summary, "topologies": [each.as_json() for each in comparisons]})
        return
    columns = {"reward": "reward", "error": "standard error", "rate": "rate", "energy": "energy"}
    in_outage = ", all in outage" if settings.phy.outage_recruitment == "all" else ""
    names = {"fixed_xi": f"xi = {settings.phy.xi:g}{in_outage}", "best_table": "best table"}
    rows = (
        [names.get(method, method), *(number(means[column]) for column in columns)]
        for method, means in summary["methods"].items()
    )
    print_table(["rule", *columns.values()], rows)
    where = f"each of {topologies} random topologies" if topologies else "the scenario's own topology"
    print(f"User {summary['user']}: means over {slots:,} fresh slots of {where}.")
    print("Rates are bits per symbol. Energy is normalised, per packet, over the slots not in outage.")
    print(f"While learning for {steps:,} slots, the bandit earned {summary['online_reward']:.3f} a slot.")
    if summary["lowest_bandit_share"] is not None:
        lowest = f", and {summary['lowest_bandit_share']:.1%} on its worst topology" if topologies else ""
        print(f"Its rule reaches {summary['bandit_share']:.1%} of the best table{lowest}.")
    if out:
        print(f"Wrote the rule for the scenario's own relays to {out}. Name it as recruitment under [phy].")
