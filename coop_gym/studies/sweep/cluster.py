"""Cells on a Dask cluster. A run's files travel with its task, so no disk is shared."""

import logging
import tempfile
import threading
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError, require_extra
from ...files.atomic import write_bytes
from ...training.locks import locked
from ...training.runs import SUMMARY_FILE
from .pool import TRAIN, Failure, Pool, Report

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.2
_IDLE_SECONDS = 30

Files = dict[str, bytes]
_pools: defaultdict[str, Pool] = defaultdict(Pool)  # on a worker: one for each sweep that it serves


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); "
            "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
        ) from None
    # We report a lost scheduler ourselves, in one line.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with client:
            yield client
    finally:
        logger.setLevel(level)


def train_on_cluster(client: "Client", folders: Sequence[Path], report: Report, job: str = TRAIN) -> None:
    """Dask gives the cells of a worker that dies to another."""
    sweep = uuid.uuid4().hex
    waiting = deque(folders)
    running: dict[Path, Future] = {}
    try:
        while waiting or running:
            # Only what the workers can soon start is sent, as bundles may hold large profiles.
            room = 2 * _threads(client) + 2
            while waiting and len(running) < room:
                folder = waiting.popleft()
                key = f"{folder.name}-{sweep}"
                with locked(folder, wait=lambda: True):  # A killed local sweep may still be saving here.
                    files = _pack(folder)
                # The key goes as bytes, since Dask would take a task's name for its result.
                running[folder] = client.submit(train_bundle, sweep, key.encode(), files, job, key=key)
            for folder in [folder for folder, future in running.items() if future.done()]:
                report(folder, _collect(client, running.pop(folder), folder))
            time.sleep(_POLL_SECONDS)
    finally:
        if client.status == "running":
            with suppress(Exception):  # Workers that cannot be told will end their processes on exit.
                client.cancel(list(running.values()))
                client.run(release, sweep, on_error="ignore")


def _threads(client: "Client") -> int:
    """Of all the workers. Raises if the scheduler is gone."""
    with suppress(OSError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise InputError("lost the Dask scheduler; finished cells are kept, so run the same sweep again")


def _collect(client: "Client", future: "Future", folder: Path) -> Failure | None:
    try:
        result = future.result()
    except Exception as error:
        _threads(client)  # A lost scheduler is not this cell's fault.
        return Failure(f"{type(error).__name__} on the cluster: {error}")
    if isinstance(result, Failure):
        return result
    with locked(folder, wait=lambda: True):
        if not (folder / SUMMARY_FILE).is_file():  # Another sweep may have finished it meanwhile.
            _unpack(result, folder)
    return None


def train_bundle(sweep: str, key: bytes, files: Files, job: str) -> Files | Failure:
    """The task that a worker runs, under `key`."""
    from distributed import get_worker

    worker, pool = get_worker(), _pools[sweep]

    def wanted() -> bool:
        """Dask cancels the tasks of a client that dies, but lets those that have started run on."""
        return getattr(worker.state.tasks.get(key.decode()), "state", "cancelled") != "cancelled"

    try:
        # Dask clears its own folder after a worker that was killed.
        with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
            _unpack(files, Path(scratch))
            return pool.train(Path(scratch), job, wanted) or _pack(Path(scratch))
    finally:  # A client that is killed never calls `release`.
        reaper = threading.Timer(_IDLE_SECONDS, pool.end_idle)
        reaper.daemon = True
        reaper.start()


def release(sweep: str) -> None:
    """The closed pool stays, to turn away a task that starts late."""
    _pools[sweep].close()


def _pack(folder: Path) -> Files:
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: Mapping[str, bytes], folder: Path) -> None:
    """The summary goes last, since it marks the run as finished."""
    for name in sorted(files, key=lambda name: name == SUMMARY_FILE):
        write_bytes(folder / name, files[name])
