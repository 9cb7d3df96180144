"""Runs a function in a process of its own, and ends whatever that process leaves behind."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# A fork starts with the imports and solutions of its worker, which never runs a learner. That saves seconds.
FORKS = sys.platform == "linux"
QUIET_SECONDS = 120.0  # before a process is first named as still running
_GRACE_SECONDS, _POLL_SECONDS = 5.0, 0.05


class OutOfTime(BaseException):
    """Raised in a process past its time limit. It is no `Exception`, which a learner might catch."""


def run_apart(
    work: Callable[[], None],
    name: str,
    finished: Callable[[], bool],
    proceed: Callable[[], bool],
    time_limit: float | None,
) -> str | None:
    """Returns why the work is not `finished`. None if it is, or if told not to `proceed`."""
    context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
    process = context.Process(target=_in_child, args=(work, time_limit))
    with warnings.catch_warnings():  # A worker's only other thread waits for its input.
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    start, notice = time.monotonic(), QUIET_SECONDS
    try:
        while process.is_alive() and not finished():
            if not proceed():
                return None
            if time_limit is not None and time.monotonic() - start > time_limit:
                process.terminate()  # It then records the line that it was at, unless it is stuck in C.
                _wait(lambda: finished() or not process.is_alive())
                return None if finished() else _out_of_time(time_limit)
            if time.monotonic() - start > notice:
                advice = "" if time_limit else "; --time-limit ends a trial that hangs"
                _say(f"{name} is still running after {notice:,.0f} s{advice}")
                notice *= 2
            time.sleep(_POLL_SECONDS)
        if not _wait(lambda: not process.is_alive() and not _signal_group(process.pid, 0)):
            _say(f"warning: {name} left a process or a thread running, which was ended")
        code = process.exitcode or 0
        return (
            None
            if finished()
            else f"its process died ({f'signal {-code}' if code < 0 else f'exit code {code}'})"
        )
    finally:
        _signal_group(process.pid, getattr(signal, "SIGKILL", 0))
        process.kill()
        while process.is_alive():  # `join` would wait for any child that has left the group, too.
            time.sleep(_POLL_SECONDS)


def _in_child(work: Callable[[], None], time_limit: float | None) -> None:
    def out_of_time(*_: Any) -> None:
        raise OutOfTime(_out_of_time(time_limit) if time_limit else "its process was told to end")

    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    usual = signal.signal(signal.SIGTERM, out_of_time)
    if hasattr(os, "register_at_fork"):  # The learner's own children end as usual.
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, usual))
    multiprocessing.set_start_method(None, force=True)  # for the learner to choose
    threading.Thread(target=_end_with_parent, daemon=True).start()
    work()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    _signal_group(os.getpid(), getattr(signal, "SIGKILL", 0))
    os._exit(1)


def _signal_group(leader: int | None, number: int) -> bool:
    """Whether any process was there."""
    with suppress(OSError):
        if leader and hasattr(os, "killpg"):
            os.killpg(leader, number)
            return True
    return False


def _wait(until: Callable[[], bool]) -> bool:
    end = time.monotonic() + _GRACE_SECONDS
    while not until():
        if time.monotonic() > end:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def _out_of_time(time_limit: float) -> str:
    return f"it passed the time limit of {time_limit:g} s"


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
