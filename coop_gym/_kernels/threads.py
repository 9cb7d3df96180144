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
from functools import cache
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inline_kernel

_CLAIMED, _DONE = 0, 1


def share_work(shared: Callable[..., None], use_helper: bool, *arguments: Any) -> None:
    claims = np.zeros(2, np.int64)
    if use_helper and (jobs := _helper(os.getpid())) and jobs.empty():
        jobs.put((shared, claims, arguments))
    shared(claims, True, *arguments)


@cache
def _helper(process: int) -> SimpleQueue | None:
    """One per process, since a thread does not survive a fork. None on a single core."""
    if (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) < 2:
        return None
    jobs: SimpleQueue = SimpleQueue()

    def serve() -> None:
        while True:
            shared, claims, arguments = jobs.get()
            shared(claims, False, *arguments)

    threading.Thread(target=serve, name="coop-gym helper", daemon=True).start()
    return jobs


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
