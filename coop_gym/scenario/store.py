"""Scenarios as self-contained files, and how two of them differ."""

import hashlib
import os
import reprlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..files.atomic import write_bytes
from ..files.text import read_bytes
from ..files.toml import MAX_TOML_BYTES
from .load import SCENARIO_FORMAT
from .network import Scenario
from .paths import PROFILES

SCENARIO_FILE = "scenario.toml"
MAX_PROFILE_BYTES = 2**29


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """File names and contents that load as this scenario from any folder, with no base or other file."""
    if scenario.phy.fading is not None:
        raise InputError("phy.fading: a Python function cannot be stored in a scenario file")
    content, files = _with_profiles(scenario)
    text = tomli_w.dumps({"format": SCENARIO_FORMAT, **_without_none(content)}).encode()
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"the scenario is too large to store: the limit is {MAX_TOML_BYTES // 2**20} MiB")
    # Last, so that whoever writes these in order never leaves a scenario without its profiles.
    return files | {SCENARIO_FILE: text}


def save_scenario(scenario: Scenario, folder: str | Path) -> Path:
    """Write `scenario_files` into `folder`, and return the path to load."""
    for name, data in scenario_files(scenario).items():
        write_bytes(Path(folder, name), data)
    return Path(folder, SCENARIO_FILE)


def differences(a: Scenario, b: Scenario) -> list[str]:
    """One line for each field that differs: "phy.xi: 0.2 against 0.3". Profiles compare by content."""
    left, right = _with_profiles(a)[0], _with_profiles(b)[0]
    for ours, theirs in zip(left["users"], right["users"], strict=False):
        if _by_content(ours["video"]) == _by_content(theirs["video"]):
            theirs["video"] = ours["video"]
    return list(_differences(left, right, ""))


def _hashed_name(profile: bytes) -> str:
    return f"profile-{hashlib.sha256(profile).hexdigest()[:16]}.npz"


@cache
def _by_content(video: str | None) -> str | None:
    """A shipped profile under the name that a copy of it would get."""
    shipped = PROFILES / f"{video}.npz"
    return _hashed_name(shipped.read_bytes()) if shipped.is_file() else video


def _with_profiles(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The scenario's tables with each profile's path replaced by a name from its hash, and those files."""
    content = scenario.model_dump()
    names, files = {}, {}
    for path in dict.fromkeys(user.video for user in scenario.users):
        if path and os.path.isabs(path):
            data = read_bytes(Path(path), MAX_PROFILE_BYTES + 1)
            if len(data) > MAX_PROFILE_BYTES:
                raise InputError(f"{path} is larger than the limit of {MAX_PROFILE_BYTES // 2**20} MiB")
            names[path] = _hashed_name(data)
            files[names[path]] = data
    for user in content["users"]:
        user["video"] = names.get(user["video"], user["video"])
    return content, files


def _without_none(value: Any) -> Any:
    """TOML has no null, and every field that can be None has that as its default."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [_without_none(item) for item in value] if isinstance(value, tuple) else value


def _differences(a: Any, b: Any, field: str) -> Iterator[str]:
    if a == b:
        return
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        for key in a:
            yield from _differences(a[key], b[key], f"{field}.{key}".removeprefix("."))
    elif isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        for i, (left, right) in enumerate(zip(a, b, strict=True)):
            yield from _differences(left, right, f"{field}[{i}]")
    else:
        yield f"{field}: {_shown(a)} against {_shown(b)}"


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return reprlib.repr(value)
    return "not set" if value is None else str(value)
