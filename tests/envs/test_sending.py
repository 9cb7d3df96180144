"""A price on energy, a battery and a late rate in the environments, and the scores of those."""

from math import ceil

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from quantecon.markov import DiscreteDP
from support import REFERENCE, V1_IDS, masked_action, random_sender

import coop_gym
from coop_gym import cell_v1, load_scenario, override
from coop_gym.scenario.support import SENDING

SCHEDULE, PRIORITY, NETWORK = V1_IDS
BATTERY = {"capacity": 6, "quantum": 0.25, "harvest": {0: 0.5, 3: 0.5}}
ALL = override(
    load_scenario(REFERENCE / "late.toml"),
    {"users.0.battery": BATTERY, "users.0.energy_price": 2.0, "phy.packet_error_rate": 0.1, "price": 5.0},
)
PLAIN = load_scenario(REFERENCE / "ippp-lossy.toml").users[0]
MIXED = override(ALL, {"users": [PLAIN, ALL.users[0]]})


@pytest.mark.parametrize("env_id", V1_IDS)
def test_gymnasium_accepts_them(env_id):
    check_env(gymnasium.make(env_id, scenario=MIXED).unwrapped, skip_render_check=True)


def test_each_slot_follows_the_rules():
    env = gymnasium.make(PRIORITY, scenario=ALL, max_episode_steps=-1)
    base, rng, (observation, info), failures = env.unwrapped, np.random.default_rng(0), env.reset(seed=0), 0
    assert info["charge"] == 6 and env.action_space.n == 2 * 11
    for _ in range(500):
        before, mask = base.decode(observation), info["action_mask"].reshape(2, 11)
        held = sum(max(packets, 0) for packets in before.packets)
        for rate, allowed in zip((4, 10), mask, strict=True):
            feasible = [
                n <= min(held, rate) and ceil(n / rate / 0.25 - 1e-9) <= before.charge for n in range(11)
            ]
            assert allowed.tolist() == feasible
        action = rng.choice(np.flatnonzero(mask))
        observation, reward, _, _, info = env.step(action)
        after, rate, sent = base.decode(observation), (4, 10)[action // 11], action % 11
        assert (info["sent"], info["repaired"]) == (sent, 0)
        assert info["airtime"] == pytest.approx(sent / rate) == info["energy"]
        assert info["failed"] == (sent > 0 and after.rate < rate) and not (
            info["failed"] and info["delivered"]
        )
        spent = ceil(sent / rate / 0.25 - 1e-9)
        assert after.charge == info["charge"] == min(6, before.charge - spent + info["harvest"])
        assert reward * base.reward_unit == pytest.approx(info["utility"] - (5 + 2) * sent / rate)
        failures += int(info["failed"])
    assert failures > 20


def test_entries_come_only_with_their_setting():
    plain, battery = (
        gymnasium.make(PRIORITY, scenario=REFERENCE / f"{name}.toml") for name in ("markov", "battery")
    )
    assert battery.unwrapped.observation_names == (*plain.unwrapped.observation_names, "charge", "affordable")
    assert battery.reset()[1].keys() - plain.reset()[1].keys() == {"charge", "harvest"}


@pytest.mark.parametrize("env_id", [SCHEDULE, PRIORITY])
@pytest.mark.parametrize(
    ("scenario", "user"), [(MIXED, 0), (MIXED, 1), (random_sender(4), 0), (random_sender(9), 0)]
)
def test_the_vector_form_repeats_the_scalar_one(env_id, scenario, user):
    arguments = {"scenario": scenario, "user": user, "max_episode_steps": 20}
    native, looped = (
        gymnasium.make_vec(env_id, 19, mode, **arguments) for mode in ("vector_entry_point", "sync")
    )
    native.action_space.seed(0)
    np.testing.assert_equal(native.reset(seed=3), looped.reset(seed=3))
    for _ in range(45):
        actions = native.action_space.sample()
        np.testing.assert_equal(native.step(actions), looped.step(actions))


@pytest.mark.parametrize("actions", ["priority", "schedule"])
def test_in_a_cell_that_grants_all_each_user_earns_its_optimum(actions):
    users = [random_sender(seed, mix).users[0] for seed, mix in [(4, ()), (9, SENDING)]]
    scenario = override(ALL, {"users": users})
    cells = cell_v1.vector_env(1500, scenario, actions=actions, allocation=None)
    single = gymnasium.make(SCHEDULE if actions == "schedule" else PRIORITY, scenario=scenario)
    expert, known = coop_gym.optimal_policy(single), {}
    (observations, _), returns = cells.reset(seed=0), 0.0
    for slot in range(100):
        rows, which = np.unique(observations.reshape(3000, -1), axis=0, return_inverse=True)
        known |= {row.tobytes(): expert(row) for row in rows if row.tobytes() not in known}
        chosen = np.array([known[row.tobytes()] for row in rows])[which.ravel()]
        observations, rewards, *_ = cells.step(chosen.reshape(cells.action_space.shape))
        returns += 0.95**slot * (rewards * single.unwrapped.reward_unit + 5 / 2)
    for user, own in enumerate(returns.T):
        exact = coop_gym.score(expert, single, user=user).value
        assert own.mean() == pytest.approx(exact, abs=4 * own.std() / 1500**0.5 + 0.006 * exact)


def test_a_user_pays_only_for_what_it_was_granted():
    scenario = override(ALL, {"users": [ALL.users[0]] * 3})
    env = cell_v1.parallel_env(scenario)
    (_, infos), cuts = env.reset(seed=0), 0
    for _ in range(100):
        charges = {agent: info["charge"] for agent, info in infos.items()}
        infos = env.step(dict.fromkeys(env.agents, 21))[4]
        assert sum(info["airtime"] for info in infos.values()) <= 1 + 1e-9
        for agent, info in infos.items():
            assert info["charge"] == min(
                6, charges[agent] - ceil(info["sent"] / 2.5 - 1e-9) + info["harvest"]
            )
            cuts += info["airtime"] < info["requested_airtime"]
    assert cuts > 10


@pytest.mark.parametrize("env_id", [SCHEDULE, PRIORITY])
def test_the_exported_model_and_the_expert_agree(env_id):
    env = gymnasium.make(env_id, scenario=random_sender(9))
    base, model = env.unwrapped, coop_gym.export_mdp(env)
    best, result = (
        DiscreteDP(*model[:5]).solve("mpi", epsilon=1e-9).v,
        coop_gym.score(coop_gym.optimal_policy(env), env),
    )
    assert best @ model.start * base.reward_unit + base.price / 0.1 == pytest.approx(result.value)
    assert result.score == pytest.approx(1, abs=1e-6 if env_id == SCHEDULE else 0.1)
    pairs = np.random.default_rng(0).integers(len(model.rewards), size=30)
    if env_id == SCHEDULE:
        theirs = (model.rewards + 0.9 * model.transitions @ best)[pairs] * base.reward_unit + base.price / 0.1
        ours = coop_gym.action_values(env)(
            model.observations[model.state_indices[pairs]], model.actions[pairs]
        )
        assert ours == pytest.approx(theirs)


def most_at_the_top_rate(observation, mask):
    return np.flatnonzero(mask)[-1]


def test_exact_and_sampled_scores_and_recorded_gaps_agree():
    env = gymnasium.make(PRIORITY, scenario=ALL)
    exact = coop_gym.score(most_at_the_top_rate, env, masks=True)
    assert sum(exact.split.rate.values()) == pytest.approx(exact.regret)
    assert exact.split.too_much + exact.split.too_little == pytest.approx(exact.regret)
    low, high = coop_gym.score(most_at_the_top_rate, env, masks=True, sampled=True, episodes=100).interval
    assert abs(exact.score - (low + high) / 2) < high - low < 0.1
    envs = coop_gym.Record(gymnasium.make_vec(PRIORITY, 500, scenario=ALL))
    info, regrets = envs.reset(seed=0)[1], 0.0
    for slot in range(150):
        info = envs.step(21 - info["action_mask"][:, ::-1].argmax(axis=1))[4]
        regrets += 0.95**slot * info["regret"]
    assert regrets.mean() == pytest.approx(exact.regret, abs=4 * regrets.std() / 500**0.5)


def test_a_stochastic_policy_is_scored_as_it_plays():
    env = gymnasium.make(PRIORITY, scenario=random_sender(4))
    form = {"masks": True, "stochastic": True}
    exact = coop_gym.score(lambda _, mask: mask / mask.sum(), env, **form)
    low, high = coop_gym.score(lambda _, mask: mask / mask.sum(), env, sampled=True, **form).interval
    assert abs(exact.score - (low + high) / 2) < high - low


@pytest.mark.parametrize("arguments", [{"channel": "live"}, {"replay": True}])
def test_they_play_on_a_live_channel_and_on_a_replay(arguments):
    changes = {
        "users.0.battery": BATTERY,
        "users.0.rate_delay": 1,
        "users.0.rate_choices": (picks := [1, 2, 3]),
    }
    env = gymnasium.make(SCHEDULE, scenario=override(load_scenario("single-source"), changes), **arguments)
    env.action_space.seed(0)
    info, failures = env.reset(seed=0)[1], 0
    for _ in range(100):
        observation, _, _, _, info = env.step(action := masked_action(env, info))
        assert info["failed"] == (
            info["sent"] > 0 and env.unwrapped.decode(observation).rate < picks[action[-1]]
        )
        failures += int(info["failed"])
    assert failures
