"""`coop-gym replay`."""

from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError, require_extra
from ..common import (
    AllocationOption,
    JsonOption,
    SeedOption,
    SetOption,
    changed_scenario,
    number,
    print_json,
    print_table,
)


def command(
    clip: Annotated[Path, typer.Argument(help="The source clip of the user's video.")],
    out: Annotated[Path, typer.Option(help="The mp4 to write. The plot goes beside it, as a .png.")],
    policy: Annotated[
        str,
        typer.Option(help="A run's folder, or a baseline such as myopic. Where vi cannot solve, mpc plays."),
    ] = "vi",
    against: Annotated[
        str | None,
        typer.Option(
            help="A second policy to show beside the first. 'direct' is the same baseline without relays."
        ),
    ] = None,
    user: Annotated[
        int | None, typer.Option(min=0, help="The user whose video is shown.", show_default="the last")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="A preset or a TOML file.", show_default="the run's, or homogeneous")
    ] = None,
    fields: SetOption = None,
    price: Annotated[
        float | None,
        typer.Option(
            help="The price of a whole slot of airtime.", show_default="the run's, or the optimal one"
        ),
    ] = None,
    allocation: AllocationOption = None,
    at: Annotated[
        float | None,
        typer.Option(
            min=0, help="The second of the routes at which the episode starts.", show_default="drawn"
        ),
    ] = None,
    lossless: Annotated[
        bool, typer.Option("--lossless", help="Write the decoded pictures exactly, without captions.")
    ] = False,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Decode the frames that a policy delivers, and write what the receiver sees."""
    require_extra("video", "av")
    if not clip.is_file():
        raise InputError(f"{clip} is not a file")

    from ...studies.replay.render import check_outputs, replay
    from ...studies.replay.sides import choose_sides

    check_outputs(out, [clip, scenario])
    plot = out.with_suffix(".png")
    names = [policy] if against is None else [policy, against]
    sides = choose_sides(names, scenario, price, allocation, lambda own: changed_scenario(own, fields))
    user = len(sides[0].scenario.users) - 1 if user is None else user
    if at is not None and not all(side.scenario.movement for side in sides):
        raise InputError("--at needs a scenario in which something moves, comes or goes")
    screens = replay(sides, user, clip, out, seed, at, lossless)
    if as_json:
        results = [
            {
                "label": screen.side.label,
                "price": screen.side.price,
                "lost_frames": screen.lost,
                "frame_layers": screen.layers.tolist(),
                "psnr_db": float(screen.psnr.mean()),
                "frame_psnr_db": screen.psnr.tolist(),
            }
            for screen in screens
        ]
        print_json({"movie": str(out), "plot": str(plot), "user": user, "seed": seed, "sides": results})
        return
    print_table(
        ["policy", "price", "frames lost", "PSNR-Y (dB)"],
        (
            [v.side.label, number(v.side.price, 1), f"{v.lost} of {len(v.psnr)}", number(v.psnr.mean(), 2)]
            for v in screens
        ),
    )
    print(f"\nThis is one episode of user {user}, with seed {seed}. Wrote {out} and {plot}.")
    if not lossless:
        print("The movie is compressed again, so it measures up to 2 dB lower. --lossless avoids that.")
