"""The optimum on a route, against known values, the standing solver and its own derivative."""

import json

import numpy as np
import pytest
from support import REFERENCE, TWO_USERS

from coop_gym.errors import InputError
from coop_gym.mdp.exact.demand import optimal_airtime
from coop_gym.mdp.exact.model import UserModel
from coop_gym.mdp.exact.optimum import Optimum
from coop_gym.mdp.exact.route import RouteModel
from coop_gym.mdp.exact.route_policy import Replanner, RoutePlanner
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.scenario import load_scenario, override
from coop_gym.scoring.gaps import gap_sums, slots_alone

ROUTE = REFERENCE / "route.toml"


@pytest.mark.parametrize(("at", "price", "known"), [(0, 0, 291.13), (0, 20, 461.61), (25, 0, 232.16)])
def test_solve_gives_the_known_values(cli, at, price, known):
    results = json.loads(cli("solve", "--scenario", ROUTE, "--at", at, "--price", price, "--json").out)
    assert results["users"][0]["value"] == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize("name", ["ibpb", "ippp-lossy"])
def test_a_user_that_only_waits_is_worth_a_standing_one_discounted(name):
    standing = load_scenario(REFERENCE / f"{name}.toml")
    solution, slot = solve_user(UserModel(standing, 0), 7), standing.phy.slot_seconds
    model, idle = (
        RouteModel(override(standing, {"users.0.active": [3 * slot, 1e6]}), 0),
        solution.model.idle_value(7),
    )
    found, wait = model.solve(7, 0), standing.discount**3
    assert found.value - idle == pytest.approx(wait * (solution.value - idle), rel=1e-5)
    assert found.airtime == pytest.approx(wait * optimal_airtime(solution), rel=1e-5)
    assert RoutePlanner(model, 7).gains(np.zeros(1))[0] == pytest.approx(found.value - idle, rel=1e-4)


def test_the_best_constant_price_of_users_that_stay_is_the_standing_one(cli):
    flags = "solve", "--scenario", TWO_USERS, "--set", "users.*.active=[0, 1e6]"
    results = json.loads(cli(*flags, "--json").out)
    assert (results["optimal_price"], results["bound"]) == pytest.approx((6, 156.82306), rel=2e-3)
    assert "the best constant price" in cli(*flags).out


def test_airtime_is_the_values_slope_in_the_price():
    model = RouteModel(load_scenario(ROUTE), 0)
    low, high = model.solve(13, 2.5), model.solve(13.0001, 2.5)
    assert (high.value - low.value) / 0.0001 == pytest.approx(20 - low.airtime, rel=1e-3)


def test_a_channel_with_memory_is_refused():
    with pytest.raises(InputError, match="does not support fading_correlation"):
        RouteModel(override(load_scenario(ROUTE), {"phy.fading_correlation": 0.5}), 0)


def test_episodes_spread_too_far_to_keep_their_values_are_refused():
    model = RouteModel(override(load_scenario(ROUTE), {"users.0.active": [0, 1e7]}), 0)
    with pytest.raises(InputError, match="too much to solve; narrow that with active"):
        RoutePlanner(model, 0).gains(np.arange(0, 1e7, 300))


def test_on_driving_the_plan_for_the_starting_place_loses_and_replanning_wins_some_back():
    scenario = load_scenario("driving")
    model = RouteModel(scenario, 0)
    optimum, scores = Optimum(RoutePlanner(model, scenario.price)), []
    for every in (10**9, 4):
        played = slots_alone(model, Replanner(model, scenario.price, every), 400, [0, 0], time=0.0)
        scores.append(gap_sums(optimum, played).kept[1])
    assert scores[0][1] < 0.9 < scores[1][0]
