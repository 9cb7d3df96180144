"""`coop-gym solve`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ..common import JsonOption, ScenarioOption, SeedOption, SetOption, changed_scenario, print_json

EFFORT = 5.0
PICTURE = Path("fair.png")


def command(
    scenario: ScenarioOption = "homogeneous",
    fields: SetOption = None,
    price: Annotated[
        float | None, typer.Option(help="Solve the users at this price.", show_default="the optimal one")
    ] = None,
    at: Annotated[
        float | None,
        typer.Option(help="The second at which the episode starts, where nodes move.", show_default="0"),
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Also solve the whole network exactly. It must be small.")
    ] = False,
    tight: Annotated[
        bool, typer.Option("--tight", help="Compute the tight bound even where that is slow.")
    ] = False,
    hindsight: Annotated[
        int | None,
        typer.Option(min=2, max=10**6, help="Add the hindsight bound, from this many sampled futures."),
    ] = None,
    sampled: Annotated[
        bool,
        typer.Option("--sampled", help="Bracket every user's value by sampling, not only those too large."),
    ] = False,
    replay: Annotated[
        bool, typer.Option("--replay", help="Also solve each video's real frame sequence, known in advance.")
    ] = False,
    fair: Annotated[
        bool, typer.Option("--fair", help="First find the weights that serve the worst user best.")
    ] = False,
    allocation: Annotated[
        str | None,
        typer.Option(help="The AP's rule for --fair: auction or proportional.", show_default="auction"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The PNG picture that --fair draws.", show_default=str(PICTURE))
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw quality against energy, direct and cooperative, in this PNG.")
    ] = None,
    effort: Annotated[
        float | None,
        typer.Option(help="Sample for about this many seconds for each user.", show_default=f"{EFFORT:g}"),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Find each user's optimal value, the optimal price, and bounds on the network's utility."""
    from ...mdp.network.joint import solve_joint
    from ...scenario.network import check_price
    from ...scenario.routes import check_seconds
    from ...scenario.support import refuse_movement
    from ...scoring.reference import Reference
    from ..solve_results import add_replays, check_replays, network_results, tighter_bounds, user_results
    from ..solve_route import print_route, route_results
    from ..solve_table import print_results

    if price is not None:
        check_price(price)
    if effort is not None and not 0 < effort <= 1000:
        raise InputError(f"--effort must be above 0 and at most 1000, not {effort:g}")
    settings = changed_scenario(scenario, fields)
    seconds = check_seconds("--at", at or 0.0)
    if settings.movement:
        flags = {"joint": joint, "tight": tight, "hindsight": hindsight, "sampled": sampled, "replay": replay}
        for flag, value in (
            flags
            | {
                "fair": fair,
                "allocation": allocation,
                "out": out,
                "plot": plot,
                "effort": effort,
                "seed": seed,
            }
        ).items():
            if value:
                refuse_movement(settings, f"solve --{flag}")
        found = route_results(settings, price, seconds)
        return print_json(found) if as_json else print_route(found)
    if at is not None:
        warnings.warn("--at changes nothing here, because no node of this scenario moves", stacklevel=1)
    if replay:
        check_replays(settings)
    reference = Reference(settings, effort or EFFORT, seed)
    for flag, given in {
        "joint": joint,
        "tight": tight,
        "hindsight": hindsight,
        "fair": fair,
        "plot": plot,
    }.items():
        if given and reference.refusal:
            raise InputError(f"--{flag} needs every user's exact model. For {reference.refusal}")
    samples = sampled or replay or reference.refusal
    if seed and not (samples or hindsight or fair or plot):
        raise InputError(
            "--seed draws the paths of --hindsight, --sampled, --fair and --plot; every other figure is exact"
        )
    if effort and not samples:
        raise InputError("--effort sets the work of --sampled; without that, every value here is exact")
    if (out or allocation) and not fair:
        raise InputError("--out and --allocation go with --fair; no other figure here depends on them")
    if plot:
        from ...studies import energy

        energy.check_picture(settings, plot)
    if fair:
        from ...studies.fair import FairSearch
        from ...studies.fair_plot import check_picture, draw_path

        check_picture(out := out or PICTURE)
        if joint:
            solve_joint(settings, max_sweeps=1)  # for its refusal
        search = FairSearch(settings, seed, allocation or "auction")
        reference = Reference(settings := search.scenario, effort or EFFORT, seed)
    # First, so that a refusal comes at once.
    exact = solve_joint(settings, [model for model in reference.models if model]) if joint else None
    results = network_results(reference, price, sampled) | tighter_bounds(reference, tight, hindsight, seed)
    if exact:
        results |= {f"joint_{name}": value for name, value in vars(exact).items()}
    results["users"] = users = user_results(reference, results["price"], sampled)
    if not reference.refusal:
        results["dual_value"] = sum(user["value"] for user in users)
    if replay:
        add_replays(reference, results["price"], users)
    if fair:
        least = results.get("joint_value") or results["tight_bound"] or results["bound"]
        results["fair"] = search.results(least)
    for user, own in enumerate(users if plot else ()):
        own["energy_curves"] = energy.energy_curves(settings, user, results["price"], seed)
    print_json(results) if as_json else print_results(results)
    if plot:
        energy.draw_curves([own["energy_curves"] for own in users], results["price"], plot)
        print(f"Drew quality against energy in {plot}", file=sys.stderr)
    if out:
        draw_path(results["fair"], out)
        print(f"Drew the cost of fairness in {out}", file=sys.stderr)
