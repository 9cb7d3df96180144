"""The -v1 ids: the dynamics of -v0, in a form that any library takes."""

import json

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from support import TWO_USERS, V1_IDS, masked_action, random_scenario

import coop_gym
from coop_gym import InputError, load_scenario

SCHEDULE, PRIORITY, NETWORK = V1_IDS
MIXED = [random_scenario(seed, users=2) for seed in range(4)]  # different windows, phases and late frames


def form(info):
    return {key: (type(value), np.shape(value), np.asarray(value).dtype) for key, value in info.items()}


@pytest.mark.parametrize("name", ["VideoUser", "VideoUserPriority"])
@pytest.mark.parametrize(
    "options",
    [{"scenario": "long-gop"}, {"scenario": "heterogeneous-2", "channel": "live", "replay": True}]
    + [{"scenario": random_scenario(seed, users=2)} for seed in range(8)],
)
def test_it_is_version_0_with_the_exact_state_in_view(name, options):
    old, new = (gymnasium.make(f"CoopGym/{name}-v{version}", user=1, **options) for version in (0, 1))
    old.action_space.seed(0)
    base, steps = new.unwrapped, [(old.reset(seed=1), new.reset(seed=1))]
    for _ in range(60):
        action = old.action_space.sample()
        wider = np.pad(action, (0, len(new.action_space.nvec) - len(action))) if action.shape else action
        steps.append((old.step(action), new.step(wider)))
    for (plain, *_, before), (seen, *rest, info) in steps:
        state = base.decode(seen)
        assert seen in new.observation_space
        assert [state.phase, *state.packets, state.rate] == plain.tolist()
        assert (state.user, state.price) == (1, pytest.approx(before["price"], rel=1e-5))
        assert form(info) == form(steps[0][1][1])
        if rest:
            facts = before | before["reward_parts"] | {"cost": before["airtime"]}
            assert all(info[key] == facts[key] for key in info.keys() - {"action_mask", "user", "scenario"})
            assert rest[0] * base.reward_unit == pytest.approx(info["utility"] - base.price * info["cost"])


def test_the_entries_say_what_their_names_promise():
    env = gymnasium.make(PRIORITY, scenario="heterogeneous-2", user=2, price=30)
    base, phy = env.unwrapped, env.unwrapped.scenario.phy
    seen, info = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(100):
        named, state = dict(zip(base.observation_names, seen, strict=True)), base.decode(seen)
        capacity = state.rate * phy.slot_seconds * phy.symbol_rate / phy.packet_bits
        assert named["packet_airtime"] == pytest.approx(1 / max(capacity, 1), rel=1e-5)
        for k, packets in enumerate(state.packets):
            through = sum(max(held, 0) for held in state.packets[: k + 1])
            value, cost = (
                named[f"frame_{k}_value"] * base.shared.observation.worth_unit,
                30 / max(capacity, 1),
            )
            assert named[f"frame_{k}_pending"] == (packets > 0)
            assert named[f"frame_{k}_fits"] == info["action_mask"][min(through, env.action_space.n - 1)]
            assert named[f"frame_{k}_share"] == pytest.approx(min(through / max(capacity, 1e-9), 1), rel=1e-5)
            assert named[f"frame_{k}_margin"] == pytest.approx(
                (packets > 0) * (value - cost) / (value + cost), abs=1e-5
            )
            assert named[f"frame_{k}_time_left"] == (k >= 2)
        seen, *_, info = env.step(masked_action(env, info))


@pytest.mark.parametrize("env_id", [SCHEDULE, PRIORITY])
def test_each_reset_draws_a_scenario_and_a_user(env_id):
    env, met = gymnasium.make(env_id, scenario=MIXED, user="any", masked=True), set()
    env.reset(seed=0)
    for _ in range(60):
        seen, info = env.reset()
        met.add(drawn := (info["scenario"], info["user"]))
        assert info["price"] == MIXED[drawn[0]].price
        for _ in range(3):
            assert seen in env.observation_space
            assert env.unwrapped.decode(seen)[:2] == drawn
            assert (seen["action_mask"] == info["action_mask"]).all()
            seen, *_, info = env.step(masked_action(env, info))
            assert not (env_id == PRIORITY and info["repaired"])
    assert len(met) == 8


def test_options_hold_for_one_episode_and_attributes_for_all():
    env = gymnasium.make(PRIORITY, scenario=MIXED[:1], user=0, price=2)

    def chosen(**options):
        env.reset(options=options)
        info = env.step(0)[4]
        return info["user"], info["price"]

    assert [chosen(user=1, price=7), chosen()] == [(1, 7), (0, 2)]
    env.unwrapped.user, env.unwrapped.price = 1, 3
    assert chosen() == (1, 3)
    for options in ({"user": 2}, {"user": "all"}, {"price": -1}, {"scenario": "lossy"}):
        with pytest.raises(InputError, match=next(iter(options))):
            env.reset(options=options)
    with pytest.warns(UserWarning, match="prize"):
        env.reset(options={"prize": 1})


@pytest.mark.parametrize("env_id", V1_IDS)
def test_the_spec_goes_to_json_and_back(env_id):
    env = gymnasium.make(
        env_id, scenario=[load_scenario(TWO_USERS).to_dict(), MIXED[0].to_dict()], masked=True
    )
    again = gymnasium.make(EnvSpec.from_json(json.dumps(json.loads(env.spec.to_json()))))
    assert data_equivalence(env.reset(seed=2), again.reset(seed=2), exact=True)


@pytest.mark.parametrize("env_id", [SCHEDULE, PRIORITY])
@pytest.mark.parametrize("options", [{"scenario": "heterogeneous-2"}, {"scenario": MIXED[1], "masked": True}])
def test_the_vector_form_repeats_the_scalar_one(env_id, options):
    native, scalar = (
        gymnasium.make_vec(env_id, 21, vectorization_mode=mode, max_episode_steps=5, **options)
        for mode in ("vector_entry_point", "sync")
    )
    native.action_space.seed(0)
    steps = [(native.reset(seed=3), scalar.reset(seed=3))]
    for actions in [native.action_space.sample() for _ in range(14)]:
        steps.append((native.step(actions), scalar.step(actions)))
    for ours, theirs in steps:
        assert data_equivalence(ours, theirs, exact=True)
        assert form(ours[-1]) == form(steps[0][0][-1])


@pytest.mark.parametrize("env_id", [SCHEDULE, PRIORITY])
def test_mixed_copies_repeat_those_of_a_batch_that_plays_their_user_alone(env_id):
    mixed, alone = (gymnasium.make_vec(env_id, 300, scenario=MIXED, user="any") for _ in range(2))
    mixed.action_space.seed(0)
    actions = [mixed.action_space.sample() for _ in range(8)]
    steps = [mixed.reset(seed=5), *map(mixed.step, actions)]
    drawn = steps[0][-1]
    for scenario, user in np.ndindex(len(MIXED), 2):
        own = (drawn["scenario"] == scenario) & (drawn["user"] == user)
        assert own.any()
        first = alone.reset(seed=5, options={"scenario": scenario, "user": user})
        for ours, theirs in zip(steps, [first, *map(alone.step, actions)], strict=True):
            np.testing.assert_equal(
                *([part[own] for part in (*each[:-1], *each[-1].values())] for each in (ours, theirs))
            )


@pytest.mark.parametrize("env_id", V1_IDS)
def test_copies_draw_their_own_scenarios_and_each_plays_its_own(env_id):
    options = {} if env_id == NETWORK else {"user": "any"}
    envs = gymnasium.make_vec(env_id, 40, scenario=MIXED, max_episode_steps=4, **options)
    base, draws = envs.unwrapped, set()
    envs.action_space.seed(0)
    seen, first = envs.reset(seed=0)
    for _ in range(12):
        before = [base.decode(row[: len(base.observation_names)]) for row in seen]
        actions = envs.action_space.sample()
        seen, _, _, _, info = envs.step(actions)
        assert seen in envs.observation_space
        assert form(info) == form(first)
        draws.add(tuple(info["scenario"]))
        for copy, state in enumerate(before):
            assert base.decode(seen[copy, : len(base.observation_names)]).scenario == info["scenario"][copy]
            sent, held = np.ravel(info["sent"][copy])[0], sum(max(n, 0) for n in state.packets)
            assert sent <= min(held, state.rate, actions[copy].sum())
    assert len(draws) == 3
    assert all(len(set(drawn)) == 4 for drawn in draws)


@pytest.mark.parametrize("allocation", ["proportional", "proportional-fair"])
def test_every_form_of_the_network_plays_the_same_slots(allocation):
    options = {"scenario": "heterogeneous-1", "allocation": allocation}
    old, new = (gymnasium.make(f"CoopGym/Network-v{version}", **options) for version in (0, 1))
    many, cell = gymnasium.make_vec(NETWORK, 1, **options), coop_gym.cell_v1.parallel_env(price=0, **options)
    old.action_space.seed(0)
    for env in (old, new, many, cell):
        env.reset(seed=5)
    for _ in range(50):
        action = old.action_space.sample()
        (_, utility, *_, before), (seen, reward, *_, info) = old.step(action), new.step(action)
        assert reward * new.unwrapped.reward_unit == pytest.approx(utility)
        assert all(
            (info[key] == before[key]).all() for key in ("airtime", "requested_airtime", "energy", "lost")
        )
        assert info["cost"] == pytest.approx(info["airtime"].sum())
        assert (many.step(action[None])[0][0] == seen).all()
        rewards = cell.step(dict(zip(cell.agents, action, strict=True)))[1]
        assert (cell.state() == seen).all()
        assert np.mean(list(rewards.values())) == pytest.approx(reward)


@pytest.mark.parametrize(("version", "changes"), [(0, {"price": 5.0}), (1, {"price": 5.0, "user": 1})])
def test_the_spec_makes_the_environment_as_it_was_last_set(version, changes):
    env = gymnasium.make(name := f"CoopGym/VideoUserPriority-v{version}", scenario=TWO_USERS)
    for setting, value in changes.items():
        setattr(env.unwrapped, setting, value)
    again = gymnasium.make(env.spec).unwrapped
    assert {setting: getattr(again, setting) for setting in changes} == changes
    assert not gymnasium.spec(name).kwargs
