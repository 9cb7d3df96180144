"""A summary as the terminal shows it."""

import textwrap
from statistics import fmean
from typing import Annotated, Any

import typer

from ..training.agent_names import AGENTS
from .common import number, print_table

EpisodesOption = Annotated[
    int | None,
    typer.Option(
        min=2,
        help="The episodes to simulate for each network figure. Four times as many halve its error.",
        show_default="a stored run's own, or 750 over the number of users",
    ),
]
VerboseOption = Annotated[
    bool, typer.Option("--verbose", help="Also print regret, airtime, energy, and every rule and reference.")
]
Summary = dict[str, Any]
_COLUMNS = {
    "regret": ("regret", 2),
    "airtime": ("airtime", 3),
    "energy/packet": ("energy", 3),
}
_VIDEO_COLUMNS = {
    "PSNR (dB)": ("psnr_db", 2),
    "5th percentile": ("psnr_db_p5", 1),
    "frozen share": ("frozen_share", 3),
    "freezes/minute": ("freezes_per_minute", 1),
    "delay (s)": ("delay_seconds", 3),
}
_MOST_PSNR_COLUMNS = 8
_MOST_WARNINGS = 6


def print_summary(summary: Summary, verbose: bool = False, advise: bool = True) -> None:
    if verbose:
        _print_users(summary)
        _print_totals(summary)
        print()
        _print_networks(summary)
        texts = [_meaning(summary), *_advice(summary) * advise]
    else:
        _print_briefly(summary)
        texts = [
            "A score is of one user who is granted all it asks. --verbose shows every rule and reference."
        ]
    price = f"{summary['price']:.2f}"
    best = f"A score of 1 is the best utility at price {price}. A lower score can have a higher PSNR."
    print()
    warnings = [f"warning: {text}" for text in summary["warnings"]]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"--json has {len(warnings) - _MOST_WARNINGS} more warnings."]
    for text in [best, *texts, *_score_notes(summary), *warnings]:
        print(textwrap.fill(text, 100))


def _print_briefly(summary: Summary) -> None:
    """Each user, and then the network under the run's own AP and under the auction."""
    own = summary["network"]["rule"]
    rules = [rule for rule in ("replan" if own == "auction" else own, "auction") if summary["networks"][rule]]
    networks = {_short_name(summary, rule): summary["networks"][rule] for rule in rules}
    rows = [
        [user, _score(figures, "score"), _score(figures, "myopic_score")]
        + [number(under["psnr_db"][user], 1) for under in networks.values()]
        for user, figures in enumerate(summary["users"])
    ]
    print_table(["user", "score", "myopic score", *(f"PSNR (dB), {name}" for name in networks)], rows)
    print()
    rows = [
        [name, _return(under), _share(summary, under["return"]) or "-", _return(under, "myopic_")]
        for name, under in networks.items()
    ]
    print_table(["network under", "return", "share of the bound", "myopic return"], rows)


def _short_name(summary: Summary, rule: str) -> str:
    name = _access_point(summary, rule)
    return "paper's AP" if name == "proportional, replan" else name


def _return(figures: Summary, prefix: str = "") -> str:
    if figures[f"{prefix}return"] is None:  # in a cell of `sweep --no-baselines`
        return "-"
    return f"{figures[f'{prefix}return']:.1f} +/- {figures[f'{prefix}return_se']:.1f}"


def _print_users(summary: Summary) -> None:
    rows = [
        [user, _score(figures, "score"), _score(figures, "myopic_score")]
        + [number(figures[key], digits) for key, digits in _COLUMNS.values()]
        for user, figures in enumerate(summary["users"])
    ]
    print_table(["user", "score", "myopic score", *_COLUMNS], rows)
    if any(figures["frozen_share"] is not None for figures in summary["users"]):
        rows = [
            [
                user,
                *(number(figures[key], digits) for key, digits in _VIDEO_COLUMNS.values()),
                " to ".join(number(end, 2) for end in figures["psnr_db_interval"] or [None]),
            ]
            for user, figures in enumerate(summary["users"])
        ]
        print()
        print_table(["user", *_VIDEO_COLUMNS, "PSNR's 95% interval"], rows)


def _score(user: Summary, key: str) -> str:
    if user[key] is None and (interval := user[f"{key}_interval"]):
        return f"~{interval[0]:.3f} to {interval[1]:.3f}"
    return number(user[key])


def _share(summary: Summary, value: float) -> str | None:
    if summary["bound"]:
        return f"{value / summary['bound']:.3f}"
    return f"~{value / summary['sampled_bound']:.3f}" if summary["sampled_bound"] else None


def _print_totals(summary: Summary) -> None:
    network = summary["network"]
    optimal = "" if summary["bound"] is None else f" (optimal {summary['optimal_price']:.2f})"
    share = f", {share} of the bound" if (share := _share(summary, network["return"])) else ""
    print(f"\nprice {summary['price']:.2f}{optimal}")
    myopic = summary["networks"][network["rule"]]["myopic_return"]  # The one in `network` always replans.
    print(
        f"network return under {summary['allocation']}: {network['return']:.1f} "
        f"+/- {network['return_se']:.1f}{share}; myopic gets {number(myopic, 1)}"
    )
    if summary["bound"] is not None:
        print(f"bound {summary['bound']:.1f}, tight bound {number(summary['tight_bound'], 1)}")
    elif summary["sampled_bound"] is not None:
        print(f"sampled bound ~{summary['sampled_bound']:.1f} +/- {summary['sampled_bound_se']:.1f}")
    print(f"airtime {network['airtime']:.3f}, Jain's fairness {number(network['fairness'])}")


def _print_networks(summary: Summary) -> None:
    users = len(summary["users"])
    each = users <= _MOST_PSNR_COLUMNS
    expert = "optimum at a price" if summary["expert"] == "vi" else summary["expert"]
    names = {"": "learned", "grants_": "plan for real grants", "expert_": expert, "myopic_": "myopic"}
    rows: list[list[str]] = []
    for rule in ("replan", "cut", "auction"):
        figures, label = summary["networks"][rule], _access_point(summary, rule)
        for prefix, name in names.items():
            if figures and (value := figures.get(f"{prefix}return")) is not None:
                psnr = figures[f"{prefix}psnr_db"]
                if not each:
                    psnr = [None] * 3 if None in psnr else [min(psnr), fmean(psnr), max(psnr)]
                shown = name if prefix or summary["steps"] else "this run"
                total = _return(figures, prefix)
                rows.append(
                    [label, shown, total, _share(summary, value) or "-", *(number(x, 1) for x in psnr)]
                )
                label = ""
    whose = [f"user {user}" for user in range(users)] if each else ["lowest", "mean", "highest"]
    print_table(["AP", "policies", "return", "of bound", *(f"PSNR\n{name}" for name in whose)], rows)


def _access_point(summary: Summary, rule: str) -> str:
    allocation = "proportional" if summary["allocation"] == "auction" else summary["allocation"]
    return rule if rule == "auction" else f"{allocation}, {rule}"


def _meaning(summary: Summary) -> str:
    networks = summary["networks"]
    whose = "The paper's AP" if summary["allocation"] in ("proportional", "auction") else "The first AP"
    text = (
        f"A score is of one user who is granted all it asks. In the network, requests collide. {whose} "
        "grants less, and users replan; in the environments their schedules are cut. "
    )
    if not networks["replan"]:
        text += "With rate_delay they are always cut, and there is no auction. "
    elif not networks["auction"]:
        text += "This agent does not bid, so it cannot join the auction. "
    elif (base := networks["replan"]["return"]) > 0:
        gain = networks["auction"]["return"] / base - 1
        text += (
            "The auction gives each slot to the packets that are bid highest, and there these policies "
            f"return {abs(gain):.1%} {'more' if gain >= 0 else 'less'} than when they replan. "
        )
    price = f"{summary['reference_price']:.2f}"
    if summary["expert"] != "vi":
        return f"{text}Compare rows only under one AP. The references play at price {price}."
    return (
        f"{text}Compare rows only under one AP. The optimum at a price is each user's best at price {price} "
        "if every request were granted, so it can lose to myopic users at that price."
    )


def _advice(summary: Summary) -> list[str]:
    from ..training.registry import agent_class

    if not summary["steps"] or summary["learn_under"] == "network" or summary["allocation"] == "auction":
        return []
    if summary["agent"] in AGENTS and not agent_class(summary["agent"]).learns:
        return []  # Its steps only let the AP find a price.
    return [
        "These users learned with every request granted. To learn from real grants: --learn-under network"
    ]


def _score_notes(summary: Summary) -> list[str]:
    from ..scoring.exact import ceiling_note

    users = summary["users"]
    notes = [f"no exact score for {summary['unscored']}"] if summary["unscored"] else []
    if summary["sampled_bound"] or any(user["score"] is None and user["score_interval"] for user in users):
        notes.append("~ marks what is sampled, not exact. A sampled score is given as its 95% interval.")
    if any(user["score"] is None and user["regret"] is not None for user in users):
        notes.append(
            "A user whose optimum gains next to nothing over staying idle has a regret and no score."
        )
    elif not summary["unscored"] and all(user["regret"] is None for user in users):
        notes.append("This agent plans for all users at once, so no user has a score of its own.")
    ceilings = {user: own["ceiling"] for user, own in enumerate(users) if own["ceiling"] is not None}
    if ceilings and (note := ceiling_note(ceilings[lowest := min(ceilings, key=ceilings.__getitem__)])):
        notes.append(f"user {lowest}: {note}.")
    return notes
