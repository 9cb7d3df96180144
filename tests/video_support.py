"""Small made-up clips, and FFmpeg's own PSNR, for the video tests."""

import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

REAL = Path(os.environ.get("COOP_GYM_CLIPS", ""))
needs_real_clips = pytest.mark.skipif(
    not os.environ.get("COOP_GYM_CLIPS"), reason="COOP_GYM_CLIPS is not set"
)


def moving_scene(count, width=64, height=48, seed=0):
    """RGB frames of a panning texture with a little noise, so that each is predicted from the others."""
    rng = np.random.default_rng(seed)
    texture = gaussian_filter(rng.normal(size=(height, width + count, 3)), (2, 2, 0))
    for n in range(count):
        view = 128 + 300 * texture[:, n : n + width] + rng.normal(0, 3, (height, width, 3))
        yield av.VideoFrame.from_ndarray(view.clip(0, 255).astype(np.uint8), format="rgb24")


def write_clip(
    path,
    count=24,
    size=(64, 48),
    *,
    codec="ffv1",
    pixels="yuv420p",
    fps=30,
    times=None,
    audio=0,
    seed=0,
    **mux,
):
    """`times` gives each frame's time in ms. `audio` is the seconds of a sound track, which comes first."""
    with av.open(str(path), "w", options=mux) as container:
        sound = container.add_stream("pcm_s16le", rate=8000, layout="mono") if audio else None
        video = container.add_stream(codec, rate=fps)
        (video.width, video.height), video.pix_fmt = size, pixels
        video.codec_context.time_base = Fraction(1, 1000) if times else 1 / Fraction(fps)
        if sound:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 8000 * audio), np.int16), "s16", "mono")
            silence.sample_rate, silence.pts = 8000, 0
            container.mux(sound.encode(silence))
        for n, frame in enumerate(moving_scene(count, *size, seed)):
            frame.pts, frame.time_base = times[n] if times else n, video.codec_context.time_base
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
    return path


def read_pictures(path):
    with av.open(str(path)) as container:
        return [frame.to_ndarray(format="yuv420p") for frame in container.decode(video=0)]


def ffmpeg_psnr(shown, sources):
    """PSNR-Y of each pair of I420 arrays, from FFmpeg's psnr filter."""
    graph = av.filter.Graph()
    height, width = sources[0].shape[0] * 2 // 3, sources[0].shape[1]
    inputs = [graph.add_buffer(None, width, height, "yuv420p", time_base=Fraction(1, 30)) for _ in range(2)]
    psnr, sink = graph.add("psnr"), graph.add("buffersink")
    for pad, buffer in enumerate(inputs):
        buffer.link_to(psnr, 0, pad)
    psnr.link_to(sink)
    graph.configure()
    found = []
    for n, pair in enumerate(zip(shown, sources, strict=True)):
        for buffer, picture in zip(inputs, pair, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, format="yuv420p")
            frame.pts = n
            buffer.push(frame)
        found.append(float(sink.pull().metadata["lavfi.psnr.psnr.y"]))
    return np.array(found)
