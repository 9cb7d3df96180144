"""Processes that train cells, on this machine or beside a Dask worker.

Each is a freshly spawned interpreter with one thread, reused from cell to cell. They are plain
subprocesses because a multiprocessing pool fails all its tasks when one process dies, and because
Dask's workers are daemons, which multiprocessing allows no children.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_POLL_SECONDS = 0.2
STOPPED = "the sweep was stopped"
# A job is a function of a folder and of whether to proceed, which says whether it finished.
TRAIN = f"{__package__}.worker:train_cell"


def usable_cores() -> int:
    """Under Slurm or taskset, fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Failure(NamedTuple):
    message: str
    traceback: str = ""


Report = Callable[[Path, Failure | None], None]


class Pool:
    """Starts as many processes as there are threads calling `train` at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started: list[subprocess.Popen[str]] = []
        self._idle: list[subprocess.Popen[str]] = []
        self._closed = False

    def train(self, folder: Path, job: str, wanted: Callable[[], bool] = lambda: True) -> Failure | None:
        """Once the result is no longer `wanted`, the process is told to stop."""
        with self._lock:
            if self._closed:
                return Failure(STOPPED)
            self._idle = [process for process in self._idle if process.poll() is None]
            process = self._idle.pop() if self._idle else self._start()
            assert process.stdin and process.stdout
            with suppress(OSError):  # It has just died, which the missing answer will show.
                print(json.dumps([job, str(folder.absolute())]), file=process.stdin, flush=True)
        with ThreadPoolExecutor(1) as reader:
            line = reader.submit(process.stdout.readline)
            while not wait([line], _POLL_SECONDS).done:
                if not wanted():
                    self._stop([process])
                    return Failure(STOPPED)
        if not (answer := line.result()):
            code = process.wait()
            return Failure(f"its process died ({f'signal {-code}' if code < 0 else f'exit code {code}'})")
        with self._lock:
            self._idle.append(process)
        failure = json.loads(answer)
        return Failure(*failure) if failure else None

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._stop(self._started)

    def end_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        self._stop(idle)

    def _stop(self, processes: Sequence[subprocess.Popen[str]]) -> None:
        """A process that is training saves a checkpoint first."""
        with self._lock:
            for process in processes:
                assert process.stdin
                with suppress(OSError):
                    process.stdin.close()
        for process in processes:
            process.wait()

    def _start(self) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C goes to the sweep, which then stops these in good order.
        )
        self._started.append(process)
        return process


def train_locally(workers: int, folders: Sequence[Path], report: Report, job: str = TRAIN) -> None:
    pool = Pool()
    with ThreadPoolExecutor(workers) as threads:
        try:
            futures = {threads.submit(pool.train, folder, job): folder for folder in folders}
            for future in as_completed(futures):
                report(futures[future], future.result())
        finally:
            pool.close()
