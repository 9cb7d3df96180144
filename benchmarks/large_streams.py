"""How closely, and at what cost, the optimum of large streams is bracketed, and how good `mpc` is.

`python -m benchmarks.large_streams FOLDER`, where FOLDER holds `clips/foreman.mp4` and
`traces/terminator2_verbose`. Without it, the streams made from those files are left out.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.published import publish
from coop_gym.cli.commands.solve import EFFORT
from coop_gym.cli.common import print_table
from coop_gym.mdp.exact.evaluate import evaluate_policy, score_against
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.sampled.bracket import bracket_optimum
from coop_gym.mdp.sampled.planner import PlanningPolicy
from coop_gym.scenario import Scenario, load_scenario, override, preset_names
from coop_gym.scoring.reference import Reference
from coop_gym.video import save_profile

LARGE_STREAM = Path(__file__).parent.parent / "tests" / "reference" / "large-stream.toml"
HD_FRAMES = 120


class Case(NamedTuple):
    name: str
    scenario: Scenario
    price: float | None = None  # None is the sampled price of the network
    target: str = "-"  # width, CPU seconds and gigabytes


def cases(folder: Path | None, profiles: Path) -> Iterator[Case]:
    cell, long_gop = load_scenario("homogeneous"), load_scenario("long-gop")
    yield Case("long-gop", long_gop, target="1%, 30, 1")
    yield Case("long-gop at its own price", long_gop, long_gop.price, "1%, 30, 1")
    for window in (2, 3):
        yield Case(
            f"Foreman, window {window}", override(cell, {"users.*.window": window}), target="1%, 30, 1"
        )
    yield Case("large-stream.toml", load_scenario(LARGE_STREAM), 20.0, "5%, 120, 2")
    for error in (0.01, 0.1):
        yield Case(f"long-gop, error rate {error}", override(long_gop, {"phy.packet_error_rate": error}))
    yield Case("long-gop, utility by the frame", override(long_gop, {"users.*.utility": "frame"}))
    yield Case("long-gop, slow fading", override(long_gop, {"phy.fading_correlation": 0.95}))
    if folder is None:
        return

    def playing(video: str, window: int, symbol_rate: float) -> Scenario:
        changes = {"users.*.video": str(make_profile(video, folder, profiles)), "users.*.offset": 0}
        return override(cell, changes | {"users.*.window": window, "phy.symbol_rate": symbol_rate})

    yield Case("IPPP, GOP 30, window 4", playing("ippp", 4, 1.25e6), target="2%, 60, 1")
    # The trace runs at 28.6 Mb/s. The faster link loads the cell about as the presets do.
    yield Case("Terminator, window 2, usual link", playing("terminator", 2, 1.25e6), target="2%, 60, 1")
    for window in (1, 4):
        scenario = playing("terminator", window, 2e7)
        yield Case(f"Terminator, window {window}, 20 Msymbol/s", scenario, target="2%, 60, 1")
    yield Case("720p, 4 Mb/s, window 4, 3 Msymbol/s", playing("720p", 4, 3e6), target="5%, 120, 2")


def make_profile(name: str, folder: Path, profiles: Path) -> Path:
    import av

    from coop_gym.video.build import profile_clip
    from coop_gym.video.clip import Source
    from coop_gym.video.traces import read_trace

    path, clip = profiles / f"{name}.npz", folder / "clips" / "foreman.mp4"
    if path.exists():
        return path
    if name == "terminator":
        profile = read_trace(folder / "traces" / "terminator2_verbose")
    elif name == "ippp":
        profile = profile_clip(Source(clip), "I" + "P" * 29, 1.5e6, lags=1)
    else:
        with av.open(str(clip)) as source, tempfile.TemporaryDirectory() as scratch:
            with (raw := Path(scratch, "720p.yuv")).open("wb") as file:
                for frame in islice(source.decode(video=0), HD_FRAMES):
                    file.write(frame.reformat(1280, 720, "yuv420p").to_ndarray().tobytes())
            profile = profile_clip(Source(raw, (1280, 720)), "IBBPBBPBBPBB", 4e6, fps=30, lags=1)
    save_profile(profile, path)
    return path


def measure(case: Case, seed: int) -> list[str]:
    """In a process of its own, for the peak memory. A user's time includes all that the users share."""
    warm = Reference(load_scenario("single-source"))
    bracket_optimum(warm.streams[0], 50.0, 0.01, np.random.default_rng(0))
    started = time.process_time()
    reference = Reference(case.scenario, effort=0.3, seed=seed)
    price = reference.price if case.price is None else case.price
    shared, users, widths, seconds = time.process_time() - started, range(len(case.scenario.users)), [], []
    for user in users:
        started = time.process_time()
        found = bracket_optimum(reference.streams[user], price, EFFORT, np.random.default_rng([seed, user]))
        seconds.append(shared + time.process_time() - started)
        low, high = found.interval
        widths.append(f"{(high - low) / (low - found.idle):.2%}" if low > found.idle else "idle")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    scores = reference.scores([PlanningPolicy(reference.streams[user], price) for user in users], price)
    planned = ", ".join(f"{own.interval[0]:.3f}" if own.interval else "-" for own in scores)
    myopic = ", ".join(f"{own.myopic_interval[1]:.3f}" if own.interval else "-" for own in scores)
    figures = f"{price:g}", ", ".join(widths), f"{max(seconds):.0f}", f"{peak / 1e9:.2f}"
    return [case.name, *figures, planned, myopic]


def exact_scores() -> Iterator[list[str]]:
    for name in (name for name in preset_names() if not load_scenario(name).movement):
        reference = Reference(scenario := load_scenario(name))
        if not reference.refusal:
            scores = []
            for user, model in enumerate(reference.models):
                planned = evaluate_policy(model, PlanningPolicy(reference.streams[user], scenario.price))
                scores.append(score_against(solve_user(model, scenario.price), planned)[0])
            yield [name, f"{min(own for own in scores if own is not None):.4f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="of real clips and traces")
    parser.add_argument("--profiles", type=Path, help="a folder in which to keep their profiles")
    parser.add_argument(
        "--only", default="", help="part of a stream's name, or 'presets' for the exact scores"
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        (profiles := arguments.profiles or Path(scratch)).mkdir(parents=True, exist_ok=True)
        chosen = [case for case in cases(arguments.folder, profiles) if arguments.only in case.name]
        rows = []
        for case in chosen:
            rows.append(pool.apply(measure, (case, arguments.seed)))
            print(*rows[-1], f"target: {case.target}", sep=" | ", file=sys.stderr, flush=True)
    if rows:
        headers = ["Stream", "Price", "Width", "CPU s", "GB", "mpc scores at least", "Myopic at most"]
        publish("large-streams", headers, rows)
    if arguments.only in "presets":
        print_table(["preset", "mpc's lowest exact score"], exact_scores())


if __name__ == "__main__":
    main()
