import copy
import multiprocessing

import gymnasium
import numpy as np
import pytest

from coop_gym import InputError, benchmark
from coop_gym.benchmark.budget import counting

WAYS = {
    "itself": (lambda env: env, 1),
    "unwrapped": (lambda env: env.unwrapped, 1),
    "copied": (copy.deepcopy, 1),
    "remade": (lambda env: gymnasium.make(env.spec), 1),
    "vector": (lambda env: gymnasium.make_vec(env.spec, 4), 4),
    "sync": (lambda env: gymnasium.make_vec(env.spec, 2, vectorization_mode="sync"), 2),
    "by name": (lambda env: benchmark.make(env.spec.name, copies=3), 3),
}


@pytest.mark.parametrize("task", ["deadlines", "cell"])
@pytest.mark.parametrize("way", WAYS)
def test_every_copy_counts_and_none_passes_the_budget(task, way):
    change, copies = WAYS[way]
    env, rewards = change(benchmark.make(task)), []
    env.reset(seed=0)
    with counting(50) as budget, pytest.raises(benchmark.BudgetSpent, match="50 steps"):
        while True:
            rewards.append(env.step(env.action_space.sample())[1])
    assert budget.used == np.size(rewards) == 50 // copies * copies
    assert budget.curve()[-1] == (budget.used, pytest.approx(np.sum(rewards)))
    env.step(env.action_space.sample())  # Outside a trial there is no budget.


def test_a_vectors_own_reset_is_free():
    envs = gymnasium.make_vec(benchmark.make("deadlines").spec, 2, max_episode_steps=3)
    envs.reset(seed=0)
    with counting(100) as budget:
        for _ in range(8):
            envs.step(np.zeros(2, int))
    assert budget.used == 12


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="spawning is slow")
@pytest.mark.filterwarnings("ignore")
def test_copies_in_other_processes_are_refused():
    spec = benchmark.make("deadlines").spec
    with counting(100), pytest.raises(InputError, match="another process"):
        envs = gymnasium.make_vec(spec, 1, vectorization_mode="async", vector_kwargs={"context": "fork"})
        try:
            envs.reset(seed=0)
            envs.step(np.zeros(1, int))
        finally:
            envs.close(terminate=True)
