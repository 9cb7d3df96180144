"""`observation="portable"`: one policy can go from any scenario to any other."""

import json

import gymnasium
import numpy as np
import pytest
from support import IBPB, LOSSY, TWO_USERS, V1_IDS, random_scenario

from coop_gym import Agent, InputError, Record, action_values, export_mdp, optimal_policy, score
from coop_gym.envs.shared_spaces import SharedSpaces
from coop_gym.scenario import load_scenario, override
from coop_gym.scenario.paths import preset_names

SCHEDULE, PRIORITY, _ = V1_IDS
FAST = override(load_scenario(IBPB), {"phy.symbol_rate": 800_003})  # A slot holds far more than any buffer.


def make(name=PRIORITY, **options):
    return gymnasium.make(name, observation="portable", **options)


def play(env, slots=30, **options):
    seen = [env.reset(seed=2, options=options)[0]]
    return seen + [env.step(np.full(env.action_space.shape, slot % 2))[0] for slot in range(slots)]


@pytest.mark.parametrize("actions", ["priority", "schedule"])
def test_every_single_layer_preset_has_the_same_spaces(actions):
    names = [name for name in preset_names() if "layered" not in name]
    names = [name for name in names if name not in ("battery", "late-rate", "walking", "driving")]  # refused
    first, *others = (SharedSpaces(name, actions, observation="portable") for name in names)
    for shared in others:
        assert shared.observation_space() == first.observation_space()
        assert shared.action_space() == first.action_space()
    assert "user" not in first.observation.names


def test_an_observation_does_not_depend_on_the_list_or_the_place_in_it():
    alone = play(make(scenario=TWO_USERS, user=1))
    for listed, place in [([TWO_USERS, LOSSY], 0), ([FAST, "long-gop", TWO_USERS], 2)]:
        np.testing.assert_equal(play(make(scenario=listed, user="any"), scenario=place, user=1), alone)
    twins = load_scenario(IBPB).to_dict()
    twins["users"] *= 2
    np.testing.assert_equal(*(play(make(scenario=twins, user=user)) for user in (0, 1)))


@pytest.mark.parametrize("scenario", [LOSSY, FAST, *map(random_scenario, range(6))])
def test_it_holds_the_whole_state_and_plays_as_the_features_do(scenario):
    portable, usual = make(scenario=scenario), gymnasium.make(PRIORITY, scenario=scenario)
    for seen, expected in zip(play(portable), map(usual.unwrapped.decode, play(usual)), strict=True):
        state = portable.unwrapped.decode(seen)
        assert seen in portable.observation_space
        assert state[:4] == expected[:4] and state[4:] == pytest.approx(expected[4:], rel=1e-5)
    assert portable.step(1)[1] == usual.step(1)[1]


@pytest.mark.parametrize("name", [SCHEDULE, PRIORITY])
def test_the_vector_form_shows_what_the_single_one_does(name):
    envs = gymnasium.make_vec(name, 3, scenario=[LOSSY, IBPB], observation="portable", max_packets=20)
    single = make(name, scenario=IBPB, max_packets=20)
    assert envs.single_action_space == single.action_space
    np.testing.assert_equal(np.array(play(envs, scenario=1))[:, 0], play(single))


def test_the_last_action_sends_all_that_fits_where_the_space_stops_short():
    setting = {"scenario": IBPB, "price": 3}
    short, usual = make(max_packets=7, **setting), gymnasium.make(PRIORITY, **setting)
    envs = gymnasium.make_vec(PRIORITY, 1, observation="portable", max_packets=7, **setting)
    last, sent = usual.action_space.n - 1, []
    for env in (short, usual, envs):
        env.reset(seed=1)
    for action in [0, 7, 6, 7] * 8:
        sent.append(usual.step(last if action == 7 else action)[4]["sent"])
        assert short.step(action)[4]["sent"] == envs.step(np.array([action]))[4]["sent"][0] == sent[-1]
    assert max(sent) > 7 and score(lambda _: 7, short) == score(lambda _: last, usual)
    assert score(optimal_policy(short), short).score > 0.99
    with pytest.raises(InputError, match=f"max_packets={last}"):
        export_mdp(short)


def test_scores_experts_and_records_serve_it():
    setting = {"scenario": [LOSSY, TWO_USERS], "user": "any", "price": 5}
    env, chosen = make(SCHEDULE, **setting), {"scenario": 1, "user": 1}
    expert, seen = optimal_policy(env, **chosen), env.reset(seed=0, options=chosen)[0]
    assert score(expert, env, **chosen).regret == 0
    envs = gymnasium.make_vec(SCHEDULE, 2, observation="portable", **setting)
    assert score(expert, envs, **chosen, sampled=True, episodes=32).score == pytest.approx(1, abs=1e-3)
    values, idle = action_values(env, **chosen), 0 * env.action_space.nvec
    assert Record(env).step(idle)[4]["regret"] == pytest.approx(
        values(seen, expert(seen)) - values(seen, idle)
    )
    with pytest.raises(InputError, match="scenario= and user="):
        optimal_policy(env)(seen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "long-gop", "max_frames": 4}, "pass max_frames=10 or more"),
        ({"max_frames": 2, "max_packets": 8}, "max_frames=4 and max_packets=32 "),
        ({"max_frames": 0}, "whole number"),
        ({"max_packets": 10**9}, "at most"),
        ({"observation": "raw"}, "must be"),
        ({"observation": "features", "max_packets": 50}, "limits of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(PRIORITY, **{"observation": "portable"} | options)


class Travelling(Agent):
    observation, max_packets = "portable", 30

    def act(self, observation, mask):
        assert observation in self.env.observation_space and len(mask) == 31
        return min(round(32 * observation[self.env.observation_names.index("capacity")]), 2)


@pytest.mark.usefixtures("few_episodes")
def test_an_agent_can_choose_it(cli, tmp_path):
    flags = ["--scenario", IBPB, "--price", 3, "--steps", 50, "--json"]
    (user,) = json.loads(cli("train", "--agent", f"{__name__}:Travelling", *flags, "--out", tmp_path).out)[
        "users"
    ]
    assert user["score"] == pytest.approx(
        score(lambda _: 2, gymnasium.make(PRIORITY, scenario=IBPB, price=3)).score
    )
