"""Profiles against the really decoded bitstream, as FFmpeg's psnr filter measures it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from video_support import REAL, ffmpeg_psnr, needs_real_clips, read_pictures, write_clip

from coop_gym.errors import InputError
from coop_gym.video import SHIPPED, decodable_frames, load_profile, save_profile, shown_psnr
from coop_gym.video.build import profile_clip, rebuilt
from coop_gym.video.clip import Source, open_clip
from coop_gym.video.decode import decode, received_pictures
from coop_gym.video.encode import encoded
from coop_gym.video.gop import parents
from coop_gym.video.shipped import RECIPES, build_shipped

SHORT_PATTERNS = ["I" + "".join(rest) for length in range(5) for rest in product("PB", repeat=length)]
LONG_PATTERNS = ["IBBPBBPBBPBB", "IB" + "PB" * 7, "I" + "B" * 16, "I" + "B" * 16 + "PBP", "I" + "P" * 19]


@pytest.fixture(scope="module")
def clip_path(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("clips") / "scene.mkv", 48)


def psnr_errors(profile, path, gops, losses):
    """Profile less FFmpeg, in dB, for each frame under random losses and one long outage each."""
    rng = np.random.default_rng(0)
    sources = read_pictures(path)
    errors = []
    with rebuilt(profile, path) as (clip, stream):
        for loss in losses:
            first_gop = int(rng.integers(profile.gops))
            delivered = rng.random((gops + 1, profile.gop_length)) >= loss
            delivered[gops // 2 :][: rng.integers(gops // 2)] = False
            shown = received_pictures(stream, delivered, first_gop, clip.width, clip.height)
            moments = first_gop * profile.gop_length + np.arange(gops * profile.gop_length)
            outside = ffmpeg_psnr(shown, [sources[n % profile.frames] for n in moments])
            errors.append(shown_psnr(profile, delivered[None], first_gop)[0] - outside)
    return np.array(errors)


@pytest.mark.parametrize("pattern", ["IBPB", "IPPP", "I", "IBBPBBP", "IB" + "PB" * 7])
def test_psnr_agrees_with_ffmpeg(clip_path, tmp_path, pattern):
    save_profile(profile_clip(Source(clip_path), pattern, 150_000), tmp_path / "video.npz")
    profile = load_profile(tmp_path / "video.npz")
    assert np.abs(psnr_errors(profile, clip_path, 3 * profile.gops, [0, 0.05, 0.2, 0.5, 1])).max() < 0.002


def test_bounded_lags_are_right_or_missing(clip_path):
    profile = profile_clip(Source(clip_path), "IBPB", 150_000, lags=10)
    errors = psnr_errors(profile, clip_path, 36, [0.1, 0.3, 0.5])
    assert profile.psnr.shape[2] == 10 and "up to 9 frames" in " ".join(profile.assumptions)
    assert 0 < np.isnan(errors).mean() < 1 and np.nanmax(np.abs(errors)) < 0.002


@pytest.mark.parametrize("pattern", SHORT_PATTERNS + LONG_PATTERNS)
def test_a_frame_needs_no_more_than_its_declared_ancestors(clip_path, pattern):
    length, links = len(pattern), parents(pattern)

    def lineage(n):
        return {n}.union(*(lineage(n - n % length + parent) for parent in links[n % length]))

    with encoded(open_clip(Source(clip_path)), pattern, 20) as stream:
        indices = np.arange(stream.frames + 1)
        whole = [frame.to_ndarray() for _, frame in decode(stream, indices >= 0)]
        for n in range(stream.frames - 2 * length, stream.frames):
            alone = dict(decode(stream, np.isin(indices, list(lineage(n)))))
            np.testing.assert_array_equal(alone[n].to_ndarray(), whole[n])


def test_every_decodable_frame_is_returned_after_a_gap_of_any_length(clip_path):
    # H.264 counts reference frames modulo 16, so a gap can look like none.
    with encoded(open_clip(Source(clip_path)), "IB", 20) as stream:
        for gap in range(1, 22):
            delivered = np.ones((1, 25, 2), bool)
            delivered[0, 2 : 2 + gap] = False
            kept = decodable_frames("IB", delivered).ravel()[:-1]
            assert [n for n, _ in decode(stream, kept)] == np.flatnonzero(kept).tolist()


def test_rebuilding_refuses_anything_but_the_measured_bitstream(clip_path, tmp_path):
    profile = profile_clip(Source(clip_path), "IBPB", 150_000)
    cases = [
        (profile, write_clip(tmp_path / "other.mkv", 48, seed=1), "not the clip.*pictures differ"),
        (profile, write_clip(tmp_path / "short.mkv", 8), "not the clip.*8 frames, not 48"),
        (profile, write_clip(tmp_path / "small.mkv", 8, (32, 32)), "not the clip.*32x32, not 64x48"),
        (replace(profile, encoding=profile.encoding.model_copy(update={"crf": 40})), clip_path, "right clip"),
        (replace(profile, encoding=None), clip_path, "came from a trace"),
    ]
    for case, path, message in cases:
        with pytest.raises(InputError, match=message), rebuilt(case, path):
            pass


@needs_real_clips
@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_psnr_agrees_with_ffmpeg(name):
    profile = load_profile(name)
    errors = psnr_errors(profile, REAL / "clips" / RECIPES[name][0], 2 * profile.gops, [0.02, 0.15, 0.5])
    print(f"{name}: {errors.size} frames, largest error {np.abs(errors).max():.4f} dB")
    assert np.abs(errors).max() < 0.002


@needs_real_clips
def test_the_recipe_gives_the_shipped_profile():
    shipped, fresh = load_profile("mobile"), build_shipped("mobile", REAL / "clips")
    assert fresh.encoding == shipped.encoding
    np.testing.assert_allclose(fresh.psnr, shipped.psnr, atol=0.0011)
    np.testing.assert_allclose(fresh.values, shipped.values)
