"""One process at a time works in a run's folder. A kill releases its lock, where there is flock."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError

LOCK_FILE = ".coop-gym.lock"
_POLL_SECONDS = 0.2
_QUIET_POLLS = 25


@contextmanager
def locked(folder: Path, wait: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Makes the folder if need be. While another process has it, `wait` says whether to keep trying."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    # Without flock the file itself is the lock, and nothing here can tell that another host's owner died.
    held = f"another process is training in {folder}. If none is, on any machine, delete {folder / LOCK_FILE}"
    polls = 0
    while not lock.is_locked:
        try:
            lock.acquire(timeout=_POLL_SECONDS)
        except Timeout:
            if not wait():
                raise InputError(held) from None
            if (polls := polls + 1) == _QUIET_POLLS:
                warnings.warn(f"waiting, as {held}", stacklevel=1)
        except PermissionError:
            raise InputError(f"cannot write in {folder}: permission denied") from None
        except (OSError, NotImplementedError) as error:  # Some network file systems have no locks.
            warnings.warn(f"cannot lock {folder} ({error}); start no other run in it", stacklevel=1)
            break
    try:
        yield
    finally:
        lock.release()
