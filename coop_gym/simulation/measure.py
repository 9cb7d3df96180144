"""The figures that describe a network of policies: return, airtime, energy, fairness and video."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coordinator.price import horizon
from ..phy import Channel
from ..policies.base import Policy
from ..scenario import Scenario
from ..video.viewing import Viewing, psnr_percentiles, viewer_figures
from .frames import user_profile, watch, watched_gops, watched_slots
from .rollout import simulate
from .runner import play, players

_TAIL = 1e-5  # of the discounted weight is cut off: far below any standard error that we reach


def jain_index(values: np.ndarray) -> float | None:
    """1 when all are equal, 1/n when one has everything, None when all are zero or any is negative."""
    if values.min() < 0 or not values.any():
        return None
    return float(values.sum() ** 2 / (len(values) * (values**2).sum()))


def mean_and_error(samples: np.ndarray) -> tuple[float, float]:
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples)))


def held_out_seed(seed: int) -> int:
    """Of the episodes that are reported for `seed`, on which nothing trains or tunes."""
    return int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])


def measured_slots(scenario: Scenario) -> int:
    """The length of the episodes over which a return is summed."""
    return max(horizon(scenario.discount, _TAIL), 100)


def measure(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: Any,
    episodes: int,
    seed: int,
    short_grant: str | None = None,
    relay_energy: bool = True,
    *,
    video: bool = True,
    user: int | None = None,
    time: Any = None,
) -> dict[str, Any]:
    """The `network`, `users` and `relays` parts of a summary, less its scores; and `Rollouts.returns`.

    Without `video`, what a viewer sees is left as None. The other arguments are those of `play`.
    """
    playing = {"short_grant": short_grant, "user": user, "time": time}
    slots, users = measured_slots(scenario), players(scenario, user)
    rollouts = simulate(scenario, policies, allocation, episodes, slots, seed, relay_energy, **playing)
    viewings: list[Viewing | None] = [None] * len(users)
    if video:
        passes = video_passes(scenario, users, max(episodes // 4, 2))
        viewings = watch_videos(scenario, policies, allocation, passes, seed, **playing)
    topology = Channel(scenario).topology
    returns, relayed = rollouts.returns.mean(axis=0), rollouts.node_energy.tolist()
    if scenario.phy.cooperation and any(own.rate_delay and not own.rates for own in scenario.users):
        relayed = [None] * len(relayed)  # A late sender's energy is a mean over relays, and no one node's.
    mean, error = mean_and_error(rollouts.returns.sum(axis=1))
    nodes = [topology.user_node[own] for own in users]
    figures = [
        {
            "return": float(returns[column]),
            "airtime": float(rollouts.airtime[column]),
            "packets_per_slot": float(packets),
            "on_time_share": float(rollouts.frames[column, 0] / max(rollouts.frames[column, 1], 1)),
            **viewer_figures(viewings[column]),
            "energy": float(rollouts.energy[column] / packets) if packets else None,
            "source_energy_per_slot": float(rollouts.source_energy[column]),
            "relaying_energy_per_slot": relayed[node] if node >= 0 else 0.0,
        }
        for column, (packets, node) in enumerate(zip(rollouts.packets, nodes, strict=True))
    ]
    return {
        "returns": rollouts.returns,
        "network": {
            "return": mean,
            "return_se": error,
            "airtime": float(rollouts.airtime.sum()),
            "peak_airtime": rollouts.peak_airtime,
            "energy_per_slot": float(rollouts.energy.sum()),
            "fairness": jain_index(returns / [scenario.users[own].weight for own in users]),
            "airtime_fairness": jain_index(rollouts.airtime),
            "episodes": episodes,
            "psnr_db_percentiles": psnr_percentiles(viewings),
        },
        "users": figures,
        "relays": [{"energy_per_slot": energy} for energy in relayed[: topology.relay_count]],
    }


def video_passes(scenario: Scenario, users: Sequence[int], wanted: int) -> int:
    """A long video needs fewer passes for the same precision."""
    profiles = filter(None, (user_profile(scenario, user) for user in users))
    longest = max((watched_gops(profile) * profile.gop_length for profile in profiles), default=1)
    return max(min(wanted, wanted * 300 // longest), 2)


def watch_videos(
    scenario: Scenario, policies: Sequence[Policy], allocation: Any, episodes: int, seed: int, **playing: Any
) -> list[Viewing | None]:
    """Play each user's real frame sequence once through, from its offset. The arguments are `play`'s."""
    users = players(scenario, playing.get("user"))
    if not (slots := watched_slots(scenario, users)):
        return [None] * len(users)
    real = [user_profile(scenario, user) is not None for user in users]
    played = play(scenario, policies, allocation, episodes, slots, seed, replay_videos=real, **playing)
    return watch(scenario, users, played)
