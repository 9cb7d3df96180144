"""From a clip to its profile, and from both back to the very same bitstream. Needs PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .clip import Clip, Source, open_clip
from .encode import Bitstream, check_encodable, encoded, search_crf, whole_frames
from .measure import measure
from .profile import Encoding, Profile, frame_values

DEFAULT_BITRATE = 1.5e6
BITRATE_TOLERANCE = 0.02
DEFAULT_LAGS = 300
DEFAULT_LAG_BYTES = 2**30  # large pictures get fewer lags, to stay within this


def profile_clip(
    source: Source,
    pattern: str = "IBPB",
    bitrate: float | None = None,
    fps: float | None = None,
    lags: int | None = None,
) -> Profile:
    """Encode a clip and measure it.

    `bitrate` is in bits per second, and one that cannot be met is refused. With none given, it is
    the nearest to 1.5 Mb/s that the clip allows. `lags` bounds how far back stand-in frames are
    measured; it is raised to the two GOPs that the frames' values need.
    """
    check_encodable(pattern)
    if bitrate is not None and not 1 <= bitrate <= 1e12:
        raise InputError(f"the bitrate is {bitrate:g}; it must be from 1 to 1e12 bits per second")
    clip = open_clip(source, fps)
    frames = whole_frames(clip, pattern)
    lags = lags or min(DEFAULT_LAGS, DEFAULT_LAG_BYTES // (clip.width * clip.height))
    lags = min(max(lags, 2 * len(pattern)), frames)
    target = bitrate or DEFAULT_BITRATE
    crf = search_crf(clip, pattern, target)
    notes = [*clip.assumptions, *_length_notes(len(clip.picks), frames, len(pattern), lags)]
    with encoded(clip, pattern, crf) as stream:
        reached = stream.bits.mean() * clip.fps
        if abs(reached / target - 1) > BITRATE_TOLERANCE:
            miss = f"{source.path.name} cannot be coded at {target:.0f} b/s: the nearest is {reached:.0f} b/s"
            if bitrate is not None:
                raise InputError(miss)
            notes.append(f"{miss}, which was used.")
        psnr, grey_psnr = measure(clip, stream, lags)
    encoding = Encoding(
        clip=source.path.name,
        width=clip.width,
        height=clip.height,
        raw_size=source.raw_size,
        raw_format=source.raw_format,
        crf=crf,
        source_digest=stream.source_digest,
        stream_digest=stream.stream_digest,
    )
    values = frame_values(pattern, psnr)
    if not values.all():
        notes.append("Some frames add no PSNR on average, so their value is 0 and no policy gains by them.")
    return Profile(pattern, clip.fps, stream.bits, values, psnr, grey_psnr, tuple(notes), encoding)


def _length_notes(pictures: int, frames: int, gop_length: int, lags: int) -> Iterator[str]:
    if pictures > frames:
        yield f"The last {pictures - frames} of {pictures} frames do not fill a GOP and were left out."
    if frames == gop_length:
        yield "The clip is a single GOP, so the picture frozen before its I frame is that same frame."
    if lags < frames:
        yield f"PSNR was measured for freezes of up to {lags - 1} frames. A longer freeze has no PSNR."


@contextmanager
def rebuilt(profile: Profile, path: Path) -> Iterator[tuple[Clip, Bitstream]]:
    """Encode a profile's source clip again, and make sure that the result is what was measured."""
    encoding = profile.encoding
    if encoding is None:
        raise InputError("this video came from a trace, so it has no pictures to replay")
    clip = open_clip(Source(path, encoding.raw_size, encoding.raw_format), profile.fps)
    wrong = f"{path} is not the clip that this profile was made from ({encoding.clip})"
    if (clip.width, clip.height) != (encoding.width, encoding.height):
        raise InputError(f"{wrong}: it is {clip.width}x{clip.height}, not {encoding.width}x{encoding.height}")
    if len(clip.picks) // profile.gop_length != profile.gops:
        raise InputError(f"{wrong}: it has {len(clip.picks)} frames, not {profile.frames}")
    with encoded(clip, profile.pattern, encoding.crf) as stream:
        if stream.source_digest != encoding.source_digest:
            raise InputError(f"{wrong}: its pictures differ. Profile it with `coop-gym profile`")
        if stream.stream_digest != encoding.stream_digest:
            raise InputError(
                f"{path} is the right clip, but this build of x264 encodes it differently from the one "
                "that made the profile. Profile it again with `coop-gym profile`"
            )
        yield clip, stream
