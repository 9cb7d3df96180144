"""Kernels as plain Python, kernels with bounds checks, and what the cache's digest can see of them."""

import dis
import itertools
import json
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from types import CodeType, FunctionType, ModuleType

import numpy as np
import pytest
from numba.extending import is_jitted
from support import ROOT

import coop_gym

PLAY = """
import json, gymnasium, numpy as np, coop_gym
from released.record import numbers
found = []
for env_id in ("VideoUser-v0", "VideoUser-v1", "VideoUserPriority-v1", "Network-v1"):
    for name in ("two-users-markov", "ippp-lossy"):
        env = gymnasium.make(f"CoopGym/{env_id}", scenario=f"reference/{name}.toml")
        env.action_space.seed(0)
        found.append(numbers([env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(40))]))
for name in ("two-users", "two-users-markov"):
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=f"reference/{name}.toml", price=5.0)
    result = coop_gym.score(lambda observation: 2, env)
    found.append([result.optimal_value, result.value])
print(json.dumps(found))
"""


def run(*arguments, **variables):
    command, variables = [sys.executable, "-W", "error::RuntimeWarning", *arguments], os.environ | variables
    done = subprocess.run(command, env=variables, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_plain_python_plays_and_solves_as_the_kernels_do():
    plain, compiled = (json.loads(run("-c", PLAY, NUMBA_DISABLE_JIT=flag)) for flag in "10")
    for ours, theirs in zip(plain, compiled, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    assert plain[-1][0] == pytest.approx(82.86847544, abs=1e-6)


@pytest.mark.slow
def test_no_kernel_indexes_out_of_bounds():
    chosen = "trajectory and (lossy or long-gop or list or markov or replay) or format_2_continues"
    run("-m", "pytest", "-q", "-x", "released/test_released.py", "-k", chosen, NUMBA_BOUNDSCHECK="1")


def missed_names(function):
    """What it reaches through one of our modules, classes or containers, which the digest does not open."""

    def of(code):
        steps = list(dis.get_instructions(code))
        for step, after in itertools.pairwise(steps):
            value = function.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            looked_into = after.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(
                value, ModuleType | type
            )
            if looked_into and home.startswith("coop_gym"):
                yield f"{step.argval}.{after.argval}"
            elif isinstance(value, tuple) and not all(isinstance(item, int | float | str) for item in value):
                yield step.argval
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from of(constant)

    return list(of(function.__code__))


def test_the_digest_sees_every_name_that_a_kernel_reaches():
    from coop_gym.envs import network_episode, user_episode, vector_step
    from coop_gym.envs.observations.raw import Raw

    names = [found.name for found in pkgutil.walk_packages([str(ROOT / "coop_gym")], "coop_gym.")]
    for folder in ("agents", "baselines"):
        names += [found.name for found in pkgutil.walk_packages([str(ROOT / folder)], f"coop_gym.{folder}.")]
    waiting = [
        value for name in names if "__main__" not in name for value in vars(import_module(name)).values()
    ]
    waiting += [
        make(Raw.write) for make in (user_episode._advancer, vector_step.advancer, network_episode._presenter)
    ]
    # These keep their kernels in a closure.
    waiting += [
        cell.cell_contents
        for own in waiting
        if getattr(own, "__qualname__", "").startswith(("fixed_types.", "row_kernel."))
        for cell in own.__closure__
    ]
    waiting, seen = [value for value in waiting if is_jitted(value)], set()
    while waiting:
        function = getattr(value := waiting.pop(), "py_func", value)
        if isinstance(function, FunctionType) and function not in seen:
            seen.add(function)
            assert not missed_names(function), f"{function.__qualname__}: import these by name"
            waiting += [function.__globals__.get(name) for name in function.__code__.co_names]
    assert len(seen) > 100


def test_a_name_reached_through_a_module_is_found():
    assert missed_names(lambda: coop_gym.EPISODE_SLOTS + np.pi) == ["coop_gym.EPISODE_SLOTS"]


def test_our_compiling_leaves_the_users_own_alone():
    code = (
        "import gymnasium, numba, coop_gym; from numba.experimental import jitclass\n"
        "gymnasium.make('CoopGym/VideoUser-v1', scenario='reference/ibpb.toml').reset()\n"
        "scope = {}; exec('def f(x): return x + 1', scope); assert numba.njit(scope['f'])(1) == 2\n"
        "@jitclass([('x', numba.int64)])\n"
        "class Own:\n"
        "    def __init__(self): self.x = 3\n"
        "assert Own().x == 3"
    )
    run("-c", code)
