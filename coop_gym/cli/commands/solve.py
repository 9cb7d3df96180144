"""`coop-gym solve`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError, TooLargeError
from ..common import JsonOption, ScenarioOption, SeedOption, number, print_json, print_table

if TYPE_CHECKING:
    from ...mdp.dual import DualPoint
    from ...scenario import Scenario


def command(
    scenario: ScenarioOption = "homogeneous",
    price: Annotated[
        float | None, typer.Option(help="Solve the users at this price.", show_default="the optimal one")
    ] = None,
    joint: Annotated[
        bool, typer.Option("--joint", help="Also solve the whole network exactly. It must be small.")
    ] = False,
    tight: Annotated[
        bool, typer.Option("--tight", help="Compute the tight bound even where that is slow.")
    ] = False,
    hindsight: Annotated[
        int | None, typer.Option(min=2, max=10**6, help="Tighten it further, from this many sampled paths.")
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Find each user's optimal value, the optimal price, and bounds on the network's utility."""
    from ...mdp.demand import optimal_airtime
    from ...mdp.dual import minimise_dual
    from ...mdp.joint import solve_joint
    from ...mdp.model import user_models
    from ...mdp.solve import solve_user
    from ...scenario import load_scenario
    from ...scenario.network import check_price

    if price is not None:
        check_price(price)
    if seed and not hindsight:
        raise InputError("--seed draws the paths of --hindsight; every other figure is exact")
    settings = load_scenario(scenario)
    models = user_models(settings)
    exact = solve_joint(settings, models) if joint else None  # First, so that a refusal comes at once.
    optimum = minimise_dual(models)
    solutions = optimum.solutions if price is None else [solve_user(model, price) for model in models]
    results: dict[str, Any] = {
        "price": solutions[0].price,
        "dual_value": sum(solution.value for solution in solutions),
        "optimal_price": optimum.price,
        "bound": optimum.value,
        **_tighter_bounds(settings, optimum, tight, hindsight, seed),
    }
    if exact:
        results |= {f"joint_{name}": value for name, value in vars(exact).items()}
    results["users"] = [
        {
            "value": solution.value,
            "airtime": optimal_airtime(solution) * (1 - settings.discount),
            "states": solution.model.states,
            "error_bound": solution.error_bound,
            "converged": solution.converged,
        }
        for solution in solutions
    ]
    print_json(results) if as_json else _print_results(results)


def _tighter_bounds(
    scenario: "Scenario", optimum: "DualPoint", tight: bool, paths: int | None, seed: int
) -> dict[str, Any]:
    from ...mdp.hindsight import hindsight_bound
    from ...mdp.tight import MAX_WORK, QUICK_WORK, tight_bound

    try:
        bound = tight_bound(scenario, optimum, MAX_WORK if tight or paths else QUICK_WORK)
    except TooLargeError as error:
        if tight or paths:
            raise
        return {"tight_bound": None, "tight_bound_skipped": f"{error}. With --tight it may take longer"}
    results = {"tight_bound": bound.value, "tight_bound_skipped": None}
    if paths:
        sampled = hindsight_bound(bound, paths, seed)
        results |= {"hindsight_bound": sampled.value, "hindsight_bound_se": sampled.standard_error}
    return results


def _print_results(results: dict[str, Any]) -> None:
    def error(bound: float, converged: bool) -> str:
        return f"{bound:.0e}" + ("" if converged else ", not converged")

    print_table(
        ["user", "value", "error bound", "airtime", "states"],
        (
            [
                i,
                number(user["value"], 6),
                error(user["error_bound"], user["converged"]),
                number(user["airtime"]),
                f"{user['states']:,}",
            ]
            for i, user in enumerate(results["users"])
        ),
    )
    print("At price {price:.6g} the values sum to {dual_value:.6f}.".format(**results))
    print("Airtime is the discounted mean share of a slot that a user requests.\n")
    print("Bound, at the optimal price {optimal_price:.6g}: {bound:.6f}".format(**results))
    if results["tight_bound"] is None:
        print(f"No tight bound: {results['tight_bound_skipped']}.")
    else:
        print(f"Tight bound, with prices by GOP phase and rates: {results['tight_bound']:.6f}")
    if "hindsight_bound" in results:
        print(
            "Hindsight bound: {hindsight_bound:.3f}, standard error {hindsight_bound_se:.3f}".format(
                **results
            )
        )
    if "joint_value" in results:
        accuracy = error(results["joint_error_bound"], results["joint_converged"])
        print(f"Joint optimum: {results['joint_value']:.8f}, error bound {accuracy}")
