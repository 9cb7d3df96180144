"""Typed, validated, immutable settings, and the presets."""

from .load import DEFAULT_PRESET, ScenarioLike, load_scenario, override
from .network import Scenario, User
from .radio import Cell, Fading, Phy, Rates, Recruitment
from .stream import Frame, Stream

__all__ = [
    "DEFAULT_PRESET",
    "Cell",
    "Fading",
    "Frame",
    "Phy",
    "Rates",
    "Recruitment",
    "Scenario",
    "ScenarioLike",
    "Stream",
    "User",
    "load_scenario",
    "override",
]
