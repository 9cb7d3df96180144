"""Agents by name, and digests of their code, which tell apart runs that a version number would not."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType

from ..coordinator.identity import identify_allocation
from ..errors import InputError
from ..plugins import load_class
from ..scenario import Scenario
from ..scenario.fading import fading_class, is_process
from .agent import Agent
from .agent_names import AGENTS


def agent_class(name: str) -> type[Agent]:
    """A built-in agent, or `module:Class` from the working directory or the Python path."""
    if name in AGENTS:
        return resolve_name(AGENTS[name])
    if ":" not in name:
        raise InputError(f"unknown agent {name!r}; choose from {', '.join(AGENTS)}, or give module:Class")
    return load_class(name, Agent, "agent")


@cache
def agent_digest(kind: type[Agent]) -> str:
    """Once for each process, which goes on running the code that it first loaded."""
    return files_digest(source_files(kind))


def own_code(scenario: Scenario, allocation: str) -> dict[str, str]:
    """The digests of an allocation rule and of a fading process that are the user's own."""
    code = {"allocation": identify_allocation(allocation).digest}
    if is_process(scenario.phy.fading):
        code["fading"] = _class_digest(fading_class(scenario.phy.fading))
    return {part: digest for part, digest in code.items() if digest}


@cache
def _class_digest(kind: type) -> str:
    return files_digest(filter(None, [_file_of(sys.modules[kind.__module__])]))


def source_files(kind: type) -> list[Path]:
    """The modules of the agent's classes, and those that they import from their own folders."""
    bases = [base for base in kind.__mro__ if issubclass(base, Agent) and base.__module__ != Agent.__module__]
    waiting = [sys.modules[base.__module__] for base in bases]
    found: dict[str, Path] = {}
    while waiting:
        module = waiting.pop()
        if module.__name__ not in found and (file := _file_of(module)):
            found[module.__name__] = file
            used = filter(None, map(inspect.getmodule, list(vars(module).values())))
            waiting += [other for other in used if (path := _file_of(other)) and path.parent == file.parent]
    return [found[name] for name in sorted(found)]


def _file_of(module: ModuleType) -> Path | None:
    return Path(file) if (file := getattr(module, "__file__", None)) else None


def files_digest(files: Iterable[Path], start: str = "") -> str:
    digest = hashlib.sha256(start.encode())
    for path in filter(Path.is_file, files):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
