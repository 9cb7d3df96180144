"""Where a command's jobs run: in local processes, or on a Dask cluster."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Annotated

import typer

from ..errors import InputError

WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Local processes.", show_default="one for each core")
]
SchedulerOption = Annotated[str | None, typer.Option(help="Run on the Dask scheduler at this address.")]


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None and (workers or not scheduler.strip()):
        raise InputError("--scheduler takes an address, and goes without --workers: the cluster has its own")


@contextmanager
def open_workers(
    workers: int | None, scheduler: str | None, jobs: int
) -> Iterator[tuple[Callable[..., None], str]]:
    """A function like `train_locally`, less its first argument, and a few words on where it runs."""
    from ..studies.sweep.cluster import connect, train_on_cluster
    from ..studies.sweep.pool import train_locally, usable_cores

    with ExitStack() as stack:
        # A batch system ends a job with SIGTERM, which should stop it as Ctrl-C does.
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        if scheduler:
            client = stack.enter_context(connect(scheduler))
            place = f"Dask workers: {len(client.nthreads()) or 'none yet, so the cells wait'}"
            yield partial(train_on_cluster, client), place
        else:
            workers = workers or usable_cores()
            yield partial(train_locally, workers), f"processes: {min(workers, jobs)}"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
