"""`coop-gym solve` for people to read."""

import math
from typing import Any

from .common import number, print_table


def print_results(results: dict[str, Any]) -> None:
    print_users(results["users"])
    if results["dual_value"] is None:
        print("Values are at price {price:.6g}.".format(**results))
    else:
        print("At price {price:.6g} the values sum to {dual_value:.6f}.".format(**results))
    print("Airtime is the discounted mean share of a slot that a user requests.")
    if results["unsolved"]:
        print("A user with no exact value has a sampled interval for it, and the sampled airtime of mpc.")
    for reason in dict.fromkeys(user.get("replay_unsolved") for user in results["users"]):
        if reason:
            print(f"A replayed value is a sampled 95% interval, since {reason}.")
    print()
    _print_bounds(results)
    if "fair" in results:
        _print_fair(results["fair"])


def _print_fair(fair: dict[str, Any]) -> None:
    rows = []
    for point in fair["path"]:
        worst = min(range(len(point["shares"])), key=point["shares"].__getitem__)
        rows.append(
            [
                f"{min(point['weights']):g} to {max(point['weights']):g}",
                f"{point['shares'][worst]:.3f} +/- {point['shares_se'][worst]:.3f}",
                number(None if None in point["psnr_db"] else min(point["psnr_db"]), 1),
                f"{point['return']:.1f} +/- {point['return_se']:.1f}",
            ]
        )
    print("\nThe figures above are with the fair weights.")
    print("On the way to them, {agent} under {allocation} allocation gets:".format(**fair))
    print_table(["weights", "lowest share", "lowest PSNR (dB)", "return without weights"], rows)
    print("A user's share is of the best return that it could get alone. These figures are sampled.")
    print(f"No policy under any AP gives every user a share above {fair['ceiling']:.3f}.")


def print_users(users: list[dict[str, Any]]) -> None:
    columns = {"value": [number(user["value"], 6) for user in users]}
    if any(user["weight"] != 1 for user in users):
        columns = {"weight": [f"{user['weight']:g}" for user in users], **columns}
    if any(user["value_interval"] for user in users):
        columns["sampled 95% interval"] = [_interval(user["value_interval"]) for user in users]
    columns["error bound"] = [_accuracy(user["error_bound"], user["converged"]) for user in users]
    columns["airtime"] = [number(user["airtime"]) for user in users]
    columns["states"] = [f"{user['states']:,}" if user["states"] else "too many" for user in users]
    if "replay_value" in users[0]:
        columns["replayed value"] = [
            _interval(user["replay_interval"]) if user["replay_interval"] else number(user["replay_value"], 6)
            for user in users
        ]
    print_table(["user", *columns], zip(range(len(users)), *columns.values(), strict=True))


def _print_bounds(results: dict[str, Any]) -> None:
    if results["bound"] is not None:
        print("Bound, at the optimal price {optimal_price:.6g}: {bound:.6f}".format(**results))
    if results["sampled_bound"] is not None:
        where = (
            "that price"
            if results["bound"] is not None
            else f"the sampled price {results['sampled_price']:g}"
        )
        value, error = results["sampled_bound"], results["sampled_bound_se"]
        print(f"Sampled bound, at {where}: {value:.3f}, standard error {error:.3f}")
    if results["tight_bound"] is None:
        print(f"No tight bound: {results['tight_bound_skipped']}.")
    else:
        print(f"Tight bound, with prices by GOP phase and rates: {results['tight_bound']:.6f}")
    if "hindsight_bound" in results:
        value, error = results["hindsight_bound"], results["hindsight_bound_se"]
        print(f"Hindsight bound: {value:.3f}, standard error {error:.3f}")
    if "joint_value" in results:
        accuracy = _accuracy(results["joint_error_bound"], results["joint_converged"])
        print(f"Joint optimum: {results['joint_value']:.8f}, error bound {accuracy}")


def _accuracy(bound: float | None, converged: bool) -> str:
    return "-" if bound is None else f"{bound:.0e}" + ("" if converged else ", not converged")


def _interval(ends: list[float] | None) -> str:
    """Rounded outwards."""
    return f"[{math.floor(ends[0] * 1e3) / 1e3:.3f}, {math.ceil(ends[1] * 1e3) / 1e3:.3f}]" if ends else "-"
