"""What is run: the paper's cases, and how much sampling each gets."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...scenario import Scenario, load_scenario, override
from .models import LAYERED_RADIO, SINGLE_LAYER, PaperModel, Variant

DISTANCES = tuple(range(10, 101, 10))  # metres
XIS = (0.1, 0.2, 0.3, 0.4, 0.5)
VIDEOS = ("homogeneous", "heterogeneous-1", "heterogeneous-2")
SPEEDS = ("high", "low")
MODES = ("direct", "cooperative")
ALLOCATIONS = ("proportional", "auction")  # the paper's, then ours
USERS = ("near", "middle", "far")
RELAYS = 50

# Positions along those axes.
HIGH, LOW = DIRECT, COOPERATIVE = range(2)
NEAR, MIDDLE, FAR = range(3)
CHOSEN_XI = XIS.index(0.2)

# Measurements by name. Once gathered, each is shaped (replicates, *the study's axes, ...).
Data = dict[str, np.ndarray]


@dataclass(frozen=True)
class StudyEffort:
    name: str
    replicates: dict[str, tuple[int, int]]  # by study: at the defaults, and at each setting of the grid
    grid: tuple[Variant, ...]
    symbol_rates: tuple[float, ...]  # millions per second; a variant takes every other one
    radio_slots: int  # for each topology, in the studies without video
    episodes: int
    episode_slots: int  # A discounted sum lacks the weight beyond these.
    price_tolerance: float
    changes: dict[str, Any] = field(default_factory=dict)  # to every scenario
    caveat: str = ""
    model: PaperModel = SINGLE_LAYER

    def of(self, model: PaperModel) -> "StudyEffort":
        """The same sampling for another model."""
        return replace(self, model=model, grid=model.grid[: len(self.grid)])

    def count(self, study: str, variant: Variant) -> int:
        """Of replicates. An ablation has as many as the defaults, so that their verdicts compare."""
        return self.replicates[study][variant in self.grid]


FULL = StudyEffort(
    name="full",
    replicates={
        "source": (40, 10),
        "downlink": (80, 16),
        "planning": (5, 3),
        "video": (10, 3),
        "prices": (10, 3),
    },
    grid=SINGLE_LAYER.grid,
    symbol_rates=(0.625, 0.8, 1.0, 1.25, 1.4, 1.5, 1.55, 1.6, 1.65, 1.7, 1.8),
    radio_slots=20_000,
    episodes=32,
    episode_slots=150,
    price_tolerance=0.1,
)
QUICK = StudyEffort(
    name="quick",
    replicates={"source": (8, 3), "downlink": (8, 3), "planning": (3, 2), "video": (3, 2), "prices": (3, 2)},
    grid=SINGLE_LAYER.grid[:1],
    symbol_rates=(0.625, 1.25, 1.75),
    radio_slots=5_000,
    episodes=8,
    episode_slots=90,
    price_tolerance=0.5,
    changes={"phy.table_slots": 10_000},
    caveat="Quick run: rough numbers from few topologies. Do not cite them.",
)


class Seeds(NamedTuple):
    relays: int
    fading: int
    episodes: int


@dataclass(frozen=True)
class Replicate:
    """One replicate. Its seeds are the same in every case and variant, so differences are paired."""

    effort: StudyEffort
    variant: Variant
    seed: int
    replicate: int

    @property
    def seeds(self) -> Seeds:
        # The layered model has topologies of its own, so none that it was fitted on can come up again.
        key = (self.replicate, 1) if self.effort.model.layered else (self.replicate,)
        return Seeds(*np.random.SeedSequence(self.seed, spawn_key=key).generate_state(3).tolist())

    def scenario(self, preset: str, changes: dict[str, Any]) -> Scenario:
        """`preset` names the single-layer one."""
        layered = self.effort.model.layered
        if layered and self.variant.layers and preset.startswith(VIDEOS):
            preset = f"layered-{preset}"
        phy = load_scenario("layered-homogeneous" if layered and self.variant.radio else "homogeneous").phy
        radio = {f"phy.{name}": getattr(phy, name) for name in LAYERED_RADIO}
        drawn = {"cell.relays": RELAYS, "cell.seed": self.seeds.relays, "phy.table_seed": self.seeds.fading}
        own = self.effort.changes | self.variant.changes | changes
        return override(load_scenario(preset), radio | drawn | own)
