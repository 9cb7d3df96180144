"""`coop-gym profile` on the files that people have."""

import json
import socket

import numpy as np
import pytest
from video_support import REAL, needs_real_clips, read_pictures, write_clip

from coop_gym.video import load_profile
from coop_gym.video.clip import Source, open_clip


@pytest.fixture
def profiled(cli, tmp_path):
    def run(path, *flags):
        result = cli("profile", path, "--out", tmp_path / "video.npz", *flags)
        assert result.code == 0, result.err
        return load_profile(tmp_path / "video.npz"), result.out

    return run


@pytest.fixture
def refused(cli, tmp_path):
    def run(path, *flags):
        result = cli("profile", path, "--out", tmp_path / "new" / "video.npz", *flags)
        assert (result.code, result.out) == (1, "") and not (tmp_path / "new").exists()
        return result.err

    return run


def write_raw(folder, count):
    path = folder / "scene.yuv"
    path.write_bytes(np.array(read_pictures(write_clip(folder / "scene.mkv", count))).tobytes())
    return path


@pytest.mark.parametrize(("flag", "bitrate"), [("60k", 60e3), ("0.2M", 200e3), ("300000", 300e3)])
def test_the_bitrate_is_met(profiled, tmp_path, flag, bitrate):
    profile, out = profiled(
        write_clip(tmp_path / "a.mkv", fps=25), "--bitrate", flag, "--gop", "ibbp", "--json"
    )
    assert profile.bits.sum() / (24 / 25) == pytest.approx(bitrate, rel=0.02)
    assert (json.loads(out)["gop"], json.loads(out)["fps"], profile.assumptions) == ("IBBP", 25, ())


@pytest.mark.parametrize(
    ("name", "options", "frames", "note"),
    [
        ("odd.mkv", {"size": (65, 47)}, 24, "65x47 was cropped to 64x46"),
        ("deep.mkv", {"pixels": "yuv444p10le"}, 24, "yuv444p10le was converted"),
        ("rgb.avi", {"pixels": "bgr0"}, 24, "bgr0 was converted"),
        ("grey.mkv", {"pixels": "gray"}, 24, "gray was converted"),
        ("full-range.avi", {"codec": "mjpeg", "pixels": "yuvj420p"}, 24, "yuvj420p was converted"),
        ("palette.gif", {"codec": "gif", "pixels": "rgb8", "fps": 25}, 24, "was converted"),
        ("longer-sound.mkv", {"audio": 3}, 24, ""),
        ("tail.mp4", {"codec": "libx264", "count": 27}, 24, "last 3 of 27 frames"),
        ("stream.ts", {"codec": "mpeg2video"}, 24, ""),
        ("stream.264", {"codec": "libx264"}, 24, ""),
        ("plain.y4m", {"codec": "rawvideo"}, 24, ""),
        ("http:a b%d.mkv", {}, 24, ""),
        ("no-rate.mjpeg", {"codec": "mjpeg", "pixels": "yuvj420p"}, 24, "no frame rate, so 30 Hz"),
        ("one-gop.mkv", {"count": 4}, 4, "single GOP"),
    ],
)
def test_clips_of_many_kinds(profiled, tmp_path, name, options, frames, note):
    profile, out = profiled(write_clip(tmp_path / name, **options), "--bitrate", "100k")
    assert (profile.frames, profile.fps) == (frames, options.get("fps", 30)) and note in out
    assert profile.psnr[..., 0].min() > 25


def test_raw_video_gives_the_same_profile_as_its_container(profiled, tmp_path):
    raw, out = profiled(write_raw(tmp_path, 12), "--size", "64x48", "--bitrate", "200k")
    contained, _ = profiled(tmp_path / "scene.mkv", "--bitrate", "200k")
    assert "no frame rate, so 30 Hz" in out and raw.encoding.stream_digest == contained.encoding.stream_digest
    labelled, _ = profiled(tmp_path / "scene.yuv", "--size", "64x48", "--bitrate", "200k", "--fps", "50/2")
    assert (labelled.frames, labelled.fps, labelled.assumptions) == (12, 25, ())


@pytest.mark.parametrize(
    ("options", "fps", "rate", "picks"),
    [
        ({"fps": 60}, 30, 30, [0, 2, 4]),
        ({"fps": 15}, 30, 30, [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5]),
        ({"times": [0, 40, 80, 120, 320, 500]}, None, 10, [1, 3, 3, 4, 4, 5]),
        ({"times": [900, 1000, 1100, 1400, 1500, 1600]}, 10, 10, [0, 1, 2, 2, 2, 3, 4, 5]),
    ],
)
def test_frames_keep_their_times(tmp_path, options, fps, rate, picks):
    path = write_clip(tmp_path / "a.mkv", 6, **options)
    clip = open_clip(Source(path), fps)
    assert clip.fps == pytest.approx(rate) and "To play at a constant" in clip.assumptions[-1]
    np.testing.assert_array_equal(list(clip.pictures(len(clip.picks))), np.array(read_pictures(path))[picks])


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_no_rate_is_invented_for_a_very_short_file(tmp_path, count):
    mjpeg = write_clip(tmp_path / "a.mjpeg", count, codec="mjpeg", pixels="yuvj420p")
    for source in (Source(write_raw(tmp_path, count), (64, 48)), Source(mjpeg)):
        clip = open_clip(source)
        assert (clip.fps, len(clip.picks)) == (30, count) and "no frame rate" in clip.assumptions[0]


def test_a_bitrate_out_of_reach_is_refused_unless_it_is_the_default(profiled, refused, tmp_path):
    path = write_clip(tmp_path / "a.mkv", 8, (32, 32))
    assert "the nearest is" in refused(path, "--bitrate", "1.5M")
    assert "the nearest is" in refused(path, "--bitrate", "100")
    assert "which was used" in profiled(path)[1]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("index-last.mp4", {"codec": "libx264"}),
        ("index-first.mp4", {"codec": "libx264", "movflags": "faststart"}),
        ("a.mkv", {}),
        ("a.avi", {}),
        ("a.y4m", {"codec": "rawvideo"}),
        ("a.264", {"codec": "libx264"}),
        ("a.ts", {"codec": "libx264"}),
    ],
)
def test_a_truncated_clip_is_refused(refused, tmp_path, name, options):
    path = write_clip(tmp_path / name, 48, **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.77)])
    assert "is truncated" in refused(path)


def test_wrong_files_are_refused(refused, tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "noise.mp4").write_bytes(np.random.default_rng(0).bytes(5000))
    (tmp_path / "prose.txt").write_text("Dear reader,\nthis is no video.\n" * 500)
    write_clip(tmp_path / "sound.mkv", 0, audio=1)
    for name in ("empty.mp4", "noise.mp4", "prose.txt", "sound.mkv", "absent.mp4", ""):
        assert str(tmp_path / name) in refused(tmp_path / name)


def test_bad_options_are_refused(cli, refused, tmp_path):
    raw, clip = write_raw(tmp_path, 4), tmp_path / "scene.mkv"
    assert "--size 352x288" in refused(raw)
    assert "not a whole number of 60x48 frames" in refused(raw, "--size", "60x48")
    assert "not a whole number of 640x480 frames" in refused(raw, "--size", "640x480")
    assert "pixel formats" in refused(raw, "--size", "64x48", "--pixel-format", "yuv")
    assert "fewer than one GOP" in refused(clip, "--gop", "IPPPP")
    assert "16 B frames" in refused(clip, "--gop", "I" + "B" * 17)
    for flag, value, message in [
        ("--gop", "BIP", "must be one I"),
        ("--bitrate", "fast", "bits per second"),
        ("--bitrate", "0", "bits per second"),
        ("--fps", "nan", "not a frame rate"),
        ("--fps", "0", "above 0"),
        ("--layers", "0", "from 1 to 8"),
        ("--base-bitrate", "1k", "needs --layers"),
        ("--base-bitrate", "low", "--base-bitrate low is not"),
        ("--unit", "bits", "applies to traces"),
        ("--size", "cif", "WIDTHxHEIGHT"),
        ("--pixel-format", "gray", "needs --size"),
    ]:
        assert message in refused(clip, flag, value)
    assert "the input file" in cli("profile", clip, "--out", clip).err


def test_a_playlist_cannot_reach_the_network(refused, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        (tmp_path / "a.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        )
        assert "a.m3u8" in refused(tmp_path / "a.m3u8")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_trace_prints_its_assumptions_and_takes_no_encoder_options(profiled, refused, tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("type,bytes\n" + "I,9000\nP,2000\nP,2100\n" * 5)
    profile, out = profiled(path, "--fps", "30")
    assert not profile.measured and "Loss-free" not in out
    assert profile.assumptions and all(note in out for note in profile.assumptions)
    assert "--bitrate applies to clips" in refused(path, "--bitrate", "1M")
    assert "--layers applies to clips" in refused(path, "--layers", "2")
    assert "--gop applies to clips" in refused(path, "--gop", "IPP")


def test_flags_say_what_a_trace_does_not(profiled, refused, tmp_path):
    path = tmp_path / "sizes"
    path.write_text("9000\n2000\n800\n" * 5)
    assert "--gop" in refused(path) and "--unit" in refused(path, "--gop", "ibp")
    assert "coding or display" in refused(path, "--order", "sent")
    profile, _ = profiled(path, "--gop", "ibp", "--unit", "Bits", "--order", "coding")
    assert profile.bits.tolist() == [[9000, 800, 2000]] * 5


def test_a_clip_is_coded_in_layers(profiled, tmp_path):
    path = write_clip(tmp_path / "a.mkv", 16)
    profile, out = profiled(path, "--layers", 3, "--bitrate", "300k", "--base-bitrate", "60k")
    assert profile.bits.shape == (2, 3)
    assert profile.bits.sum(axis=0).cumsum()[[0, 2]] * 30 / 16 == pytest.approx([60e3, 300e3], rel=0.1)
    assert "Mb/s up to it" in out and f"{profile.psnr.mean():.2f}" in out.partition("Mb/s up to it")[2]


@needs_real_clips
@pytest.mark.parametrize("name", ["foreman_h264.264", "foreman_hevc.mp4", "foreman_vp9.webm"])
def test_real_containers(profiled, name):
    profile, _ = profiled(REAL / "containers" / name, "--bitrate", "800k")
    assert (profile.frames, profile.fps, profile.assumptions) == (60, 30000 / 1001, ())
    assert profile.bitrate == pytest.approx(800e3, rel=0.02)


@needs_real_clips
def test_real_raw_file(profiled):
    path = REAL / "containers" / "foreman_cif_2f.yuv"
    profile, _ = profiled(path, "--size", "352x288", "--gop", "IP", "--bitrate", "1M")
    assert profile.frames == 2 and profile.bitrate == pytest.approx(1e6, rel=0.02)


def test_out_replaces_only_a_profile(cli, profiled, tmp_path):
    trace, talk = tmp_path / "trace.csv", write_clip(tmp_path / "talk.mp4", 4, codec="libx264")
    trace.write_text("type,bytes\nI,9001\nP,2000\n")
    before = talk.read_bytes()
    assert "is not a video profile" in cli("profile", trace, "--out", talk).err
    assert talk.read_bytes() == before
    assert [profiled(trace, "--fps", fps)[0].fps for fps in (10, 20)] == [10, 20]
    trace.write_text("no trace, but --out is checked first")
    assert "is not a folder" in cli("profile", trace, "--out", talk / "a.npz").err
