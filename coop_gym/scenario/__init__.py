"""Typed, validated, immutable settings, and the presets."""

from .battery import Battery
from .changes import override, parse_setting
from .curves import Mcs, PathLoss
from .fading import Fading
from .load import DEFAULT_PRESET, ScenarioLike, load_scenario
from .network import Scenario, User
from .paths import preset_names
from .radio import Cell, Phy, Recruitment
from .rates import Rates, Snr
from .routes import Route
from .store import SCENARIO_FILE, differences, save_scenario, scenario_files
from .stream import Frame, Stream

__all__ = [
    "DEFAULT_PRESET",
    "SCENARIO_FILE",
    "Battery",
    "Cell",
    "Fading",
    "Frame",
    "Mcs",
    "PathLoss",
    "Phy",
    "Rates",
    "Recruitment",
    "Route",
    "Scenario",
    "ScenarioLike",
    "Snr",
    "Stream",
    "User",
    "differences",
    "load_scenario",
    "override",
    "parse_setting",
    "preset_names",
    "save_scenario",
    "scenario_files",
]
