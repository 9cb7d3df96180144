"""Time from the prompt to a result, from a read-only copy of the package with an empty compile cache."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parent.parent
FIRST_STEP = (
    "import gymnasium as g; e = g.make('coop_gym:CoopGym/VideoUserPriority-v1'); e.reset(); e.step(0)"
)
COMMANDS = {
    "import gymnasium (the peer)": ["-c", "import gymnasium"],
    "import coop_gym": ["-c", "import coop_gym"],
    "coop-gym --help": ["-m", "coop_gym", "--help"],
    "make an environment and step it": ["-c", FIRST_STEP],
    "coop-gym solve": ["-m", "coop_gym", "solve"],
}


def startup_rows(repeats: int) -> Iterator[list[str]]:
    for name, arguments in COMMANDS.items():
        yield [name, *(f"{seconds:.2f}" for seconds in cold_and_warm(arguments, repeats))]


def cold_and_warm(arguments: list[str], repeats: int) -> tuple[float, float]:
    """Python's seconds with these arguments: the first time, and the median of the repeats."""
    with tempfile.TemporaryDirectory() as folder:
        _install_read_only(Path(folder, "coop_gym"))
        settings = os.environ | {"XDG_CACHE_HOME": str(Path(folder, "cache"))}
        settings.pop("NUMBA_CACHE_DIR", None)
        times = []
        for _ in range(1 + repeats):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, env=settings, check=True, capture_output=True
            )
            times.append(time.perf_counter() - start)
    return times[0], statistics.median(times[1:])


def _install_read_only(package: Path) -> None:
    sources = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "coop_gym", package, ignore=sources)
    for name in ("agents", "baselines"):
        shutil.copytree(ROOT / name, package / name, ignore=sources)
    # A file in the cache folder's place blocks writing even for root, which permissions do not.
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
