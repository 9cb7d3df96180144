"""Nodes that leave and come back, and the places of many nodes at once."""

import gymnasium
import numpy as np
import pytest
from scipy import stats

from coop_gym.errors import InputError
from coop_gym.mdp.exact.route import RouteModel
from coop_gym.phy import Channel
from coop_gym.phy.channels.timeline import Times
from coop_gym.scenario import load_scenario, override
from phy.test_routes import WALK, at, busy

STAYS = {"bus": [(0, 2), (5, 6), (10, 12)], "van": [(1, 3), (11, 12)]}  # in seconds


def returning(folder, **user):
    """Two users on the vehicles of `STAYS`, in slots of a quarter of a second."""
    steps = ""
    for t in range(13):
        there = [name for name, stays in STAYS.items() if any(a <= t <= b for a, b in stays)]
        listed = (
            f'<vehicle id="{name}" x="{90 - 10 * t}" y="{40 + 20 * (name == "bus")}"/>' for name in there
        )
        steps += f'<timestep time="{t}">{"".join(listed)}</timestep>'
    (path := folder / "fcd.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    frames = [
        {"name": "I", "deadline": 1, "value": 2.0, "packets": {"2": 0.5, "4": 0.5}},
        {"name": "P", "deadline": 2, "value": 1.0, "packets": {"2": 1.0}, "parents": ["I"]},
    ]
    stream = {"period": 3, "window": 2, "frames": frames}
    users = [{"route": {"trace": path, "node": name}, "stream": stream} | user for name in STAYS]
    phy = {"slot_seconds": 0.25, "symbol_rate": 40_000, "table_slots": 8000}
    return load_scenario({"discount": 0.9, "cell": {"ap": [0, 0], "relays": 0}, "phy": phy, "users": users})


def there(name, seconds):
    return np.any([(a <= seconds) & (seconds <= b) for a, b in STAYS[name]], axis=0)


def test_a_user_has_no_link_and_does_not_relay_in_its_gaps(tmp_path):
    channel, seconds = Channel(override(returning(tmp_path), {"phy.xi": 0.5})), np.arange(52) / 4
    drawn = at(channel, 0, 300, slots=52)
    for user, name in enumerate(STAYS):
        assert channel.timeline.present(user, Times(np.arange(52))).tolist() == there(name, seconds).tolist()
        assert drawn.rate[:, :, user].any(axis=1).tolist() == there(name, seconds).tolist()
    assert drawn.relays.any(axis=(1, 2)).tolist() == (there("bus", seconds) & there("van", seconds)).tolist()


@pytest.mark.parametrize("users", [[0], [1], [0, 1]])
def test_episodes_start_evenly_over_the_slots_in_which_a_user_is_there(tmp_path, users):
    drawn = Channel(returning(tmp_path)).timeline.draw_starts(np.random.default_rng(0), users, 5000)
    seconds, counts = np.unique(drawn, return_counts=True)
    stays = [stay for user in users for stay in [*STAYS.values()][user]]
    assert seconds.tolist() == [t for t in np.arange(48) / 4 if any(a <= t < b for a, b in stays)]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_active_narrows_a_user_to_times_at_which_it_is_there(tmp_path):
    timeline = Channel(returning(tmp_path, active=[2.5, 11.5])).timeline
    assert (timeline.comes.tolist(), timeline.goes.tolist()) == ([5, 2.5], [11.5, 11.5])
    with pytest.raises(InputError, match=r"users\[0\].active: lies in a gap in its records, from 6 to 10 s"):
        Channel(returning(tmp_path, active=[7, 8])).topology.at(0)


def test_the_places_of_all_nodes_at_once_are_those_of_each_track():
    routes = Channel(override(busy(), {"users.1.route": WALK | {"model": "gauss-markov"}})).topology.routes
    seconds = np.r_[np.arange(12), np.random.default_rng(0).uniform(0, 5000, 200)]
    each = np.array([np.where(seconds <= own.goes, own.at(seconds), np.nan) for own in routes.tracks])
    assert routes.places(seconds) @ [1, 1j] == pytest.approx(each.T, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("start", [1, 3])
def test_the_optimum_across_a_gap_is_the_sum_of_the_stays(tmp_path, start):
    scenario = override(returning(tmp_path), {"phy.cooperation": False})

    def gain(active):
        model = RouteModel(override(scenario, {"users.0.active": active}), 0)
        return model.solve(1, start).value - model.idle_value(1)

    stays = [gain([a - 0.1 * (a > 0), b + 0.1]) for a, b in STAYS["bus"]]
    assert min(stays[1:]) > 0.01 and gain(None) == pytest.approx(sum(stays), rel=1e-4)


def test_copies_that_start_apart_each_begin_afresh_when_their_user_returns(tmp_path):
    scenario, starts = returning(tmp_path), [0.0, 0.25, 0.5, 3.0, 5.5]
    envs = gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 5, scenario=scenario, time=starts)
    envs.reset(seed=0)
    many = [envs.step(np.zeros(5, int))[4]["arrived"] > 0 for _ in range(48)]
    for copy, start in enumerate(starts):
        env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, time=start)
        env.reset(seed=0)
        alone = [env.step(0)[4]["arrived"] > 0 for _ in range(48)]
        assert any(alone) and alone == [each[copy] for each in many]
