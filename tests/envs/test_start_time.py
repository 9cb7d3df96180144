"""A replay that starts at a given or a drawn time, against one whose `offset`s say the same."""

import gymnasium
import numpy as np
import pytest
from support import V1_IDS

from coop_gym import InputError, Record, SB3VecEnv, Scenario, cell_v1, override
from coop_gym.video import load_profile

SECONDS = 60
GOP = load_profile("foreman").gop_length


@pytest.fixture(scope="module")
def at(tmp_path_factory):
    """The scenario with its offsets moved on by so many seconds."""
    path = tmp_path_factory.mktemp("link") / "ramp.csv"
    rows = "".join(f"{(n + 1) / 10},{12 + n / 200}\n" for n in range(10 * SECONDS))
    path.write_text(f"time (s),throughput (Mb/s)\n{rows}")

    def scenario(seconds=0.0):
        frames = int(seconds * 30 + 1e-6) // GOP * GOP
        users = [
            {"video": video, "offset": own * GOP + frames, "rates": {"trace": path, "offset": own + seconds}}
            for own, video in enumerate(["foreman", "mobile"])
        ]
        return Scenario(users=users, price=10.0)

    return scenario


def play(env, options=None, seed=0):
    """The observations of an episode's start, in which nothing is sent."""
    first = env.reset(seed=seed, options=options)[0]
    idle = np.zeros(env.action_space.shape, int)
    return np.array([first, *(env.step(idle)[0] for _ in range(12))])


@pytest.mark.parametrize("env_id", V1_IDS)
def test_a_given_time_holds_for_its_episode_alone(at, env_id):
    env = gymnasium.make(env_id, scenario=at(), replay=True)
    plain = play(env)
    for seconds in (7.4, 59.6, 131.0):
        moved = play(gymnasium.make(env_id, scenario=at(seconds), replay=True))
        assert np.array_equal(play(env, {"time": seconds}), moved) and not np.array_equal(moved, plain)
        assert env.unwrapped.start_time == pytest.approx(seconds)
    assert np.array_equal(play(env, seed=None), plain)


@pytest.mark.parametrize("env_id", V1_IDS[1:])
def test_each_copy_draws_its_own_time_at_every_reset(at, env_id):
    envs = gymnasium.make_vec(
        env_id, 40, scenario=[at(), at()], replay=True, time="any", max_episode_steps=12
    )
    scalar = gymnasium.make(env_id, scenario=[at(), at()], replay=True)
    seen, times = play(envs), envs.start_time
    assert len(set(times)) > 35 and 0 <= times.min() < 10 and 50 < times.max() < SECONDS
    scenarios = envs.reset(seed=0)[1]["scenario"]
    assert np.array_equal(envs.start_time, times)
    for copy in (0, 17, 39):
        assert np.array_equal(seen[:, copy], play(scalar, {"time": times[copy], "scenario": scenarios[copy]}))
    assert np.array_equal(play(envs, {"time": times}), seen)
    envs.step(np.zeros(envs.action_space.shape, int))
    assert (envs.start_time != times).mean() > 0.9
    assert SB3VecEnv(envs).get_attr("start_time") == envs.start_time.tolist()


def test_a_cell_starts_at_a_time(at):
    drawn = cell_v1.parallel_env(at(), replay=True, time="any")
    drawn.reset(seed=3)
    moved = cell_v1.parallel_env(at(drawn.start_time), replay=True)
    given = cell_v1.env(at(), replay=True)
    moved.reset()
    given.reset(options={"time": drawn.start_time})
    assert drawn.start_time > 0
    assert np.array_equal(drawn.state(), moved.state()) and np.array_equal(given.state(), moved.state())
    copies = cell_v1.vector_env(2, at(), replay=True).reset(options={"time": [0, drawn.start_time]})[0]
    assert [np.array_equal(each.ravel(), moved.state()) for each in copies] == [False, True]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_regret_is_against_an_expert_that_starts_at_the_same_time(at, make):
    def regrets(scenario, **time):
        # With no window a frame can be lost before it comes, and the expert reads its size for itself.
        scenario = override(scenario, {"users.*.window": 0, "phy.slot_seconds": 1 / 30})
        env = Record(make(V1_IDS[1], scenario=scenario, replay=True, **time))
        env.reset(seed=0)
        return [np.sum(env.step(np.zeros(env.action_space.shape, int))[4]["regret"]) for _ in range(12)]

    assert regrets(at(), time=7.4) == pytest.approx(regrets(at(7.4)))


@pytest.mark.parametrize("time", [-1, float("nan"), 1e300, "soon", True, [1, 2], {}])
def test_a_bad_time_is_refused(at, time):
    with pytest.raises(InputError, match="time must be"):
        gymnasium.make(V1_IDS[1], scenario=at(), replay=True).reset(options={"time": time})


def test_a_time_needs_a_replay(at):
    with pytest.raises(InputError, match="replay=True"):
        gymnasium.make(V1_IDS[1], scenario=at(), time="any")
    with pytest.raises(InputError, match="replay=True"):
        gymnasium.make(V1_IDS[1], scenario=at()).reset(options={"time": 3})
