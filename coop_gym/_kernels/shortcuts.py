"""Work that Numba's compiler can leave out for our kernels. The machine code is the same without it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core import inline_closurecall

_INLINING: Any = inline_closurecall
_NO_COPY = SimpleNamespace(copy=_INLINING.copy.copy, deepcopy=lambda block: block)


@contextmanager
def shortcuts() -> Iterator[None]:
    """For one compilation. Numba holds its global lock meanwhile, so no other thread's is affected."""
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes very many short-lived objects.
    try:
        with _replaced(_INLINING.InlineWorker, "inline_function", _inline_function):
            yield
    finally:
        if collecting:
            gc.enable()


def _inline_function(worker: Any, caller: Any, block: Any, place: int, function: Any, **named: Any) -> Any:
    """Numba twice copies a callee that it has just translated for this one call site."""
    callee = worker.run_untyped_passes(function)
    with _replaced(_INLINING, "copy", _NO_COPY):
        return worker.inline_ir(caller, block, place, callee, function.__code__.co_freevars, **named)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)
