"""What ffprobe prints with `-show_frames`, `-show_packets` or `-show_entries`, in any output form."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from . import ffprobe_keyed, ffprobe_unkeyed
from .ffprobe_keyed import Section, quantity
from .timing import usual_rate
from .trace import FFMPEG_TYPES, UNTYPED, Trace

_TIMES = ("best_effort_timestamp_time", "pts_time", "pkt_pts_time", "pkt_dts_time", "dts_time")
_DURATIONS = ("duration_time", "pkt_duration_time")


def recognises(start: str) -> bool:
    return ffprobe_keyed.recognises(start) or ffprobe_unkeyed.recognises(start)


def read(path: Path, text: str) -> Trace:
    keyed = ffprobe_keyed.recognises(text[: 2**17])
    sections = (ffprobe_keyed if keyed else ffprobe_unkeyed).sections(path, text)
    notes: list[str] = []
    for name, size in (("frame", "pkt_size"), ("packet", "size")):
        found = [section for section in sections if section.name == name]
        if any(size in section.fields for section in found) and (video := _first_video(found, notes)):
            break
    else:
        raise InputError(f"{path} lists no sizes of video frames; {ffprobe_keyed.ADVICE}")
    lines = [section.line for section in video] if video[0].line else None
    trace = Trace(path, lines, "", _column(video, size), "bytes", assumptions=notes)
    for row in np.flatnonzero(trace.sizes != np.floor(trace.sizes))[:1]:
        raise trace.error(row, f"{size} is missing or not a whole number; the file may be cut short")
    (_fill_frames if name == "frame" else _fill_packets)(trace, video)
    _check_one_stream(trace, video)
    if trace.times is None:
        trace.fps = _rate_without_times(trace, video, sections)
    return trace


def _column(sections: Sequence[Section], key: str) -> np.ndarray:
    return np.array([quantity(section.fields.get(key, "")) for section in sections])


def _first_video(sections: list[Section], notes: list[str]) -> list[Section]:
    """Where the media type was not asked for, video shows in its picture types or its non-key packets."""
    typed = any("pict_type" in section.fields for section in sections)
    streams: dict[str, list[Section]] = {}
    for section in sections:
        media = section.fields.get("media_type") or section.fields.get("codec_type")
        if media == "video" or "pict_type" in section.fields or (media is None and not typed):
            streams.setdefault(section.fields.get("stream_index", ""), []).append(section)
    if others := len(sections) - sum(map(len, streams.values())):
        notes.append(f"{others} of {len(sections)} entries are not pictures, and were left out.")
    videos = [streams[index] for index in sorted(streams, key=lambda index: (len(index), index))]
    videos = [video for video in videos if len(video) > 1] or videos  # One picture is cover art.
    if len(videos) > 1:
        videos.sort(key=lambda video: all(_is_key(section) for section in video))
        notes.append(
            f"Of {len(videos)} streams, number {videos[0][0].fields.get('stream_index')} was read; "
            "ffprobe's -select_streams chooses another."
        )
    return videos[0] if videos else []


def _is_key(section: Section) -> bool:
    return section.fields.get("flags", "").upper().startswith("K") or section.fields.get("key_frame") == "1"


def _fullest_times(video: list[Section], keys: Sequence[str]) -> np.ndarray | None:
    times = min((_column(video, key) for key in keys), key=lambda times: np.isnan(times).sum())
    return times if np.isfinite(times).sum() > 1 else None


def _fill_frames(trace: Trace, video: list[Section]) -> None:
    """A decoder gives frames in display order."""
    letters = [section.fields.get("pict_type", UNTYPED).upper() for section in video]
    for row, letter in enumerate(letters):
        if letter not in FFMPEG_TYPES or (letter == UNTYPED) != (letters[0] == UNTYPED):
            raise trace.error(row, f"the frame type is {letter[:20]!r}; the file may be cut short")
    trace.types = "".join(FFMPEG_TYPES[letter] for letter in letters)
    trace.order, trace.times = "display", _fullest_times(video, _TIMES)
    # A container with no times of its own, such as AVI, hands its packets' times to the wrong frames.
    if trace.times is not None and "B" in trace.types:
        trace.clock = "decoded"


def _fill_packets(trace: Trace, video: list[Section]) -> None:
    """Packets are in coding order, and say only whether they are key frames."""
    keys, shown = np.array([_is_key(section) for section in video]), _column(video, "pts_time")
    trace.types, trace.order = "".join(np.where(keys, "I", UNTYPED)), "coding"
    if np.isfinite(shown).all():
        trace.times = shown
    else:
        trace.times, trace.clock = _fullest_times(video, ["dts_time"]), "decoded"
        shown = _column(video, "pts")
    if keys.any() and np.isfinite(shown).all():
        late = shown < np.maximum.accumulate(shown)
        trace.likely_types = (
            "".join(np.where(keys, "I", np.where(late, "B", "P"))),
            "Packets have no frame types. Key frames were taken as I, those shown before an earlier packet "
            "as B, and the rest as P. --gop, or ffprobe's -show_frames, settles it.",
        )


def _check_one_stream(trace: Trace, video: list[Section]) -> None:
    """Streams that are not labelled show in times that repeat, or in sound's many key packets."""
    if trace.times is None or len(video) < 2 or "stream_index" in video[0].fields:
        return
    steps = np.diff(np.sort(trace.times[np.isfinite(trace.times)]))
    uneven = np.mean(np.abs(steps - np.median(steps)) > np.median(steps) / 4) > 0.2
    unlabelled = not video[0].fields.keys() & {"media_type", "codec_type", "pict_type"}
    sound = unlabelled and uneven and not 0 < trace.types.count("I") <= len(video) / 10
    if sound or (np.mean(np.diff(trace.times) == 0) > 0.2 and steps.any()):
        raise InputError(
            f"{trace.path} seems to mix streams, such as video and sound; give ffprobe -select_streams v:0"
        )


def _rate_without_times(trace: Trace, video: list[Section], sections: list[Section]) -> float | None:
    durations = _fullest_times(video, _DURATIONS)
    rate = 0.0 if durations is None or not np.nanmean(durations) > 0 else 1 / float(np.nanmean(durations))
    for section in sections:
        frames, _, seconds = section.fields.get("avg_frame_rate", "").partition("/")
        if not rate and quantity(frames) > 0 and quantity(seconds) > 0:
            rate = quantity(frames) / quantity(seconds)
    if not rate:
        return None
    trace.assumptions.append(
        f"The frames have no times, so ffprobe's rate of {usual_rate(rate):.5g} Hz was used. "
        "It gives 25 for a bare stream that states none; --fps settles it."
    )
    return usual_rate(rate)
