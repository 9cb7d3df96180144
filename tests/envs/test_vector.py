import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import LOSSY, USER_IDS, V1_IDS, random_scenario

from coop_gym import InputError
from coop_gym.envs.v0.vector import VideoUserVectorEnv

both_ids = pytest.mark.parametrize("env_id", USER_IDS)


def run(envs, seed, slots):
    envs.action_space.seed(seed)
    return [envs.reset(seed=seed), *(envs.step(envs.action_space.sample()) for _ in range(slots))]


@both_ids
@pytest.mark.parametrize(
    "options",
    [{}, {"user": 2}, {"scenario": LOSSY, "price": 3}, {"replay": True}]
    + [{"scenario": name, "user": 2} for name in ("long-gop", "lossy", "layered-homogeneous", "slow-fading")]
    + [{"scenario": random_scenario(seed, most_frames=5, most_packets=40)} for seed in range(12)],
)
def test_it_repeats_the_scalar_environments_across_resets(env_id, options):
    copies = 19  # more than fill the lanes once
    native = gymnasium.make_vec(env_id, copies, max_episode_steps=9, **options)
    scalar = gymnasium.make_vec(env_id, copies, vectorization_mode="sync", max_episode_steps=9, **options)
    assert isinstance(native, VideoUserVectorEnv)
    assert native.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    assert (native.observation_space, native.action_space) == (scalar.observation_space, scalar.action_space)
    for ours, theirs in zip(run(native, 4, 35), run(scalar, 4, 35), strict=True):
        np.testing.assert_equal(ours[:-1], theirs[:-1])
        assert ours[-1].keys() == theirs[-1].keys()
        masks, expected = ours[-1].pop("action_mask"), theirs[-1].pop("action_mask")
        np.testing.assert_equal(ours[-1], theirs[-1])
        for i in range(copies):
            np.testing.assert_equal(tuple(masks[i]) if masks.dtype.names else masks[i], expected[i])


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (USER_IDS[0], {}),
        (V1_IDS[1], {"scenario": "slow-fading"}),
        (V1_IDS[0], {"scenario": "long-gop", "replay": True}),
    ],
)
def test_a_large_batch_gives_the_same_copies(env_id, options):
    many, few = gymnasium.make_vec(env_id, 4100, **options), gymnasium.make_vec(env_id, 100, **options)
    many.action_space.seed(0)
    many.reset(seed=0)
    few.reset(seed=4000)
    for _ in range(50):
        actions = many.action_space.sample()
        large, small = many.step(actions), few.step(actions[4000:])
        assert large[0].flags.c_contiguous, "or torch cannot view it"
        np.testing.assert_equal([part[4000:] for part in large[:2]], list(small[:2]))
        np.testing.assert_equal(many.unwrapped.action_masks()[4000:], few.unwrapped.action_masks())
        for key in ("sent", "delivered", "lost", "arrived", "energy"):
            np.testing.assert_equal(large[4][key][4000:], small[4][key])


def test_a_copy_without_a_seed_runs_on_and_bad_seeds_and_sizes_are_refused():
    envs, single = gymnasium.make_vec(USER_IDS[1], 2), gymnasium.make(USER_IDS[1])
    assert (envs.reset(seed=[1, None])[0][0] == single.reset(seed=1)[0]).all()
    envs.reset(seed=[0, 7])
    single.reset(seed=7)
    assert (envs.reset(seed=[1, None])[0][1] == single.reset()[0]).all()
    for seed in ([1], [1, -2], [1, "2"], 1.5, -1):
        with pytest.raises(InputError, match="seed"):
            envs.reset(seed=seed)
    for env_id in (USER_IDS[0], *V1_IDS):
        with pytest.raises(InputError, match="limit"):
            gymnasium.make_vec(env_id, 10**9)


@both_ids
def test_infos_convert_to_a_list(env_id):
    envs = gymnasium.wrappers.vector.DictInfoToList(gymnasium.make_vec(env_id, 2))
    *_, rewards, _, _, infos = run(envs, 0, 1)[-1]
    assert [sum(info["reward_parts"].values()) for info in infos] == rewards.tolist()


def test_episode_statistics_see_the_default_length():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(USER_IDS[1], 2))
    steps = run(envs, 0, 200)[1:]
    assert steps[-1][4]["episode"]["l"].tolist() == [200, 200]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_a_live_channel_earns_what_the_table_does():
    means = []
    for channel in ("table", "live"):
        steps = run(gymnasium.make_vec(USER_IDS[1], 2000, user=2, channel=channel), 0, 40)[1:]
        means.append(
            np.mean([[step[4][key] for key in ("airtime", "energy", "sent")] for step in steps], axis=(0, 2))
        )
    assert means[0] == pytest.approx(means[1], rel=0.02)


def test_a_copy_continues_identically():
    envs = gymnasium.make_vec(USER_IDS[0], 4, channel="live")
    run(envs, 0, 3)
    twin, actions = copy.deepcopy(envs), envs.action_space.sample()
    np.testing.assert_equal([envs.step(actions) for _ in range(5)], [twin.step(actions) for _ in range(5)])


@pytest.mark.parametrize("actions", [[0, 999], [0, -1], [0], [0.0, 1.0]])
def test_actions_outside_the_space_raise(actions):
    envs = gymnasium.make_vec(USER_IDS[1], 2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        envs.step(actions)


def test_one_bad_part_in_a_large_batch_is_found_and_nothing_is_played():
    envs, twin = (gymnasium.make_vec(USER_IDS[0], 150) for _ in range(2))
    envs.reset(seed=0)
    twin.reset(seed=0)
    largest = envs.action_space.high.astype(np.int64)
    for place in [(0, 0), (63, 3), (64, 1), (149, 3)]:
        actions = largest.copy()
        actions[place] += 1
        with pytest.raises(InputError, match="outside the action space"):
            envs.step(actions)
    np.testing.assert_equal(envs.step(largest), twin.step(largest))
