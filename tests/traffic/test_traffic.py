import re

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.naive_traffic import NaiveStream
from support import IBPB, UNIT_PHY, random_scenario

from coop_gym import InputError, Scenario, load_scenario, override
from coop_gym.traffic.params import user_layout
from coop_gym.video import frame_packets, load_profile

seeds = st.integers(0, 10**6)


def window_of(env, slot):
    """The naive model's (name, GOP) of each column."""
    period = env.unwrapped.scenario.users[0].stream.period
    labels = [re.fullmatch(r"(\w+)([+-]\d+)?", label).groups() for label in env.unwrapped.frames]
    return [(name, slot // period + int(offset or 0)) for name, offset in labels]


def test_the_reference_stream_has_the_papers_frame_sets():
    layout = user_layout(load_scenario(IBPB), 0)
    assert layout.names(0) == ["I", "B2-1", "P", "B1"]
    assert layout.names(1) == ["P", "B1", "I+1", "B2"]


@given(seeds)
def test_the_environment_follows_the_naive_model(seed):
    scenario = override(random_scenario(seed, most_frames=4), {"phy.packet_error_rate": 0.0})
    naive = NaiveStream(scenario.users[0].stream)
    env = gymnasium.make("CoopGym/VideoUser-v0", scenario=scenario)
    observation, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    carried, missed = {}, frozenset()
    for slot in range(12):
        columns = window_of(env, slot)
        held = {f: int(n) for f, n in zip(columns, observation[1:], strict=False) if f[1] >= 0}
        assert {f for f, n in held.items() if n < 0} == {
            f for f in naive.window(slot) if naive.is_lost(f, missed)
        }
        buffer = {frame: max(count, 0) for frame, count in held.items()}
        assert any(buffer == possible for possible, _ in naive.arrivals(slot, carried, missed))
        feasible = list(naive.schedules(buffer, observation[-1]))
        for frame, allowed in zip(columns, info["action_mask"], strict=False):
            assert set(np.flatnonzero(allowed)) == {y.get(frame, 0) for y in feasible}

        asked = env.action_space.sample() if slot % 3 == 0 else None
        if asked is None:
            chosen = feasible[-1 - (seed + slot) % min(len(feasible), 3)]
            asked = np.array([chosen.get(f, 0) for f in columns] + [0] * 64)[: len(env.action_space.nvec)]
        schedule = dict.fromkeys(buffer, 0)
        for frame, count in zip(columns, asked, strict=False):  # the documented repair
            for _ in range(count if frame in buffer else 0):
                if naive.feasible(buffer, more := schedule | {frame: schedule[frame] + 1}, observation[-1]):
                    schedule = more
        sent, rate = sum(schedule.values()), float(observation[-1])
        observation, reward, _, _, info = env.step(asked)
        assert (info["sent"], info["repaired"]) == (sent, sent < asked.sum())
        assert reward == pytest.approx(
            naive.utility(buffer, schedule) - scenario.price * ((sent and sent / rate) - 1)
        )
        carried, missed = naive.after(slot, buffer, schedule, missed)


@given(seeds, st.sampled_from(["CoopGym/VideoUser-v0", "CoopGym/VideoUserPriority-v0"]))
def test_each_packet_is_delivered_buffered_or_lost_once(seed, env_id):
    env = gymnasium.make(env_id, scenario=random_scenario(seed, most_frames=4))
    observation, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    buffered = info["arrived"]
    for _ in range(40):
        assert buffered == np.maximum(observation[1:-1], 0).sum()
        observation, _, _, _, info = env.step(env.action_space.sample())
        assert 0 <= info["delivered"] <= info["sent"] <= buffered
        assert 0 <= info["lost"] <= buffered - info["delivered"]
        buffered += info["arrived"] - info["delivered"] - info["lost"]


def one_user(frames, period, window, rate=9):
    user = {
        "rates": {"bits_per_symbol": [rate], "probability": [1]},
        "stream": {"period": period, "window": window, "frames": frames},
    }
    return Scenario(phy=UNIT_PHY, users=[user])


def test_a_loss_is_remembered_until_the_child_arrives():
    frames = [
        {"name": "I", "deadline": 0, "value": 1, "packets": {1: 1}},
        {"name": "P", "deadline": 3, "value": 1, "packets": {1: 1}, "parents": ["I"]},
    ]
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=one_user(frames, period=4, window=0))
    seen = []
    for first_action in (0, 1):
        env.reset(seed=0)
        seen.append([env.step(action)[0].tolist() for action in (first_action, 0, 0)])
    assert all(lost != sent for lost, sent in zip(*seen, strict=True))
    assert (seen[0][-1][1], seen[1][-1][1]) == (-1, 1)


def test_priority_is_deadline_then_parents_then_value():
    values = {"late": 99, "parent": 1, "child": 50, "cheap": 0.5, "dear": 7}
    frames = [
        {"name": name, "deadline": int(name == "late"), "value": value, "packets": {1: 1}}
        | {"parents": ["parent"] if name == "child" else []}
        for name, value in values.items()
    ]
    assert user_layout(one_user(frames, period=3, window=1), 0).names(0) == [
        "dear",
        "parent",
        "child",
        "cheap",
        "late",
    ]


def test_a_capacity_just_under_a_whole_number_carries_it():
    frames = [{"name": "I", "deadline": 0, "value": 1, "packets": {5: 1}}]
    for rate, sent in [(3 - 1e-12, 3), (3 - 1e-6, 2)]:
        env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=one_user(frames, 1, 0, rate))
        env.reset(seed=0)
        info = env.step(env.action_space.n - 1)[4]
        assert info["sent"] == sent
        assert info["airtime"] <= 1


def test_a_window_of_too_many_frames_is_refused():
    with pytest.raises(InputError, match=r"window.*limit is 64"):
        gymnasium.make("CoopGym/VideoUser-v0", scenario=override(load_scenario(), {"users.0.window": 40}))


def test_replay_plays_the_real_sizes_from_the_offset():
    sizes = frame_packets(load_profile("foreman"), 8000)
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", user=1, replay=True)  # offset by two GOPs
    observation, _ = env.reset(seed=0)
    checked = 0
    for slot in range(160):
        if slot % 2:
            assert (
                observation[1 + env.unwrapped.frames.index("I+1")] == sizes[(3 + slot // 2) % len(sizes), 0]
            )
            checked += 1
        observation = env.step(0)[0]
    assert checked > len(sizes)
