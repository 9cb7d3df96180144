"""Runs a training under a progress bar, and lets Ctrl-C end it at a checkpoint."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..training.loop import Training
from ..training.summary import Summary


def train_with_progress(training: Training) -> Summary | None:
    """The summary, or None if the user stopped it."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}"),
    )
    with (
        _stop_requests() as stop,
        Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar,
    ):
        task = bar.add_task(training.run.settings.agent, total=max(training.steps, 1), status="")

        def proceed() -> bool:
            scores = [s for s in training.curve[-1]["scores"] if s is not None] if training.curve else []
            status = f"price {training.trainer.price:.1f}" + (
                f", lowest score {min(scores):.3f}" if scores else ""
            )
            bar.update(task, completed=training.trainer.slots if training.steps else 1, status=status)
            return not stop.is_set()

        summary = training.finish(proceed)
        proceed()
        return summary


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event. A second acts as usual."""
    stop = threading.Event()
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def request(*_: object) -> None:
        stop.set()
        restore()

    for number in usual:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        restore()
