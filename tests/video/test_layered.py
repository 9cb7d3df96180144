"""Layered profiles against the really decoded bitstream, and the streams that they become."""

import io
from dataclasses import replace

import av
import numpy as np
import pytest
from video_support import REAL, ffmpeg_psnr, needs_real_clips, read_pictures, write_clip

from coop_gym.errors import InputError
from coop_gym.files.archive import read_archive
from coop_gym.scenario import Phy, load_scenario, override
from coop_gym.video import SHIPPED_LAYERED, Profile, load_profile, save_profile, shown_psnr, video_stream
from coop_gym.video.build import profile_clip, rebuilt
from coop_gym.video.clip import Source
from coop_gym.video.profile import layer_values
from coop_gym.video.shipped import RECIPES
from coop_gym.video.store import FORMAT, KIND


@pytest.fixture(scope="module")
def clip_path(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clips") / "scene.mkv", 48)


@pytest.fixture(scope="module")
def profile(clip_path):
    return profile_clip(Source(clip_path), bitrate=200_000, layers=3)


def watched(stream, delivered, first_gop):
    """What a viewer sees of one H.264 file that holds only the usable layers, with losses frozen over."""
    gops, _, length = stream.sizes.shape
    counts = [[*row, False].index(False) for row in delivered[:-1].tolist()]
    data = b"".join(b"".join(stream.packets(gop % gops, n)) for gop, n in enumerate(counts, first_gop))
    last = np.full((stream.clip.height * 3 // 2, stream.clip.width), 128, np.uint8)
    frames = av.open(io.BytesIO(data), format="h264").decode() if data else None
    for count in counts:
        pictures = [next(frames).to_ndarray() for _ in range(count * length)][-length:] or [last] * length
        last = pictures[-1]
        yield from pictures


def psnr_errors(profile, path, gops, losses):
    """Profile less FFmpeg, in dB, for each frame under random losses and one long outage each."""
    rng, sources, errors = np.random.default_rng(0), read_pictures(path), []
    with rebuilt(profile, path) as (_, stream):
        for loss in losses:
            first_gop = int(rng.integers(profile.gops))
            delivered = rng.random((gops + 1, profile.layers)) >= loss
            delivered[gops // 3 :][: gops // 2] = False
            moments = first_gop * profile.gop_length + np.arange(gops * profile.gop_length)
            shown = watched(stream, delivered, first_gop)
            outside = ffmpeg_psnr(shown, [sources[n % profile.frames] for n in moments])
            errors.append(shown_psnr(profile, delivered[None], first_gop)[0] - outside)
    return np.array(errors)


@pytest.mark.parametrize(("pattern", "layers"), [(None, 4), ("IPPP", 2), ("I", 3), ("IBPBBBBBPBBP", 2)])
def test_psnr_agrees_with_ffmpeg(clip_path, tmp_path, pattern, layers):
    save_profile(profile_clip(Source(clip_path), pattern, 300_000, layers=layers), tmp_path / "video.npz")
    profile = load_profile(tmp_path / "video.npz")
    assert profile.bits.sum() / (48 / 30) == pytest.approx(300_000, rel=0.02)
    assert (np.diff(profile.layer_mean_psnr) > 0).all()
    assert np.abs(psnr_errors(profile, clip_path, 3 * profile.gops, [0, 0.3, 1])).max() < 0.002


def test_bounded_freezes_are_right_or_missing(clip_path):
    profile = profile_clip(Source(clip_path), "IBPB", 150_000, lags=10, layers=2, base_bitrate=60_000)
    notes = " ".join(profile.assumptions)
    assert profile.pattern == "IBPP" and "so it is IBPP" in notes and "up to 12 frames" in notes
    assert profile.layer_bitrates[0] == pytest.approx(60_000, rel=0.05)
    errors = psnr_errors(profile, clip_path, 24, [0.3])
    assert 0 < np.isnan(errors).mean() < 1 and np.nanmax(np.abs(errors)) < 0.002


def test_a_layer_builds_on_those_below(profile, clip_path):
    """It beats a stream of its own size that starts from nothing."""
    alone = profile_clip(Source(clip_path), profile.pattern, np.diff(profile.layer_bitrates)[-1])
    assert profile.layer_mean_psnr[-1] > alone.layer_mean_psnr[0] + 0.5


def test_a_single_gop_meets_its_bitrate(tmp_path):
    profile = profile_clip(Source(write_clip(tmp_path / "short.mkv", 8)), bitrate=200_000, layers=6)
    assert profile.bits.sum() / (8 / 30) == pytest.approx(200_000, rel=0.02)


@pytest.mark.parametrize("layers", [1, 2])
def test_a_still_clip_is_said_to_have_no_value(tmp_path, layers):
    (tmp_path / "still.yuv").write_bytes(bytes([90]) * (16 * 16 * 3 // 2 * 16))
    profile = profile_clip(Source(tmp_path / "still.yuv", (16, 16)), layers=layers)
    assert "The clip is still" in " ".join(profile.assumptions)


def test_rebuilding_refuses_another_bitstream(profile, clip_path):
    other = profile.encoding.model_copy(update={"layer_qps": ((40, 30, 20),) * profile.gops})
    with (
        pytest.raises(InputError, match=r"right clip.*PyAV"),
        rebuilt(replace(profile, encoding=other), clip_path),
    ):
        pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layers": 0}, "from 1 to 8"),
        ({"layers": 9}, "from 1 to 8"),
        ({"base_bitrate": 1e5}, "needs --layers"),
        ({"layers": 2, "base_bitrate": 1.5e6}, "below the whole"),
        ({"layers": 2, "pattern": "I" + "P" * 15}, "16 frames that others are predicted from"),
        ({"layers": 2, "bitrate": 100}, "cannot be coded at 100"),
    ],
)
def test_bad_requests_are_refused(clip_path, arguments, message):
    with pytest.raises(InputError, match=message):
        profile_clip(Source(clip_path), **arguments)


def test_only_layers_need_the_new_format(profile, tmp_path):
    for video, version in ((profile, 2), (load_profile("foreman"), 1)):
        save_profile(video, tmp_path / "video.npz")
        assert read_archive(tmp_path / "video.npz", KIND, FORMAT)[0]["format"] == version
        assert load_profile(tmp_path / "video.npz").encoding == video.encoding


def test_parts_that_do_not_fit_are_refused(profile):
    for change in (
        {"layer_psnr": None},
        {"layer_psnr": profile.layer_psnr[..., :2]},
        {"values": profile.values[:2]},
        {"encoding": load_profile("foreman").encoding},
    ):
        with pytest.raises(InputError):
            replace(profile, **change)
    with pytest.raises(InputError, match=r"GOPs \+ 1, 3"):
        shown_psnr(profile, np.ones((1, 2, profile.gop_length), bool))


def worked_example(fps=30):
    """Two GOPs of 8 frames: 30, 33 and 35 dB with one, two and three layers, and 10 dB less when frozen."""
    psnr = np.broadcast_to(np.add.outer([0, -10, -12], [30.0, 33, 35]), (2, 8, 3, 3))
    bits = np.array([[8000, 16_000, 24_000], [8001, 16_000, 40_000]])
    return Profile("IPPPPPPP", fps, bits, layer_values(psnr), grey_psnr=np.full((2, 8), 9.0), layer_psnr=psnr)


def test_playback_of_a_worked_example():
    delivered = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0], *[[0, 0, 0]] * 3, [1, 1, 1], [0, 0, 0]], bool)
    assert shown_psnr(worked_example(), delivered[None])[0, ::8].tolist() == [9, 30, 33, 23, 21, 23, 35]


def test_stream_of_a_worked_example():
    stream = video_stream(worked_example(), Phy(), 3)
    assert stream.period == 4
    assert [(f.name, f.deadline, f.parents, f.value, f.packets) for f in stream.frames] == [
        ("L0", 3, (), 80 / 1.5, ((1, 0.5), (2, 0.5))),
        ("L1", 3, ("L0",), 24 / 2, ((2, 1),)),
        ("L2", 3, ("L1",), 16 / 4, ((3, 0.5), (5, 0.5))),
    ]


def test_gops_that_are_not_whole_slots_are_separate_chains():
    stream = video_stream(worked_example(fps=25), Phy(), 4)  # A GOP lasts 4.8 slots.
    bases = stream.frames[::3]
    assert stream.period == 24 and [f.deadline for f in bases] == [4, 9, 14, 19, 23]
    assert [f.parents for f in stream.frames[3:6]] == [(), ("L0.2",), ("L1.2",)]


@pytest.mark.parametrize(("name", "bitrate"), list(zip(SHIPPED_LAYERED, [1.5e6, 1.5e6, 2e6], strict=True)))
def test_shipped_profiles_have_the_papers_rates_and_every_freeze(name, bitrate):
    profile = load_profile(name)
    assert profile.bits.sum() / (profile.frames / 30) == pytest.approx(bitrate, rel=0.02)
    delivered = np.zeros((1, 2 * profile.gops, profile.layers), bool)
    delivered[0, 0] = True
    assert profile.fps == 30 and profile.measured and np.isfinite(shown_psnr(profile, delivered)).all()


@pytest.mark.parametrize("speed", ["", "-low"])
@pytest.mark.parametrize("videos", ["homogeneous", "heterogeneous-1", "heterogeneous-2"])
def test_a_layered_preset_is_the_papers_with_layers_and_another_radio(videos, speed):
    single, layered = load_scenario(videos + speed), load_scenario(f"layered-{videos}{speed}")
    changes = {f"users.{i}.video": f"{user.video}-layered" for i, user in enumerate(single.users)}
    changes |= {
        "users.*.window": 3,
        "phy.snr_db": 2,
        "phy.path_loss_exponent": 4.5,
        "phy.outage_recruitment": "all",
        "price": layered.price,
    }
    assert override(single, changes) == layered


@needs_real_clips
@pytest.mark.parametrize("name", SHIPPED_LAYERED)
@pytest.mark.slow
def test_shipped_psnr_agrees_with_ffmpeg(name):
    profile = load_profile(name)
    errors = psnr_errors(profile, REAL / "clips" / RECIPES[name].clip, 2 * profile.gops, [0.05, 0.3])
    print(f"{name}: {errors.size} frames, largest error {np.abs(errors).max():.4f} dB")
    assert np.abs(errors).max() < 0.002
