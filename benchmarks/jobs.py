"""Whole commands: the main job, cold and warm, and solving networks in which no two users are alike."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
COLUMNS = ["job", "seconds", "CPU seconds", "peak MB", "learning (s)", "ratio", "target"]
MAIN_JOB = {"cold": 3.5, "warm": 2}  # the most that it should take, as a multiple of its learning
VIDEOS = ("foreman", "coastguard", "mobile")


def job_rows(only: str) -> Iterator[list[str]]:
    """A solve's ratio is its time for each user, over the row before's. 1,000 users must be asked for."""
    with tempfile.TemporaryDirectory() as folder:
        if only in "the main job":
            job = ("train", "--agent", "qlearning", "--out")
            runs = {cache: _run(folder, *job, f"{folder}/{cache}") for cache in MAIN_JOB}
            # A cold run's own figure includes compiling, which would flatter its ratio.
            learning = json.loads(Path(folder, "warm", "summary.json").read_text())["seconds"]
            for cache, target in MAIN_JOB.items():
                seconds, cells = runs[cache]
                ratio = f"{seconds / learning:.2f}x"
                yield [f"the main job, {cache}", *cells, f"{learning:.1f}", ratio, f"{target:g}x"]
        if only in "solve 1,000 users":
            before, scenario = None, Path(folder, "spiral.toml")
            _run(folder, "solve")  # fills the compile cache
            for users in (10, 100, 1000) if "1,000" in only else (10, 100):
                scenario.write_text(_spiral(users))
                seconds, cells = _run(folder, "solve", "--scenario", str(scenario))
                ratio = f"{seconds / users / before:.2f}x" if before else ""
                yield [f"solve {users:,} users", *cells, "", ratio, ""]
                before = seconds / users


def _run(cache: str, *arguments: str) -> tuple[float, list[str]]:
    """The wall time, and the cells that describe the run."""
    command, settings = (
        [sys.executable, "-m", "coop_gym", *arguments],
        os.environ | {"NUMBA_CACHE_DIR": cache},
    )
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=ROOT, env=settings, stdout=subprocess.DEVNULL) as process:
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
