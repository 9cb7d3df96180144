"""The two models that a report can judge, and the other settings that each is tried at."""

from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError

RADIO_STUDIES = ("source", "downlink")
# The settings of [phy] in which the layered presets differ from the others.
LAYERED_RADIO = ("snr_db", "path_loss_exponent", "outage_recruitment")


@dataclass(frozen=True)
class Variant:
    """One setting of what the paper leaves open."""

    label: str
    changes: dict[str, Any] = field(default_factory=dict)
    price_side: int = 1  # Users play just above the optimal price, or with -1 just below it.
    unaffected: tuple[str, ...] = ()  # studies that need not be run again
    # False takes that part of the layered model back to the single-layer one's.
    layers: bool = True
    radio: bool = True


@dataclass(frozen=True)
class PaperModel:
    name: str
    description: str
    fitted: dict[str, str]  # by claim: what was chosen to meet it
    grid: tuple[Variant, ...]  # Each changes one assumption, and none a value that the paper gives.
    ablations: tuple[Variant, ...] = ()
    layered: bool = False


DEFAULTS = Variant("defaults")
NEITHER = Variant("neither", layers=False, radio=False)
_LINK = (
    Variant("BEP 1e-5", {"phy.bep": 1e-5}),
    Variant("STBC length 4", {"phy.stbc_length": 4}),
    Variant("8 bits per symbol at most", {"phy.max_bits_per_symbol": 8}),
    # Errors multiply the model's size, which the larger packets offset.
    Variant(
        "1500-byte packets, 5% lost",
        {"phy.packet_bits": 12_000, "phy.packet_error_rate": 0.05},
        unaffected=RADIO_STUDIES,
    ),
)
_PLANNING = (
    Variant("discount 0.8", {"discount": 0.8}, unaffected=RADIO_STUDIES),
    Variant("utility per frame", {"users.*.utility": "frame"}, unaffected=RADIO_STUDIES),
    Variant("price just below optimal", price_side=-1, unaffected=(*RADIO_STUDIES, "prices", "planning")),
)


def _snrs(*decibels: float) -> list[Variant]:
    return [Variant(f"SNR {each} dB", {"phy.snr_db": each}) for each in decibels]


def _path_losses(*exponents: float) -> list[Variant]:
    return [Variant(f"path loss {each}", {"phy.path_loss_exponent": each}) for each in exponents]


SINGLE_LAYER = PaperModel(
    name="single-layer",
    description="H.264 in one layer, where the paper used a scalable codec",
    fitted=dict.fromkeys(
        ("efficiency-cooperative", "efficiency-direct", "efficient-xi"), "the SNR and the path-loss exponent"
    ),
    grid=(
        *_snrs(13, 16, 7),
        *_path_losses(2.5, 4),
        *_LINK,
        Variant(
            "slot 1/30 s, window 2",
            {"phy.slot_seconds": 1 / 30, "users.*.window": 2},
            unaffected=RADIO_STUDIES,
        ),
        *_PLANNING,
    ),
)
LAYERED = PaperModel(
    name="layered",
    description="H.264 in five quality layers, with weaker direct links and with every node that hears "
    "the source recruited in an outage",
    # Marked is every claim that was aimed at, or that holds but failed at other settings in the search.
    fitted=dict.fromkeys(
        ("rate-xi", "efficient-xi", "energy-cooperative", "energy-equal-rate", "energy-saving"),
        "the SNR, the path-loss exponent and the rule for outages",
    )
    | dict.fromkeys(
        (
            *("price-slower", "utilisation-slower", "utilisation-high", "utilisation-low"),
            *("far-psnr", "near-psnr-high", "near-psnr-low", "far-decodable"),
        ),
        "the radio, the GOP, and the number and sizes of the layers",
    ),
    grid=(
        *_snrs(5, 10),
        *_path_losses(3),
        Variant("threshold in outages", {"phy.outage_recruitment": "threshold"}),
        *_LINK[:3],
        *_PLANNING,
    ),
    ablations=(
        NEITHER,
        Variant("layers alone", unaffected=RADIO_STUDIES, radio=False),
        Variant("radio alone", unaffected=RADIO_STUDIES, layers=False),
    ),
    layered=True,
)
MODELS = {model.name: model for model in (SINGLE_LAYER, LAYERED)}


def model_named(name: str) -> PaperModel:
    if name not in MODELS:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
