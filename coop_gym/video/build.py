"""From a clip to its profile, and from both back to the very same bitstream. Needs PyAV."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np

from ..errors import InputError
from .clip import Clip, Source, open_clip
from .encode import BITRATE_TOLERANCE, Bitstream, check_encodable, encoded, search_crf, whole_frames
from .layered.codec import LayeredBitstream, check_layerable, encoded_layers
from .layered.measure import measure_layers
from .layered.rates import layer_targets, search_qps
from .measure import measure
from .profile import MAX_LAYERS, Encoding, Profile, frame_values, layer_values

SHIPPED_WITH = "18"  # the version of PyAV
DEFAULT_BITRATE = 1.5e6
DEFAULT_PATTERN, LAYERED_PATTERN = "IBPB", "IBBBPBBP"
DEFAULT_LAGS = 300
DEFAULT_LAG_BYTES = 2**30  # large pictures get fewer lags, to stay within this
_STILL = 0.01  # dB a frame that a GOP's first data unit adds
_BASE_TOLERANCE = 0.1  # A base layer that misses its bitrate by more gets a note.


def profile_clip(
    source: Source,
    pattern: str | None = None,
    bitrate: float | None = None,
    fps: float | None = None,
    lags: int | None = None,
    layers: int = 1,
    base_bitrate: float | None = None,
) -> Profile:
    """Encode a clip and measure it.

    `bitrate` is in bits per second, and one that cannot be met is refused. With none given, it is
    the nearest to 1.5 Mb/s that the clip allows. `lags` bounds how far back stand-in frames are
    measured; it is raised to the two GOPs that the frames' values need. With several `layers`,
    `bitrate` is that of all together, and `base_bitrate` that of the first.
    """
    target = DEFAULT_BITRATE if bitrate is None else bitrate
    _check_rates(target, layers, base_bitrate)
    pattern, notes = _choose_pattern(pattern, layers)
    clip = open_clip(source, fps)
    frames, length = whole_frames(clip, pattern), len(pattern)
    lags = lags or min(DEFAULT_LAGS, DEFAULT_LAG_BYTES // (clip.width * clip.height * -(-layers // length)))
    lags = min(max(lags, 2 * length), frames)
    targets = layer_targets(target, layers, base_bitrate)
    quality: dict[str, Any] = (
        {"crf": search_crf(clip, pattern, target)}
        if layers == 1
        else {"layer_qps": search_qps(clip, pattern, targets)}
    )
    notes += clip.assumptions
    with _encoded(clip, pattern, **quality) as stream:
        reached = stream.bits.sum() / frames * clip.fps
        if abs(reached / target - 1) > BITRATE_TOLERANCE:
            miss = f"{source.path.name} cannot be coded at {target:.0f} b/s: the nearest is {reached:.0f} b/s"
            if bitrate is not None:
                raise InputError(miss)
            notes.append(f"{miss}, which was used.")
        tables = _measured(clip, pattern, stream, lags)
    encoding = Encoding(
        clip=source.path.name,
        width=clip.width,
        height=clip.height,
        raw_size=source.raw_size,
        raw_format=source.raw_format,
        upright=any(clip.orientation),
        source_digest=stream.source_digest,
        stream_digest=stream.stream_digest,
        **quality,
    )
    notes += _length_notes(len(clip.picks), length, lags, layers)
    if layers > 1:
        notes += _layer_notes(
            stream.bits.mean(axis=0).cumsum() * clip.fps / length, targets, length / clip.fps
        )
    if tables["values"][0] < _STILL * length:
        notes.append(
            "The clip is still: a frozen picture is as good as a new one. So a policy that pays for "
            "airtime may send nothing and show grey."
        )
    elif not tables["values"].all():
        units = "frames" if layers == 1 else "layers"
        notes.append(f"Some {units} add no PSNR on average, so their value is 0 and no policy gains by them.")
    return Profile(pattern, clip.fps, stream.bits, assumptions=tuple(notes), encoding=encoding, **tables)


def _check_rates(bitrate: float, layers: int, base_bitrate: float | None) -> None:
    if not 1 <= bitrate <= 1e12:
        raise InputError(f"the bitrate is {bitrate:g}; it must be from 1 to 1e12 bits per second")
    if not 1 <= layers <= MAX_LAYERS:
        raise InputError(f"the number of layers is {layers}; it must be from 1 to {MAX_LAYERS}")
    if base_bitrate is not None and layers == 1:
        raise InputError("a base layer's bitrate needs --layers 2 or more")
    if base_bitrate is not None and not 1 <= base_bitrate < bitrate:
        raise InputError(
            f"the base layer's bitrate is {base_bitrate:.0f} b/s; it must be at least 1, and below the "
            f"whole {bitrate:.0f} b/s"
        )


def _choose_pattern(pattern: str | None, layers: int) -> tuple[str, list[str]]:
    """The GOP to use, and a note if it is not the one that was asked for."""
    if pattern is None:
        return DEFAULT_PATTERN if layers == 1 else LAYERED_PATTERN, []
    check_encodable(pattern)
    if layers == 1:
        return pattern, []
    closed = pattern[:-1] + "P" if pattern.endswith("B") else pattern
    check_layerable(closed)
    return closed, [] if closed == pattern else [f"A layered GOP cannot end in a B frame, so it is {closed}."]


def _encoded(
    clip: Clip, pattern: str, crf: float | None = None, layer_qps: tuple[tuple[float, ...], ...] = ()
) -> AbstractContextManager[Bitstream | LayeredBitstream]:
    return encoded_layers(clip, pattern, layer_qps) if crf is None else encoded(clip, pattern, crf)


def _measured(clip: Clip, pattern: str, stream: Bitstream | LayeredBitstream, lags: int) -> dict[str, Any]:
    """The fields of a profile that come from decoding."""
    if isinstance(stream, Bitstream):
        psnr, grey_psnr = measure(clip, stream, lags)
        return {"values": frame_values(pattern, psnr), "psnr": psnr, "grey_psnr": grey_psnr}
    layer_psnr, grey_psnr = measure_layers(stream, pattern, -(-lags // len(pattern)))
    return {"values": layer_values(layer_psnr), "layer_psnr": layer_psnr, "grey_psnr": grey_psnr}


def _length_notes(pictures: int, gop_length: int, lags: int, layers: int) -> Iterator[str]:
    gops, spare = divmod(pictures, gop_length)
    if spare:
        yield f"The last {spare} of {pictures} frames do not fill a GOP and were left out."
    if gops == 1:
        frozen = "its I frame is that same frame" if layers == 1 else "it is its own last frame"
        yield f"The clip is a single GOP, so the picture frozen before {frozen}."
    longest = lags - 1 if layers == 1 else -(-lags // gop_length) * gop_length
    if longest < gops * gop_length - (layers == 1):
        yield f"PSNR was measured for freezes of up to {longest} frames. A longer freeze has no PSNR."


def _layer_notes(reached: np.ndarray, targets: np.ndarray, gop_seconds: float) -> Iterator[str]:
    if abs(reached[0] / targets[0] - 1) > _BASE_TOLERANCE:
        yield f"The base layer was aimed at {targets[0]:.0f} b/s, and came to {reached[0]:.0f} b/s."
    window = int(np.ceil(15 * gop_seconds - 0.01)) - 1
    if window > 1:
        yield (
            f"A GOP's layers are all due together. With slots of 1/15 s, give its user window = {window}, "
            "or some slots will have nothing to send."
        )


@contextmanager
def rebuilt(profile: Profile, path: Path) -> Iterator[tuple[Clip, Any]]:
    """Encode a profile's source clip again, and make sure that the result is what was measured.

    Yields the clip and its `Bitstream`, or its `LayeredBitstream`.
    """
    encoding = profile.encoding
    if encoding is None:
        raise InputError("this video came from a trace, so it has no pictures to replay")
    clip = open_clip(Source(path, encoding.raw_size, encoding.raw_format, encoding.upright), profile.fps)
    wrong = f"{path} is not the clip that this profile was made from ({encoding.clip})"
    if (clip.width, clip.height) != (encoding.width, encoding.height):
        raise InputError(f"{wrong}: it is {clip.width}x{clip.height}, not {encoding.width}x{encoding.height}")
    if len(clip.picks) // profile.gop_length != profile.gops:
        raise InputError(f"{wrong}: it has {len(clip.picks)} frames, not {profile.frames}")
    with _encoded(clip, profile.pattern, encoding.crf, encoding.layer_qps) as stream:
        if stream.source_digest != encoding.source_digest:
            raise InputError(f"{wrong}: its pictures differ. Profile it with `coop-gym profile`")
        if stream.stream_digest != encoding.stream_digest:
            raise InputError(
                f"{path} is the right clip, but the x264 in PyAV {av.__version__} encodes it differently "
                f"from the one that made the profile (PyAV {SHIPPED_WITH} made the shipped ones). Install "
                "that version, or profile the clip again with `coop-gym profile` and name it in a scenario"
            )
        yield clip, stream
