"""A summary as the terminal shows it."""

from typing import Any

from .common import number, print_table

_COLUMNS = {
    "score": ("score", 3),
    "myopic score": ("myopic_score", 3),
    "regret": ("regret", 2),
    "airtime": ("airtime", 3),
    "PSNR (dB)": ("psnr_db", 2),
    "energy/packet": ("energy", 3),
}


def print_summary(summary: dict[str, Any]) -> None:
    rows = [
        [user, *(number(figures[key], digits) for key, digits in _COLUMNS.values())]
        for user, figures in enumerate(summary["users"])
    ]
    print_table(["user", *_COLUMNS], rows)
    network = summary["network"]
    optimal = "" if summary["bound"] is None else f" (optimal {summary['optimal_price']:.2f})"
    share = f", {network['return'] / summary['bound']:.3f} of the bound" if summary["bound"] else ""
    print(f"\nprice {summary['price']:.2f}{optimal}")
    print(
        f"network return under {summary['allocation']}: {network['return']:.1f} "
        f"+/- {network['return_se']:.1f}{share}; myopic gets {network['myopic_return']:.1f}"
    )
    if summary["bound"] is not None:
        print(f"bound {summary['bound']:.1f}, tight bound {number(summary['tight_bound'], 1)}")
    print(f"airtime {network['airtime']:.3f}, Jain's fairness {number(network['fairness'])}")
    if summary["unscored"]:
        print(f"no score for {summary['unscored']}")
