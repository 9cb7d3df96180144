"""Profiles, the streams made from them and the PSNR of what is shown. None of it needs PyAV."""

import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.files.archive import read_archive, write_archive
from coop_gym.scenario import Phy, load_scenario
from coop_gym.video import (
    SHIPPED,
    Profile,
    frame_packets,
    load_profile,
    save_profile,
    shown_psnr,
    video_stream,
)
from coop_gym.video.profile import frame_values

PATTERNS = ["I", "IP", "IB", "IPPP", "IBPB", "IBBPBB", "IBBP", "IBBBPPB", "IBBBBBBB"]


def random_profile(pattern="IBPB", gops=5, fps=30.0, lags=None):
    rng = np.random.default_rng(0)
    shape = (gops, len(pattern))
    psnr = rng.uniform(10, 50, (*shape, lags or gops * len(pattern)))
    bits, values = rng.integers(1, 50_000, shape), rng.uniform(1, 30, len(pattern))
    return Profile(pattern, fps, bits, values, psnr, rng.uniform(5, 10, shape), ("A note.",))


def naive_psnr(profile, delivered, first_gop):
    kinds, got = profile.pattern * len(delivered), delivered.ravel()

    def decodable(n):
        if kinds[n] == "I":
            return got[n]
        before = max(m for m in range(n) if kinds[m] != "B")
        after = min(m for m in range(n, len(kinds)) if kinds[m] != "B")
        return got[n] and decodable(before) and (kinds[n] == "P" or decodable(after))

    last = None
    for n in range(len(kinds) - profile.gop_length):
        last = n if decodable(n) else last
        at = (first_gop + n // profile.gop_length) % profile.gops, n % profile.gop_length
        yield profile.grey_psnr[at] if last is None else profile.psnr[at][(n - last) % profile.frames]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_shown_psnr_agrees_with_a_frame_by_frame_player(pattern):
    profile = random_profile(pattern, gops=3)
    delivered = np.random.default_rng(1).random((20, 12, len(pattern))) < np.linspace(0, 1, 20)[:, None, None]
    expected = [list(naive_psnr(profile, episode, 2)) for episode in delivered]
    np.testing.assert_array_equal(shown_psnr(profile, delivered, first_gop=2), expected)


def test_psnr_that_was_not_measured_is_nan():
    delivered = np.zeros((1, 5, 4), bool)
    delivered[0, 1, 0] = True
    clip = random_profile(lags=8)
    assert np.isnan(shown_psnr(clip, delivered)[0]).tolist() == [False] * 12 + [True] * 4
    trace = replace(clip, psnr=clip.psnr[..., :1], grey_psnr=None)
    assert clip.measured and not trace.measured
    assert np.flatnonzero(np.isfinite(shown_psnr(trace, delivered))).tolist() == [4]


@pytest.mark.parametrize("delivered", [np.ones((1, 3, 5), bool), np.ones((3, 4), bool), np.ones((1, 3, 4))])
def test_delivered_is_checked(delivered):
    with pytest.raises(InputError, match="delivered must be bool"):
        shown_psnr(random_profile(), delivered)


def test_values_of_a_worked_example():
    # 40 dB less 1 for each frame of lag. The lags go 4567, 0123 with I, 0101 with P, 0001, 0000.
    psnr = np.broadcast_to(40.0 - np.arange(8), (3, 4, 8))
    assert frame_values("IBPB", psnr).tolist() == [16, 1, 4, 1]


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_values_add_up_to_the_gain_over_a_frozen_picture(name):
    profile = load_profile(name)
    delivered = np.zeros((profile.gops, profile.gops + 2, profile.gop_length), bool)
    delivered[np.arange(profile.gops), np.arange(profile.gops), 0] = True
    by_gop = shown_psnr(profile, delivered).reshape(profile.gops, -1, profile.gop_length).sum(axis=2)
    frozen = np.diagonal(by_gop, 1).mean()
    whole = shown_psnr(profile, np.ones_like(delivered[:1, 1:])).mean() * profile.gop_length
    assert profile.values.sum() == pytest.approx(whole - frozen, abs=0.01)
    assert np.isfinite(by_gop).all()


@pytest.mark.parametrize(("name", "bitrate"), list(zip(SHIPPED, [1.5e6, 1.5e6, 2e6, 1.5e6], strict=True)))
def test_shipped_profiles_have_the_papers_rates(name, bitrate):
    profile = load_profile(name)
    assert profile.fps == 30 and profile.measured
    assert profile.bits.sum() / (profile.frames / 30) == pytest.approx(bitrate, rel=0.02)


def test_ibpb_has_the_reference_structure():
    def structure(stream):
        return stream.period, stream.window, [(f.name, f.deadline, f.parents) for f in stream.frames]

    reference = load_scenario(Path(__file__).parents[1] / "reference" / "ibpb.toml").users[0].stream
    assert structure(video_stream(load_profile("foreman"), Phy(), 1, "packet")) == structure(reference)


def test_sizes_and_values_of_a_worked_example():
    profile = Profile(
        "IP", 30, np.array([[8000, 1], [8001, 1], [16000, 1], [24000, 1]]), np.array([30.0, 7.0])
    )
    assert frame_packets(profile, 8000).tolist() == [[1, 1], [2, 1], [2, 1], [3, 1]]
    by_packet, by_frame = (video_stream(profile, Phy(), 1, utility).frames for utility in ("packet", "frame"))
    assert by_packet[0].packets == ((1, 0.25), (2, 0.5), (3, 0.25))
    assert [frame.value for frame in by_packet + by_frame] == [15, 7, 30, 7]


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("fps", [10, 24, 25, 30, 50, 60])
def test_any_frame_rate_keeps_its_load(pattern, fps):
    profile, phy = random_profile(pattern, fps=fps), Phy(packet_bits=100)
    with warnings.catch_warnings(action="error"):
        stream = video_stream(profile, phy, 1, "packet")
    per_second = sum(frame.mean_packets for frame in stream.frames) / (stream.period * phy.slot_seconds)
    assert per_second == pytest.approx(np.ceil(profile.bits / 100).mean() * fps)
    assert "".join(frame.name[0] for frame in stream.frames) == pattern * (len(stream.frames) // len(pattern))
    # Frames that nothing depends on keep their distance in display time, to within a slot.
    late = [f.deadline - n / fps / phy.slot_seconds for n, f in enumerate(stream.frames) if f.name[0] == "B"]
    assert np.ptp(late or [0]) < 1


def test_ntsc_rate_says_that_it_was_rounded():
    with pytest.warns(UserWarning, match=r"29.97 Hz video is played at 30 Hz.*\+0.10%"):
        assert video_stream(random_profile(fps=30000 / 1001), Phy(), 1, "packet").period == 2
    with warnings.catch_warnings(action="error"):  # Once is enough, even if the video is read again.
        video_stream(random_profile(fps=30000 / 1001), Phy(), 2, "frame")


@pytest.mark.parametrize("field", [{"packet_bits": 1}, {"slot_seconds": 1e-5}])
def test_a_stream_beyond_the_limits_names_the_field(field):
    with pytest.raises(InputError, match=f"phy.{next(iter(field))}"):
        video_stream(random_profile(), Phy(**field), 1, "packet")


def test_a_saved_profile_comes_back_and_is_never_stale(tmp_path):
    clip = random_profile()
    for profile in (replace(clip, psnr=None, grey_psnr=None, fps=25.0), clip):
        save_profile(profile, tmp_path / "video")
        loaded = load_profile(str(tmp_path / "video"))
        assert (loaded.fps, loaded.measured, loaded.assumptions) == (
            profile.fps,
            profile.measured,
            ("A note.",),
        )
    np.testing.assert_array_equal(loaded.bits, clip.bits)
    np.testing.assert_allclose(loaded.psnr, clip.psnr, atol=0.001)
    with pytest.raises(ValueError, match="read-only"):
        load_profile("foreman").bits[0, 0] = 1


@pytest.mark.parametrize(
    "damage",
    [
        {"pattern": "PIBB"},
        {"pattern": 4},
        {"fps": 0},
        {"encoding": {"crf": 20}},
        {"bits": np.zeros((5, 4), int)},
        {"bits": np.full((5, 4), 1.5)},
        {"values": np.full(4, np.nan)},
        {"psnr": np.ones((4, 4, 2), np.uint16)},
    ],
)
def test_a_damaged_profile_is_refused(tmp_path, damage):
    path = tmp_path / "video.npz"
    save_profile(random_profile(), path)
    header, arrays = read_archive(path, "video profile", 1)
    (arrays if damage.keys() <= arrays.keys() else header).update(damage)
    write_archive(path, "video profile", 1, header, arrays)
    with pytest.raises(InputError, match=r"video\.npz is damaged"):
        load_profile(path)


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match="foreman, coastguard"):
        load_profile("formean")


def test_using_profiles_loads_no_heavy_library():
    script = "import sys, coop_gym.video; sys.exit(bool({'av', 'matplotlib'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", script], check=True)
