"""Scenarios from presets and TOML files."""

import os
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

ScenarioLike = Scenario | str | Path


def load_scenario(source: ScenarioLike = DEFAULT_PRESET) -> Scenario:
    """A preset by name, a TOML file by path, or the given scenario itself."""
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a preset's name, a path or a Scenario, not {type(source).__name__}")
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
    keys = ["format", "base", *Scenario.model_fields]
    content = read_toml(path, keys)
    try:
        take_format(content, SCENARIO_FORMAT)
        for key in content:
            if key not in keys:
                raise InputError(f"{key}: unknown key; {_advice(key, keys)}")
        anchor(content, path.parent)
        if "base" in content:
            content = _merged(_base(content.pop("base"), (*children, path)), content)
        return Scenario(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _advice(key: str, keys: list[str]) -> str:
    for table in ("cell", "phy"):
        if key in type(Scenario.model_fields[table].default).model_fields:
            return f"it belongs under [{table}]"
    return suggestion(key, keys)


def _base(name: Any, children: tuple[Path, ...]) -> dict[str, Any]:
    try:
        if not isinstance(name, str):
            raise InputError("must be a preset's name or a path")
        return _load(name, children[-1].parent, children).model_dump()
    except InputError as error:
        raise InputError(f"base: {error}") from None


def _merged(base: Any, own: Any) -> Any:
    """Tables merge key by key. Anything else, the list of users included, replaces the base's."""
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {key: _merged(base.get(key), value) for key, value in own.items()}
    return own
