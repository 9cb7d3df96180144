"""`log_episodes`, against episodes worked out by hand, `score_network` and the runner's own counts."""

import csv
import tracemalloc

import gymnasium
import numpy as np
import pytest
from support import ROOT

import coop_gym
from coop_gym import InputError, cell_v1, load_scenario, override
from coop_gym.scoring.exact import myopic_policy
from coop_gym.scoring.logs import log_episodes, log_policies
from coop_gym.simulation.measure import held_out_seed
from coop_gym.simulation.runner import play
from coop_gym.studies.log_folder import check_log_folder, write_log
from coop_gym.video import frame_packets, load_profile

REFERENCE = ROOT / "tests" / "reference"
PHY = {"symbol_rate": 8000, "slot_seconds": 1.0, "packet_bits": 8000}  # A rate is then packets a slot.
X = np.nan


def user(rate, name="I", **more):
    """An I frame of 3 packets, due in slot 1, and its P frame of 4, due in slot 2; then again."""
    frames = [
        {"name": name, "deadline": 1, "value": 2.0, "packets": {3: 1.0}},
        {"name": "P", "deadline": 2, "value": 1.0, "packets": {4: 1.0}, "parents": [name]},
    ]
    rates = {"bits_per_symbol": [rate], "probability": [1]}
    return {"rates": rates, "stream": {"period": 3, "window": 1, "frames": frames}, **more}


def all_that_fits(observations, masks):
    return {agent: mask.sum(axis=-1) - 1 for agent, mask in masks.items()}


all_that_fits.masks = all_that_fits.batched = True


def cell(*users, **arguments):
    return cell_v1.parallel_env({"phy": PHY, "users": list(users)}, **arguments)


def rows(table, **where):
    chosen = np.all([table[name] == value for name, value in where.items()], axis=0)
    return {name: values[chosen] for name, values in table.items()}


def test_a_cell_worked_out_by_hand():
    """Each has half the slot: 3 packets for the first user, and 1 for the second."""
    log = log_episodes(all_that_fits, cell(user(6), user(2), allocation="equal", price=7), slots=6)
    expected = {
        "episode": [0] * 6,
        "slot": range(6),
        "user": [0] * 6,
        "rate": [6] * 6,
        "direct_rate": [6] * 6,
        "relays": [0] * 6,
        "requested": np.array([3, 4, 1] * 2) / 6,
        "granted": [0.5] * 6,
        "airtime": [0.5, 0.5, 1 / 6] * 2,
        "sent": [3, 3, 1] * 2,
        "delivered": [3, 3, 1] * 2,
        "utility": [6, 3, 1] * 2,
        "energy": np.array([3, 3, 1] * 2) / 6,
        "price": [7] * 6,
    }
    assert list(log.slots) == list(expected)
    for name, values in rows(log.slots, user=0).items():
        np.testing.assert_allclose(values, expected[name], err_msg=name)
    expected = {
        "episode": [0] * 8,
        "user": [0] * 4 + [1] * 4,
        "frame": [0, 1, 2, 3] * 2,
        "type": ["I", "P"] * 4,
        "packets": [3, 4] * 4,
        "entered": [0, 1, 3, 4] * 2,
        "deadline": [1, 2, 4, 5] * 2,
        "completed": [0, 2, 3, 5] + [X] * 4,  # An I frame is complete a slot before it is due.
        "decodable": [True] * 4 + [False] * 4,
        "psnr_db": [X] * 8,
    }
    assert list(log.frames) == list(expected)
    for name, values in log.frames.items():
        np.testing.assert_equal(values.tolist(), expected[name], err_msg=name)


def test_a_user_has_rows_only_while_it_is_there():
    log = log_episodes(all_that_fits, cell(user(9), user(90, active=[4, 8.5]), time=0), slots=12)
    frames = rows(log.frames, user=1)
    assert rows(log.slots, user=1)["slot"].tolist() == [4, 5, 6, 7, 8]
    found = [frames[name].tolist() for name in ("frame", "entered", "deadline", "completed")]
    assert found == [[0, 1, 2], [4, 5, 7], [5, 6, 8], [4, 5, 7]]


def test_one_user_alone_is_asked_in_every_slot():
    answers = iter([1, 2, 4, 0, 0, 0, 3, 0, 0, 3, 4, 0])
    env = gymnasium.make(
        "CoopGym/VideoUserPriority-v1", scenario={"phy": PHY, "users": [user(1), user(6)]}, user=1
    )
    log = log_episodes(lambda observation: next(answers), env, 2, slots=6)
    assert set(log.slots["user"]) == {1} and np.array_equal(log.slots["granted"], log.slots["requested"])
    np.testing.assert_equal(log.frames["completed"], [1, 2, X, X, 0, X, 3, 4])


@pytest.mark.parametrize("allocation", ["proportional", "round-robin"])
def test_sums_are_the_figures_of_score_network(allocation):
    env = cell_v1.parallel_env(REFERENCE / "two-users.toml", allocation=allocation)
    scored = coop_gym.score_network(all_that_fits, env, episodes=5, seed=3, baselines=False)
    log = log_episodes(all_that_fits, env, 5, 3)
    assert (0.9 ** log.slots["slot"] * log.slots["utility"]).sum() / 5 == pytest.approx(scored.value)
    for number, figures in enumerate(scored.figures["users"]):
        own = rows(log.slots, user=number)
        assert own["airtime"].mean() == pytest.approx(figures["airtime"])
        assert own["energy"].sum() / own["sent"].sum() == pytest.approx(figures["energy"])
        assert rows(log.frames, user=number)["decodable"].mean() == pytest.approx(figures["on_time_share"])


@pytest.mark.parametrize("video, window", [("foreman", 1), ("foreman-layered", 2)])
def test_frames_give_what_score_network_says_a_viewer_sees(video, window):
    own = {
        "rates": {"bits_per_symbol": [0, 2, 8], "probability": [0.5, 0.2, 0.3]},
        "video": video,
        "window": window,
    }
    env = cell_v1.parallel_env({"discount": 0.5, "users": [own, own | {"offset": 8}]})
    scored = coop_gym.score_network(all_that_fits, env, episodes=8, baselines=False)
    frames, figures = rows(log_episodes(all_that_fits, env, 2).frames, user=1), scored.figures["users"][1]
    shown = frames["decodable"][frames["type"] == "L0"] if "layered" in video else frames["decodable"]
    delay = np.nanmean(frames["completed"] + 1 - frames["entered"]) / 15
    assert 0 < figures["frozen_share"] == pytest.approx(1 - shown.mean())
    assert (frames["psnr_db"].mean(), delay) == pytest.approx((figures["psnr_db"], figures["delay_seconds"]))
    profile = load_profile(video)
    sizes = np.roll(frame_packets(profile, 8000), -8 // profile.gop_length, axis=0)
    assert np.array_equal(rows(frames, episode=1)["packets"], sizes.ravel())


@pytest.mark.parametrize("name", ["ippp-lossy", "late", "battery"])
def test_every_packet_is_delivered_lost_or_still_held(name):
    scenario = override(load_scenario(REFERENCE / f"{name}.toml"), {"phy.packet_error_rate": 0.2})
    policies, episodes = [myopic_policy(scenario, 0, 0.0)], 20
    log = log_policies(scenario, policies, "proportional", 0.0, episodes, slots=40, short_grant="cut")
    lost, frames = np.zeros(episodes), log.frames
    for slot in play(scenario, policies, "proportional", episodes, 30, held_out_seed(0), short_grant="cut"):
        earlier = log.slots["slot"] < slot.number
        delivered = np.bincount(log.slots["episode"], log.slots["delivered"] * earlier)
        entered = np.bincount(frames["episode"], frames["packets"] * (frames["entered"] <= slot.number))
        whole = np.bincount(frames["episode"], frames["packets"] * (frames["completed"] < slot.number))
        held = slot.now[0].states[:, 1 : 1 + policies[0].params.window].clip(0).sum(axis=1)
        assert np.array_equal(entered, delivered + lost + held) and (whole <= delivered).all()
        lost += slot.facts["lost"][:, 0]
    assert lost.any() and delivered.any()


def test_a_frame_whose_parent_was_lost_arrives_in_vain():
    stream = user(9)["stream"] | {"window": 2}
    content = {"phy": PHY | {"packet_error_rate": 0.3}, "users": [user(9) | {"stream": stream}]}
    frames = log_episodes(all_that_fits, cell_v1.parallel_env(content), 30, slots=30).frames
    parent, child = (~np.isnan(frames["completed"][kind::2]) for kind in (0, 1))
    assert (child & ~parent).any() and np.array_equal(frames["decodable"][1::2], parent & child)


def test_relays_are_counted_where_they_raise_the_rate():
    scenario = override(load_scenario("single-source"), {"phy.table_slots": 500})
    table, live = (
        log_episodes(all_that_fits, cell_v1.parallel_env(scenario, channel=kind), slots=60).slots
        for kind in ("table", "live")
    )
    for slots in (table, live):
        assert slots["relays"].any() and np.array_equal(
            slots["relays"] > 0, slots["rate"] > slots["direct_rate"]
        )
    assert not np.array_equal(table["rate"], live["rate"])


def test_memory_grows_with_the_rows_and_has_a_limit():
    env, peaks = cell(user(6), user(2)), []
    log_episodes(all_that_fits, env, slots=2)
    for episodes, slots in [(100, 50), (400, 100)]:
        tracemalloc.start()
        log = log_episodes(all_that_fits, env, episodes, slots=slots)
        peaks.append(tracemalloc.get_traced_memory()[1] / (len(log.slots["slot"]) + len(log.frames["frame"])))
        tracemalloc.stop()
    assert peaks[1] < min(1.2 * peaks[0], 200)  # bytes for each row
    for arguments, message in [
        ({"episodes": 10**9}, "ask for at most 6,666 episodes"),
        ({"slots": 10**15}, "fewer slots"),
        ({"episodes": 0}, "episodes must be"),
        ({"seed": None}, "seed must be"),
        ({"user": 0}, "all its users"),
    ]:
        with pytest.raises(InputError, match=message):
            log_episodes(all_that_fits, env, **arguments)


def test_the_folder_holds_the_tables_with_names_as_text(tmp_path):
    log = log_episodes(all_that_fits, cell(user(6, "=1$x$"), user(2), allocation="equal"), slots=6)
    write_log({"$\\bad$": log, "other": log}, tmp_path)
    check_log_folder(tmp_path)  # It knows its own files again.
    slots, frames = (
        list(csv.DictReader((tmp_path / f"{n}.csv").read_text().splitlines())) for n in ("slots", "frames")
    )
    assert [float(row["granted"]) for row in slots] == log.slots["granted"].tolist()
    assert (frames[0]["type"], frames[-1]["completed"], frames[-1]["decodable"]) == ("'=1$x$", "", "False")
    (tmp_path / "slots.csv").write_text("my own")
    with pytest.raises(InputError, match=r"slots\.csv"):
        check_log_folder(tmp_path)
    strip = log.figure(users=[1]).axes[2]
    assert [len(marks.get_segments()) for marks in strip.collections] == [0, 0, 4]  # None of its frames came.
    with pytest.raises(InputError, match="has users"):
        log.figure(episode=1)
