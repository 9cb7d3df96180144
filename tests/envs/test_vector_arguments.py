"""Gymnasium's arguments and seed lists in the native vector forms, against its own `SyncVectorEnv`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support import TWO_USERS, USER_IDS, V1_IDS

from coop_gym import InputError, Record, SB3VecEnv

SHORT = {"scenario": TWO_USERS, "max_episode_steps": 2}
NATIVE = [*USER_IDS, *V1_IDS]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_repeats_the_sync_form(mode):
    ours = gymnasium.make_vec(V1_IDS[1], 3, autoreset_mode=mode.value, **SHORT)
    theirs = gymnasium.make_vec(V1_IDS[1], 3, "sync", {"autoreset_mode": mode}, **SHORT)
    assert ours.metadata["autoreset_mode"] is mode
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1))
    for _ in range(7):
        got, expected = (envs.step(np.arange(3)) for envs in (ours, theirs))
        assert data_equivalence(got, expected)
        if mode is AutoresetMode.DISABLED and got[3].all():
            with pytest.raises(ResetNeeded):
                ours.step(np.arange(3))
            assert data_equivalence(*(envs.reset(options={"reset_mask": got[3]}) for envs in (ours, theirs)))


@pytest.mark.parametrize("env_id", NATIVE)
def test_other_arguments_are_honoured_or_refused_by_name(env_id):
    harmless = {"copy": False, "observation_mode": "same", "disable_env_checker": True}
    envs = gymnasium.make_vec(env_id, 2, autoreset_mode=AutoresetMode.SAME_STEP, **harmless, **SHORT)
    envs.reset(seed=0)
    *_, info = [envs.step(np.zeros(envs.action_space.shape, int)) for _ in range(2)][-1]
    assert info["final_obs"][1] in envs.single_observation_space
    for wrapper in (SB3VecEnv, Record)[: 1 + (env_id in V1_IDS[:2])]:
        with pytest.raises(InputError, match="autoreset_mode"):
            wrapper(envs)
    assert gymnasium.make_vec(env_id, 2, **SHORT).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    for name in ("autoreset_mode", "shared_memory", "context", "daemon", "observation_mode", "senario"):
        with pytest.raises(InputError, match=name):
            gymnasium.make_vec(env_id, 2, **{name: "different"}, **SHORT)


def test_the_first_seed_draws_the_users_and_each_seed_its_copys_luck():
    def start(first, **options):
        envs = gymnasium.make_vec(V1_IDS[1], 9, user="any", **SHORT)
        return envs.reset(seed=[first, *range(5, 13)], options=options)

    assert start(0)[1]["user"][1:].tolist() != start(1)[1]["user"][1:].tolist()
    assert np.array_equal(start(0, user=1)[0][1:], start(1, user=1)[0][1:])


def test_the_network_warns_of_seeds_that_it_does_not_use():
    with pytest.warns(UserWarning, match="first seed"):
        gymnasium.make_vec(V1_IDS[2], 3, **SHORT).reset(seed=[0, 5, 6])
