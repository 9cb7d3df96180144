"""What one user's receiver sees under one policy or two: a movie and a PSNR plot. Needs PyAV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...errors import InputError
from ...files.atomic import replacing
from ...files.output import MP4, PNG, check_output_file, marked
from ...palette import BLUE, GREY, VERMILION
from ...phy.channels.channel import check_user
from ...scenario import Scenario
from ...simulation.measure import held_out_seed, watch_videos
from ...traffic.params import first_gop
from ...video import Profile, load_profile
from ...video.build import rebuilt
from ...video.decode import received_pictures
from ...video.measure import luma_psnr
from ...video.movie import Panel, write_movie
from ...video.picture import luma
from ...video.playback import GREY as NOTHING_YET
from ...video.playback import last_decoded
from .sides import Side

MARK = "made by coop-gym replay"  # in the metadata, where it tells our files from a user's own


@dataclass(frozen=True)
class Screen:
    """What one side's receiver showed."""

    side: Side
    delivered: np.ndarray  # bool (gops + 1, data units)
    layers: np.ndarray  # (frames,): as from `decoded_layers`
    shown: np.ndarray  # (frames,): as from `last_decoded`
    psnr: np.ndarray  # (frames,): of the decoded pictures themselves, not from the profile

    @property
    def lost(self) -> int:
        """Frames that were not delivered, or could not be decoded."""
        return int((self.layers == 0).sum())


def check_outputs(out: Path, inputs: Sequence[str | Path | None]) -> None:
    if out.suffix.lower() != ".mp4":
        raise InputError(f"--out {out} must name an .mp4 file")
    check_output_file(out, marked(MP4, "a replay", MARK), inputs)
    plot = marked(PNG, "a replay's plot", MARK)
    check_output_file(out.with_suffix(".png"), plot, inputs, f"--out {out}: its plot")


def replay(
    sides: Sequence[Side],
    user: int,
    clip_path: Path,
    out: Path,
    seed: int,
    time: float | None,
    lossless: bool,
) -> list[Screen]:
    """Play the video once through. Writes the movie to `out`, and the plot beside it as a .png."""
    profile, start = _common_video([side.scenario for side in sides], user)
    screens = [_simulate(side, user, seed, time) for side in sides]
    with rebuilt(profile, clip_path) as (clip, stream):
        skipped = start * profile.gop_length
        sources = chain(islice(clip.pictures(profile.frames), skipped, None), clip.pictures(skipped))
        received = [
            received_pictures(stream, screen.delivered, start, clip.width, clip.height)
            if profile.layers == 1
            else stream.received_pictures(screen.layers[:: profile.gop_length], start)
            for screen in screens
        ]

        def moments() -> Iterator[list[Panel]]:
            for n, (source, *pictures) in enumerate(zip(sources, *received, strict=True)):
                for screen, picture in zip(screens, pictures, strict=True):
                    screen.psnr[n] = luma_psnr(luma(source), luma(picture)[None])[0]
                yield [
                    (own, _caption(screen, n, profile.layers))
                    for screen, own in zip(screens, pictures, strict=True)
                ]

        with replacing(out) as movie, replacing(out.with_suffix(".png")) as plot:
            write_movie(movie, moments(), profile.fps, MARK, lossless)
            figure = _plot(screens, profile, start, f"User {user}, {clip_path.name}, seed {seed}")
            figure.savefig(plot, metadata={"Comment": MARK})
    return screens


def _common_video(scenarios: Sequence[Scenario], user: int) -> tuple[Profile, int]:
    """The user's profile, and the GOP at which it starts."""
    starts = [first_gop(scenario, check_user(scenario, user)) for scenario in scenarios]
    profiles = [load_profile(str(scenario.users[user].video)) for scenario in scenarios]
    if len({(profile.encoding, start) for profile, start in zip(profiles, starts, strict=True)}) > 1:
        raise InputError(f"user {user} has a different video or offset in the two runs")
    return profiles[0], starts[0]


def _simulate(side: Side, user: int, seed: int, time: float | None) -> Screen:
    """The episode is the one that a log with this seed has."""
    playing = {"replay_links": True, "time": time}
    viewing = watch_videos(side.scenario, side.policies, side.allocation, 1, held_out_seed(seed), **playing)[
        user
    ]
    if viewing is None:
        raise InputError(
            f"user {user} is absent for part of this episode; start it with --at, at a time from which "
            "the user stays for the length of its video"
        )
    (layers,), (shown,) = viewing.layers, last_decoded(viewing.layers)
    return Screen(side, viewing.delivered[0], layers, shown, np.full(len(layers), np.nan))


def _caption(screen: Screen, n: int, layers: int) -> tuple[str, ...]:
    shown = screen.shown[n]
    moving = f"{screen.layers[n]} of {layers} layers" if layers > 1 else ""
    state = moving if shown == n else "nothing yet" if shown == NOTHING_YET else f"frozen for {n - shown}"
    return screen.side.name, screen.side.conditions, f"frame {n}   {screen.psnr[n]:.1f} dB   {state}"


def _plot(screens: Sequence[Screen], profile: Profile, start: int, title: str) -> Figure:
    """One row each: frame-by-frame curves swing too much to be read on top of each other."""
    assert profile.psnr is not None
    figure = Figure(figsize=(9, 1 + 2.2 * len(screens)), dpi=130, layout="constrained")
    rows = figure.subplots(len(screens), sharex=True, sharey=True, squeeze=False)[:, 0]
    seconds = np.arange(profile.frames) / profile.fps
    loss_free = np.roll(profile.psnr[..., 0], -start, axis=0).ravel()
    for axes, screen, colour in zip(rows, screens, (BLUE, VERMILION), strict=False):
        axes.plot(seconds, loss_free, color=GREY, lw=0.8, label=f"no loss: mean {loss_free.mean():.1f} dB")
        axes.plot(
            seconds, screen.psnr, color=colour, lw=1.2, label=f"shown: mean {screen.psnr.mean():.1f} dB"
        )
        axes.set_title(screen.side.label, loc="left", fontsize=10, parse_math=False)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False, fontsize=9)
        axes.set_ylabel("PSNR-Y (dB)")
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    rows[-1].set_xlabel("time (s)")
    figure.suptitle(title, parse_math=False)
    return figure
