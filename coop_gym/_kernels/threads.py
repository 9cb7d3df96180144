"""Lets a second thread help with a kernel that takes a fraction of a millisecond.

Both threads claim chunks from one counter, so the caller never waits for the helper to wake: a
late helper finds nothing left. Numba's own thread pools are not used, because one aborts after a
fork and the other when two threads call it, and users' trainers do both.

A shared kernel takes `(claims, leader, *arguments)`. It loops on `claim`, ends with `finish`, and must
not raise.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline_kernel

_CLAIMED, _DONE = 0, 1


class _Helper:
    """The second thread. It stops before a fork, since a child would inherit any lock that it held."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # on starting and stopping
        self._jobs: SimpleQueue = SimpleQueue()
        self._thread: threading.Thread | None = None
        if hasattr(os, "register_at_fork"):
            release = self._lock.release
            os.register_at_fork(before=self._stop, after_in_parent=release, after_in_child=release)

    def offer(self, *job: Any) -> None:
        with self._lock:
            if self._thread is None and usable_cores() > 1:
                self._thread = threading.Thread(target=self._serve, name="coop-gym helper", daemon=True)
                self._thread.start()
            if self._thread and self._jobs.empty():
                self._jobs.put(job)

    def _serve(self) -> None:
        while job := self._jobs.get():
            shared, claims, arguments = job
            shared(claims, False, *arguments)

    def _stop(self) -> None:
        self._lock.acquire()
        if self._thread:
            self._jobs.put(None)
            self._thread.join()
        self._thread, self._jobs = None, SimpleQueue()


_helper = _Helper()
_compiled: set[Callable[..., None]] = set()


def share_work(shared: Callable[..., None], use_helper: bool, *arguments: Any) -> None:
    claims = np.zeros(2, np.int64)
    if use_helper and shared in _compiled:  # The first call may compile, and two would do it twice.
        _helper.offer(shared, claims, arguments)
    shared(claims, True, *arguments)
    _compiled.add(shared)


def usable_cores() -> int:
    """Under Slurm or taskset, fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _type_fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        return builder.atomic_rmw("add", builder.gep(array.data, [values[1]]), values[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), generate


_fetch_add: Any = intrinsic(_type_fetch_add)  # atomically: counters[index] += amount; gives the old value


@inline_kernel
def claim(claims: np.ndarray, chunks: int) -> bool:
    """Whether one more of the `chunks` is this thread's to do."""
    return _fetch_add(claims, _CLAIMED, 1) < chunks


@inline_kernel
def finish(claims: np.ndarray, leader: bool, taken: int, chunks: int) -> None:
    """The leader spins here, for at most the one chunk that the helper still holds."""
    _fetch_add(claims, _DONE, taken)
    while leader and _fetch_add(claims, _DONE, 0) < chunks:
        pass
