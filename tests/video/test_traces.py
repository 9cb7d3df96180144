"""Traces are written here from a known video, and must be read back as that video."""

import os
from pathlib import Path

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.scenario import Phy
from coop_gym.video.stream import video_stream
from coop_gym.video.traces import is_trace, read_trace
from coop_gym.video.traces.values import FROZEN_PSNR

CLIPS = Path(os.environ.get("COOP_GYM_CLIPS", ""))
needs_clips = pytest.mark.skipif(not CLIPS.name, reason="COOP_GYM_CLIPS names no folder")

# Three GOPs of IBBPBB at 25 Hz, and the I frame that closes the last.
TYPES = "IBBPBB" * 3 + "I"
SHOWN = range(len(TYPES))
CODED = [0, 3, 1, 2, 6, 4, 5, 9, 7, 8, 12, 10, 11, 15, 13, 14, 18, 16, 17]
BYTES = [{"I": 15000, "P": 4000, "B": 900}[kind] + 7 * n for n, kind in enumerate(TYPES)]
PSNR = [40.125 - n / 8 for n in SHOWN]
ASU_HEADER = "# Frame     Time [ms]   Type    Size [Bit]     PSNR-Y [dB]     PSNR-U [dB]     VQM (if exists)"

ASU = [(n, 40.0 * n, TYPES[n] if n else "IDR", 8 * BYTES[n], PSNR[n], 50.5) for n in CODED]
EVALVID = [
    (i + 1, TYPES[n].replace("I", "H"), BYTES[n], BYTES[n] // 1000 + 1, round(0.04 * max(CODED[: i + 1]), 3))
    for i, n in enumerate(CODED)
]
LAYOUTS = {
    "asu": (ASU_HEADER, ASU),
    "asu, no header": ("", ASU),
    "evalvid": ("", EVALVID),
    "evalvid, named": ("id,type,bytes,packets,time", EVALVID),
    "display order": ("Bytes,Type,Time (s)", [(BYTES[n], TYPES[n], n / 25) for n in SHOWN]),
    "numbered": ("frame,type,bits,psnr", [(n, TYPES[n], 8 * BYTES[n], PSNR[n]) for n in CODED]),
    "timed": (
        "frame,pts_time,pict_type,pkt_size",
        [(i, n / 25, TYPES[n], BYTES[n]) for i, n in enumerate(CODED)],
    ),
    "coding order, no header": ("", [(TYPES[n], BYTES[n]) for n in CODED]),
    "display order, no header": ("", [(n, TYPES[n], BYTES[n], PSNR[n]) for n in SHOWN]),
}


def as_text(header, rows, separator=",", mark="."):
    lines = [separator.join(str(cell).replace(".", mark) for cell in row) for row in rows]
    return "\n".join([header.replace(",", separator), *lines]).lstrip("\n") + "\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, encoding="utf-8", fps=None, **flags):
        path = tmp_path / "trace"
        path.write_bytes(text.encode(encoding))
        return read_trace(path, fps, **flags)

    return save_and_read


def notes(profile):
    return " ".join(profile.assumptions)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("separator", "mark", "encoding"),
    [(",", ".", "utf-8-sig"), ("\t", ".", "utf-16"), (";", ",", "cp1252"), (" ", ",", "utf-8")],
)
def test_every_layout_gives_the_video(read, tmp_path, layout, separator, mark, encoding):
    text = "Caméra 2, first take\n\n" + as_text(*LAYOUTS[layout], separator, mark).lower()
    profile = read(text.replace("\n", "\r\n"), encoding)
    assert is_trace(tmp_path / "trace")
    assert profile.pattern == "IBBPBB"
    assert profile.bits.ravel().tolist() == [8 * size for size in BYTES[:18]]
    assert (profile.fps, "no times" in notes(profile)) in [(25, False), (30, True)]
    assert not profile.measured
    if PSNR[0] in LAYOUTS[layout][1][0]:
        assert profile.psnr.ravel().tolist() == PSNR[:18]
    else:
        assert profile.psnr is None
        assert "assume 38 dB" in notes(profile)


def test_thousands_separators(read):
    assert read('type,bytes\nI,"15,003"\nP,900\nP,"1,204,001"').bits.tolist() == [[120024, 7200, 9632008]]
    assert read("type;bytes\nI;15.003\nP;900\nP;1 204 001").bits.tolist() == [[120024, 7200, 9632008]]


def test_frame_rate(read):
    ntsc = as_text("time [ms],type,bytes", [(round(n * 1001 / 30, 2), "IP"[n % 2], 99) for n in range(20)])
    assert read(ntsc).fps == 30000 / 1001
    assert read(ntsc, fps=12).fps == 12
    with pytest.raises(InputError, match="frame rate is 0"):
        read(ntsc, fps=0)


@pytest.mark.parametrize(
    ("header", "step"),
    [("time (us)", 40_000), ("time_ns", 4e7), ("time [msecs]", 40), ("# time in microseconds\ntime", 40_000)],
)
def test_times_in_any_unit(read, header, step):
    assert read(as_text(f"{header},type,bytes", [(n * step, "IP"[n % 2], 99) for n in range(8)])).fps == 25


def test_times_that_are_not_used_are_named(read):
    rows = [(n * 3600, "IP"[n % 2], 99) for n in range(8)]
    for header in ("time (ticks)", "time_ticks", "time (1/90000 s)"):
        with pytest.raises(InputError, match=r"from '(ticks|1/90000 s)'.*--fps"):
            read(as_text(f"{header},type,bytes", rows))
        assert read(as_text(f"{header},type,bytes", rows), fps=25).fps == 25
    assert "'capture time' was not used" in notes(read(as_text("capture time,type,bytes", rows)))


def test_the_unit_of_sizes_in_a_comment(read):
    assert read("# sizes in bits\nI 901\nP 12\n").bits.tolist() == [[901, 12]]
    assert read("type,bits/frame\nI,901\nP,12\n").bits.tolist() == [[901, 12]]
    with pytest.raises(InputError, match="from 'kbit'"):
        read("# frame size in kbit\nI 901\nP 12\n")


def test_evalvids_labels_and_headers_are_noted(read):
    without_b = [(n, kind.replace("B", "P"), *rest) for n, kind, *rest in EVALVID]
    for rows in (EVALVID, without_b):
        said = notes(read(as_text("", rows)))
        assert "12 bytes of RTP" in said and ("every slice but an IDR one P" in said) == (rows is without_b)


@pytest.mark.parametrize(("intra", "hint"), [(920, None), (2700, "every 12 frames")])
def test_a_gop_is_suggested_only_where_i_frames_dwarf_p_frames(read, intra, hint):
    noise = np.random.default_rng(0).uniform(0.9, 1.1, 240)
    sizes = np.tile([intra, 440, 440, *[900, 440, 440] * 3], 20) * noise
    text = "\n".join(f"{8 * int(size)} 50.5" for size in sizes)
    with pytest.raises(InputError, match=hint or r"IBBPBBPBBPBB\.$"):
        read(text)
    assert "may be wrong" not in notes(read(text, gop="IBBPBBPBBPBB"))


def test_a_display_column_settles_the_order(read):
    rows = [(n, kind, 101 + n) for n, kind in enumerate("IPB" * 3)]
    assert read(as_text("display,type,bytes", rows)).pattern == "IPB"
    guessed = read(as_text("frame,type,bytes", rows))
    assert (guessed.pattern, "in coding order" in notes(guessed)) == ("IBP", True)


@pytest.mark.parametrize("top", ["", "# ", "# B-slice on, pkt_size=auto, x264 [info]\n"])
def test_a_table_that_looks_like_a_tools_output_keeps_its_own_header(read, top):
    rows = [(f"{n / 25:f}", 8 * BYTES[n], TYPES[n]) for n in SHOWN]
    assert read(top + as_text("time,bits,type", rows)).bits[0, 0] == 8 * BYTES[0]


def test_flags_settle_what_a_file_leaves_open(read):
    text = "I,8000\nP,1600\nB,800\n" * 3
    assert read(text, unit="bits", order="display").bits[0].tolist() == [8000, 1600, 800]
    assert read(text, unit="bytes", order="coding").bits[0].tolist() == [64000, 6400, 12800]
    for flag, cause in [
        ({"unit": "bytes"}, "in bits"),
        ({"order": "display"}, "in coding order"),
        ({"gop": "IP"}, "has its own"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(as_text(*LAYOUTS["numbered"]), **flag)


def test_a_gop_is_laid_over_frames_in_the_order_shown(read):
    profile = read(as_text("pts_time,bytes", [(n / 25, BYTES[n]) for n in CODED]), gop="IBBPBB")
    assert (profile.bits.ravel().tolist(), profile.fps) == ([8 * size for size in BYTES[:18]], 25)


@pytest.mark.parametrize("header", ["time", "time [ms]", "send time [ms]"])
@pytest.mark.parametrize(
    ("jump", "note"), [(600e3, "a gap of 10 minutes"), (2e3, "a gap of 2 s"), (-960, "start again")]
)
def test_a_pause_or_a_new_clock_does_not_change_the_rate(read, header, jump, note):
    rows = [(40 * n + jump * (n >= 24), "IPPP"[n % 4], 101 + n) for n in range(48)]
    profile = read(as_text(f"{header},type,bits", rows))
    assert (profile.fps, profile.bits.ravel().tolist()) == (25, [*range(101, 149)])
    assert note in notes(profile) and "unevenly" not in notes(profile)


def test_bursts_are_not_pauses(read):
    rows = [(n // 10 * 400 + n % 10, "IP"[n % 2], 99) for n in range(101)]
    assert read(as_text("time [ms],type,bytes", rows)).fps == 25


@pytest.mark.parametrize("foot", ["Total,,{},", "Sum,,{},\nAverage,,12.5,39.1\nMax,,15126,40.125", ",,{},"])
def test_totals_are_not_frames(read, foot):
    profile = read(as_text(*LAYOUTS["numbered"]) + foot.format(8 * sum(BYTES)))
    assert profile.bits.ravel().tolist() == [8 * size for size in BYTES[:18]]
    assert "were left out: line 21" in notes(profile)


def test_an_excerpt_that_ends_before_some_b_frames(read):
    assert read(as_text(ASU_HEADER, ASU[:-4], "\t")).bits.ravel().tolist() == [
        8 * size for size in BYTES[:12]
    ]


def test_a_rare_odd_gop_is_left_out(read):
    types = "BB" + "IPPP" * 5 + "IP" + "IPPP" * 5
    profile = read(as_text("type,bits", [(kind, 100 + n) for n, kind in enumerate(types)]))
    assert profile.bits.ravel().tolist() == [*range(102, 122), *range(124, 144)]
    assert "4 of 44 frames" in notes(profile)


def test_irregular_gops_keep_their_mix_and_lose_their_psnr(read):
    types = "IBP" + "IBBBPBP" + "IPBP" + "IBBPPP" + "I"  # 4 closed GOPs with 8 P and 8 B frames
    rows = [(n, kind, {"I": 9000, "P": 3000, "B": 1000}[kind] + n, 40.5) for n, kind in enumerate(types)]
    profile = read(as_text("display,type,bits,psnr", rows))
    assert sorted(profile.pattern) == sorted("IPPBB")
    assert sorted(profile.bits.ravel()) == sorted(row[2] for row in rows[:-1])
    assert (profile.bits // 1000 == [{"I": 9, "P": 3, "B": 1}[kind] for kind in profile.pattern]).all()
    assert profile.psnr is None
    assert "irregular" in notes(profile)


def test_an_intra_frame_is_worth_its_psnr_over_a_frozen_picture(read):
    profile = read("type,bytes,psnr\n" + "I,999,40\n" * 3)
    frozen = -10 * np.log10(10**-4 + 10**-2.39)
    assert profile.values == pytest.approx([40 - frozen])


def test_a_trace_becomes_a_stream(read):
    stream = video_stream(read(as_text("", EVALVID)), Phy(slot_seconds=0.12))
    assert stream.period == 2
    assert [frame.mean_packets for frame in stream.frames] == pytest.approx([47 / 3, 1, 1, 5, 4 / 3, 4 / 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("I,8000\nP,1600\n", "line 1: .*bits or bytes; give --unit"),
        ("time,type,bytes\n1,I,901\n2,P,12\n1,P,12\n", "line 4: the time goes back"),
        ("48,I\n900,P\n1100,P\n1301,P\n1700,P\n", "cannot tell what the columns are"),
        ("type,size [kbit]\nI,80\nP,16\n", "line 1: .*named bytes or bits"),
        ("type,bytes\nI,15.000\nP,3.000\n", "line 2: the size 15.000 may mean 15 or 15000"),
        ("type,bytes\nI,901\nP,12.5\n", "line 3: the size must be a whole number"),
        ("type,bytes\nI,901\nP,0\n", "line 3: the size is 0"),
        ("type,bytes\nI,901\nX,12\n", "line 3: the frame type is 'X'"),
        ("type,bytes,psnr\nI,901,40\nP,12,-1\n", "line 3: the PSNR in dB is -1"),
        ("type,bytes\nP,901\nP,12\n", "no I frame"),
        ("type,bytes\nI,901\n" + "P,12\n" * 1000, "the limit is 1000"),
        ("type,bytes,time\nI,901,0\nP,12,0\n", "give --fps"),
        ("1 I 901 14\n2 P 303 12\n", "line 1: cannot tell what the columns are"),
        ("x,y\n1,2\n3,4\n", "line 1: a trace needs a column of sizes"),
        (as_text(ASU_HEADER, ASU[:5] + ASU[6:], "\t"), "line 7: frame 4 is missing"),
        (as_text(ASU_HEADER, ASU + ASU[:1], "\t"), "line 21: frame 0 is listed twice"),
        (as_text(ASU_HEADER, ASU, "\t")[:-9], "line 20: .*cut short"),
        (as_text("", EVALVID, "\t")[:-9], "line 19: .*cut short"),
    ],
    ids=lambda text: text[:24],
)
def test_doubtful_traces_are_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "data", [b"\0\0\0\x18ftypmp42", b"\x80" * 40_000, b"YUV4MPEG2 W2 H2 F30:1\nFRAME\nabcdef"], ids=len
)
def test_videos_are_not_traces(tmp_path, data):
    (tmp_path / "clip").write_bytes(data)
    assert not is_trace(tmp_path / "clip")


@needs_clips
def test_the_real_asu_trace():
    path = CLIPS / "traces" / "terminator2_verbose"
    columns = np.loadtxt(path, usecols=(0, 3, 4))
    _, bits, psnr = columns[np.argsort(columns[:, 0])][: 1499 * 12].T
    profile = read_trace(path)
    assert (profile.pattern, profile.fps, profile.measured) == ("IBBPBBPBBPBB", 30, False)
    assert np.array_equal(profile.bits.ravel(), bits)
    assert np.array_equal(profile.psnr.ravel(), psnr)


@needs_clips
def test_the_real_terse_trace_is_not_doubted():
    assert "seems" not in notes(read_trace(CLIPS / "traces" / "terminator2_terse_240", gop="IBBPBBPBBPBB"))


@needs_clips
def test_the_real_evalvid_trace():
    path = CLIPS / "traces" / "st_foreman_cif.st"
    sizes = np.loadtxt(path, usecols=2)
    profile = read_trace(path)
    assert (profile.pattern, profile.fps, profile.gops, profile.psnr) == ("IBBBBBPBBBBB", 30, 24, None)
    assert np.array_equal(profile.bits[0], 8 * sizes[[0, 2, 3, 4, 5, 6, 1, 8, 9, 10, 11, 12]])


@needs_clips
def test_the_assumed_motion_is_that_of_the_clips():
    av = pytest.importorskip("av")
    psnr = []
    for name in ("foreman", "coastguard", "mobile"):
        with av.open(CLIPS / "clips" / f"{name}.mp4") as clip:
            luma = np.array([f.to_ndarray()[: f.height : 2, ::2] for f in clip.decode(video=0)], np.float32)
        errors = (np.mean((luma[lag:] - luma[:-lag]) ** 2, axis=(1, 2)) for lag in FROZEN_PSNR)
        psnr.append([np.mean(10 * np.log10(255**2 / error)) for error in errors])
    assert np.mean(psnr, axis=0) == pytest.approx([*FROZEN_PSNR.values()], abs=0.06)
