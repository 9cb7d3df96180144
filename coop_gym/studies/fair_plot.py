"""What fairness costs: the picture of `coop-gym solve --fair`."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError
from ..files.atomic import replacing
from ..files.output import PNG, check_output_file, marked
from ..palette import BLUE

_STAMP = "coop-gym solve --fair"


def check_picture(out: Path) -> None:
    if out.suffix.lower() != ".png":
        raise InputError(f"--out {out} must end in .png")
    check_output_file(out, marked(PNG, "a picture that solve --fair drew", _STAMP))


def draw_path(fair: dict[str, Any], out: Path) -> None:
    """Against the lowest PSNR, or the lowest share where a user has no measured video."""
    points = fair["path"]
    video = all(None not in point["psnr_db"] for point in points)
    lowest = [min(point["psnr_db" if video else "shares"]) for point in points]
    totals, errors = ([point[key] for point in points] for key in ("return", "return_se"))
    figure = Figure(figsize=(6.4, 4.2), dpi=110, layout="constrained")
    axes = figure.subplots()
    axes.errorbar(lowest, totals, [1.96 * error for error in errors], marker="o", color=BLUE, capsize=3)
    for at, name in {len(points) - 1: "fair weights", 0: "equal weights"}.items():
        axes.annotate(name, (lowest[at], totals[at]), (8, 8), textcoords="offset points")
    axes.set_xlabel("lowest PSNR of any user (dB)" if video else "lowest share of a user's own best return")
    axes.set_ylabel("total return, without weights (95% interval)")
    axes.set_title("The cost of fairness, for {agent} under {allocation} allocation".format(**fair))
    axes.margins(0.25, 0.12)
    axes.grid(alpha=0.2)
    with replacing(out) as partial:
        figure.savefig(partial, format="png", metadata={"Creator": _STAMP})
