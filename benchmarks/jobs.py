"""Whole commands: the main job, cold and warm, and solving networks in which no two users are alike.

`python -m benchmarks.jobs CHECKOUT` pairs the main job with that of 0.3.0, of which it takes a checkout.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from coop_gym.cli.common import print_table

from .startup import FIRST_STEP, cold_and_warm

ROOT = Path(__file__).parent.parent
COLUMNS = ["job", "seconds", "CPU seconds", "peak MB", "learning (s)", "ratio", "target"]
MAIN_JOB = {"cold": 0.6, "warm": 0.45}  # the most that it should take, as a share of 0.3.0's time
LEAST_SCORE = 0.99  # of its worst user
FIRST_STEP_RATIO = 4  # the most that a first step from a cold cache should take, over a warm one
VIDEOS = ("foreman", "coastguard", "mobile")


def job_rows(only: str) -> Iterator[list[str]]:
    """A solve's ratio is its time for each user, over the row before's. 1,000 users must be asked for."""
    with tempfile.TemporaryDirectory() as folder:
        if only in "the main job":
            for cache in MAIN_JOB:
                (_, cells), summary = _main_job(folder, ROOT, 0)
                yield [f"the main job, {cache}", *cells, f"{summary['seconds']:.1f}", "", ""]
        if only in "solve 1,000 users":
            before, scenario = None, Path(folder, "spiral.toml")
            _run(folder, "solve")  # fills the compile cache
            for users in (10, 100, 1000) if "1,000" in only else (10, 100):
                scenario.write_text(_spiral(users))
                seconds, cells = _run(folder, "solve", "--scenario", str(scenario))
                ratio = f"{seconds / users / before:.2f}x" if before else ""
                yield [f"solve {users:,} users", *cells, "", ratio, ""]
                before = seconds / users


def paired_rows(released: Path, repeats: int) -> Iterator[list[str]]:
    """The two take turns: once from an empty cache, and then on `repeats` more seeds."""
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        for seed in range(1 + repeats):
            ((before, then), _), ((seconds, now), summary) = (
                _main_job(old, released, seed),
                _main_job(new, ROOT, seed),
            )
            cache, worst = "warm" if seed else "cold", min(user["score"] for user in summary["users"])
            ratios = [
                f"{seconds / before:.2f}",
                f"{MAIN_JOB[cache]}",
                f"{float(now[1]) / float(then[1]):.2f}",
            ]
            yield [f"{cache}, seed {seed}", then[0], now[0], *ratios, f"{worst:.4f}", f"{LEAST_SCORE}"]


def _main_job(cache: str, checkout: Path, seed: int) -> tuple[tuple[float, list[str]], dict]:
    with tempfile.TemporaryDirectory() as out:
        timing = _run(
            cache, "train", "--agent", "qlearning", "--seed", str(seed), "--out", out, checkout=checkout
        )
        return timing, json.loads(Path(out, "summary.json").read_text())


def _run(cache: str, *arguments: str, checkout: Path = ROOT) -> tuple[float, list[str]]:
    """The wall time, and the cells that describe the run."""
    command, settings = (
        [sys.executable, "-m", "coop_gym", *arguments],
        os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)},
    )
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=checkout, env=settings, stdout=subprocess.DEVNULL) as process:
        _, status, used = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    cpu, peak = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
    return seconds, [f"{seconds:.1f}", f"{cpu:.1f}", f"{peak:.0f}"]


def _spiral(users: int) -> str:
    """From 20 to 80 m, with as many symbols for each user as on `homogeneous`."""
    places = [f"distance = {20 + 60 * user / users}, angle = {137.5 * user % 360}" for user in range(users)]
    lines = [f"{{ {place}, video = '{VIDEOS[user % 3]}' }}," for user, place in enumerate(places)]
    return "\n".join(["format = 1", "users = [", *lines, "]", f"phy.symbol_rate = {1_250_000 * users // 3}"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.jobs", description=__doc__)
    parser.add_argument("released", type=Path, help="a checkout of 0.3.0")
    parser.add_argument("--repeats", type=int, default=1, help="warm pairs, each on another seed")
    flags = parser.parse_args()
    headers = [
        "the main job",
        "0.3.0 (s)",
        "now (s)",
        "ratio",
        "target",
        "CPU ratio",
        "worst score",
        "target",
    ]
    print_table(headers, paired_rows(flags.released.resolve(), flags.repeats))
    cold, warm = cold_and_warm(["-c", FIRST_STEP], 3)
    print(f"\nThe first step: {cold:.1f} s cold, {warm:.1f} s warm.")
    print(f"The ratio is {cold / warm:.1f}, and the target {FIRST_STEP_RATIO}.")
