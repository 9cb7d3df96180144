"""Learners by name, and the digests that show whether a learner's code has changed since a trial."""

import inspect
import os
import sys
import sysconfig
import time
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from ..errors import InputError
from ..training.registry import files_digest

RULE = "coop_gym.benchmark.trials:play_rule"
WITH_TORCH = {
    "ppo-tuned": "coop_gym.agents.entrants.ppo:learn",
    "dqn-tuned": "coop_gym.agents.entrants.dqn:learn",
    "afterstate": "coop_gym.agents.afterstate.learner:learn",
    "sb3-ppo": "coop_gym.baselines.stock:ppo",
    "sb3-dqn": "coop_gym.baselines.stock:dqn",
}
WITHOUT_TORCH = {
    "tabular-model": "coop_gym.agents.entrants.tabular:learn",
    "qlearning": "coop_gym.agents.entrants.qlearning:learn",
    "pds": "coop_gym.agents.entrants.pds:learn",
    "rule": RULE,
}
LEARNERS = WITH_TORCH | WITHOUT_TORCH
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_PACKAGE = Path(__file__).parent.parent
# In a checkout, our learners lie beside the package.
_OURS = tuple(f"{_PACKAGE.with_name(name)}{os.sep}" for name in (_PACKAGE.name, "agents", "baselines"))
Sources = dict[str, tuple[str, str]]  # by module: its file, and that file's digest


class Learner(NamedTuple):
    name: str  # as reports show it
    function: str  # module:function
    code: str  # a digest of that function's file


def find_learner(text: str) -> Learner:
    """From `module:function` or a built-in name, either after an optional `NAME=`."""
    name, _, given = text.rpartition("=")
    function = LEARNERS.get(given, given)
    if ":" not in function:
        raise InputError(
            f"unknown learner {given!r}; choose from {', '.join(LEARNERS)}, or give module:function"
        )
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        with redirect_stdout(sys.stderr):  # What it prints must not spoil --json.
            found = resolve_name(function)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        message = f"cannot load the learner {function}: {described(error)}"
        raise InputError(message + (f" ({place})" if (place := place_of(error)) else "")) from error
    try:
        inspect.signature(found).bind(None, 0, 0)
    except (TypeError, ValueError):
        raise InputError(f"the learner {function} must be a function learn(env, steps, seed)") from None
    # A partial or a decorated function claims another module than the one that the user edits.
    modules = dict.fromkeys([inspect.getmodule(found), sys.modules[function.partition(":")[0]]])
    files = [Path(file) for own in modules if (file := getattr(own, "__file__", None))]
    return Learner(as_text(name or given), function, files_digest(files))


def loaded_sources(function: str, since: float) -> Sources:
    """The user's own modules that this process has imported, at any depth and at any time.

    A file that was written after the time `since` gets no digest, as it may not be what was imported.
    """
    package, sources = function.partition(":")[0].partition(".")[0], {}
    for name, module in list(sys.modules.items()):
        file, top = inspect.getattr_static(module, "__file__", None), name.partition(".")[0]
        if not isinstance(file, str) or top in ("coop_gym", "__main__", "__mp_main__"):
            continue
        if (top == package or not _is_installed(file)) and (path := Path(file).absolute()).is_file():
            edited = since < path.stat().st_mtime <= time.time()
            sources[name] = as_text(str(path)), "" if edited else files_digest([path])
    return sources


def changed_sources(sources: Sources) -> list[str]:
    """Their modules' names. A file is first sought on the path, since a trial may have run elsewhere."""
    changed = []
    for name, (file, digest) in sources.items():
        tail = Path(*Path(file).parts[-1 - name.count(".") - file.endswith("__init__.py") :])
        places = [*(Path(folder, tail) for folder in sys.path), Path(file)]
        if files_digest([own for own in places if own.is_file()][:1]) != digest:
            changed.append(name)
    return changed


def as_text(text: str) -> str:
    """With escapes for what UTF-8 cannot hold, such as the stray bytes of a file's name."""
    return text.encode(errors="backslashreplace").decode()


def described(error: BaseException) -> str:
    return as_text(f"{type(error).__name__}: {error}")[:500]


def place_of(error: BaseException) -> str | None:
    """The file and line of the last frame in the user's own code, or failing that of the last frame."""
    frames = [own for own in traceback.extract_tb(error.__traceback__) if not own.filename.startswith("<")]
    own = [each for each in frames if not (_is_installed(each.filename) or each.filename.startswith(_OURS))]
    # These messages say enough: the first names its own line, and the second is ours to the user.
    if isinstance(error, SyntaxError) or (isinstance(error, InputError) and not own):
        return None
    return as_text(f"{(own or frames)[-1].filename}, line {(own or frames)[-1].lineno}")


def _is_installed(file: str) -> bool:
    return file.startswith(_STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file
