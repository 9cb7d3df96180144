"""`SB3VecEnv` against Stable-Baselines3's own `DummyVecEnv` of scalar environments."""

import ast
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import VectorWrapper
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics, TransformReward
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.vec_env import VecNormalize
from support import IBPB, ROOT, TWO_USERS, V1_IDS

from coop_gym import InputError, SB3VecEnv, load_scenario, override

PRIORITY = V1_IDS[1]
SHORT = {"scenario": TWO_USERS, "max_episode_steps": 3}


def both(env_id=PRIORITY, **arguments):
    ours = SB3VecEnv(gymnasium.make_vec(env_id, 3, **SHORT, **arguments))
    ours.seed(7)
    return ours, make_vec_env(env_id, 3, 7, env_kwargs=SHORT | arguments | {"render_mode": None})


@pytest.mark.parametrize(("env_id", "masked"), [(V1_IDS[0], False), (PRIORITY, True)])
def test_episodes_are_those_of_a_dummy_vec_env(env_id, masked):
    ours, theirs = both(env_id, masked=masked)
    for envs in (ours, theirs):
        envs.set_options({"price": 2.0})
    assert data_equivalence(ours.reset(), as_plain(theirs.reset()))
    ours.action_space.seed(0)
    for _ in range(7):
        assert data_equivalence(ours.reset_infos, theirs.reset_infos)
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        (*got, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        assert data_equivalence(got, list(map(as_plain, expected)))
        for info in (*infos, *expected_infos):
            assert info.get("episode", {"t": 0}).pop("t") >= 0
        assert data_equivalence(infos, expected_infos)


def as_plain(value):
    return dict(value) if isinstance(value, dict) else value


def test_attributes_and_methods_answer_as_a_dummy_vec_envs_do():
    ours, theirs = both()
    seen = ours.reset()[0]
    theirs.reset()
    for ask in [
        lambda envs: [envs.get_attr(name) for name in ("action_space", "observation_space", "render_mode")],
        lambda envs: (
            envs.get_attr("price", [2, 0]),
            envs.get_attr("user", -1),
            envs.get_attr("scenario", []),
        ),
        lambda envs: [envs.has_attr(name) for name in ("price", "action_masks", "nothing")],
        lambda envs: envs.env_method("decode", seen),
        lambda envs: envs.env_method("decode", observation=seen, indices=1),
        lambda envs: np.array(envs.env_method("action_masks", indices=[2, 1])).tolist(),
        lambda envs: envs.env_method("set_wrapper_attr", "price", 5),
        lambda envs: envs.env_method("set_wrapper_attr", "nothing", 5, force=False),
        lambda envs: envs.env_method("get_wrapper_attr", "price", indices=0),
        lambda envs: envs.env_method("has_wrapper_attr", "nothing", indices=0),
        lambda envs: [info["price"] for info in envs.step(np.zeros(3, int))[3]],
        lambda envs: [(o.shape, i["user"]) for o, i in envs.env_method("reset", options={"user": 1})],
        lambda envs: (envs.set_attr("note", "mine"), envs.get_attr("note")),
        lambda envs: envs.env_is_wrapped(TransformReward, [0, 1]),
    ]:
        assert ask(ours) == ask(theirs)
    for envs in (ours, theirs):
        with pytest.raises(AttributeError):
            envs.env_method("nothing")
        with pytest.raises(IndexError):
            envs.get_attr("price", 3)


@pytest.mark.parametrize("env_id", V1_IDS[1:])
def test_each_copy_answers_for_the_scenario_that_it_drew(env_id):
    first = load_scenario(TWO_USERS)
    scenarios = [
        override(first, {"price": 1.0}),
        override(first, {"price": 9.0, "users.0.stream.frames.0.value": 50}),
    ]
    envs = SB3VecEnv(gymnasium.make_vec(env_id, 8, scenario=scenarios))
    envs.seed(0)
    envs.reset()
    drawn = [info["scenario"] for info in envs.reset_infos]
    scalar = gymnasium.make(env_id, scenario=scenarios).unwrapped
    assert set(drawn) == {0, 1}
    for copy, scenario in enumerate(drawn):
        scalar.reset(options={"scenario": scenario})
        for name in ("price", "scenario", "reward_unit"):
            assert envs.get_attr(name)[copy] == getattr(scalar, name)


class Scaled(VectorWrapper):
    factor, ends = 1.0, False

    def double(self):
        self.factor *= 2

    def action_masks(self):
        return ~self.unwrapped.action_masks()

    def step(self, actions):
        observations, rewards, terminated, *rest = self.env.step(actions)
        return observations, self.factor * rewards, terminated | self.ends, *rest


def test_vector_wrappers_are_reached():
    native = gymnasium.make_vec(PRIORITY, 2, **SHORT)
    envs = SB3VecEnv(scaled := Scaled(RecordEpisodeStatistics(native)), infos=False)
    envs.set_attr("factor", 3.0)
    envs.set_attr("price", 0.0)
    envs.env_method("double")
    assert (scaled.factor, envs.get_attr("factor"), native.price) == (6, [6, 6], 0)
    assert envs.env_is_wrapped(RecordEpisodeStatistics) == [True, True]
    envs.seed(0)
    envs.reset()
    assert np.array_equal(envs.env_method("action_masks"), ~native.action_masks())
    scaled.ends = True
    _, rewards, dones, infos = envs.step(np.full(2, 2))
    assert dones.all() and not infos[0]["TimeLimit.truncated"] and rewards.any()
    assert [info["episode"]["r"] for info in infos] == pytest.approx(rewards)
    # The statistics beneath the wrapper are of the rewards as they were.
    scaled.ends, steps = False, []
    steps += [envs.step(np.full(2, 2)) for _ in range(3)]
    assert [6 * info["episode"]["r"] for info in steps[-1][3]] == pytest.approx(
        sum(step[1] for step in steps)
    )
    scaled.ends = np.array([True, False])
    for some in [
        lambda: envs.env_method("double", indices=0),
        lambda: envs.env_method("set_wrapper_attr", "price", 1, indices=0),
        lambda: envs.step(np.zeros(2, int)),
    ]:
        with pytest.raises(InputError, match="only some"):
            some()


def test_what_it_would_not_honour_is_refused():
    envs = gymnasium.make_vec(PRIORITY, 2, **SHORT)
    with pytest.warns(match="keeps its channel"):
        SB3VecEnv(envs).set_attr("channel", "live")
    assert SB3VecEnv(envs).get_attr("channel") == ["table", "table"]
    with pytest.raises(InputError, match="leave DictInfoToList out"):
        SB3VecEnv(DictInfoToList(envs))


def test_returns_reach_the_log():
    logged, envs = {}, SB3VecEnv(gymnasium.make_vec("CoopGym/VideoUserPriority-v0", 2, **SHORT))
    writer = KVWriter()
    writer.write = lambda values, *_: logged.update(values)
    model = PPO("MlpPolicy", envs, n_steps=6, batch_size=12, n_epochs=1, seed=0)
    model.set_logger(Logger(None, [writer]))
    rewards = []
    model.learn(12, lambda local, _: rewards.append(local["rewards"].copy()) or True)
    assert logged["rollout/ep_len_mean"] == 3
    assert logged["rollout/ep_rew_mean"] == pytest.approx(np.sum(rewards) / 4, rel=1e-5)


def test_the_manuals_call_sets_the_price_under_make_vec_env():
    (call,) = re.findall(
        r"`envs\.env_method\((.*?)\)`", (ROOT / "docs/libraries.md").read_text(encoding="utf-8")
    )
    envs = make_vec_env(PRIORITY, 2, env_kwargs={"scenario": IBPB})
    envs.env_method(*ast.literal_eval(call))
    envs.reset()
    assert [info["price"] for info in envs.step(np.zeros(2, int))[3]] == envs.get_attr("price") == [5, 5]


def test_evaluate_policy_reports_the_returns_from_before_normalising():
    class Eager:
        def predict(self, observations, **_):
            return np.full(len(observations), 2), None

    def evaluated(wrap):
        envs = SB3VecEnv(gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 2, scenario=TWO_USERS))
        envs.seed(0)
        return evaluate_policy(Eager(), wrap(envs), 2)[0]

    copies = gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 2, scenario=TWO_USERS)
    copies.reset(seed=0)
    true = np.mean(sum(copies.step([2, 2])[1] for _ in range(200)))
    assert evaluated(VecNormalize) == pytest.approx(true)


def test_a_reward_that_is_no_single_number_is_refused_by_name():
    envs = SB3VecEnv(
        gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 2, scenario=TWO_USERS, reward="vector")
    )
    envs.reset()
    with pytest.raises(InputError, match='reward="vector"'):
        envs.step(np.zeros(2, int))
