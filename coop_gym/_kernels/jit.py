"""The decorator for compiled kernels."""

import re
import sys
from collections.abc import Callable
from functools import cache
from inspect import signature
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from .cache import KernelCache
from .shortcuts import shortcuts

F = TypeVar("F", bound=Callable[..., Any])
before_compiling: set[Callable[[], None]] = set()  # each is called when the cache lacks a kernel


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


def formula(function: F) -> F:
    """With no loop. Python runs it as it stands, also on arrays. For kernels it compiles just once."""
    return register_jitable(_nrt=False, error_model="numpy", forceinline=True, no_cfunc_wrapper=True)(
        function
    )


def allocating_kernel(function: F) -> F:
    """Compile a function that creates arrays. Its reference counts can make a loop eight times as slow."""
    return _compile(function, _nrt=True)


def row_kernel(function: Callable[..., None]) -> Callable[..., np.ndarray]:
    """A `kernel` that writes to its last argument an int64 for each row of its second.

    Python calls it without the last, and gets that back.
    """
    compiled = kernel(function)

    def call(*arguments: Any) -> np.ndarray:
        compiled(*arguments, out := np.empty(len(arguments[1]), np.int64))
        return out

    return call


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


def records(kind: np.dtype) -> np.dtype:
    """The same fields, readable as attributes in Python as they are in a kernel."""
    return np.dtype((np.record, kind))


def _compile(function: F, **options: bool | str) -> F:
    # The variants that one factory makes must not share a name in the machine code.
    for cell in function.__closure__ or ():
        function.__qualname__ += re.sub(
            r"\W+", "_", f"_{getattr(cell.cell_contents, '__qualname__', cell.cell_contents)}"
        )
    jit: Any = numba.njit
    compiled = jit(**{"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options})(function)
    if not is_jitted(compiled):  # under NUMBA_DISABLE_JIT, where integers must still wrap in silence
        return np.errstate(all="ignore")(function)
    dispatcher: Any = compiled
    dispatcher._cache, compile = KernelCache(dispatcher), dispatcher._compiler.compile

    def quicker(*arguments: Any) -> Any:
        _explain_the_pause()
        for listener in list(before_compiling):
            listener()
        with shortcuts():
            return compile(*arguments)

    dispatcher._compiler.compile = quicker
    return dispatcher


@cache
def _explain_the_pause() -> None:
    print("coop-gym: compiling kernels for first use; later runs reuse them.", file=sys.stderr)
