"""How many cameras a cell carries with relays, at the quality that fewer have without them.

`python -m benchmarks.cameras REPORT` reads the folder that the `compare` of docs/cameras.md writes.

The same quality is the same mean PSNR, or else the same share of frozen frames, under the same AP. The main
level is that of four cameras without relays. Between two sizes of the cell, a figure is taken to be linear.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.stats import trim_mean

from .published import publish

LEVELS = (2, 4, 6)  # cameras without relays
MEASURES = {"psnr_db": 1, "frozen_share": -1}  # with the sign that makes more better
RULES = ("proportional (replan)", "auction")
FIGURES = ("psnr_db", "psnr_db_p5", "frozen_share", "freezes_per_minute", "freeze_seconds", "delay_seconds")
RESAMPLES = 10_000


def carried(counts: np.ndarray, quality: np.ndarray, level: float) -> float:
    """Where the quality first falls under the level. It is -inf or inf if that is outside `counts`."""
    below = np.flatnonzero(quality < level)
    if not len(below) or below[0] == 0:
        return -np.inf if len(below) else np.inf
    ends = [below[0], below[0] - 1]
    return float(np.interp(level, quality[ends], counts[ends]))


def answer(counts: np.ndarray, direct: np.ndarray, relayed: np.ndarray, cameras: int) -> list[float]:
    """With its 95% interval. Arrays are (counts, topologies), and a resample takes whole topologies."""
    topologies = direct.shape[1]
    picks = np.vstack(
        [np.arange(topologies), np.random.default_rng(0).integers(0, topologies, (RESAMPLES, topologies))]
    )
    levels = trim_mean(direct[counts == cameras][0, picks], 0.25, axis=-1)
    curves = trim_mean(relayed[:, picks], 0.25, axis=-1).T
    found = [carried(counts, curve, level) for curve, level in zip(curves, levels, strict=True)]
    return [found[0], *np.percentile(found[1:], [2.5, 97.5], method="nearest")]


def main(report: Path) -> None:
    points = json.loads((report / "trends.json").read_text())["points"]
    shown = "{iqm:.3f} [{low:.3f}, {high:.3f}]".format_map
    rows = [
        [own["label"], own["value"], *(shown(own["figures"][name]) for name in FIGURES)] for own in points
    ]
    publish("cameras", ["line", "cameras", *FIGURES], rows, keys=2)
    counts, rows = np.unique([own["value"] for own in points]), []

    def values(rule: str, relays: str, measure: str) -> np.ndarray:
        line = [own for own in points if own["label"] == f"vi, {rule}, cooperation={relays}"]
        return MEASURES[measure] * np.array([[each[measure] for each in own["replicates"]] for own in line])

    def text(count: float) -> str:
        return {np.inf: f"over {counts[-1]}", -np.inf: f"under {counts[0]}"}.get(count, f"{count:.1f}")

    for rule in RULES:
        for measure in MEASURES:
            direct, relayed = (values(rule, relays, measure) for relays in ("false", "true"))
            rows += [[rule, measure, n, *map(text, answer(counts, direct, relayed, n))] for n in LEVELS]
    publish(
        "cameras-carried", ["AP", "the same", "without relays", "with relays", "low", "high"], rows, keys=3
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
