"""What encoders and ffprobe print must be read as the bitstream that it describes. See samples/make.sh."""

import gc
import json
from functools import cache
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from video_support import moving_scene

from coop_gym.errors import InputError
from coop_gym.video.traces import is_trace, read_trace

SAMPLES = Path(__file__).parent / "samples"
TOOLS = SAMPLES / "tools"
VIDEOS = {"closed": "closed.264", "open": "open.264", "mpeg4": "mpeg4.avi", "sound": "sound.mp4"}
LISTINGS = sorted(path.name for path in TOOLS.glob("*.*.*"))


@cache
def decoded(name):
    """Types and bits of the first three GOPs in display order, from FFmpeg's decoder."""
    with av.open(TOOLS / name) as container:
        stream, frames, sizes = container.streams.video[0], [], []
        for number, packet in enumerate(container.demux(stream)):
            sizes.append(8 * packet.size)
            if packet.size:
                packet.pts = number  # The decoder hands it to the frame that this packet holds.
            frames += packet.decode()
    return "".join(" IPB"[frame.pict_type] for frame in frames[:18]), [sizes[f.pts] for f in frames[:18]]


def text_of(name):
    return (TOOLS / name).read_text()


def notes(profile):
    return " ".join(profile.assumptions)


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, encoding="utf-8", **flags):
        (tmp_path / "trace").write_bytes(text.encode(encoding))
        return read_trace(tmp_path / "trace", **flags)

    return save_and_read


@pytest.mark.parametrize("name", LISTINGS)
def test_a_listing_is_read_as_its_bitstream(read, name):
    video, tool = name.split(".")[:2]
    types, bits = decoded(f"{video}.hevc" if tool == "x265" else VIDEOS[video])
    profile = read_trace(TOOLS / name)
    assert is_trace(TOOLS / name)
    assert profile.pattern * profile.gops == types
    assert profile.fps == {"x265": 30, "x264": 50 if video == "open" else 25}.get(tool, 25)
    # x265 counts neither start codes nor parameter sets, and an MP4 file rewrites the first start code.
    short = np.array(bits) - profile.bits.ravel()
    assert np.all((short[1:] >= 0) & (short[1:] <= (40 if tool == "x265" else 0)))
    assert 0 <= short[0] <= {"x265": 800, "vstats2": 8}.get(tool, 0)
    windows = read(text_of(name).replace("\n", "\r\n"), "utf-16")
    assert np.array_equal(windows.bits, profile.bits)


@pytest.mark.parametrize(
    ("name", "video"),
    [
        ("closed.x264.log", "closed.264"),
        ("closed.x265.csv", "closed.hevc"),
        ("mpeg4.vstats1.log", "mpeg4.avi"),
    ],
)
def test_the_stated_psnr_is_that_of_the_luma(name, video):
    graph = av.filter.Graph()
    graph.link_nodes(graph.add("testsrc2", "s=64x64:r=25"), graph.add("buffersink")).configure()
    with av.open(TOOLS / video) as container:
        pairs = [(frame.to_ndarray()[:64], graph.pull().to_ndarray()[:64]) for frame in container.decode()]
    errors = np.array([np.mean((coded.astype(float) - source) ** 2) for coded, source in pairs[:18]])
    assert read_trace(TOOLS / name).psnr.ravel() == pytest.approx(10 * np.log10(255**2 / errors), abs=0.05)


@pytest.mark.parametrize(
    ("name", "gop", "pattern", "fps", "first_bits", "note"),
    [
        ("ffprobe.csv", None, "IBBPBBPBBPBP", 25, [3396 * 8, 574 * 8], ""),
        ("ffprobe.json", None, "IBBPBBPBBPBP", 25, [3396 * 8, 574 * 8], ""),
        ("ns3-udp-trace.dat", None, "IBBPBBPBBPBB", 25, [4061 * 8, 327 * 8], "1 of 49 frames"),
        ("asu-terse.txt", "IBBPBBPBBPBB", "IBBPBBPBBPBB", 30, [33288, 3464], "display order"),
        ("paused-recording.csv", None, "IPPP", 25, [4023 * 8, 1417 * 8], "a gap of 10 minutes"),
    ],
)
def test_files_as_people_have_them(name, gop, pattern, fps, first_bits, note):
    profile = read_trace(SAMPLES / name, gop=gop)
    assert (profile.pattern, profile.fps, profile.frames) == (pattern, fps, 48)
    assert profile.bits[0, :2].tolist() == first_bits and note in notes(profile)


def test_a_terse_trace_in_either_order(read):
    lines = (SAMPLES / "asu-terse.txt").read_text().splitlines()
    with pytest.raises(InputError, match=r"no frame types.*--gop.*every 12 frames"):
        read("\n".join(lines))
    coded = [0, *(n + step for n in range(0, 45, 3) for step in (3, 1, 2))]
    profile = read("\n".join(lines[n] for n in coded), gop="IBBPBBPBBPBB")
    table = np.loadtxt(lines)[:36]
    assert np.array_equal(profile.bits.ravel(), table[:, 0]) and np.array_equal(
        profile.psnr.ravel(), table[:, 1]
    )
    assert "may be wrong" not in notes(profile)
    assert "8 frames and not 12, so it may be wrong" in notes(read("\n".join(lines), gop="IBBPBBPB"))


def test_packets_with_no_times_need_a_gop_that_fits_their_key_frames():
    with pytest.raises(InputError, match=r"--gop.*every 6 frames"):
        read_trace(TOOLS / "untimed.csv")
    with pytest.raises(InputError, match="line 7: this frame's type is I, and --gop IPPP makes it P"):
        read_trace(TOOLS / "untimed.csv", gop="IPPP")
    assert read_trace(TOOLS / "untimed.csv", gop="IBBPBP").bits.ravel().tolist() == decoded("closed.264")[1]


def test_an_ns3_excerpt_keeps_its_rate_and_its_bytes(read):
    rows = np.loadtxt(SAMPLES / "ns3-udp-trace.dat", str)[:14]
    profile = read("\n".join(f"{n} {kind} {time} {int(size) // 8 * 8}" for n, kind, time, size in rows))
    assert (profile.pattern, profile.fps, profile.bits[0, 0]) == ("IBBPBBPBBPBB", 25, 4056 * 8)


@pytest.mark.parametrize("tool", ["x264.log", "x265.csv"])
def test_the_last_of_two_encodes_is_read(read, tool):
    profile, last = (
        read(text_of(f"closed.{tool}") + text_of(f"open.{tool}")),
        read_trace(TOOLS / f"open.{tool}"),
    )
    assert np.array_equal(profile.bits, last.bits) and (profile.fps, profile.psnr) == (last.fps, None)
    assert "holds 2 encodes" in notes(profile)


def test_x265_suggests_its_frame_rate():
    assert "suggests --fps 25" in notes(read_trace(TOOLS / "open.x265.csv"))


def test_the_first_of_two_video_streams_is_read(read):
    first = text_of("sound.vstats2.log").splitlines()
    second = [line.replace("out=  0", "out=  1").replace("f_size= ", "f_size=9") for line in first]
    profile = read("\n".join(line for pair in zip(second, first, strict=True) for line in pair))
    assert np.array_equal(profile.bits, read_trace(TOOLS / "sound.vstats2.log").bits)
    frames = json.loads((SAMPLES / "ffprobe.json").read_text())["frames"]
    both = [{**frame, "stream_index": n, "pkt_size": 100 + n} for frame in frames for n in (1, 0)]
    profile = read(json.dumps({"frames": both}))
    assert (profile.frames, profile.fps, profile.bits.max()) == (48, 25, 800)
    assert "number 0 was read" in notes(profile)


@pytest.mark.parametrize("name", [name for name in LISTINGS if ".frames." in name and "nw-nk" not in name])
def test_ffprobes_banner_may_be_in_the_file(read, name):
    banner = "ffprobe version 5.1\n  configuration: --enable-gpl\nInput #0, mov,mp4, from 'a.mp4':\n"
    banner += "  Duration: 00:00:01.04, start: 0.000000, bitrate: 166 kb/s\n[h264 @ 0x55] no frame!\n"
    assert np.array_equal(read(banner + text_of(name)).bits, read_trace(TOOLS / name).bits)


def test_packets_at_uneven_times_are_all_kept(read):
    times = np.cumsum([1, 2, 1, 1, 3, 1] * 3) / 25
    coded = [start + step for start in (0, 6, 12) for step in (0, 3, 1, 2, 5, 4)]
    lines = (f"packet,video,{times[n]:f},{100 + n % 6 * 9},{'K_' if n % 6 == 0 else '__'}" for n in coded)
    profile = read("\n".join(lines))
    assert (profile.pattern, profile.bits.tolist()) == ("IBBPBP", [[800, 872, 944, 1016, 1088, 1160]] * 3)
    assert "unevenly" in notes(profile)


def test_json_may_be_one_long_line(read):
    frames = [{"pts_time": f"{n / 25:f}", "pkt_size": "99", "pict_type": "IP"[n % 2]} for n in range(3000)]
    assert read(json.dumps(frames)).frames == 3000


def test_joined_recordings_keep_their_rate(read):
    profile = read((SAMPLES / "ffprobe.csv").read_text() * 2)
    assert (profile.fps, profile.gops) == (25, 8) and "start again" in notes(profile)


def without_line(name, number):
    lines = text_of(name).splitlines()
    return "\n".join(lines[: number - 1] + lines[number:])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (text_of("unlabelled.csv"), "-select_streams v:0"),
        ("x264 [info]: frame I:5  Avg QP:24.81  size:  1800\n", "--verbose"),
        (text_of("open.x265.csv").partition("Summary")[2], "--csv-log-level 1"),
        ('{"streams": [{"codec_type": "video"}]}', "-show_entries"),
        (
            "frame,0.000000,48,I\nframe,0.040000,900,P\nframe,0.080000,1100,P\n",
            "no column is plainly the size",
        ),
        (text_of("mpeg4.vstats1.log") * 2, "line 20: .*-vstats_version 2"),
        (without_line("open.x264.log", 9), "line 9: .*lines are missing"),
        (without_line("open.x265.csv", 4), "frame . is missing"),
        (text_of("open.x264.log").partition(" bytes")[0], "cut short"),
        (text_of("open.x265.csv").partition("Summary")[0][:-90], "line 20: .*cut short"),
        *((text_of(name)[:-5], "cut short") for name in ("sound.vstats2.log", "sound.frames.json-c")),
        (text_of("sound.frames.xml")[:-30], "cut short"),
        (text_of("sound.frames.default")[:-20], "cut short"),
        ((SAMPLES / "ffprobe.csv").read_text()[:-4], "line 49: .*cut short"),
    ],
    ids=lambda text: text[:16],
)
def test_a_listing_that_cannot_be_used_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@settings(max_examples=200)
@given(st.sampled_from(LISTINGS), st.floats(0, 1), st.integers(0, 4000), st.text('019IB?-.,="\n', max_size=3))
def test_no_damaged_listing_ends_in_a_traceback(tmp_path_factory, name, place, lost, put):
    text, path = text_of(name), tmp_path_factory.getbasetemp() / "damaged"
    start = int(place * len(text))
    path.write_text(text[:start] + put + text[start + lost :])
    try:
        assert read_trace(path).frames <= 19
    except InputError as error:
        assert str(path) in str(error)


def test_the_file_of_our_own_x265(tmp_path):
    """From version 4, x265 puts a Layer column first."""
    if "libx265" not in av.codecs_available:
        pytest.skip("needs x265")
    options = "keyint=12:min-keyint=12:scenecut=0:bframes=2:b-adapt=0:log-level=none:pools=none"
    with av.open(str(tmp_path / "a.hevc"), "w") as container:
        stream = container.add_stream("libx265", rate=25, width=64, height=64)
        stream.options = {"x265-params": f"{options}:csv={tmp_path}/a.csv:csv-log-level=1"}
        packets = [p for frame in [*moving_scene(37, 64, 64), None] for p in stream.encode(frame)]
    sizes = np.array([8 * packet.size for packet in sorted(packets, key=lambda packet: packet.pts)])
    del stream, container, packets  # x265 closes its file with the encoder.
    gc.collect()
    profile = read_trace(tmp_path / "a.csv")
    assert (profile.pattern, profile.frames) == ("IBBPBBPBBPBB", 36)
    assert sizes[:36].reshape(3, 12)[:, 1:] - profile.bits[:, 1:] == pytest.approx(20, abs=20)
