"""Scenarios that several test files use."""

from pathlib import Path

import numpy as np

from coop_gym.scenario import Scenario, override

REFERENCE = Path(__file__).parent / "reference"
IBPB, LOSSY, TWO_USERS = (str(REFERENCE / f"{name}.toml") for name in ("ibpb", "ippp-lossy", "two-users"))
ROOT = Path(__file__).parent.parent
USER_IDS = ["CoopGym/VideoUser-v0", "CoopGym/VideoUserPriority-v0"]
V0_IDS = [*USER_IDS, "CoopGym/Network-v0", "CoopGym/Recruitment-v0"]
V1_IDS = ["CoopGym/VideoUser-v1", "CoopGym/VideoUserPriority-v1", "CoopGym/Network-v1"]
ALL_IDS = V0_IDS + V1_IDS
UNIT_PHY = {"symbol_rate": 8000, "slot_seconds": 1.0}  # one bit per symbol carries one packet


def random_stream(rng, most_frames=3, most_packets=3):
    """Any shape: late deadlines, no window, parents in other GOPs and parents long expired."""
    period = int(rng.integers(1, 4))
    deadlines = sorted(rng.integers(0, period + 3, rng.integers(1, most_frames + 1)).tolist())
    frames = []
    for j, deadline in enumerate(deadlines):
        allowed = [
            f"F{k}{offset:+d}" if offset else f"F{k}"
            for k, other in enumerate(deadlines)
            for offset in (-1, 0, 1)
            if (other + offset * period, k) < (deadline, j)
        ]
        sizes = rng.choice(np.arange(1, most_packets + 1), rng.integers(1, 3), replace=False)
        frames.append(
            {
                "name": f"F{j}",
                "deadline": deadline,
                "value": float(rng.uniform(1, 10)),
                "packets": dict(zip(sizes.tolist(), rng.dirichlet([3] * len(sizes)).tolist(), strict=True)),
                "parents": [label for label in allowed if rng.random() < (0.15 if "-" in label else 0.5)],
            }
        )
    window = int(rng.integers(0, 3 if len(frames) <= period else 2))
    return {
        "period": period,
        "window": window,
        "utility": str(rng.choice(["packet", "frame"])),
        "frames": frames,
    }


def random_scenario(seed, users=1, discount=0.9, **stream_limits):
    rng = np.random.default_rng(seed)

    def user():
        rates = np.sort(rng.choice([0, 1, 1.5, 2, 3, 4.5, 6], 3, replace=False)).tolist()
        own = {"bits_per_symbol": rates, "probability": rng.dirichlet([3, 3, 3]).tolist()}
        return {"rates": own, "stream": random_stream(rng, **stream_limits)}

    phy = UNIT_PHY | {"packet_error_rate": float(rng.choice([0, 0.2]))}
    return Scenario(
        discount=discount, price=float(rng.uniform(0, 8)), phy=phy, users=[user() for _ in range(users)]
    )


def masked_action(env, info):
    mask, space = info.get("action_mask"), env.action_space
    if space.shape and isinstance(mask, np.ndarray):  # flat, as in -v1
        mask = tuple(np.split(mask, space.nvec.cumsum()[:-1]))
    return space.sample(mask=mask)


def random_sender(seed, settings=("energy_price", "battery", "rate_delay"), discount=0.9, **stream_limits):
    """A random user with those settings on, and on odd seeds a link with memory."""
    rng, scenario = np.random.default_rng([seed, 1]), random_scenario(seed, 1, discount, **stream_limits)
    battery = {
        "capacity": int(rng.integers(3, 6)),
        "quantum": rng.choice([0.4, 0.7]),
        "harvest": {0: 0.7, 2: 0.3},
    }
    values = {"energy_price": float(rng.uniform(0.5, 2)), "battery": battery, "rate_delay": 1}
    changes = {f"users.0.{name}": values[name] for name in settings}
    changes["price"] = scenario.price / 4
    if seed % 2:
        changes["users.0.rates.transition"] = rng.dirichlet([1, 1, 1], 3).tolist()
    if "rate_delay" in settings and seed % 3 == 0:
        changes["users.0.rate_choices"] = [1.2, 3]
    return override(scenario, changes)
