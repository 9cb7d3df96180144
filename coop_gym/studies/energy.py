"""What relays buy for the same energy: the curves and the picture of `coop-gym solve --plot`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..files.atomic import replacing
from ..files.output import PNG, check_output_file, marked
from ..mdp.exact.model import UserModel
from ..palette import BLUE, VERMILION
from ..scenario import Scenario, override
from ..scoring.alone import others_silent
from ..scoring.pareto import priced_optima
from ..simulation.measure import watch_videos
from ..simulation.network import CUT
from ..video.viewing import viewer_figures

MAX_USERS = 6
_PRICES = np.array([0, *np.geomspace(1 / 16, 4, 13)])  # times the utility for energy of a free optimum
_PASSES = 64  # through the video
_STAMP = "coop-gym solve --plot"


def check_picture(scenario: Scenario, out: Path) -> None:
    if out.suffix.lower() != ".png":
        raise InputError(f"--plot {out} must end in .png")
    if len(scenario.users) > MAX_USERS:
        raise InputError(
            f"--plot draws at most {MAX_USERS} users, and the scenario has {len(scenario.users)}"
        )
    check_output_file(out, marked(PNG, "a picture that solve --plot drew", _STAMP), flag="--plot")


def energy_curves(scenario: Scenario, user: int, price: float, seed: int) -> dict[str, list[dict[str, Any]]]:
    """Of the user's optima as energy grows dearer, with the slot to itself. Only the PSNR is sampled."""
    relays = scenario.phy.cooperation and scenario.users[user].rates is None
    direct = override(scenario, {"phy.cooperation": False, "phy.recruitment": None}) if relays else scenario
    kinds = {"direct": direct, "cooperative": scenario} if relays else {"direct": direct}
    curves: dict[str, list[dict[str, Any]]] = {name: [] for name in kinds}
    for name, own in kinds.items():
        ((_, free),) = priced_optima(model := UserModel(own, user), [price], [0])
        prices = _PRICES * free.utility / max(free.energy, 1e-12)
        for energy_price, (policy, sums) in zip(prices, priced_optima(model, [price], prices), strict=True):
            policies = others_silent(own, user, policy)
            seen = viewer_figures(
                watch_videos(own, policies, "proportional", _PASSES, seed, short_grant=CUT)[user]
            )
            curves[name].append(
                {
                    "energy_price": float(energy_price),
                    "energy_per_slot": float(sums.energy * (1 - own.discount)),
                    "utility_per_slot": float(sums.utility * (1 - own.discount)),
                    "psnr_db": seen["psnr_db"],
                    "psnr_db_se": seen["psnr_db_se"],
                }
            )
    return curves


def draw_curves(users: list[dict[str, Any]], price: float, out: Path) -> None:
    figure = Figure(figsize=(1.5 + 3.6 * len(users), 4), dpi=110, layout="constrained")
    figure.suptitle(f"Quality for energy, at an airtime price of {price:.4g}")
    for user, (axes, curves) in enumerate(
        zip(figure.subplots(1, len(users), squeeze=False)[0], users, strict=True)
    ):
        video = all(point["psnr_db"] is not None for curve in curves.values() for point in curve)
        for (name, curve), colour in zip(curves.items(), (VERMILION, BLUE), strict=False):
            x, y = (
                [point[key] for point in curve]
                for key in ("energy_per_slot", "psnr_db" if video else "utility_per_slot")
            )
            errors = [1.96 * point["psnr_db_se"] for point in curve] if video else None
            axes.errorbar(x, y, errors, marker="o", markersize=3, color=colour, label=name)
        axes.set(title=f"user {user}", xlabel="network energy per slot")
        axes.set_ylabel("PSNR (dB), with 95% intervals" if video else "utility per slot")
        axes.grid(alpha=0.2)
        axes.legend(loc="lower right")
    with replacing(out) as partial:
        figure.savefig(partial, format="png", metadata={"Creator": _STAMP})
