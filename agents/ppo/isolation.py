"""Keeps each learner's use of torch apart from the others', and from the caller's."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import torch


@contextmanager
def isolated(seed: int | None = None) -> Iterator[None]:
    """Run on one thread and, given a `seed`, on freshly seeded generators.

    More threads gain nothing on networks this small, and would make the rounding depend on the core
    count. Stable-Baselines3 draws from the global generators, which all users and the caller share.
    """
    with ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        if seed is not None:
            undo.callback(np.random.set_state, np.random.get_state())
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            np.random.seed(seed % 2**32)
            torch.default_generator.manual_seed(seed)
        yield
