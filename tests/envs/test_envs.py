"""What every Gymnasium id promises."""

import copy
import json
import pickle
import subprocess
import sys
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import ALL_IDS, IBPB, REFERENCE, USER_IDS, V0_IDS, V1_IDS, masked_action
from trajectories import record

from coop_gym import InputError, load_scenario, override

every_id = pytest.mark.parametrize("env_id", ALL_IDS)
VARIANTS = [(env_id, {}) for env_id in ALL_IDS] + [
    (USER_IDS[0], {"channel": "live", "scenario": "lossy", "user": 2}),
    (USER_IDS[1], {"replay": True, "scenario": "long-gop"}),
    ("CoopGym/Network-v0", {"actions": "schedule", "allocation": "proportional-fair", "channel": "live"}),
    (V1_IDS[1], {"scenario": ["lossy", "long-gop"], "user": "any", "channel": "live"}),
]
every_variant = pytest.mark.parametrize(("env_id", "options"), VARIANTS)


def play(env, seed, slots):
    info = env.reset(seed=seed)[1]
    env.action_space.seed(seed)
    steps = []
    for _ in range(slots):
        steps.append(env.step(masked_action(env, info)))
        info = steps[-1][4]
    return steps


def test_these_are_all_the_ids():
    assert {name for name in gymnasium.registry if name.startswith("CoopGym/")} == set(ALL_IDS)


@every_variant
@pytest.mark.filterwarnings("error", "ignore:.*-v0 is out of date")
def test_both_checkers_pass_with_no_warning(env_id, options):
    check_env(gymnasium.make(env_id, **options).unwrapped, skip_render_check=bool(options))
    env_checker.check_env(gymnasium.make(env_id, **options))


@every_id
def test_plain_ppo_trains_with_no_wrapper(env_id):
    model = PPO("MlpPolicy", gymnasium.make(env_id), n_steps=256, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(256).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (after != before).any()
    assert model.ep_info_buffer[0]["l"] == 200


def test_masks_work_in_spawned_workers():
    make = partial(gymnasium.make, "coop_gym:CoopGym/VideoUser-v0", user=2)
    workers, local = SubprocVecEnv([make], start_method="spawn"), make()
    workers.seed(5)
    assert (workers.reset()[0] == local.reset(seed=5)[0]).all()
    assert (workers.env_method("action_masks")[0] == local.unwrapped.action_masks()).all()
    MaskablePPO("MlpPolicy", workers, n_steps=64, n_epochs=1, seed=0).learn(64)
    workers.close()


def test_importing_and_stepping_load_nothing_heavy():
    code = (
        "import sys, gymnasium, coop_gym\n"
        "assert not {'numba', 'torch', 'matplotlib', 'pydantic'} & set(sys.modules)\n"
        "env = gymnasium.make('CoopGym/VideoUserPriority-v0'); env.reset(); env.step(0)\n"
        "assert not {'torch', 'matplotlib', 'av'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@every_id
def test_the_stored_trajectory_still_holds(env_id):
    """It was stored by another process. A change here needs a new -vN, not a new file."""
    stored = json.loads((REFERENCE / "trajectories.json").read_text())[env_id]
    played = record(env_id, stored["actions"])
    assert played["observations"] == stored["observations"]
    assert played["spaces"] == stored["spaces"]
    assert played["rewards"] == pytest.approx(stored["rewards"], rel=1e-12)


@every_variant
def test_equal_seeds_repeat_and_different_seeds_differ(env_id, options):
    env = gymnasium.make(env_id, **options)
    first, again, other = play(env, 1, 30), play(env, 1, 30), play(env, 2, 30)
    assert data_equivalence(first, again, exact=True)
    assert [step[1] for step in first] != [step[1] for step in other]


@every_variant
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically_and_independently(env_id, options, clone):
    env = gymnasium.make(env_id, **options)
    play(env, 3, 7)
    actions = [env.action_space.sample() for _ in range(300)]

    def go_on(env):
        return [env.step(action) if i != 100 else env.reset() for i, action in enumerate(actions)]

    twin = clone(env)
    assert data_equivalence(go_on(env), go_on(twin), exact=True)


@every_id
@pytest.mark.parametrize("snr_db", [-150, 10, 150])
def test_steps_keep_their_promises_at_any_snr(env_id, snr_db):
    env = gymnasium.make(
        env_id, scenario=override(load_scenario(), {"phy.snr_db": snr_db, "phy.table_slots": 2000})
    )
    spaces = copy.deepcopy((env.observation_space, env.action_space))
    info = env.reset(seed=0)[1]
    env.action_space.seed(0)
    kept = []
    for _ in range(50):
        observation, reward, _, _, info = step = env.step(masked_action(env, info))
        kept.append((step, copy.deepcopy(step)))
        assert observation in spaces[0]
        assert observation.dtype == spaces[0].dtype
        if env_id in V0_IDS:
            assert sum(info["reward_parts"].values()) == pytest.approx(reward, abs=1e-12)
        parts = info["action_mask"] if isinstance(info["action_mask"], tuple) else [info["action_mask"]]
        assert all(part.any() for part in parts)
        assert (np.concatenate(parts) == env.unwrapped.action_masks()).all()
    assert all(data_equivalence(step, snapshot, exact=True) for step, snapshot in kept)
    assert (env.observation_space, env.action_space) == spaces


@every_id
def test_an_action_outside_the_space_raises_and_changes_nothing(env_id):
    env, twin = gymnasium.make(env_id), gymnasium.make(env_id)
    for each in (env, twin):
        play(each, 0, 1)
    zero = np.zeros(env.action_space.shape, int)
    for action in (zero - 1, zero + 2**32, zero + 0.5, zero + np.nan, np.zeros(99, int), "1", None):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    assert data_equivalence(env.step(zero), twin.step(zero), exact=True)


@pytest.mark.parametrize(
    "options",
    [
        {"user": 3},
        {"user": -1},
        {"price": -1},
        {"price": float("nan")},
        {"channel": "air"},
        {"replay": True, "scenario": IBPB},
    ],
)
@pytest.mark.parametrize("env_id", [USER_IDS[0], V1_IDS[0]])
def test_a_bad_argument_is_named(env_id, options):
    with pytest.raises(InputError, match=next(iter(options))):
        gymnasium.make(env_id, **options)


@pytest.mark.parametrize("env_id", V0_IDS)
def test_version_0_says_when_it_ignores_an_option(env_id):
    with pytest.warns(UserWarning, match="price"):
        gymnasium.make(env_id).reset(options={"price": 3})


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_version_0_says_that_it_keeps_its_user(make):
    env = make(USER_IDS[0]).unwrapped
    with pytest.warns(UserWarning, match="user=2"):
        env.user = 2
    assert env.user == 0


def test_live_and_table_channels_give_the_same_rates():
    means = []
    for channel in ("table", "live"):
        steps = play(gymnasium.make(USER_IDS[1], user=2, channel=channel, max_episode_steps=10**6), 0, 8000)
        means.append(np.mean([[step[0][-1], step[4]["cooperated"]] for step in steps], axis=0))
    assert means[0] == pytest.approx(means[1], rel=0.04)


@every_variant
def test_rendering_shows_the_state_and_leaves_it_alone(env_id, options):
    plain = play(gymnasium.make(env_id, **options), 0, 4)
    for mode in ("ansi", "rgb_array"):
        env = gymnasium.make(env_id, render_mode=mode, **options)
        play(env, 0, 1)
        early = env.render()
        assert data_equivalence(play(env, 0, 4), plain, exact=True)
        assert not np.array_equal(early, env.render())


def test_the_text_view_names_frames_deadlines_and_price():
    env = gymnasium.make(USER_IDS[0], render_mode="ansi", price=12.5)
    observation, _ = env.reset(seed=0)
    lines = env.render().splitlines()
    assert lines[0] == "slot 0, price 12.5"
    assert lines[2].split()[:4] == ["I", "due", "now", str(int(observation[1]))]


def test_record_video(tmp_path):
    env = gymnasium.make("CoopGym/Network-v0", render_mode="rgb_array", max_episode_steps=2)
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "films")) as recorder:
        play(recorder, 0, 2)
    assert next(tmp_path.rglob("*.mp4")).stat().st_size > 5000
