"""From a profile to the traffic that a scenario's user sends."""

import math
import warnings
from collections import Counter
from functools import cache
from itertools import product

import numpy as np

from ..errors import InputError
from ..scenario import Frame, Phy, Stream
from ..scenario.stream import MAX_PACKETS, MAX_PERIOD, Utility
from .gop import parents
from .profile import Profile

MAX_STREAM_FRAMES = 2000
SPEED_TOLERANCE = 0.002  # lets 29.97 Hz pass as 30 Hz, which would otherwise repeat after 1001 slots


def frame_packets(profile: Profile, packet_bits: int) -> np.ndarray:
    """The real sequence of sizes in whole packets: (gops, data units) int64.

    >>> from coop_gym.video import load_profile
    >>> round(float(frame_packets(load_profile("foreman"), 8000)[:, 0].mean()), 1)  # of an I frame
    19.2
    """
    return -(-profile.bits // packet_bits)


def video_stream(profile: Profile, phy: Phy, window: int = 1, utility: Utility = "packet") -> Stream:
    """The periodic stream of a video, with its frames in display order, or its layers from the base up.

    Where a GOP is not a whole number of slots, one period holds the fewest GOPs that are, so
    `len(stream.frames)` is a multiple of a GOP's data units. In every case the stream's n-th
    frame, counted on through its periods, is the video's n-th data unit.

    >>> from coop_gym.scenario import Phy
    >>> from coop_gym.video import load_profile
    >>> stream = video_stream(load_profile("foreman"), Phy())
    >>> stream.period, len(stream.frames)
    (2, 4)
    """
    packets = frame_packets(profile, phy.packet_bits)
    if packets.max() > MAX_PACKETS:
        raise InputError(
            f"the video's largest {'frame' if profile.layers == 1 else 'layer'} is {packets.max()} packets "
            f"and the limit is {MAX_PACKETS}: raise phy.packet_bits"
        )
    gops, period = _repeat(profile, phy.slot_seconds)
    length = packets.shape[1]
    names, links, deadlines = (_frames if profile.layers == 1 else _layers)(profile, gops, period)
    values = profile.values / packets.mean(axis=0) if utility == "packet" else profile.values
    sizes = [Counter(column.tolist()) for column in packets.T]
    frames = (
        Frame(
            name=names[n],
            deadline=deadline,
            value=values[n % length],
            packets=tuple((size, count / profile.gops) for size, count in sizes[n % length].items()),
            parents=tuple(names[parent] for parent in links[n]),
        )
        for n, deadline in enumerate(deadlines)
    )
    return Stream(period=period, window=window, utility=utility, frames=tuple(frames))


def _frames(profile: Profile, gops: int, period: int) -> tuple[list[str], list[list[int]], list[int]]:
    """The name, parents and deadline of each frame in a period."""
    length = profile.gop_length
    links = [[gop * length + j for j in own] for gop in range(gops) for own in parents(profile.pattern)]
    return _names(profile.pattern * gops), links, _deadlines(links, period)


def _layers(profile: Profile, gops: int, period: int) -> tuple[list[str], list[list[int]], list[int]]:
    """Likewise for layers. A GOP's are a chain, and are all due in the slot in which it ends."""
    units = list(product(range(gops), range(profile.layers)))
    return (
        [f"L{layer}" + (f".{gop + 1}" if gops > 1 else "") for gop, layer in units],
        [[n - 1] if layer else [] for n, (_, layer) in enumerate(units)],
        [math.ceil((gop + 1) * period / gops) - 1 for gop, _ in units],
    )


def _repeat(profile: Profile, slot_seconds: float) -> tuple[int, int]:
    """The fewest GOPs that last a whole number of slots, and that number."""
    slots_per_gop = profile.gop_length / profile.fps / slot_seconds
    for gops in range(1, MAX_STREAM_FRAMES // profile.bits.shape[1] + 1):
        period = round(gops * slots_per_gop)
        if 1 <= period <= MAX_PERIOD and abs(change := gops * slots_per_gop / period - 1) <= SPEED_TOLERANCE:
            if abs(change) > 1e-6:
                _warn_of_speed(profile.fps, change, hash(profile.bits.tobytes()))
            return gops, period
    raise InputError(
        f"a GOP of the video lasts {slots_per_gop:.6g} slots, so it does not repeat within {MAX_PERIOD} "
        f"slots and {MAX_STREAM_FRAMES} frames: change phy.slot_seconds"
    )


@cache
def _warn_of_speed(fps: float, change: float, video: int) -> None:
    """Once for each video. Python's own filter forgets a warning whenever a library changes the filters."""
    warnings.warn(
        f"the {fps:.5g} Hz video is played at {fps * (1 + change):.5g} Hz to fit whole slots, "
        f"which changes its bitrate by {change:+.2%}",
        stacklevel=4,
    )


def _deadlines(links: list[list[int]], period: int) -> list[int]:
    """A frame is due by the first slot at or after its display time, or with its earliest child."""
    count = len(links)
    due = [math.ceil(n * period / count) for n in range(count + 1)]
    for child, own in enumerate(links):
        for parent in own:
            due[parent] = min(due[parent], due[child])
    # The last entry is the next period's first frame. If B frames pulled that forward, pull this one too.
    due[0] = due.pop() - period
    return [slot - due[0] for slot in due]


def _names(kinds: str) -> list[str]:
    """Each frame's type, numbered where there are several, then the next period's first frame."""
    names = [
        kind + (str(kinds[: n + 1].count(kind)) if kinds.count(kind) > 1 else "")
        for n, kind in enumerate(kinds)
    ]
    return [*names, f"{names[0]}+1"]
