"""How `coop-gym profile` grows with a clip's length: `python benchmarks/video_scaling.py CLIP`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av

from coop_gym.cli.common import print_table
from coop_gym.video.measure import luma_psnr
from coop_gym.video.picture import grey_picture, luma


def write_looped(clip: Path, out: Path, times: int) -> None:
    """Copy the clip's packets `times` over, so that every length has the same pictures and codec."""
    with av.open(str(out), "w") as looped:
        with av.open(str(clip)) as source:
            stream = looped.add_stream_from_template(source.streams.video[0])
            span = sum(packet.duration for packet in source.demux(video=0) if packet.size)
        for turn in range(times):
            with av.open(str(clip)) as source:
                for packet in source.demux(video=0):
                    if packet.size:
                        packet.pts += turn * span
                        packet.dts += turn * span
                        packet.stream = stream
                        looped.mux(packet)


def measure(clip: Path, out: Path) -> list[str]:
    command = [sys.executable, "-m", "coop_gym", "profile", str(clip), "--out", str(out), "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        report = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - start
    if status:
        sys.exit(f"profiling {clip} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    figures = wall, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6, out.stat().st_size / 1e6
    return [json.loads(report)["frames"], *(f"{figure:.1f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="an mp4 file")
    parser.add_argument(
        "--times", type=int, nargs="+", default=[1, 10], help="lengths, in copies of the clip"
    )
    arguments = parser.parse_args()
    picture = luma(grey_picture(2, 2))
    luma_psnr(picture, picture[None])  # so that no timed run compiles it
    with tempfile.TemporaryDirectory() as folder:
        looped, out = Path(folder, "looped.mp4"), Path(folder, "profile.npz")
        rows = []
        for times in arguments.times:
            write_looped(arguments.clip, looped, times)
            rows.append(measure(looped, out))
    print_table(["frames", "wall (s)", "CPU (s)", "peak memory (MB)", "profile (MB)"], rows)


if __name__ == "__main__":
    main()
