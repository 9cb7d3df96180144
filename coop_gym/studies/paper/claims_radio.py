"""The paper's claims about rates, relays and energy. Measurements are (replicates, distances, xi)."""

from itertools import pairwise
from typing import Any

import numpy as np

from .design import CHOSEN_XI, DISTANCES, XIS, Data
from .verdicts import NEGATIVE, POSITIVE, Cases, Claim, Condition, Range, about

_HEAVY_TAIL = (
    "The equal-rate energy has no finite mean under Rayleigh fading. Our estimator is the mean over "
    "the slots that send, without the deepest 1% of direct fades. The paper does not give its own."
)


def efficiency(data: Data, prefix: str = "") -> np.ndarray:
    """Throughput per energy: mean rate over mean energy per packet."""
    return data[f"{prefix}rate"] / data[f"{prefix}energy"]


def _equal_rate(data: Data) -> np.ndarray:
    return data["equal_rate_energy"][..., 0]


def _at(values: np.ndarray, *distances: int) -> Cases:
    return {f"{metres} m": values[:, DISTANCES.index(metres), CHOSEN_XI] for metres in distances}


def _overall(values: np.ndarray) -> Cases:
    return {"mean over distances": values[:, :, CHOSEN_XI].mean(axis=1), **_at(values, 100)}


def _slopes(values: np.ndarray) -> Cases:
    """Least squares, per 100 m."""
    return {f"ξ = {xi}": 100 * np.polyfit(DISTANCES, values[..., i].T, 1)[0] for i, xi in enumerate(XIS)}


def _steps(values: np.ndarray, first: float = XIS[0], last: float = XIS[-1]) -> Cases:
    """From each xi to the next, averaged over the distances."""
    change = np.diff(values.mean(axis=1))
    return {f"ξ {a} to {b}": change[:, i] for i, (a, b) in enumerate(pairwise(XIS)) if first <= a < last}


def _against_rival(values: np.ndarray) -> np.ndarray:
    """(replicates, xi) -> the chosen xi over the best other one.

    One rival serves all replicates, since each replicate's own maximum would be biased upward.
    """
    others = np.delete(values, CHOSEN_XI, axis=1)
    return values[:, CHOSEN_XI] / others[:, others.mean(axis=0).argmax()]


def _rivals(values: np.ndarray) -> Cases:
    return {f"{metres} m": _against_rival(values[:, i]) for i, metres in enumerate(DISTANCES)}


def _downlink_gain(data: Data) -> Cases:
    """Over the uplink's mean, since a topology's own uplink gain may be near 0."""
    return {"far user": 1 + (data["downlink"] - data["uplink"]) / data["uplink"].mean()}


def _claim(name: str, text: str, paper: str, *conditions: Condition, **rest: Any) -> Claim:
    return Claim(name, "VI-A", text, paper, "source", conditions, **rest)


CLAIMS = (
    _claim(
        "rate-distance",
        "The rate falls with distance from the AP.",
        "falls",
        Condition("slope of the rate (bits per symbol per 100 m)", NEGATIVE, lambda d: _slopes(d["rate"])),
    ),
    _claim(
        "cooperation-distance",
        "Distant sources cooperate more often than near ones.",
        "rises",
        Condition("slope of P(cooperate) (per 100 m)", POSITIVE, lambda d: _slopes(d["cooperation"])),
    ),
    _claim(
        "cooperation-xi",
        "A larger ξ makes cooperation more frequent.",
        "rises",
        Condition("change in P(cooperate)", POSITIVE, lambda d: _steps(d["cooperation"])),
    ),
    _claim(
        "relays-xi",
        "A larger ξ recruits more relays.",
        "rises",
        Condition("change in relays", POSITIVE, lambda d: _steps(d["relays"])),
    ),
    _claim(
        "energy-xi",
        "A larger ξ costs more network energy.",
        "rises",
        Condition("change in energy (J per packet)", POSITIVE, lambda d: _steps(d["energy"])),
    ),
    _claim(
        "rate-xi",
        "The mean rate rises with ξ up to 0.2 and falls beyond it.",
        "peak at ξ = 0.2",
        Condition("step beyond 0.2 (bits per symbol)", NEGATIVE, lambda d: _steps(d["rate"], first=0.2)),
        Condition("step up to 0.2 (bits per symbol)", POSITIVE, lambda d: _steps(d["rate"], last=0.2)),
    ),
    _claim(
        "best-xi",
        "ξ = 0.2 gives a large mean rate across the whole cell.",
        "large",
        Condition("rate over that of the best other ξ", Range(low=0.9), lambda d: _rivals(d["rate"])),
        note="The paper says large, and not best, which rate-xi tests. We read it as within 10% of the best "
        "ξ, at each distance.",
        strict=[
            Condition("rate over that of the best other ξ", Range(low=0.99), lambda d: _rivals(d["rate"]))
        ],
    ),
    _claim(
        "efficient-xi",
        "ξ = 0.2 also gives a high throughput per energy.",
        "high",
        Condition(
            "throughput per energy over that of direct transmission",
            Range(low=0.72),
            lambda d: _overall(efficiency(d) / efficiency(d, "direct_")),
        ),
        note="The paper's own example of high is just under 0.8 of the direct figure, at 100 m. We take "
        "that to 10%. It claims the whole cell only for the rate.",
        strict=[
            Condition(
                "throughput per energy over that of the best other ξ",
                Range(low=0.9),
                lambda d: _rivals(efficiency(d)),
            )
        ],
    ),
    _claim(
        "efficiency-cooperative",
        "At 100 m, throughput per energy with cooperation is just under 0.8.",
        "just under 0.8",
        Condition("throughput per energy", Range(0.72, 0.8), lambda d: _at(efficiency(d), 100)),
    ),
    _claim(
        "efficiency-direct",
        "At 100 m, throughput per energy without cooperation is 1.",
        "1",
        Condition("throughput per energy", about(1), lambda d: _at(efficiency(d, "direct_"), 100)),
    ),
    _claim(
        "energy-rises",
        "A packet costs the network more energy with cooperation than without.",
        "more",
        Condition("extra J per packet", POSITIVE, lambda d: _overall(d["energy"] - d["direct_energy"])),
    ),
    _claim(
        "energy-cooperative",
        "With cooperation a packet costs the network about 3.5 J.",
        "3.5 J per packet",
        Condition("J per packet", about(3.5), lambda d: _at(d["energy"], 100)),
        note="The paper names no distance for 3.5 or 13.5. We take 100 m, that of its previous example.",
    ),
    _claim(
        "energy-equal-rate",
        "Sending directly at the cooperative rate costs about 13.5 J a packet.",
        "13.5 J per packet",
        Condition("J per packet", about(13.5), lambda d: _at(_equal_rate(d), 100)),
        note=_HEAVY_TAIL,
    ),
    _claim(
        "energy-saving",
        "A distant source needs more energy to match the cooperative rate alone than cooperation costs.",
        "13.5 against 3.5, or 3.9 times",
        Condition(
            "equal-rate over cooperative energy",
            Range(low=1),
            lambda d: _at(_equal_rate(d) / d["energy"], 80, 100),
        ),
        note=f"Only the direction is tested; an equal rate stands for an equal PSNR. {_HEAVY_TAIL}",
    ),
    _claim(
        "source-energy",
        "The source itself spends less energy with cooperation.",
        "less",
        Condition(
            "change in the source's J per packet",
            NEGATIVE,
            lambda d: _overall(d["source_energy"] - d["direct_energy"]),
        ),
    ),
    Claim(
        "downlink",
        "VI",
        "Cooperation has the same effect in the downlink as in the uplink.",
        "the same",
        "downlink",
        [Condition("gain in mean rate, downlink over uplink", about(1), _downlink_gain)],
    ),
)
