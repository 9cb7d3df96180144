"""Routes: their settings, their models' steady states, and the rates that they lead to."""

import json

import numpy as np
import pytest
from oracles import naive_phy
from scipy import stats
from support import REFERENCE

from coop_gym.errors import InputError
from coop_gym.phy import Channel
from coop_gym.phy.channels.moving import open_process
from coop_gym.phy.channels.timeline import Times
from coop_gym.scenario import differences, load_scenario, override, save_scenario
from phy.test_phy import assert_same_means, changed

ROUTE = REFERENCE / "route.toml"
WALK = {"model": "waypoint", "speed": [1, 5]}


def places(seconds, **cell):
    scenario = load_scenario({"base": "single-source", "cell": cell})
    return Channel(scenario).topology.routes.places(np.array(seconds, float))[:, :-1]


def busy(**phy):
    """Two users that move, one that stands and leaves, and relays of every kind."""
    users = [{"route": [[0, 90, 0], [10, 40, 50]]}, {"route": WALK}, {"distance": 70, "active": [0, 6]}]
    cell = {"relays": 5, "routes": [*[WALK] * 10, [[2, 80, 5], [9, 30, 40]]], "seed": 4}
    users = [user | {"video": "foreman"} for user in users]
    return load_scenario({"users": users, "cell": cell, "phy": {"shadowing_db": 5, "xi": 0.3} | phy})


def at(channel, seconds, copies, slots=1):
    process, rng = open_process(channel, copies), np.random.default_rng(0)
    process.restart(rng, seconds)
    return process.draw(rng, slots)


def test_a_listed_route_is_straight_between_its_points_and_holds_its_ends():
    found = places([0, 2, 3, 7, 99], routes=[[2, 10, 0], [4, 30, 10], [8, 30, -30]])[:, 0]
    assert found.tolist() == [[10, 0], [10, 0], [20, 5], [30, -20], [30, -30]]


@pytest.mark.parametrize(("model", "relays"), [("waypoint", 1000), ("gauss-markov", 150)])
def test_a_model_starts_in_its_steady_state_and_stays_in_the_cell(model, relays):
    times = np.array([0, 200, 900, 1500, 2500, 5000]) + 0.1
    routes = {"model": model, "speed": [1, 5]}
    here, soon = np.split(places([*times, *times + 1e-3], routes=routes, relays=relays, radius=50), 2)
    radius, speed = np.linalg.norm(here, axis=2), np.linalg.norm(soon - here, axis=2) * 1e3
    assert radius.max() <= 50 and speed.min() >= 1 - 1e-6 and speed.max() <= 5 + 1e-6
    for sample in (radius, speed):
        assert stats.ks_2samp(sample[0], sample[2:4].ravel()).pvalue > 1e-3
    if model == "waypoint":  # Time is spent on a leg in inverse proportion to its speed.
        assert stats.kstest(speed[0], stats.loguniform(1, 5).cdf).pvalue > 1e-3
    else:  # Reflection keeps a uniform crowd uniform.
        assert stats.kstest((radius.ravel() / 50) ** 2, "uniform").pvalue > 1e-3


def test_gauss_markov_speeds_have_their_memory_and_models_their_seed():
    routes = {"model": "gauss-markov", "speed": [1, 5], "memory": 0.6}
    path = places(np.arange(1500), routes=routes, relays=4)
    speed = np.linalg.norm(np.diff(path, axis=0), axis=2)
    assert np.corrcoef(speed[1:].ravel(), speed[:-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.04)
    assert np.array_equal(path[:, :2], places(np.arange(1500), routes=routes, relays=2))
    assert not np.isin(path[0], places([0], routes=routes, relays=4, seed=1)).any()


@pytest.mark.parametrize(
    ("phy", "live", "seconds"),
    [
        ({"table_slots": 2_000_000}, False, 5.03),
        ({"mcs": "802.11n", "snr_db": 3}, True, 8),
        ({"direction": "downlink", "fading_correlation": 0.9}, False, 8),
    ],
)
def test_a_slot_is_that_of_a_cell_that_stands_at_its_places(phy, live, seconds):
    scenario = busy(**phy)
    topology = Channel(scenario).topology.at(seconds)
    present = [
        user for user, node in enumerate(topology.user_node) if np.isfinite(topology.positions[node, 0])
    ]
    points = topology.positions[topology.user_node[present]] @ [1, 1j]
    users = [{"distance": abs(z), "angle": np.angle(z, deg=True), "video": "foreman"} for z in points]
    relays = topology.positions[: topology.relay_count]
    frozen = override(scenario, {"users": users, "cell.routes": None, "cell.relays": relays.tolist()})
    drawn = at(Channel(scenario, live=live), seconds - 2 / 15, 2500, slots=3).at(2)
    naive = naive_phy.simulate(frozen, np.random.default_rng(1), 2500)
    assert naive["cooperated"].mean() > 0.02 and present == [0, 1, 2][: 2 + (seconds < 6)]
    assert_same_means(drawn.at((slice(None), present)), naive)
    assert seconds < 6 or not (drawn.rate[:, 2].any() or drawn.relays[:, 2].any())


def test_an_absent_user_does_not_relay():
    users = [{"distance": 120}, {"distance": 100, "active": [1, 2]}]
    scenario = changed({"users": [user | {"video": "foreman"} for user in users], "cell.relays": 0})
    relays = at(Channel(scenario), 0, 200, slots=45).relays[:, :, 0].any(axis=1)
    assert np.flatnonzero(relays).tolist() == list(range(15, 31))


def test_kept_rows_are_those_that_a_replay_gives():
    timeline, rng = Channel(busy(table_slots=4000)).timeline, np.random.default_rng(0)
    times, rows = Times(rng.integers(200, size=6000)), rng.integers(20, size=6000)
    assert np.array_equal(
        timeline.codes(1, times)[np.arange(6000), rows], timeline.replay(times, rows, [1])[0]
    )
    assert np.array_equal(timeline.look_up(times, rows, [0, 1]), timeline.replay(times, rows, [0, 1]))


def test_rates_command_follows_rayleighs_law_along_a_route(cli, tmp_path):
    flags = "rates", "--scenario", ROUTE, "--slots", 100_000
    (user,) = json.loads(cli(*flags, "--at", 12.5, "--json").out)["users"]
    snr = 1.5 * 10 / np.log(4000) * (np.hypot(22.5, 10) / 100) ** -3
    assert user["position"] == [-22.5, 10]
    assert user["rate"] == pytest.approx(np.exp(-(2.0 ** np.arange(1, 11) - 1) / snr).sum(), rel=0.005)
    assert "at 0 s" in cli(*flags, "--plot", tmp_path / "routes.png").out
    assert (tmp_path / "routes.png").stat().st_size > 10_000
    path = save_scenario(busy(), tmp_path)
    assert load_scenario(path) == busy()
    gone = json.loads(cli("rates", "--scenario", path, "--at", 7, "--table", "--json").out)["users"][2]
    assert (gone["position"], gone["rate"]) == (None, 0)


def traced(folder, user, cell):
    rows = ["time,node,x,y", "100,cam,1000,500", "110,cam,1040,500", "104,car,1010,510", "106,car,1030,510"]
    (folder / "town.csv").write_text("\n".join([*rows[:2], rows[3], rows[4], rows[2], "110,far,9000,500"]))
    route = f'route = {{ trace = "town.csv"{user} }}'
    (folder / "s.toml").write_text(f'[cell]\n{cell}\n[[users]]\nvideo = "foreman"\n{route}')
    return load_scenario(folder / "s.toml")


def test_a_traces_other_nodes_relay_while_they_are_there_and_a_copy_of_it_is_stored(tmp_path):
    scenario = traced(tmp_path, ', node = "cam"', 'routes = { trace = "town.csv" }\nap = [1000, 520]')
    stored = load_scenario(save_scenario(scenario, tmp_path / "run"))
    assert differences(scenario, stored) == []
    (tmp_path / "town.csv").unlink()
    topology = Channel(stored).topology
    assert topology.at(5).positions.tolist() == [[20, -10], [20, -20]]
    assert np.isnan(topology.at(7).positions[:, 0]).tolist() == [True, False]
    assert np.isnan(topology.at(10.1).positions).all()


@pytest.mark.parametrize(
    ("user", "cell", "message"),
    [
        (', node = "bus"', "", r"users\[0\].route.node: .*has no node 'bus', but 'cam', 'car', 'far'"),
        ("", "", r"users\[0\].route.node: is required, since the trace has the nodes 'cam'"),
        (', node = "cam"', "", "never comes within reach of the AP: its closest is 3,960 m.* set cell.ap"),
    ],
)
def test_a_traces_node_must_be_known_and_come_within_reach(tmp_path, user, cell, message):
    with pytest.raises(InputError, match=message):
        Channel(traced(tmp_path, user, cell)).topology.at(0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.0.route": [[0, 1, 2], [0, 3, 4]]}, r"users\[0\].route: times must rise"),
        ({"users.0.route": [[0, 1]]}, r"users\[0\].route: must be \[\[seconds, x, y\]"),
        ({"users.0.route": {"model": "waypoint"}}, r"users\[0\].route.speed: must be \[lowest, highest\]"),
        ({"users.0.route": WALK | {"node": 3}}, r"users\[0\].route.node: goes with trace"),
        ({"users.0.route": [[0, 900, -900], [9, 900, 900]]}, "never comes within reach.* closest is 900 m"),
        ({"users.0.distance": 5}, "give either distance or rates or route"),
        ({"users.0.active": [5, 5]}, r"users\[0\].active: must be \[from, to\]"),
        ({"cell.ap": [1, 2]}, "cell.ap: places the AP in a route's trace, and there is none"),
        ({"cell.routes": WALK, "cell.relays": [[1, 2]]}, "cell.relays: must be a count"),
        ({"cell.routes": WALK, "cell.radius": 2}, "cell.radius: must be at least 5"),
    ],
)
def test_a_route_that_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Channel(override(load_scenario(ROUTE), changes)).topology.at(0)
