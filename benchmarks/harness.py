"""Times pieces of work side by side, each in a process of its own so that its memory is its own."""

import multiprocessing
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

# Sets up, and returns the work to time. The work returns how many steps, solves or updates it made.
Case = Callable[[], Callable[[], int]]

_work: Callable[[], int]


class Timing(NamedTuple):
    seconds: float  # per unit of work: the median of the repeats
    peak_mb: float  # of the whole process, interpreter and libraries included


def measure(cases: list[Case], repeats: int) -> list[Timing]:
    """The cases take turns, so that a busy moment of the machine slows them alike."""
    with ExitStack() as stack:
        pools = []
        for case in cases:
            _new_process(stack).submit(_prepare, case).result()  # fills the compile cache
            pools.append(_new_process(stack))
            pools[-1].submit(_prepare, case).result()
        turns = [[pool.submit(_time).result() for pool in pools] for _ in range(repeats)]
        peaks = [pool.submit(_peak_mb).result() for pool in pools]
    return list(map(Timing, map(statistics.median, zip(*turns, strict=True)), peaks))


def _new_process(stack: ExitStack) -> ProcessPoolExecutor:
    return stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))


def _prepare(case: Case) -> None:
    global _work
    _work = case()
    _work()


def _time() -> float:
    start = time.perf_counter()
    units = _work()
    return (time.perf_counter() - start) / units


def _peak_mb() -> float:
    """Not `ru_maxrss`, which a child inherits from its parent."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
