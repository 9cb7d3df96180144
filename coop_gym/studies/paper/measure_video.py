"""Experiments in which the three users plan their video at the AP's price."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from ...mdp.exact.evaluate import long_run_reward
from ...mdp.exact.model import UserModel, user_models
from ...mdp.exact.solve import solve_user
from ...policies.base import Policy
from ...scenario import Scenario
from ...scoring.exact import myopic_policy, score_policy
from ...simulation.measure import watch_videos
from ...simulation.rollout import simulate
from ...traffic.params import user_layout
from .design import ALLOCATIONS, FAR, Data, Replicate
from .models import DEFAULTS


def optimal_price(models: Sequence[UserModel], tolerance: float) -> float:
    """The minimiser of the dual function, within `tolerance`.

    A report needs hundreds of prices. Values alone find one several times faster than
    `minimise_dual`, whose certificate takes an exact policy evaluation at every step.
    """

    def dual(price: float) -> float:
        return sum(solve_user(model, price, 1e-3 * tolerance**2).value for model in models)

    free = dual(0.0)
    if dual(tolerance) >= free:  # It is convex, so it never falls again.
        return 0.0
    # At any higher price, staying idle is alone worth more than the dual at 0.
    highest = free * (1 - models[0].discount)
    found = minimize_scalar(dual, bounds=(0, highest), method="bounded", options={"xatol": tolerance})
    return float(found.x)


def measure_price(trial: Replicate, symbol_rate: float, mode: str) -> Data:
    changes = {"phy.symbol_rate": symbol_rate * 1e6, "phy.cooperation": mode == "cooperative"}
    models = user_models(trial.scenario("homogeneous", changes))
    price = optimal_price(models, trial.effort.price_tolerance)
    return {"price": np.array(price), "symbol_rate": np.array(symbol_rate)}


def measure_video(trial: Replicate, videos: str, speed: str, mode: str) -> Data:
    """What depends on the allocation is named "allocation/name"."""
    preset = videos if speed == "high" else f"{videos}-low"
    scenario = trial.scenario(preset, {"phy.cooperation": mode == "cooperative"})
    models, tolerance = user_models(scenario), trial.effort.price_tolerance
    price = optimal_price(models, tolerance)
    # Demand can jump at the optimal price. Step clear of it, or rounding would choose the side.
    played = max(price + trial.variant.price_side * tolerance, 0.0)
    policies = [solve_user(model, played).policy() for model in models]
    rewards = [long_run_reward(model, own, price) for model, own in zip(models, policies, strict=True)]
    # Over the stationary distribution every slot has the same mean reward, so the discounted sum is this.
    data = {"price": np.array(price), "value": np.array(rewards) / (1 - scenario.discount)}
    if trial.variant == DEFAULTS:
        data["bound"] = np.array(sum(solve_user(model, price).value for model in models))
    # The grid serves the paper's claims, which are about the paper's allocation.
    for allocation in ALLOCATIONS if trial.variant == DEFAULTS else ALLOCATIONS[:1]:
        delivery = _deliver(trial, scenario, policies, allocation)
        data |= {f"{allocation}/{name}": values for name, values in delivery.items()}
    return data


def under(data: Data, allocation: str) -> Data:
    """One allocation's measurements, by their plain names."""
    return {name.removeprefix(f"{allocation}/"): values for name, values in data.items()}


def _deliver(trial: Replicate, scenario: Scenario, policies: Sequence[Policy], allocation: str) -> Data:
    episodes, seed, phy = trial.effort.episodes, trial.seeds.episodes, scenario.phy
    period = user_layout(scenario, FAR).stream.period  # Means per slot need whole GOPs.
    slots = -(-trial.effort.episode_slots // period) * period
    rollouts = simulate(scenario, policies, allocation, episodes, slots, seed)
    psnr, decodable = [], []
    for viewing in watch_videos(scenario, policies, allocation, episodes, seed):
        assert viewing
        psnr.append(viewing.psnr.mean())
        decodable.append(viewing.layers.reshape(*viewing.delay.shape[:2], -1).any(axis=2).mean())
    return {
        "return": rollouts.returns.sum(axis=1).mean(),
        "airtime": rollouts.airtime,
        "sent": rollouts.packets * phy.packet_bits / phy.slot_seconds / 1e6,  # Mb/s
        "energy": rollouts.energy.sum(),
        "psnr": np.array(psnr),
        "decodable": np.array(decodable),  # the share of GOPs with a decodable frame
    }


def measure_planning(trial: Replicate) -> Data:
    """The paper's remarks on planning apply at any price, so this uses the preset's stored one."""
    scenario = trial.scenario("homogeneous", {})
    direct = trial.scenario("homogeneous", {"phy.cooperation": False})
    price, models = scenario.price, user_models(scenario)
    myopic = myopic_policy(scenario, FAR, price)
    return {
        "direct_value": np.array([solve_user(model, price).value for model in user_models(direct)]),
        "value": np.array([solve_user(model, price).value for model in models]),
        "myopic_regret": np.array(score_policy(models[FAR], myopic, myopic, price).regret),
    }
