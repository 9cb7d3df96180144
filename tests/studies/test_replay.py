"""`coop-gym replay`, on a small clip and a channel that loses some of it."""

import json

import av
import numpy as np
import pytest
from matplotlib.image import imread, imsave
from video_support import ffmpeg_psnr, read_pictures, write_clip

from coop_gym.coordinator.allocation import Allocation
from coop_gym.scenario import load_scenario
from coop_gym.scoring.logs import log_policies
from coop_gym.simulation.measure import held_out_seed, watch_videos
from coop_gym.studies.replay.sides import choose_sides
from coop_gym.training.checkpoint import restore, save_checkpoint
from coop_gym.training.runs import Run, RunSettings
from coop_gym.video import load_profile, save_profile, shown_psnr
from coop_gym.video.build import profile_clip
from coop_gym.video.clip import Source
from coop_gym.video.movie import write_movie
from coop_gym.video.picture import to_picture

SIZE = (352, 32)  # wide enough to be shown unscaled
SCENARIO = """
[phy]
symbol_rate = 170000
table_slots = 2000

[[users]]
distance = 55
video = "video.npz"

[[users]]
distance = 65
video = "video.npz"
offset = 8
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    clip = write_clip(folder / "scene.mkv", 40, SIZE, fps=24)  # A GOP lasts two and a half slots.
    save_profile(profile_clip(Source(clip), "IBPB", 120_000), folder / "video.npz")
    (folder / "cell.toml").write_text(SCENARIO)
    return folder


@pytest.fixture
def replay(cli, folder, tmp_path):
    def run(*flags, clip=folder / "scene.mkv", out=tmp_path / "new" / "seen.mp4"):
        return cli("replay", clip, "--out", out, *flags)

    return run


def panels(path):
    """The left and right pictures of each frame of a movie, without their labels."""
    width, height = SIZE
    with av.open(str(path)) as container:
        assert container.streams.video[0].average_rate == 24
        frames = [frame.to_ndarray(format="rgb24")[-height:] for frame in container.decode(video=0)]
    for part in (np.s_[:, :width], np.s_[:, -width:]):
        cut = (av.VideoFrame.from_ndarray(frame[part].copy(), format="rgb24") for frame in frames)
        yield [to_picture(frame, width, height) for frame in cut]


def test_direct_against_cooperative(replay, folder, tmp_path):
    result = replay("--scenario", folder / "cell.toml", "--against", "direct", "--seed", 3, "--json")
    assert result.code == 0, result.err
    reported = json.loads(result.out)["sides"]
    assert [side["label"] for side in reported] == [
        "vi, cooperative, proportional",
        "vi, direct, proportional",
    ]
    assert reported[0]["price"] != reported[1]["price"]
    assert reported[0]["frame_psnr_db"] != reported[1]["frame_psnr_db"]
    profile = load_profile(folder / "video.npz")
    sources = np.roll(read_pictures(folder / "scene.mkv"), -8, axis=0)
    sides = choose_sides(["vi", "direct"], str(folder / "cell.toml"), None, None)
    for side, report, movie in zip(sides, reported, panels(tmp_path / "new" / "seen.mp4"), strict=True):
        assert 0 < report["lost_frames"] < 40
        played = watch_videos(side.scenario, side.policies, "proportional", 1, held_out_seed(3))[1].delivered
        np.testing.assert_allclose(report["frame_psnr_db"], shown_psnr(profile, played, 2)[0], atol=0.002)
        # The movie is itself compressed, which may add one grey level to the RMS error.
        errors = 255 / 10 ** (np.array([ffmpeg_psnr(movie, sources), report["frame_psnr_db"]]) / 20)
        np.testing.assert_allclose(*errors, atol=1)
    assert imread(tmp_path / "new" / "seen.png").std() > 0


def test_layered_video_is_shown_at_the_layers_that_arrived(replay, folder, tmp_path):
    profile = profile_clip(Source(folder / "scene.mkv"), "IPPP", 600_000, layers=3)
    save_profile(profile, tmp_path / "video.npz")
    (tmp_path / "cell.toml").write_text(SCENARIO.replace("video =", "window = 2\nvideo ="))
    result = replay(
        "--scenario", tmp_path / "cell.toml", "--policy", "myopic", "--price", 25, "--seed", 9, "--json"
    )
    assert result.code == 0, result.err
    (side,) = json.loads(result.out)["sides"]
    layers = np.array(side["frame_layers"])
    assert len(set(layers)) > 2 and side["lost_frames"] == (layers == 0).sum()
    delivered = np.append(layers[::4], 0)[:, None] > np.arange(3)
    np.testing.assert_allclose(side["frame_psnr_db"], shown_psnr(profile, delivered[None], 2)[0], atol=0.002)
    movie, sources = next(panels(tmp_path / "new" / "seen.mp4")), read_pictures(folder / "scene.mkv")
    outside = ffmpeg_psnr(movie, np.roll(sources, -8, axis=0))
    np.testing.assert_allclose(*255 / 10 ** (np.array([outside, side["frame_psnr_db"]]) / 20), atol=2)


def test_mpc_plays_under_its_own_name_where_vi_cannot():
    (side,) = choose_sides(["vi"], "long-gop", 70, None)
    assert side.label == "mpc, cooperative, proportional" and side.price == 70


def test_only_a_replay_is_replaced(replay, folder, tmp_path):
    flags = ("--scenario", folder / "cell.toml", "--policy", "edf", "--price", 0)
    assert [replay(*flags).code for _ in range(2)] == [0, 0]
    write_clip(tmp_path / "holiday.mp4", 4, codec="libx264")
    imsave(tmp_path / "figure.png", np.eye(2))
    kept = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    for name in ("holiday.mp4", "figure.mp4"):
        # The unknown policy would be refused too, were the output not checked first.
        result = replay("--policy", "unknown", out=tmp_path / name)
        assert result.code == 1 and "is not a replay" in result.err
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == kept


def test_a_saved_run_lends_its_settings_to_the_baseline(replay, folder, tmp_path):
    run = tmp_path / "greedy"
    settings = RunSettings(agent="myopic", scenario="cell", price=7, allocation="equal")
    created = Run.create(run, settings, load_scenario(folder / "cell.toml"))
    save_checkpoint(created, restore(created)[0], {}, compress=False)
    saved, fresh = json.loads(replay("--policy", run, "--against", "myopic", "--json").out)["sides"]
    assert (saved.pop("label"), fresh.pop("label")) == (
        "greedy, cooperative, equal",
        "myopic, cooperative, equal",
    )
    assert saved == fresh and saved["price"] == 7
    assert "train a second run" in replay("--policy", run, "--against", "direct").err


def test_a_policy_that_sends_nothing_shows_grey(replay, folder, tmp_path):
    result = replay("--scenario", folder / "cell.toml", "--policy", "myopic", "--price", 1e9, "--user", 0)
    assert "40 of 40" in result.out
    assert np.abs(np.array(next(panels(tmp_path / "new" / "seen.mp4"))) - 128.0).mean() < 1


def test_bad_input_leaves_no_output(replay, folder, tmp_path):
    other = write_clip(tmp_path / "other.mp4", 40, SIZE, codec="libx264", fps=24)
    for flags, files, message in [
        ([], {"clip": other}, "is not the clip that this profile was made from (scene.mkv)"),
        ([], {"clip": other, "out": other}, "is the input file"),
        ([], {"clip": tmp_path / "absent.mp4"}, "is not a file"),
        ([], {"out": tmp_path / "new" / "seen.png"}, "must name an .mp4"),
        (["--user", 2], {}, "user"),
        (["--policy", "qlearning"], {}, "has to learn first"),
        (["--policy", tmp_path], {}, "is not a run's folder"),
        (["--against", "optimal"], {}, "choose from qlearning"),
        (["--allocation", "fastest"], {}, "fastest"),
    ]:
        result = replay("--scenario", folder / "cell.toml", "--price", 5, *flags, **files)
        assert result.code == 1 and message in result.err, result.err
        assert not (tmp_path / "new").exists()


def test_a_measured_link_plays_as_recorded_from_its_offset(replay, folder, tmp_path):
    seconds = "".join(f"{second},{8 * (second > 15)}\n" for second in range(1, 101))
    (tmp_path / "outage.csv").write_text(f"time (s),throughput (Mb/s)\n{seconds}")
    scenario = tmp_path / "outage.toml"
    scenario.write_text(f"[[users]]\nvideo = '{folder / 'video.npz'}'\nrates = {{ trace = 'outage.csv' }}")
    flags = "--scenario", scenario, "--policy", "edf", "--price", 0, "--json"
    dead, alive = (
        json.loads(replay(*flags, "--set", f"users.0.rates.offset={offset}").out)["sides"][0]
        for offset in (0, 20)
    )
    assert (dead["lost_frames"], alive["lost_frames"]) == (len(dead["frame_layers"]), 0)
    assert "would change nothing" in replay(*flags, "--against", "direct").err


def test_a_lossless_movie_measures_what_was_reported(replay, folder, tmp_path):
    flags = "--scenario", folder / "cell.toml", "--policy", "edf", "--price", 9, "--lossless", "--json"
    (side,) = json.loads(replay(*flags).out)["sides"]
    sources = np.roll(read_pictures(folder / "scene.mkv"), -8, axis=0)
    measured = ffmpeg_psnr(read_pictures(tmp_path / "new" / "seen.mp4"), sources)
    np.testing.assert_allclose(measured, side["frame_psnr_db"], atol=0.002)


def test_a_log_has_the_psnr_that_replay_measures(replay, folder):
    flags = "--scenario", folder / "cell.toml", "--policy", "myopic", "--price", 9, "--seed", 2, "--json"
    (reported,) = json.loads(replay(*flags).out)["sides"]
    (side,) = choose_sides(["myopic"], str(folder / "cell.toml"), 9, None)
    frames = log_policies(side.scenario, side.policies, side.allocation, side.price, seed=2).frames
    own = frames["user"] == 1
    np.testing.assert_allclose(frames["psnr_db"][own], reported["frame_psnr_db"], atol=0.002)
    assert 0 < reported["lost_frames"] == (~frames["decodable"][own]).sum()


def test_two_lossless_pictures_stand_side_by_side(tmp_path):
    pictures = np.random.default_rng(0).integers(0, 256, (2, 24, 16), np.uint8)
    write_movie(tmp_path / "two.mp4", [[(own, ["a caption"]) for own in pictures]], 24, "", lossless=True)
    (joined,) = read_pictures(tmp_path / "two.mp4")
    luma, chroma = joined[:16], joined[16:].reshape(16, 16)
    for own, y, uv in zip(pictures, np.hsplit(luma, 2), np.hsplit(chroma, 2), strict=True):
        assert np.array_equal(own, np.vstack([y, uv.reshape(8, 16)]))


def test_a_moving_user_is_replayed_from_the_time_given(replay, folder, tmp_path):
    scenario = tmp_path / "leaving.toml"
    route = "route = [[0, 5, 0], [10, 5, 0], [11, 900, 0], [30, 900, 0]]\nactive = [0, 20]"
    scenario.write_text(f"[phy]\ncooperation = false\n[[users]]\nvideo = '{folder / 'video.npz'}'\n{route}")
    flags = "--scenario", scenario, "--policy", "edf", "--price", 0, "--json"
    near, far = (json.loads(replay(*flags, "--at", at).out)["sides"][0] for at in (1, 12))
    assert (near["lost_frames"], far["lost_frames"]) == (0, 40)
    assert "absent for part" in replay(*flags, "--at", 19).err
    assert "something moves" in replay("--scenario", folder / "cell.toml", *flags[2:], "--at", 1).err


class FirstOnly(Allocation):
    def grant(self, slot):
        return slot.requested * [1, 0]


def test_a_late_rate_and_ones_own_rule_change_what_is_seen(replay, folder):
    def lost(*flags):
        result = replay(
            "--scenario", folder / "cell.toml", "--policy", "myopic", "--price", 1, "--json", *flags
        )
        assert result.code == 0, result.err
        return json.loads(result.out)["sides"][0]["lost_frames"]

    assert (
        lost() < lost("--set", "users.1.rate_delay=1") <= lost("--allocation", f"{__name__}:FirstOnly") == 40
    )
