"""The figures that describe a network of policies: return, airtime, PSNR, energy and fairness."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coordinator.allocation import AllocationRule
from ..coordinator.price import horizon
from ..phy import Channel
from ..policies.base import Policy
from ..scenario import Scenario
from ..traffic.params import first_gop, user_layout
from ..video import Profile, load_profile, shown_psnr
from .rollout import simulate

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


def measure(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: str | AllocationRule,
    episodes: int,
    seed: int,
    short_grant: str | None = None,
    relay_energy: bool = True,
) -> dict[str, Any]:
    """The `network`, `users` and `relays` parts of a summary, less its scores; and `Rollouts.returns`."""
    slots = max(horizon(scenario.discount, _TAIL), 100)
    rollouts = simulate(
        scenario,
        policies,
        allocation,
        episodes,
        slots,
        seed,
        relay_energy=relay_energy,
        short_grant=short_grant,
    )
    psnr = measure_psnr(scenario, policies, allocation, max(episodes // 4, 2), seed, short_grant)
    topology = Channel(scenario).topology
    returns, relayed = rollouts.returns.mean(axis=0), rollouts.node_energy.tolist()
    if scenario.phy.cooperation and any(own.rate_delay and not own.rates for own in scenario.users):
        relayed = [None] * len(relayed)  # A late sender's energy is a mean over relays, and no one node's.
    mean, error = mean_and_error(rollouts.returns.sum(axis=1))
    users = [
        {
            "return": float(returns[user]),
            "airtime": float(rollouts.airtime[user]),
            "packets_per_slot": float(packets),
            "on_time_share": float(rollouts.frames[user, 0] / max(rollouts.frames[user, 1], 1)),
            "psnr_db": psnr[user][0],
            "psnr_db_se": psnr[user][1],
            "energy": float(rollouts.energy[user] / packets) if packets else None,
            "source_energy_per_slot": float(rollouts.source_energy[user]),
            "relaying_energy_per_slot": relayed[node] if node >= 0 else 0.0,
        }
        for user, (packets, node) in enumerate(zip(rollouts.packets, topology.user_node, strict=True))
    ]
    return {
        "returns": rollouts.returns,
        "network": {
            "return": mean,
            "return_se": error,
            "airtime": float(rollouts.airtime.sum()),
            "peak_airtime": rollouts.peak_airtime,
            "energy_per_slot": float(rollouts.energy.sum()),
            "fairness": jain_index(returns / [user.weight for user in scenario.users]),
            "airtime_fairness": jain_index(rollouts.airtime),
            "episodes": episodes,
        },
        "users": users,
        "relays": [{"energy_per_slot": energy} for energy in relayed[: topology.relay_count]],
    }


def play_videos(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: str | AllocationRule,
    episodes: int,
    seed: int,
    profiles: Sequence[Profile | None],
    short_grant: str | None = None,
    replay_links: bool = False,
) -> list[np.ndarray | None]:
    """Play each user's real frame sequence once through, from its offset.

    For each user with a profile, returns which frames were delivered: bool (episodes, GOPs + 1,
    GOP length). The extra GOP holds the I frame that the last one may need. Episodes in which the user
    is ever absent are left out.
    """
    frames = [(profile.gops + 1) * profile.bits.shape[1] if profile else 0 for profile in profiles]
    streams = [user_layout(scenario, user).stream for user in range(len(frames))]
    slots = max(
        math.ceil(count / len(stream.frames)) * stream.period + 1
        for count, stream in zip(frames, streams, strict=True)
    )
    rollouts = simulate(
        scenario,
        policies,
        allocation,
        episodes,
        slots,
        seed,
        frames,
        short_grant=short_grant,
        replay_links=replay_links,
    )
    return [
        delivered.reshape(episodes, -1, profile.bits.shape[1])[steady] if profile else None
        for delivered, profile, steady in zip(rollouts.delivered, profiles, rollouts.steady.T, strict=True)
    ]


def user_profiles(scenario: Scenario) -> list[Profile | None]:
    return [load_profile(user.video) if user.video else None for user in scenario.users]


def measure_psnr(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: str | AllocationRule,
    episodes: int,
    seed: int,
    short_grant: str | None = None,
) -> list[tuple[float, float] | tuple[None, None]]:
    """Each user's mean PSNR-Y and its standard error, where every frame's PSNR was measured."""
    profiles = [profile if profile and profile.measured else None for profile in user_profiles(scenario)]
    results: list[tuple[float, float] | tuple[None, None]] = [(None, None)] * len(profiles)
    if any(profiles):
        # A long video needs fewer passes for the same precision.
        longest = max(profile.frames for profile in profiles if profile)
        passes = max(min(episodes, episodes * 300 // longest), 2)
        played = play_videos(scenario, policies, allocation, passes, seed, profiles, short_grant)
        for user, (profile, delivered) in enumerate(zip(profiles, played, strict=True)):
            if profile and delivered is not None and len(delivered) > 1:
                psnr = shown_psnr(profile, delivered, first_gop(scenario, user)).mean(axis=1)
                if not np.isnan(psnr).any():
                    results[user] = mean_and_error(psnr)
    return results
