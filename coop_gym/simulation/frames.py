"""What became of each frame, worked out from the runner's slots.

PSNR, freezes, delay, `replay` and the log of frames all come from here. Frames are numbered from the
first that a user sends, in the order of its stream. In a layered video each layer of a GOP is one frame.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..scenario import Scenario, Stream
from ..traffic.layout import Layout
from ..traffic.params import first_gop, user_layout
from ..video import Profile, load_profile
from ..video.viewing import Viewing
from .runner import PlayedSlot

_TRACE_FRAMES = 3000  # of a trace are watched. An hour's trace would take longer than the rest of a run.


class Fates(NamedTuple):
    """Of a user's first frames. Slots are counted from the user's first."""

    entered: np.ndarray  # (frames,): the slot in which the frame came into the buffer
    deadline: np.ndarray  # (frames,): the last slot in which it could be sent
    completed: np.ndarray  # (episodes, frames): the slot in which its last packet arrived, or NaN


def deadlines(stream: Stream, count: int) -> np.ndarray:
    """Of a stream's first `count` frames."""
    period, frame = np.divmod(np.arange(count), len(stream.frames))
    return period * stream.period + np.array([own.deadline for own in stream.frames])[frame]


def window_frames(layout: Layout, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The frame in each window column, or -1, and whether it is due. Both are (slots, columns)."""
    stream, slot, column = layout.stream, np.arange(slots), np.arange(layout.window_columns)
    phase = np.where(slot < layout.opening, slot, layout.opening + slot % stream.period)
    columns, counts = layout.columns[phase, : len(column)], layout.phases[phase, None]
    frames = (slot[:, None] // stream.period + columns["gop"]) * len(stream.frames) + columns["frame"]
    frames[(column >= counts["frames"]) | (frames < 0)] = -1
    return frames, (column < counts["due"]) & (frames >= 0)


def frame_fates(layout: Layout, complete: np.ndarray, count: int) -> Fates:
    """Of the first `count` frames. `complete` is `Facts.on_time` of one user, as (slots, episodes)."""
    deadline, frames = deadlines(layout.stream, count), window_frames(layout, len(complete))[0]
    slot, column = np.nonzero((frames >= 0) & (frames < count))
    frame = frames[slot, column]
    early, completed = deadline[frame] - slot, np.full((count, complete.shape[1]), np.nan)
    for ahead in np.unique(early):  # The earliest slot comes last, and so stands.
        own = early == ahead
        whole = complete[slot[own]] >> column[own, None].astype(np.uint64) & np.uint64(1)
        completed[frame[own]] = np.where(whole, slot[own, None], completed[frame[own]])
    return Fates(np.maximum(deadline - layout.stream.window, 0), deadline, completed.T)


def user_profile(scenario: Scenario, user: int) -> Profile | None:
    """None for a user with no real sequence of frames to play."""
    own = scenario.users[user]
    profile = load_profile(own.video) if own.video else None
    # A trace has no PSNR, so until it is replayed nothing has refused an offset inside a GOP.
    return profile if profile and (profile.measured or own.offset % profile.gop_length == 0) else None


def watched_gops(profile: Profile) -> int:
    """All of a clip, and the start of a long trace."""
    return profile.gops if profile.measured else min(profile.gops, _TRACE_FRAMES // profile.gop_length)


def watched_slots(scenario: Scenario, users: Iterable[int]) -> int:
    """How long these users take to play their videos once through. It is 0 if none has a video."""
    slots = 0
    for user in users:
        if profile := user_profile(scenario, user):
            count = watched_gops(profile) * profile.bits.shape[1]
            slots = max(slots, int(deadlines(user_layout(scenario, user).stream, count).max()) + 1)
    return slots


def viewing_of(scenario: Scenario, user: int, complete: np.ndarray, gops: int, skipped: Any = 0) -> Viewing:
    """The first `gops` of a user's video, from `skipped` GOPs after its offset."""
    profile = load_profile(str(scenario.users[user].video))
    units = profile.bits.shape[1]
    fates = frame_fates(user_layout(scenario, user), complete, (gops + 1) * units)
    delay = (fates.completed + 1 - fates.entered) * scenario.phy.slot_seconds
    return Viewing.of(profile, delay.reshape(-1, gops + 1, units), first_gop(scenario, user) + skipped)


def watch(
    scenario: Scenario, users: Sequence[int], slots: Iterable[PlayedSlot], skipped: Any = 0
) -> list[Viewing | None]:
    """What each user's viewer sees in `watched_slots` slots, which must play the real frame sequence.

    An episode counts for a user only if the user is there throughout. `skipped` is the GOPs between
    the video's offset and the episode's start, as one number or one for each episode.
    """
    kept = [(slot.facts["on_time"].copy(), slot.present.copy()) for slot in slots]
    complete, present = (np.stack(each) for each in zip(*kept, strict=True))
    skipped, viewings = np.broadcast_to(skipped, complete.shape[1]), list[Viewing | None]()
    for column, user in enumerate(users):
        profile, stayed = user_profile(scenario, user), present[:, :, column].all(axis=0)
        if profile and stayed.any():
            own = complete[:, stayed, column]
            viewings.append(viewing_of(scenario, user, own, watched_gops(profile), skipped[stayed, None]))
        else:
            viewings.append(None)
    return viewings
