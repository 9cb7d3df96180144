"""Scenarios from presets, TOML files and plain data."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.toml import read_toml, take_format
from .messages import suggestion
from .network import Scenario
from .paths import PRESETS, anchor, is_bare, locate, preset_names

DEFAULT_PRESET = "homogeneous"
SCENARIO_FORMAT = 1
MAX_BASES = 32
_KEYS = ["format", "base", *Scenario.model_fields]

ScenarioLike = Scenario | str | Path | Mapping[str, Any]


def load_scenario(source: ScenarioLike = DEFAULT_PRESET) -> Scenario:
    """A preset by name, a TOML file by path, a dict with such a file's keys, or a scenario itself.

    >>> len(load_scenario({"base": "homogeneous", "discount": 0.9}).users)
    3
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _build(_copied(source), Path(), ())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a preset's name, a path, a dict or a Scenario, not {type(source).__name__}"
        )
    return _load(source, Path(), ())


def _load(source: str | Path, folder: Path, children: tuple[Path, ...]) -> Scenario:
    if isinstance(source, str) and source.strip().lower() in preset_names():
        return _preset(source.strip().lower())
    path = locate(source, folder)
    if is_bare(source) and not os.path.isfile(path):
        raise InputError(
            f"{source!r} is neither a preset nor a file; {suggestion(str(source), preset_names())}"
        )
    if path in children:
        raise InputError(f"the bases form a loop, back to {path}")
    if len(children) > MAX_BASES:
        raise InputError(f"more than {MAX_BASES} bases in a chain")
    return _read(path, children)


@cache
def _preset(name: str) -> Scenario:
    return _read(PRESETS / f"{name}.toml", ())


def _read(path: Path, children: tuple[Path, ...]) -> Scenario:
    content = read_toml(path, _KEYS)
    try:
        return _build(content, path.parent, (*children, path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _build(content: dict[str, Any], folder: Path, children: tuple[Path, ...]) -> Scenario:
    take_format(content, SCENARIO_FORMAT)
    for key in content:
        if key not in _KEYS:
            raise InputError(f"{key}: unknown key; {_advice(key)}")
    anchor(content, folder)
    if "base" in content:
        content = _merged(_base(content.pop("base"), folder, children), content)
    return Scenario(**content)


def _copied(value: Any) -> Any:
    """Building changes the tables, which are the caller's."""
    if isinstance(value, Mapping):
        return {str(key): _copied(item) for key, item in value.items()}
    return [_copied(item) for item in value] if isinstance(value, list) else value


def _advice(key: str) -> str:
    for table in ("cell", "phy"):
        if key in type(Scenario.model_fields[table].default).model_fields:
            return f"it belongs under [{table}]"
    return suggestion(key, _KEYS)


def _base(name: Any, folder: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    try:
        if not isinstance(name, str):
            raise InputError("must be a preset's name or a path")
        return _load(name, folder, children).model_dump()
    except InputError as error:
        raise InputError(f"base: {error}") from None


def _merged(base: Any, own: Any) -> Any:
    """Tables merge key by key. Anything else, the list of users included, replaces the base's."""
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {key: _merged(base.get(key), value) for key, value in own.items()}
    return own
