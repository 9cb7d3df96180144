"""On a first run, a second process compiles the kernels that the charts and the summary will need.

Numba compiles one kernel at a time, so another core would sit idle. The two processes share nothing but
the compile cache. If the helper is late or fails, the run compiles those kernels itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from .._kernels.jit import before_compiling
from ..coordinator.allocation import AUCTION, new_allocator
from ..scenario import load_scenario
from ..scoring.reference import Reference
from ..simulation.network import Network
from ..traffic.params import user_params
from .assessment import Assessor
from .networks import NetworkResults

# Kernels depend on the types of a scenario's arrays and not on their sizes, so the smallest one serves.
_FRAME = {"name": "I", "deadline": 0, "value": 1.0, "packets": {1: 0.5, 2: 0.5}}
_USER = {
    "rates": {"bits_per_symbol": [1, 2], "probability": [0.5, 0.5]},
    "stream": {"period": 1, "window": 1, "frames": [_FRAME]},
}
_TINY = {"discount": 0.5, "phy": {"symbol_rate": 8000, "slot_seconds": 1.0}, "users": [_USER] * 2}


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The helper starts when this process first has to compile, and does not outlive the block."""

    def start() -> None:
        before_compiling.discard(start)
        command, unseen = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with suppress(OSError):
            helper = subprocess.Popen(command, env=settings, stdin=unseen, stdout=unseen, stderr=unseen)
            cleanup.enter_context(helper)
            cleanup.callback(helper.kill)

    with ExitStack() as cleanup:
        if (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1:
            before_compiling.add(start)
            cleanup.callback(before_compiling.discard, start)
        yield


def compile_kernels() -> None:
    """The network's come first, while the run is compiling those of the solver and the learner."""
    scenario = load_scenario(_TINY)
    network = Network([user_params(scenario, 0)], 1)
    network.restart()
    network.step(None)
    network.step(new_allocator("proportional"))
    reference = Reference(scenario)
    assessor = Assessor(reference, "proportional", 0, None)
    assert assessor.grants
    experts = [reference.expert(user, reference.price) for user in range(2)]
    NetworkResults(scenario, experts, AUCTION, 2, 0).under(AUCTION)
    reference.scores([*experts], reference.price)


if __name__ == "__main__":
    compile_kernels()
