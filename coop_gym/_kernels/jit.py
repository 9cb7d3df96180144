"""The decorator for compiled kernels."""

import gc
import re
import sys
from collections.abc import Callable
from inspect import signature
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

from .cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates no array and returns none.

    Without reference counts, passing a tuple of arrays from kernel to kernel is free.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """A `kernel` for the innermost loops, which is merged into each caller. It takes no `*arguments`.

    Numba merges it, not LLVM, which would first optimise its loops without the caller's constants.
    """
    return _compile(function, _nrt=False, inline="always")


def repeated_kernel(function: F) -> F:
    """An `inline_kernel` with no loop, for kernels alone to call. It compiles once for all its uses."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def brief_kernel(function: F) -> F:
    """A `kernel` that keeps the GIL, since handing it to a waiting thread would take longer."""
    return _compile(function, _nrt=False, nogil=False)


def allocating_kernel(function: F) -> F:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True)


def fixed_types(compiled: F) -> F:
    """A kernel's entry for Python callers whose arrays always have the same types.

    Numba inspects every argument of every call, which takes four times as long as playing a slot.
    This inspects those of the first call alone, so an array of another dtype would be misread.
    """
    dispatcher: Any = compiled
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            hints = [parameter.annotation for parameter in signature(dispatcher.py_func).parameters.values()]
            typed = (0.0 if hint is float else value for hint, value in zip(hints, arguments, strict=True))
            entry = dispatcher.compile(tuple(map(numba.typeof, typed)))
        return entry(*arguments)

    return cast(F, call) if is_jitted(compiled) else compiled


def _compile(function: F, **options: bool | str) -> F:
    # The variants that one factory makes must not share a name in the machine code.
    for cell in function.__closure__ or ():
        function.__qualname__ += re.sub(
            r"\W+", "_", f"_{getattr(cell.cell_contents, '__qualname__', cell.cell_contents)}"
        )
    jit: Any = numba.njit
    compiled = jit(**{"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options})(function)
    if is_jitted(compiled):  # Not so under NUMBA_DISABLE_JIT.
        cast(Any, compiled)._cache = KernelCache(compiled)
    return cast(F, compiled)


class _WhileCompiling(event.Listener):
    """Explains the pause on first use, once per process, and shortens it.

    The compiler makes very many short-lived objects, so collecting garbage waits until it is done.
    """

    shown, depth, collecting = False, 0, False

    def on_start(self, started: event.Event) -> None:
        if self.depth or started.data["dispatcher"].py_func.__module__.startswith("coop_gym."):
            if not self.shown:
                self.shown = True
                print("coop-gym: compiling kernels for first use; later runs reuse them.", file=sys.stderr)
            if not self.depth:
                self.collecting = gc.isenabled()
                gc.disable()
            self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        if self.depth:
            self.depth -= 1
            if not self.depth and self.collecting:
                gc.enable()


event.register("numba:compile", _WhileCompiling())
