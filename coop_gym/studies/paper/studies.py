"""Runs experiments over their cases and replicates, in worker processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import product

import numpy as np

from ...errors import InputError
from .design import DISTANCES, MODES, SPEEDS, VIDEOS, Data, Replicate, StudyEffort
from .measure_radio import measure_downlink, measure_source
from .measure_video import measure_planning, measure_price, measure_video
from .models import DEFAULTS, Variant

Progress = Callable[[int, int], None]  # (jobs done, jobs in all)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def studies(
    effort: StudyEffort, variant: Variant = DEFAULTS
) -> dict[str, tuple[Callable[..., Data], tuple[Sequence, ...]]]:
    """Each study's experiment, and the axes whose product gives that experiment's arguments."""
    return {
        "video": (measure_video, (VIDEOS, SPEEDS, MODES)),
        "prices": (measure_price, (effort.symbol_rates[:: 1 if variant == DEFAULTS else 2], MODES)),
        "planning": (measure_planning, ()),
        "downlink": (measure_downlink, ()),
        "source": (measure_source, (DISTANCES,)),
    }


def run_studies(
    pool: Executor,
    effort: StudyEffort,
    seed: int,
    variants: Sequence[Variant],
    names: Sequence[str],
    progress: Progress,
) -> dict[str, dict[str, Data]]:
    """The measurements, by variant's label and then by study."""
    batches = []
    for variant, name in product(variants, names):
        if name in variant.unaffected:
            continue
        experiment, axes = studies(effort, variant)[name]
        count = effort.count(name, variant)
        trials = [Replicate(effort, variant, seed, replicate) for replicate in range(count)]
        jobs = [pool.submit(experiment, *arguments) for arguments in product(trials, *axes)]
        batches.append((variant.label, name, (count, *map(len, axes)), jobs))
    every = [job for *_, jobs in batches for job in jobs]
    progress(0, len(every))
    for done, job in enumerate(as_completed(every), 1):
        job.result()  # A failure stops the run now, not at its end.
        progress(done, len(every))
    results: dict[str, dict[str, Data]] = {variant.label: {} for variant in variants}
    for label, name, shape, jobs in batches:
        rows = [job.result() for job in jobs]
        results[label][name] = {
            key: np.reshape([row[key] for row in rows], (*shape, *np.shape(first)))
            for key, first in rows[0].items()
        }
    return results


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Fresh processes with one BLAS thread each, which they read from the environment as they start."""
    before = {name: os.environ[name] for name in _THREAD_LIMITS if name in os.environ}
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    try:
        yield pool
    except BrokenProcessPool:
        raise InputError("a worker process died, perhaps for lack of memory; try fewer --workers") from None
    finally:
        pool.shutdown(cancel_futures=True)
        for name in _THREAD_LIMITS:
            del os.environ[name]
        os.environ.update(before)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
