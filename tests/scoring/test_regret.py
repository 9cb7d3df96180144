"""Action values, the regret of each step, and its split, against QuantEcon and the exact score."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from quantecon.markov import DiscreteDP
from support import IBPB, LOSSY, REFERENCE, TWO_USERS, V1_IDS, random_scenario

from coop_gym import InputError, Record, TooLargeError, action_values, export_mdp, optimal_policy, score
from coop_gym.scenario import load_scenario, override

SCHEDULE, PRIORITY, _ = V1_IDS
MARKOV = str(REFERENCE / "markov.toml")
SCENARIOS = [IBPB, LOSSY, MARKOV, random_scenario(3), random_scenario(6)]


def brief(scenario):
    return override(load_scenario(scenario), {"discount": 0.7})


def solved(scenario, price):
    """The export of the full action set, with QuantEcon's Q* of each pair and V* of each state."""
    model = export_mdp(gymnasium.make("CoopGym/VideoUser-v0", scenario=scenario, price=price))
    values = DiscreteDP(*model[:5]).solve("policy_iteration").v
    return model, model.rewards + model.discount * model.transitions @ values, values


def discounted_regrets(envs, policy, discount, slots=40):
    observations, total = envs.reset(seed=0)[0], 0
    for slot in range(slots):
        observations, *_, info = envs.step(policy(observations))
        total = total + discount**slot * info["regret"]
    return total


def agrees(samples, truth):
    return abs(samples.mean() - truth) < 3.5 * samples.std() / np.sqrt(len(samples)) < 0.1 * truth


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_action_values_are_those_of_an_outside_solver(scenario):
    model, expected, _ = solved(scenario, 3)
    pairs = np.random.default_rng(0).choice(len(expected), 150)
    for version in (0, 1):
        env = gymnasium.make(f"CoopGym/VideoUser-v{version}", scenario=scenario, price=3)
        seen = export_mdp(env).observations[model.state_indices[pairs]]
        assert action_values(env)(seen, model.actions[pairs]) == pytest.approx(expected[pairs], abs=1e-6)


def test_a_discrete_action_is_worth_the_schedule_that_it_plays():
    (model, expected, _), env = (
        solved(LOSSY, 3),
        gymnasium.make(PRIORITY, scenario=LOSSY, price=3, masked=True),
    )
    few = export_mdp(env)
    numbers, values = {row.tobytes(): n for n, row in enumerate(few.observations)}, action_values(env)
    seen, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).integers(env.action_space.n, size=60):
        state, worth = numbers[seen["observation"].tobytes()], values(seen)
        assert worth.shape == (env.action_space.n,) and values(seen, action) == worth[action]
        seen = env.step(action)[0]
        played = (model.state_indices == state) & (
            model.actions == env.unwrapped.episode.sender.schedule
        ).all(1)
        assert worth[action] == pytest.approx(expected[played].item(), abs=1e-6)


def test_action_values_refuse_what_they_cannot_know():
    env = gymnasium.make(SCHEDULE, scenario=IBPB)
    with pytest.raises(InputError, match="pass the action"):
        action_values(env)(env.reset(seed=0)[0])
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=IBPB)
    for entry, value, message in [(-1, 1.234, "no such rate"), (1, 99, "no such buffer")]:
        (seen := env.reset(seed=0)[0])[entry] = value
        with pytest.raises(InputError, match=message):
            action_values(env)(seen)
    env = gymnasium.make(PRIORITY, scenario="long-gop")
    with pytest.raises(TooLargeError):
        action_values(env)(env.reset(seed=0)[0])


@pytest.mark.parametrize("name", [SCHEDULE, PRIORITY, "CoopGym/VideoUser-v0"])
@pytest.mark.parametrize("scenario", [IBPB, LOSSY, MARKOV])
def test_the_discounted_regrets_of_the_steps_add_up_to_the_exact_regret(name, scenario):
    envs = Record(gymnasium.make_vec(name, 2000, scenario=brief(scenario), price=25))
    most = envs.single_action_space.n - 1 if name == PRIORITY else envs.single_action_space.nvec - 1

    def greedy(observations):  # It asks for too much, so its actions are repaired.
        return np.array([most] * len(observations))

    assert agrees(discounted_regrets(envs, greedy, 0.7), score(greedy, envs, batched=True).regret)
    assert envs.step(greedy(range(2000)))[4]["repaired"].any()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_optimal_policy_has_none(scenario):
    env = Record(gymnasium.make(SCHEDULE, scenario=scenario, price=3))
    expert, (seen, info) = optimal_policy(env), env.reset(seed=0)
    for _ in range(100):
        assert 0 <= info["regret"] < 1e-9 and not info["regret_sampled"]
        seen, *_, info = env.step(expert(seen))


def test_a_step_is_judged_for_its_own_scenario_user_and_price():
    setting = {"scenario": [LOSSY, TWO_USERS], "user": "any", "max_episode_steps": 5}
    for env in (gymnasium.make(SCHEDULE, **setting), gymnasium.make_vec(SCHEDULE, 6, **setting)):
        values, expert, env = action_values(env), optimal_policy(env), Record(env)
        env.action_space.seed(0)
        for episode, env.unwrapped.price in enumerate([1, 1, 7, 7, 3, 1]):
            seen, info = env.reset(seed=episode)
            for _ in range(5):
                gap = values(seen, expert(seen)) - values(seen, action := env.action_space.sample())
                seen, *_, info = env.step(action)
                assert info["regret"] == pytest.approx(gap, abs=1e-7)
    assert not env.step(action)[4]["regret"].any()  # the step that resets


def test_wrappers_inside_and_outside_change_nothing():
    def regrets(env, vector=False, repeat=1):
        env.reset(seed=3)
        infos = [env.step(np.full(2, n % 4) if vector else n % 4)[4] for n in np.arange(12).repeat(repeat)]
        return [
            info[0]["regret"] if isinstance(info, list) else np.ravel(info["regret"])[0] for info in infos
        ]

    def one(wrap=lambda env: env):
        return wrap(gymnasium.make(PRIORITY, scenario=LOSSY, price=6))

    def many():
        return gymnasium.make_vec(PRIORITY, 2, scenario=LOSSY, price=6)

    def mirrored(env, kind):
        return kind(env, lambda action: 3 - action, None)

    expected, reverse = regrets(Record(one())), wrappers.TransformAction
    assert sum(expected) > 0
    assert regrets(mirrored(Record(mirrored(one(), reverse)), reverse)) == expected
    assert regrets(wrappers.NormalizeReward(Record(wrappers.FrameStackObservation(one(), 2)))) == expected
    reverse = wrappers.vector.TransformAction
    listed = wrappers.vector.DictInfoToList(mirrored(many(), reverse))
    assert regrets(mirrored(Record(listed), reverse), vector=True) == expected
    pairs = np.reshape(regrets(Record(one()), repeat=2), (-1, 2)).sum(axis=1)
    assert regrets(Record(wrappers.MaxAndSkipObservation(one(), 2))) == pytest.approx(pairs)


def test_a_price_that_never_rests_is_followed_with_a_warning():
    env = Record(gymnasium.make(PRIORITY, scenario=IBPB))
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="each new price"):
        for env.unwrapped.price in range(60):
            env.step(0)


@pytest.mark.parametrize("scenario", [IBPB, LOSSY, MARKOV])
def test_a_sampled_regret_agrees_where_the_exact_one_is_known(scenario, monkeypatch):
    monkeypatch.setattr("coop_gym.scoring.gauges.plays_model", lambda *_: False)
    envs = Record(gymnasium.make_vec(PRIORITY, 3000, scenario=brief(scenario), price=6))

    def one(observations):
        return np.ones(len(observations), int)

    assert agrees(discounted_regrets(envs, one, 0.7, 25), score(one, envs, batched=True).regret)
    assert envs.step(one(range(3000)))[4]["regret_sampled"].all()


@pytest.mark.parametrize("setting", [{"scenario": brief("long-gop")}, {"channel": "live"}, {"replay": True}])
def test_without_the_exact_model_the_expert_plays_beside_the_learner(setting):
    env = Record(gymnasium.make(SCHEDULE, user=2, **setting))
    expert, (seen, _) = optimal_policy(env), env.reset(seed=0)
    for _ in range(20):
        seen, *_, info = env.step(expert(seen))
        assert info["regret_sampled"] and info["regret"] == pytest.approx(0, abs=1e-9)
    assert sum(env.step(0 * env.action_space.nvec)[4]["regret"] for _ in range(20)) > 1


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_parts_sum_to_the_whole(scenario):
    env = gymnasium.make(PRIORITY, scenario=scenario, price=3)
    uniform = score(
        lambda _, masks: masks / masks.sum(1)[:, None], env, masks=True, batched=True, stochastic=True
    )
    idle = score(lambda _: 0, env)
    for result in (uniform, idle):
        split = result.split
        for name, excess in split.too_much_by.items():
            assert sum(getattr(split, name).values()) == pytest.approx(result.regret, abs=1e-6)
            assert sum(excess.values()) == pytest.approx(split.too_much)
        assert split.too_much + split.too_little == pytest.approx(result.regret, abs=1e-6)
    assert idle.split.too_much == 0 < idle.split.too_little


def test_a_planted_fault_is_found_where_it_is():
    env = gymnasium.make("CoopGym/VideoUser-v0", scenario=IBPB, price=3)
    expert, layout = optimal_policy(env), env.unwrapped.episode.spaces.layout
    top = env.observation_space.high[-1]

    def faulty(seen):
        """In the GOP's second slot, at the top rate, it holds back B1, on which no frame depends."""
        action = expert(seen)
        action[layout.names(1).index("B1")] *= seen[0] != 1 or seen[-1] != top
        return action

    result = score(faulty, env)
    split = result.split
    assert result.regret > 0.1
    parts = [split.phase[1], split.rate[top], split.frame["B1"], split.too_little]
    assert parts == pytest.approx([result.regret] * 4)
    for panel in split.figure().axes:
        assert sum(bar.get_height() for bar in panel.patches) == pytest.approx(result.regret)
