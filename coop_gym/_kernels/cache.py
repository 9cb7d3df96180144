"""The compile cache: one file for each compiled kernel, named by a digest of all that went into it.

Numba's own cache checks only a kernel's file, so it keeps stale copies of the kernels and constants that
it uses, and its index can pair a signature with another's code when two processes write at once. Here a
name has only one possible content, so there is no index and no race. A cache is never worth a crash: a
file that cannot be read or written is compiled again.
"""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import is_jitted

from ..errors import InputError
from ..files.atomic import write_bytes
from . import lanes

_CONFIG: Any = numba.config


class KernelCache(caching.NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except (OSError, RuntimeError):
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        # This is Numba's format for machine code, which only we write and which runs anyway.
        return self._store.rebuild(context, pickle.loads(stored[32:]))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(InputError, OSError, RuntimeError):
            if self._store.check_cachable(compiled):
                content = serialize.dumps(self._store.reduce(compiled))
                write_bytes(
                    self._path(signature, compiled.codegen), hashlib.sha256(content).digest() + content
                )

    @property
    def _store(self) -> Any:
        """Numba's choice of a folder, and its file format. RuntimeError if nowhere is writable."""
        return caching.CompileResultCacheImpl(self._dispatcher.py_func)

    def _path(self, signature: Any, codegen: Any) -> Path:
        types = [_describe_type(kind) for kind in signature]
        machine = (
            sys.version,
            numba.__version__,
            np.__version__,
            _CONFIG.BOUNDSCHECK,
            codegen.magic_tuple(),
        )
        digest = hashlib.sha256(repr((kernel_digest(self._dispatcher), types, machine)).encode()).hexdigest()
        chosen = _CONFIG.CACHE_DIR  # NUMBA_CACHE_DIR, which several checkouts may then share
        folder = Path(chosen, "coop_gym") if chosen else Path(self._store.locator.get_cache_path())
        return folder / f"{self._dispatcher.py_func.__name__}-{digest[:24]}.nbc"


@cache
def kernel_digest(dispatcher: Any) -> str:
    """Of a kernel's code and options, and of every kernel, constant and intrinsic that it names."""
    function = dispatcher.py_func
    parts = [function.__module__, function.__qualname__, sorted(dispatcher.targetoptions.items())]
    parts += _describe_code(function.__code__, function.__globals__)
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    parts += map(_describe, [*enclosed, *(function.__defaults__ or ())])
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _describe_code(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        yield list(_describe_code(constant, scope)) if isinstance(constant, CodeType) else repr(constant)
    yield [_describe(scope[name]) for name in code.co_names if name in scope]


def _describe(value: Any) -> Any:
    if is_jitted(value):
        return kernel_digest(value)
    if isinstance(value, np.ndarray):
        return repr(value.dtype), value.shape, value.tobytes()
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", ())
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):  # a formula
        return list(_describe_code(value.__code__, value.__globals__)), value.__defaults__
    if function := getattr(value, "_defn", None):  # An intrinsic writes LLVM code.
        return function.__qualname__, _sources(function.__code__.co_filename, lanes.__file__)
    return repr(value)


@cache
def _sources(*paths: str) -> tuple[bytes, ...]:
    return tuple(Path(path).read_bytes() for path in paths)


def _describe_type(kind: Any) -> Any:
    """A named tuple's own name leaves out the names of its fields."""
    members = getattr(kind, "types", ())  # of a tuple
    return str(kind), _describe(getattr(kind, "instance_class", None)), list(map(_describe_type, members))
