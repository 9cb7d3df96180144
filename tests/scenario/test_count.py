import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from coop_gym import InputError, load_scenario, override
from coop_gym.phy.radio.topology import place_nodes
from coop_gym.scenario import differences, save_scenario

CAMERA = {"video": "foreman"}


def drawn(count, **cell):
    return load_scenario({"cell": cell, "users": [CAMERA | {"count": count}]})


def places(scenario):
    topology = place_nodes(scenario)
    return topology.positions[topology.user_node]


def test_a_count_is_so_many_users_alike():
    near, far = CAMERA | {"distance": 20}, CAMERA | {"distance": 70, "window": 2}
    counted = load_scenario({"users": [near | {"count": 3}, far]})
    assert counted.users == load_scenario({"users": [near, near, near, far]}).users
    assert [user.window for user in override(counted, {"users.0.window": 0}).users] == [0, 0, 0, 2]


def test_drawn_users_are_uniform_in_the_disc_and_apart_from_the_relays():
    scenario = drawn(1000, radius=40, relays=1000, seed=3)
    x, y = places(scenario).T
    assert stats.kstest((x**2 + y**2) / 40**2, "uniform").pvalue > 0.01
    assert stats.kstest(np.arctan2(y, x) / (2 * np.pi) + 0.5, "uniform").pvalue > 0.01
    relays = place_nodes(scenario).positions[:1000]
    assert abs(np.corrcoef(np.hypot(x, y), np.hypot(*relays.T))[0, 1]) < 0.1


def test_a_larger_count_moves_nobody_and_another_seed_moves_all():
    two = load_scenario({"users": [CAMERA | {"count": 2}] * 2})
    more = override(two, {"users.0.count": 5})
    assert len(np.unique(places(more), axis=0)) == 7
    assert (places(more)[[0, 1, 5, 6]] == places(two)).all()
    assert (places(override(two, {"cell.seed": 1})) != places(two)).all()


def test_count_and_seed_are_stored_as_fields(tmp_path):
    scenario = drawn(4, seed=7)
    stored = load_scenario(save_scenario(scenario, tmp_path))
    based = load_scenario({"base": str(tmp_path / "scenario.toml")})
    for same in (stored, based, copy.deepcopy(scenario), pickle.loads(pickle.dumps(scenario))):
        assert same == scenario and hash(same) == hash(scenario)
        assert [user["count"] for user in same.to_dict()["users"]] == [4]
    assert differences(scenario, drawn(6, seed=7)) == ["users[0].count: 4 against 6"]
    assert "count" not in load_scenario().to_dict()["users"][0]


def test_counted_out_users_can_be_changed_one_by_one():
    scenario = drawn(3, seed=7)
    changed = override(scenario.counted_out(), {"users.2.weight": 2})
    assert [user.weight for user in changed.users] == [1, 1, 2]
    assert (places(changed) == places(scenario)).all()


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ([{"count": 0}], r"users\[0\].count: must be at least 1"),
        ([{"count": 10**9}], "must be at most 1000"),
        ([{"count": 600}, {"count": 401}], "1001 users; the limit is 1000"),
        ([{}], "or else a count"),
    ],
)
def test_bad_counts_are_refused(users, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"users": [CAMERA | user for user in users]})
