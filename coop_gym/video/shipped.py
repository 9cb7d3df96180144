"""Rebuilds the shipped profiles: `python -m coop_gym.video.shipped FOLDER`."""

import argparse
import sys
from pathlib import Path

import numpy as np

from ..errors import InputError, require_extra
from ..scenario import Phy
from .profile import Profile
from .store import PROFILES, SHIPPED, save_profile
from .stream import frame_packets

FPS = 30.0
RECIPES = {  # clip, GOP, bits per second
    "foreman": ("foreman.mp4", "IBPB", 1.5e6),
    "coastguard": ("coastguard.mp4", "IBPB", 1.5e6),
    "mobile": ("mobile.mp4", "IBPB", 2e6),
    "foreman-gop16": ("foreman.mp4", "IB" + "PB" * 7, 1.5e6),
}


def build_shipped(name: str, folder: Path) -> Profile:
    require_extra("video", "av")
    from .build import profile_clip
    from .clip import Source

    clip, pattern, bitrate = RECIPES[name]
    return profile_clip(Source(folder / clip), pattern, bitrate, FPS)


def describe(profile: Profile) -> str:
    assert profile.psnr is not None
    packets, kinds = frame_packets(profile, Phy().packet_bits), np.array(list(profile.pattern))
    sizes = ", ".join(f"{kind} {packets[:, kinds == kind].mean():.1f}" for kind in "IPB")
    rate, psnr = profile.bitrate / 1e6, profile.psnr[..., 0].mean()
    return f"{profile.frames} frames, {rate:.3f} Mb/s, mean packets {sizes}, loss-free PSNR-Y {psnr:.1f} dB"


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the shipped video profiles.")
    parser.add_argument("folder", type=Path, help="holds foreman.mp4, coastguard.mp4 and mobile.mp4")
    parser.add_argument("--out", type=Path, default=PROFILES, help="default: the package's own folder")
    arguments = parser.parse_args()
    try:
        # All are built before any is written, so that a bad clip cannot leave a mixed set.
        profiles = {name: build_shipped(name, arguments.folder) for name in SHIPPED}
        for name, profile in profiles.items():
            save_profile(profile, arguments.out / f"{name}.npz")
            print(f"{name}: {describe(profile)}")
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
