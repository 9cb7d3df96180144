"""Environments, scores and agents where nodes move, come and go."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from support import REFERENCE, TWO_USERS, V0_IDS

import coop_gym
from coop_gym.errors import InputError
from coop_gym.mdp.exact.route import RouteModel
from coop_gym.scenario import load_scenario, override, save_scenario

ID = "CoopGym/VideoUserPriority-v1"
ROUTE = load_scenario(REFERENCE / "route.toml")
VISIT = override(ROUTE, {"users.0.active": [3, 9]})
PAIR = override(ROUTE, {"users": [VISIT.users[0], ROUTE.users[0]]})


def entry(env, observations, name):
    return observations[..., env.unwrapped.observation_names.index(name)]


def most(mask):
    return mask.sum(axis=-1) - 1


def test_the_apis_own_checks_pass_and_a_copy_goes_on_alike():
    env = gymnasium.make(ID, scenario=VISIT).unwrapped
    check_env(env, skip_render_check=True)
    copy = pickle.loads(pickle.dumps(env))
    assert all(np.array_equal(env.step(1)[0], copy.step(1)[0]) for _ in range(300))
    parallel_api_test(coop_gym.cell_v1.parallel_env(PAIR, max_cycles=30), 40)


@pytest.mark.parametrize("channel", ["table", "live"])
def test_copies_meet_the_rates_and_sense_the_movement_of_their_own_time(channel):
    envs = gymnasium.make_vec(ID, 3000, scenario=ROUTE, channel=channel)
    envs.reset(seed=0, options={"time": [2.5, 24, 50] * 1000})
    first = envs.step(np.zeros(3000, int))[0]
    second = envs.step(np.zeros(3000, int))[0]
    for copy, (x, speed) in enumerate([(-46.5, 3), (18, 3), (60, 0)]):
        metres, seen = np.hypot(x, 10), second[copy::3]
        snr, radial = 1.5 * 10 / np.log(4000) * (metres / 100) ** -3, speed * x / metres
        mean = np.exp(-(2.0 ** np.arange(1, 11) - 1) / snr).sum()
        assert 16 * entry(envs, seen, "rate").mean() == pytest.approx(mean, abs=0.25)
        assert entry(envs, seen, "distance") == pytest.approx(metres / (metres + 100))
        assert entry(envs, seen, "radial_speed") == pytest.approx(radial / (abs(radial) + 10), abs=1e-3)
    before, after = (4 / (1 / entry(envs, each, "recent_rate").clip(1e-9) - 1) for each in (first, second))
    assert after == pytest.approx(7 / 8 * before + 2 * entry(envs, second, "rate"), abs=1e-4)


def test_an_episode_starts_at_a_drawn_time_at_which_its_user_is_there():
    envs = gymnasium.make_vec(ID, 500, scenario=[PAIR, TWO_USERS], user="any")
    info = envs.reset(seed=0)[1]
    starts, moving = envs.unwrapped.start_time, info["scenario"] == 0
    assert set(starts[moving & (info["user"] == 0)]) == set(range(3, 9))
    assert starts[moving & (info["user"] == 1)].max() > 30 and not starts[~moving].any()


def forms(time):
    """Each gives user 0's observation, reward and info in every slot, as it sends all that it may."""
    env = gymnasium.make(ID, scenario=PAIR, price=2)
    seen, info = env.reset(seed=0, options={"time": time})
    alone = [(seen, 0, info)]
    envs = gymnasium.make_vec(ID, 20, scenario=PAIR, price=2, time=[0.0, time] * 10)
    seen, infos = envs.reset(seed=0)
    many = [(seen[19], 0, {key: own[19] for key, own in infos.items()})]
    cell = coop_gym.cell_v1.parallel_env(PAIR, price=2)
    seen, agents = cell.reset(seed=0, options={"time": time})
    together = [(seen["user_0"], 0, agents["user_0"])]
    cells = coop_gym.cell_v1.vector_env(2, scenario=PAIR, price=2)
    seen, rows = cells.reset(seed=0, options={"time": [1, time]})
    batch = [(seen[1, 0], 0, {key: rows[key][1, 0] for key in ("action_mask", "arrived", "lost")})]
    for _ in range(12):
        seen, reward, *_, info = env.step(most(info["action_mask"]))
        alone.append((seen, reward, info))
        seen, rewards, *_, infos = envs.step(most(infos["action_mask"]))
        many.append((seen[19], rewards[19], {key: own[19] for key, own in infos.items()}))
        seen, rewards, *_, agents = cell.step(
            {name: most(own["action_mask"]) for name, own in agents.items()}
        )
        together.append((seen["user_0"], rewards["user_0"], agents["user_0"]))
        seen, rewards, *_, rows = cells.step(most(rows["action_mask"]))
        own = {key: rows[key][1, 0] for key in ("action_mask", "arrived", "lost")}
        batch.append((seen[1, 0], rewards[1, 0], own))
    assert cell.agents == ["user_0", "user_1"]
    return env, (alone, many, together, batch)


def test_an_absent_user_has_no_traffic_and_comes_with_a_fresh_buffer():
    env, played = forms(time=0.5)
    for slots in played:
        for slot, (seen, _, info) in enumerate(slots[:-1]):
            state, (_, reward, after) = env.unwrapped.decode(seen), slots[slot + 1]
            assert entry(env, seen, "absent") == (not 3 <= slot + 0.5 <= 9)
            if entry(env, seen, "absent"):
                assert (most(info["action_mask"]), info["arrived"], reward, after["lost"]) == (0, 0, 0, 0)
                assert not any(state.packets)
            else:
                assert state.phase == (slot - 3) % 2
            if slot == 3:
                assert info["arrived"] == sum(state.packets) and np.count_nonzero(state.packets) == 3
        assert sum(reward for _, reward, _ in slots) > 0


def test_gaps_and_played_returns_give_the_same_regret():
    """The solver, the gaps and the environment agree, through a user's coming and going."""
    envs = coop_gym.Record(gymnasium.make_vec(ID, 2000, scenario=VISIT, price=6, time=0.5))
    info, (returns, regrets) = envs.reset(seed=0)[1], np.zeros((2, 2000))
    for slot in range(12):
        info = envs.step(most(info["action_mask"]))[4]
        returns += 0.95**slot * (info["utility"] - 6 * info["airtime"])
        regrets += 0.95**slot * info["regret"]
        assert info["regret"].min() >= 0
    gain = RouteModel(VISIT, 0).solve(6, 0.5).value - 6 / 0.05
    assert regrets.mean() > 1
    assert abs((returns + regrets).mean() - gain) < 4 * (returns + regrets).std() / np.sqrt(2000)

    env = gymnasium.make(ID, scenario=VISIT, price=6)
    env.reset(options={"time": 0.5})
    found = coop_gym.score(lambda _, mask: most(mask), env, masks=True, episodes=60)
    assert not found.exact and found.optimal_value == pytest.approx(gain + 120, rel=1e-4)
    assert found.interval[0] < 1 - regrets.mean() / gain < found.interval[1]


def test_episodes_that_end_while_later_slots_count_are_not_scored():
    with pytest.raises(InputError, match="pass max_episode_steps="):
        coop_gym.score(lambda _: 3, gymnasium.make(ID, scenario=ROUTE, max_episode_steps=15))


def test_record_evaluates_one_environment_into_a_folder(tmp_path):
    env = coop_gym.Record(gymnasium.make(ID, scenario=ROUTE, price=3), tmp_path / "run")
    env.reset(seed=0)
    assert sum(env.step(0)[4]["regret"] for _ in range(60)) > 0
    idle = env.evaluate(lambda _: 0, episodes=32)
    assert idle.interval[0] < 0 < idle.interval[1]
    env.close()
    (user,) = json.loads((tmp_path / "run" / "summary.json").read_text())["users"]
    assert user["score"] is None and user["score_interval"] == list(idle.interval)


def test_the_coordinators_price_follows_the_load():
    users = [ROUTE.users[0].model_copy(update={"active": span}) for span in [(0, 900), *[(300, 600)] * 2]]
    cell = coop_gym.PriceCoordinator(
        coop_gym.cell_v1.parallel_env(override(ROUTE, {"users": users}), max_cycles=900)
    )
    seen, prices = cell.reset(seed=0, options={"time": 0})[0], []
    while cell.agents:  # Each asks for the whole slot, at a rate that is worth the price.
        seen = cell.step(
            {name: 9 * (80 * entry(cell, own, "rate") > cell.price) for name, own in seen.items()}
        )[0]
        prices.append(cell.price)
    quiet, busy, again = np.reshape(prices, (3, 300))[:, 150:].mean(axis=1)
    assert busy > 3 * max(quiet, again, 0.1)


def test_a_picture_shows_the_nodes_where_they_are_now():
    cell = coop_gym.cell_v1.parallel_env(PAIR, render_mode="ansi")
    cell.reset(seed=0, options={"time": 1})
    assert "at 1.00 s" in cell.render() and "user 0: absent" in cell.render()
    env, maps = gymnasium.make(ID, scenario=PAIR, render_mode="rgb_array"), []
    for time in (4, 8, 20):
        env.reset(seed=0, options={"time": time})
        maps.append(env.render()[50:400, :470])
    assert (maps[0] != maps[1]).any() and (maps[1] != maps[2]).any()


@pytest.mark.parametrize(
    "agent",
    [
        "vi",
        "mpc",
        "myopic",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("ppo", "examples.own_agent:Sarsa")),
    ],
)
def test_agents_train_on_the_move(cli, tmp_path, few_episodes, monkeypatch, agent):
    monkeypatch.syspath_prepend(REFERENCE.parents[1])
    path, steps = save_scenario(PAIR, tmp_path), ["--steps", 4096] * (agent not in ("vi", "mpc", "myopic"))
    run = cli("train", "--scenario", path, "--agent", agent, *steps, "--out", tmp_path / "run", "--json")
    summary = json.loads(run.out)
    assert 0 < summary["network"]["return"] < summary["sampled_bound"]
    for user in summary["users"]:
        low, high = user["score_interval"]
        assert user["score"] is None and 0 < low <= high <= 1
        # Even with no error seen, the lower end allows for a rare one.
        assert (high > 1 - 1e-9 and low > 0.99) == (agent == "vi")


def test_whatever_cannot_move_refuses_by_name(cli, tmp_path):
    for env_id in V0_IDS:
        with pytest.raises(InputError, match="moving nodes"):
            gymnasium.make(env_id, scenario=ROUTE)
    env = gymnasium.make(ID, scenario=ROUTE)
    for standing in (coop_gym.export_mdp, coop_gym.Oracle):
        with pytest.raises(InputError, match="moving nodes"):
            standing(env)
    with pytest.raises(InputError, match="does not support energy_price"):
        gymnasium.make(ID, scenario=override(ROUTE, {"users.0.energy_price": 1}))
    path = save_scenario(PAIR, tmp_path)
    for agent in ("qlearning", "pds", "vi-tight", "vi-equal", "vi-grants", "joint", "myopic-tuned"):
        run = cli("train", "--scenario", path, "--agent", agent, "--out", tmp_path / agent)
        assert run.code and f"{agent} does not support moving nodes" in run.err
    assert "--joint does not support moving nodes" in cli("solve", "--scenario", path, "--joint").err
