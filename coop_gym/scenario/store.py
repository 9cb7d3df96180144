"""Scenarios as self-contained files, and how two of them differ."""

import hashlib
import os
import re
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
from .paths import PROFILES, route_tables

SCENARIO_FILE = "scenario.toml"
MAX_COPY_BYTES = 2**29
_COPIES = {"video": "profile-{}.npz", "trace": "trace-{}.txt", "route": "route-{}", "released": "link-{}.txt"}


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """File names and contents that load as this scenario from any folder, with no base or other file.

    >>> from coop_gym import load_scenario
    >>> list(scenario_files(load_scenario()))
    ['scenario.toml']
    """
    content = scenario.to_dict()
    files = _name_copies(content, keep_released=True)
    text = tomli_w.dumps({"format": SCENARIO_FORMAT, **content}).encode()
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"the scenario is too large to store: the limit is {MAX_TOML_BYTES // 2**20} MiB")
    # Last, so that whoever writes these in order never leaves a scenario without its files.
    return files | {SCENARIO_FILE: text}


def save_scenario(scenario: Scenario, folder: str | Path) -> Path:
    """Write `scenario_files` into `folder`, and return the path to load.

    >>> import tempfile
    >>> from coop_gym import load_scenario
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     load_scenario(save_scenario(load_scenario("lossy"), folder)).phy.packet_error_rate
    0.1
    """
    for name, data in scenario_files(scenario).items():
        write_bytes(Path(folder, name), data)
    return Path(folder, SCENARIO_FILE)


def differences(a: Scenario, b: Scenario) -> list[str]:
    """One line for each field that differs: "phy.xi: 0.2 against 0.3". Files compare by content.

    >>> from coop_gym import load_scenario, override
    >>> differences(load_scenario(), override(load_scenario(), {"phy.xi": 0.3}))
    ['phy.xi: 0.2 against 0.3']
    """
    left, right = a.model_dump(), b.model_dump()
    _name_copies(left)
    _name_copies(right)
    for ours, theirs in zip(left["users"], right["users"], strict=False):
        if _by_content(ours["video"]) == _by_content(theirs["video"]):
            theirs["video"] = ours["video"]
    return list(_differences(left, right, ""))


def is_released_link(path: str | None) -> bool:
    """Whether 0.2.0 made this copy. Later ones have another name, so that nothing in them is guessed."""
    return bool(re.fullmatch(r"link-[0-9a-f]{16}\.txt", os.path.basename(path or "")))


def _hashed_name(key: str, data: bytes) -> str:
    return _COPIES[key].format(hashlib.sha256(data).hexdigest()[:16])


@cache
def _by_content(video: str | None) -> str | None:
    """A shipped profile under the name that a copy of it would get."""
    shipped = PROFILES / f"{video}.npz"
    return _hashed_name("video", shipped.read_bytes()) if shipped.is_file() else video


def _name_copies(content: dict[str, Any], keep_released: bool = False) -> dict[str, bytes]:
    """Replace each profile's and trace's path by a name from its hash, and return those files."""
    names, files = {}, {}
    # Routes first: a log may hold a link too, and only a route's copy keeps the suffix that tells its format.
    places = [(route, "trace", "route") for _, route in route_tables(content)]
    for user in content["users"]:
        places += [(user, "video", "video"), (user.get("rates") or user.get("snr") or {}, "trace", "trace")]
    for table, key, kind in places:
        if not os.path.isabs(path := table.get(key) or ""):
            continue
        if path not in names:
            data = read_bytes(Path(path), MAX_COPY_BYTES + 1)
            if len(data) > MAX_COPY_BYTES:
                advice = "" if kind == "video" else "; pack it with gzip"
                raise InputError(f"{path} is larger than the limit of {MAX_COPY_BYTES // 2**20} MiB{advice}")
            kind = "released" if keep_released and kind == "trace" and is_released_link(path) else kind
            names[path] = _hashed_name(kind, data) + (Path(path).suffix.lower() if kind == "route" else "")
            files[names[path]] = data
        table[key] = names[path]
    return files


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
