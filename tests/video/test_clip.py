"""A clip's pictures are those that a player shows, or the clip is refused."""

import struct

import av
import numpy as np
import pytest
from video_support import moving_scene, read_pictures, write_clip

from coop_gym.errors import InputError
from coop_gym.files.archive import read_archive, write_archive
from coop_gym.video.build import profile_clip, rebuilt
from coop_gym.video.clip import Source, open_clip
from coop_gym.video.store import FORMAT, KIND, load_profile, save_profile

# A display matrix's a, b, c and d, and the filters with which the ffmpeg command shows it.
MATRICES = {
    (1, 0, 0, 1): [],
    (0, 1, -1, 0): [("transpose", "clock")],
    (-1, 0, 0, -1): [("hflip",), ("vflip",)],
    (0, -1, 1, 0): [("transpose", "cclock")],
    (-1, 0, 0, 1): [("hflip",)],
    (1, 0, 0, -1): [("vflip",)],
    (0, 1, 1, 0): [("transpose", "cclock_flip")],
    (0, -1, -1, 0): [("transpose", "clock_flip")],
}


def phone_clip(path, matrix, count=4):
    data = bytearray(write_clip(path, count, (64, 46), codec="libx264").read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    return path


def filtered(picture, filters):
    frame, graph = av.VideoFrame.from_ndarray(picture, format="yuv420p"), av.filter.Graph()
    source = graph.add("buffer", f"video_size={frame.width}x{frame.height}:pix_fmt=yuv420p:time_base=1/30")
    graph.link_nodes(source, *(graph.add(*step) for step in filters), graph.add("buffersink")).configure()
    graph.push(frame)
    return graph.pull().to_ndarray()


@pytest.mark.parametrize("matrix", MATRICES, ids=str)
def test_a_phone_clip_is_turned_as_ffmpeg_turns_it(tmp_path, matrix):
    path = phone_clip(tmp_path / "a.mp4", matrix)
    stored, clip = read_pictures(path), open_clip(Source(path))
    np.testing.assert_array_equal(list(clip.pictures(4)), [filtered(p, MATRICES[matrix]) for p in stored])
    assert (clip.width, clip.height) == ((46, 64) if matrix[1] else (64, 46))
    assert len(clip.assumptions) == bool(MATRICES[matrix])
    assert ("by 90 degrees clockwise" in str(clip.assumptions)) == (matrix == (0, 1, -1, 0))
    np.testing.assert_array_equal(list(open_clip(Source(path, upright=False)).pictures(4)), stored)


@pytest.mark.parametrize("matrix", [(0, 1, -1, 0), (-1, 0, 0, -1)], ids=str)
@pytest.mark.parametrize("upright", [True, False])
def test_a_profile_of_a_phone_clip_replays_as_it_was_made(tmp_path, matrix, upright):
    path, stored = phone_clip(tmp_path / "a.mp4", matrix), tmp_path / "a.npz"
    save_profile(profile_clip(Source(path, upright=upright), bitrate=200e3), stored)
    if not upright:  # as version 0.1.0 wrote it
        header, arrays = read_archive(stored, KIND, FORMAT)
        header["encoding"].pop("upright", None)
        write_archive(stored, KIND, 1, header, arrays)
    with rebuilt(load_profile(stored), path) as (clip, _):
        assert np.array_equal(next(clip.pictures(1)), read_pictures(path)[0]) != upright


def raw_clip(path, pixels):
    with av.open(str(path), "w", format="rawvideo") as container:
        stream = container.add_stream("rawvideo", rate=30, width=64, height=48, pix_fmt=pixels)
        for frame in moving_scene(3):
            container.mux(stream.encode(frame))
    return path


@pytest.mark.parametrize("pixels", ["yuv420p10le", "yuv420p10be", "yuv420p12le", "p010le"])
def test_deep_samples_read_as_8_bits_are_refused_with_their_format(tmp_path, pixels):
    path = raw_clip(tmp_path / "a.yuv", pixels)
    with pytest.raises(InputError, match=f"--pixel-format {pixels}"):
        open_clip(Source(path, (64, 48)))
    assert len(open_clip(Source(path, (64, 48), pixels)).picks) == 3


def test_8_bit_samples_read_as_10_bits_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"too large for the 10 bits.*--pixel-format"):
        open_clip(Source(raw_clip(tmp_path / "a.yuv", "yuv420p"), (64, 24), "yuv420p10le"))


@pytest.mark.parametrize("pixels", ["yuv420p", "gray", "nv12", "uyvy422"])
@pytest.mark.parametrize("levels", [(0, 1), (0, 4), (0, 20), (128, 129), (0, 256)])
def test_dark_flat_and_noisy_8_bit_video_is_not_taken_for_deep(tmp_path, pixels, levels):
    path = tmp_path / "a.yuv"
    np.random.default_rng(0).integers(*levels, 64 * 48 * 6, np.uint8).tofile(path)
    assert len(open_clip(Source(path, (64, 48), pixels)).picks) >= 3


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("libx264", {"x264-params": "keyint=12:scenecut=0:bframes=2:b-adapt=0"}),
        ("libx264", {"x264-params": "keyint=12:scenecut=0:bframes=2:b-adapt=0:open-gop=1"}),
        ("libx265", {"x265-params": "keyint=12:scenecut=0:bframes=2:b-adapt=0:log-level=none:pools=none"}),
        ("mpeg2video", {"g": "12", "bf": "2", "sc_threshold": "1000000000"}),
    ],
)
def test_a_capture_that_starts_within_a_gop(tmp_path, codec, options):
    whole, cut = tmp_path / "whole.ts", tmp_path / "cut.ts"
    with av.open(str(whole), "w") as container:
        stream = container.add_stream(codec, rate=30, width=64, height=48, options=options)
        for frame in [*moving_scene(36), None]:
            container.mux(stream.encode(frame))
    with av.open(str(whole)) as container:
        start = [packet.pos for packet in container.demux()][4]
    cut.write_bytes(whole.read_bytes()[start:])
    clip = open_clip(Source(cut))
    assert (clip.fps, len(clip.picks)) == (30, 24)
    assert clip.assumptions == ("The capture starts within a GOP, so 8 frames at its start were left out.",)
    np.testing.assert_array_equal(list(clip.pictures(24)), read_pictures(whole)[12:])
