"""Every speed target beside its peer, each setting, growth, start-up and whole jobs. Linux only."""

import argparse
from collections.abc import Iterator
from functools import partial

from coop_gym.cli.common import print_table

from . import cases, relays
from .harness import Case, Timing, measure
from .jobs import COLUMNS as JOB_COLUMNS
from .jobs import job_rows
from .oracle import COLUMNS as ORACLE_COLUMNS
from .oracle import oracle_rows
from .startup import startup_rows

SCHEDULE, PRIORITY, CARTPOLE = "CoopGym/VideoUser-v0", "CoopGym/VideoUserPriority-v0", "CartPole-v1"
USER_IDS = [f"CoopGym/{name}-v{version}" for version in (1, 0) for name in ("VideoUser", "VideoUserPriority")]
NETWORK = "CoopGym/Network-v1"
STANDING = {"cell.routes": None, "cell.relays": 50, "users.*.route": None, "users.*.distance": 80}
# name: (the arguments, for the farthest user unless they name another; the target against vector CartPole)
SETTINGS = {
    "homogeneous": ({}, 1.5),
    "lossy": ({"scenario": "lossy"}, 1),
    "long-gop": ({"scenario": "long-gop"}, 1.1),
    "replay": ({"replay": True}, 1),
    "layered-homogeneous": ({"scenario": "layered-homogeneous"}, 1),
    "slow-fading": ({"scenario": "slow-fading"}, 1),
    "any user": ({"user": "any"}, 1),
    "long-gop with errors": ({"scenario": "long-gop", "changes": {"phy.packet_error_rate": 0.1}}, 1),
    "live channel": ({"channel": "live"}, 0.3),
    "live, layered-homogeneous": ({"channel": "live", "scenario": "layered-homogeneous"}, 0.15),
    "live, slow-fading": ({"channel": "live", "scenario": "slow-fading", "steps": 40}, 0.03),
}
scalar, vector = partial(partial, cases.scalar_env), partial(partial, cases.vector_env)

# name: (ours, the peer, how many times faster ours should be)
SPEED: dict[str, tuple[Case, Case, float]] = {
    **{f"one user, {env_id[8:]}": (scalar(env_id), scalar(CARTPOLE), 1) for env_id in USER_IDS},
    "three users under the coordinator": (
        cases.coordinated_users,
        scalar("mobile-small-central-v0", 200),
        40,
    ),
    "moving cell, five users": (cases.moving_cell, scalar("mobile-small-central-v0", 200), 10),
    "moving copies, against standing": (
        vector(USER_IDS[1], scenario="driving"),
        vector(USER_IDS[1], scenario="driving", changes=STANDING),
        0.3,
    ),
    **{f"vector, {env_id[8:]}": (vector(env_id), vector(CARTPOLE), 1.5) for env_id in USER_IDS[2:]},
    **{
        f"vector, {preset}, against the same without it": (
            vector(USER_IDS[1], scenario=preset),
            vector(USER_IDS[1], scenario=preset, changes={f"users.0.{setting}": off}),
            0.5,
        )
        for preset, setting, off in [("battery", "battery", None), ("late-rate", "rate_delay", 0)]
    },
    "1,024 networks, against one": (vector(NETWORK, 1024), scalar(NETWORK, 2000), 30),
    "solve ibpb.toml": (cases.solve_reference, cases.quantecon_reference, 200),
    "build and solve the 80 m user": (cases.solve_far_user, cases.quantecon_reference, 1),
    "Q-learning update": (
        partial(cases.qlearning, True, 3_000_000),
        partial(cases.qlearning, False, 10_000),
        100,
    ),
    "live protocol, 50 relays": (cases.live_protocol, cases.numpy_protocol, 5),
}
# name: (the base, ten times it)
GROWTH: dict[str, tuple[Case, Case]] = {
    "users, 3 to 30: a coordinated step": (
        cases.coordinated_users,
        partial(cases.coordinated_users, "dense"),
    ),
    "relays, 50 to 500: a live slot": (partial(cases.live_protocol, 50), partial(cases.live_protocol, 500)),
    "relays, 50 to 500: a moving cell's first episode": tuple(
        partial(relays.making_cell, n) for n in (50, 500)
    ),
    "relays, 100 to 1,000: a moving cell's table": tuple(
        partial(relays.building_links, n) for n in (100, 1000)
    ),
    "packets per frame: a step": tuple(
        scalar(SCHEDULE, changes={"phy.packet_bits": bits}) for bits in (8000, 800)
    ),
    "run length: a step": (scalar(PRIORITY, 20_000), scalar(PRIORITY, 200_000)),
    "run length: a Q-learning update": tuple(
        partial(cases.qlearning, True, slots) for slots in (10**6, 10**7)
    ),
}
COLUMNS = ["time", "peak MB"]


def cells(timing: Timing) -> list[str]:
    scale, unit = next(
        pair for pair in [(1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")] if timing.seconds >= pair[0]
    )
    return [f"{timing.seconds / scale:.3g} {unit}", f"{timing.peak_mb:.0f}"]


def speed_rows(only: str, repeats: int) -> Iterator[list[str]]:
    for name, (own_case, peer_case, target) in SPEED.items():
        if only in name:
            own, peer = measure([own_case, peer_case], repeats)
            ratio = peer.seconds / own.seconds
            yield [
                name,
                *cells(own),
                *cells(peer),
                f"{ratio:.3g}x",
                f"{target:g}x",
                "met" if ratio >= target else "MISSED",
            ]


def setting_rows(only: str, repeats: int, version: int, copies: int) -> Iterator[list[str]]:
    for name, (options, target) in SETTINGS.items():
        if only in name:
            ids = [env_id for env_id in USER_IDS if env_id.endswith(f"-v{version}")]
            own = [vector(env_id, copies, **{"user": 2} | options) for env_id in ids]
            peer, *timings = measure([vector(CARTPOLE, copies), *own], repeats)
            yield [name, *(f"{peer.seconds / timing.seconds:.2f}x" for timing in timings), f"{target:g}x"]


def growth_rows(only: str, repeats: int) -> Iterator[list[str]]:
    for name, pair in GROWTH.items():
        if only in name:
            base, tenfold = measure(list(pair), repeats)
            yield [name, *cells(base), *cells(tenfold), f"{tenfold.seconds / base.seconds:.2g}x"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "part",
        nargs="?",
        choices=["speed", "settings", "growth", "startup", "oracle", "jobs"],
        help="default: all",
    )
    parser.add_argument("--only", default="", help="run the rows whose name holds this text")
    parser.add_argument("--env-version", type=int, default=1, choices=[0, 1], help="for the settings")
    parser.add_argument(
        "--copies", type=int, default=4096, choices=[256, 4096, 65536], help="for the settings"
    )
    parser.add_argument("--repeats", type=int, default=9, choices=range(1, 100), metavar="N")
    flags = parser.parse_args()
    if flags.part in (None, "speed"):
        headers = ["work", *COLUMNS, "peer's time", "peer's MB", "faster by", "target", ""]
        print_table(headers, speed_rows(flags.only, flags.repeats))
    if flags.part in (None, "settings"):
        headers = ["schedule", "priority", "target"]
        rows = setting_rows(flags.only, flags.repeats, flags.env_version, flags.copies)
        print_table([f"{flags.copies:,} copies", *headers], rows)
    if flags.part in (None, "growth"):
        headers = ["ten times the", *COLUMNS, "time after", "MB after", "slower by"]
        print_table(headers, growth_rows(flags.only, flags.repeats))
    if flags.part in (None, "startup"):
        print_table(["start-up", "cold (s)", "warm (s)"], startup_rows(min(flags.repeats, 3)))
    if flags.part in (None, "oracle"):
        print_table(ORACLE_COLUMNS, oracle_rows(flags.only, min(flags.repeats, 3)))
    if flags.part in (None, "jobs"):
        print_table(JOB_COLUMNS, job_rows(flags.only))


if __name__ == "__main__":
    main()
