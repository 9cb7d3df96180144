"""The program that `pool` runs: a line in names a job and its folder, and a line out says how it went.

The end of the input, also when the sweep is killed, stops training at a checkpoint.
"""

import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from queue import SimpleQueue
from typing import TextIO

from ...errors import InputError
from ...training.agent import Agent
from ...training.checkpoint import new_trainer
from ...training.loop import Training
from ...training.registry import AGENTS, agent_class
from ...training.runs import CHECKPOINT_FILE, SUMMARY_FILE, reopened
from .pool import STOPPED, Failure
from .provenance import code_digest, read_provenance

GRACE_SECONDS = 30  # to reach a checkpoint. A stuck agent must not outlive its sweep.
_warm: set[str] = set()


def train_cell(folder: Path, proceed: Callable[[], bool]) -> bool:
    """Whether it finished."""
    # A sweep that was killed may have left a process here, which is on its way to a checkpoint.
    with reopened(folder, wait=proceed) as run:
        if (folder / SUMMARY_FILE).is_file():
            return True
        name, checkpoint = run.settings.agent, folder / CHECKPOINT_FILE
        kind = agent_class(name)
        kind.releases_gil = False  # The other cores have cells of their own.
        if kind.learns and kind.save is Agent.save:  # It kept nothing, so it starts again.
            checkpoint.unlink(missing_ok=True)
        if provenance := read_provenance(folder):
            earlier = provenance.code if checkpoint.exists() else []
            provenance.code = sorted({*earlier, code_digest(run)})
            provenance.save(folder)
        if name in AGENTS and kind.learns and name not in _warm:
            # Or else a process's first cell would count loading the kernels as training time.
            new_trainer(run).advance(1)
            _warm.add(name)
        return Training(run).finish(proceed) is not None


def _listen(requests: TextIO, jobs: SimpleQueue[list[str] | None], stop: threading.Event) -> None:
    for line in requests:
        jobs.put(json.loads(line))
    stop.set()
    jobs.put(None)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def main() -> None:
    # An agent that prints or reads must not get into the exchange.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: SimpleQueue[list[str] | None] = SimpleQueue()
    stop = threading.Event()
    threading.Thread(target=_listen, args=(requests, jobs, stop), daemon=True).start()
    while (request := jobs.get()) is not None:
        job, folder = request
        try:
            finished = resolve_name(job)(Path(folder), lambda: not stop.is_set())
            failure = None if finished else Failure(STOPPED)
        except InputError as error:
            failure = Failure(str(error))
        except Exception as error:
            failure = Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
        sys.stdout.flush()
        with suppress(OSError):  # The sweep is gone.
            os.write(answers.fileno(), json.dumps(failure).encode() + b"\n")


if __name__ == "__main__":
    main()
