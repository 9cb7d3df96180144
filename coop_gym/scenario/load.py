"""Scenarios from presets and TOML files."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .network import Scenario

PRESETS = Path(__file__).parent / "presets"
DEFAULT_PRESET = "homogeneous"

ScenarioLike = Scenario | str | Path


def load_scenario(source: ScenarioLike = DEFAULT_PRESET) -> Scenario:
    if isinstance(source, Scenario):
        return source
    preset = PRESETS / f"{source}.toml"
    content = tomllib.loads((preset if preset.is_file() else Path(source)).read_text())
    content.pop("format", None)
    if "base" in content:
        base = load_scenario(content.pop("base")).model_dump()
        content = {**base, **content, "phy": {**base["phy"], **content.get("phy", {})}}
    return Scenario.model_validate(content)


def override(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A validated copy with dotted fields changed: {"phy.xi": 0.3, "users.2.distance": 90}."""
    content = scenario.model_dump()
    content["users"] = list(content["users"])
    for path, value in changes.items():
        *parents, last = path.split(".")
        table = content
        for key in parents:
            table = table[int(key)] if key.isdigit() else table[key]
        table[last] = value
    return Scenario.model_validate(content)
