"""What is run: the paper's cases, the grid of other assumptions, and how much sampling each gets."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...scenario import Scenario, load_scenario, override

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
class Variant:
    """One setting of what the paper leaves open."""

    label: str
    changes: dict[str, Any] = field(default_factory=dict)
    price_side: int = 1  # Users play just above the optimal price, or with -1 just below it.
    unaffected: tuple[str, ...] = ()  # studies that keep their results at the defaults


DEFAULTS = Variant("defaults")
_RADIO = ("source", "downlink")
# One grid for every claim. Each setting changes one assumption, and none a value that the paper gives.
GRID = (
    Variant("SNR 13 dB", {"phy.snr_db": 13}),
    Variant("SNR 16 dB", {"phy.snr_db": 16}),
    Variant("SNR 7 dB", {"phy.snr_db": 7}),
    Variant("path loss 2.5", {"phy.path_loss_exponent": 2.5}),
    Variant("path loss 4", {"phy.path_loss_exponent": 4}),
    Variant("BEP 1e-5", {"phy.bep": 1e-5}),
    Variant("STBC length 4", {"phy.stbc_length": 4}),
    Variant("8 bits per symbol at most", {"phy.max_bits_per_symbol": 8}),
    # Errors multiply the model's size, which the larger packets offset.
    Variant(
        "1500-byte packets, 5% lost",
        {"phy.packet_bits": 12_000, "phy.packet_error_rate": 0.05},
        unaffected=_RADIO,
    ),
    Variant("slot 1/30 s, window 2", {"phy.slot_seconds": 1 / 30, "users.*.window": 2}, unaffected=_RADIO),
    Variant("discount 0.8", {"discount": 0.8}, unaffected=_RADIO),
    Variant("utility per frame", {"users.*.utility": "frame"}, unaffected=_RADIO),
    Variant("price just below optimal", price_side=-1, unaffected=(*_RADIO, "prices", "planning")),
)


@dataclass(frozen=True)
class Effort:
    name: str
    replicates: dict[str, tuple[int, int]]  # by study: at the defaults, and at each setting of the grid
    grid: tuple[Variant, ...]
    symbol_rates: tuple[float, ...]  # millions per second; the grid takes every other one
    radio_slots: int  # for each topology, in the studies without video
    episodes: int
    episode_slots: int  # A discounted sum lacks the weight beyond these.
    price_tolerance: float
    changes: dict[str, Any] = field(default_factory=dict)  # to every scenario
    caveat: str = ""


FULL = Effort(
    name="full",
    replicates={
        "source": (40, 10),
        "downlink": (80, 16),
        "planning": (5, 3),
        "video": (10, 3),
        "prices": (10, 3),
    },
    grid=GRID,
    symbol_rates=(0.625, 0.8, 1.0, 1.25, 1.4, 1.5, 1.55, 1.6, 1.65, 1.7, 1.8),
    radio_slots=20_000,
    episodes=32,
    episode_slots=150,
    price_tolerance=0.1,
)
QUICK = Effort(
    name="quick",
    replicates={"source": (8, 3), "downlink": (8, 3), "planning": (3, 2), "video": (3, 2), "prices": (3, 2)},
    grid=GRID[:1],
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
class Trial:
    """One replicate. Its seeds are the same in every case and variant, so differences are paired."""

    effort: Effort
    variant: Variant
    seed: int
    replicate: int

    @property
    def seeds(self) -> Seeds:
        return Seeds(
            *np.random.SeedSequence(self.seed, spawn_key=(self.replicate,)).generate_state(3).tolist()
        )

    def scenario(self, preset: str, changes: dict[str, Any]) -> Scenario:
        drawn = {"cell.relays": RELAYS, "cell.seed": self.seeds.relays, "phy.table_seed": self.seeds.fading}
        return override(load_scenario(preset), drawn | self.effort.changes | self.variant.changes | changes)
