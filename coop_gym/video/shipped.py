"""Rebuilds the shipped profiles: `python -m coop_gym.video.shipped FOLDER`."""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, require_extra
from ..scenario import Phy
from .profile import Profile
from .store import PROFILES, save_profile
from .stream import frame_packets

FPS = 30.0


class Recipe(NamedTuple):
    clip: str
    pattern: str
    bitrate: float
    layers: int = 1
    base_bitrate: float | None = None


RECIPES = {
    "foreman": Recipe("foreman.mp4", "IBPB", 1.5e6),
    "coastguard": Recipe("coastguard.mp4", "IBPB", 1.5e6),
    "mobile": Recipe("mobile.mp4", "IBPB", 2e6),
    "foreman-gop16": Recipe("foreman.mp4", "IB" + "PB" * 7, 1.5e6),
    "foreman-layered": Recipe("foreman.mp4", "IBBBPBBP", 1.5e6, 5, 135e3),
    "coastguard-layered": Recipe("coastguard.mp4", "IBBBPBBP", 1.5e6, 5, 135e3),
    "mobile-layered": Recipe("mobile.mp4", "IBBBPBBP", 2e6, 5, 135e3),
}


def build_shipped(name: str, folder: Path) -> Profile:
    require_extra("video", "av")
    from .build import profile_clip
    from .clip import Source

    clip, pattern, bitrate, layers, base = RECIPES[name]
    return profile_clip(Source(folder / clip), pattern, bitrate, FPS, layers=layers, base_bitrate=base)


def one_layer_psnr(name: str, folder: Path) -> float:
    """Of a layered recipe's clip in one layer, with the same bitrate, GOP and settings of the encoder."""
    from .clip import Source, open_clip
    from .layered.codec import encoded_layers
    from .layered.measure import measure_layers
    from .layered.rates import search_qps

    recipe = RECIPES[name]
    clip = open_clip(Source(folder / recipe.clip), FPS)
    qps = search_qps(clip, recipe.pattern, np.array([recipe.bitrate]))
    with encoded_layers(clip, recipe.pattern, qps) as stream:
        return float(measure_layers(stream, recipe.pattern, 1)[0][:, :, 0].mean())


def describe(profile: Profile) -> str:
    packets, psnr = frame_packets(profile, Phy().packet_bits), profile.layer_mean_psnr
    assert psnr is not None
    kinds = np.array(
        list(profile.pattern) if profile.layers == 1 else [f"L{n}" for n in range(profile.layers)]
    )
    order = "IPB" if profile.layers == 1 else kinds
    sizes = ", ".join(f"{kind} {packets[:, kinds == kind].mean():.1f}" for kind in order)
    rates = ", ".join(f"{rate / 1e6:.3f}" for rate in profile.layer_bitrates)
    quality = ", ".join(f"{each:.1f}" for each in psnr)
    return f"{profile.frames} frames, {rates} Mb/s, mean packets {sizes}, loss-free PSNR-Y {quality} dB"


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped video profiles.")
    parser.add_argument("folder", type=Path, help="holds foreman.mp4, coastguard.mp4 and mobile.mp4")
    parser.add_argument("--out", type=Path, default=PROFILES, help="default: the package's own folder")
    parser.add_argument("--only", action="append", choices=list(RECIPES), help="default: all of them")
    arguments = parser.parse_args()
    try:
        # All are built before any is written, so that a bad clip cannot leave a mixed set.
        profiles = {name: build_shipped(name, arguments.folder) for name in arguments.only or RECIPES}
        for name, profile in profiles.items():
            save_profile(profile, arguments.out / f"{name}.npz")
            print(f"{name}: {describe(profile)}")
            if profile.layers > 1:
                print(f"{name} in one layer: {one_layer_psnr(name, arguments.folder):.1f} dB")
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
