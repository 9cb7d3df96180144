"""Makes docs/results/claims.csv from the two full reports of `coop-gym reproduce`.

python -m benchmarks.claims SINGLE_LAYER_FOLDER LAYERED_FOLDER
"""

import argparse
import json
from pathlib import Path
from typing import Any

from benchmarks.published import publish
from coop_gym.studies.paper.verdicts import ClaimEstimate

HEADERS = ["Claim", "Quantity", "Single-layer", "Layers alone", "Radio alone", "Layered"]


def verdict(claim: dict[str, Any]) -> str:
    """With the value of the least favourable case, and its 95% interval."""
    fitted = " (fitted)" if claim["fitted"] else ""
    return f"{claim['verdict']}{fitted}: {ClaimEstimate(claim['ours'], *claim['interval'])}"


def row(single: dict[str, Any], layered: dict[str, Any]) -> list[str]:
    _neither, *alone = (each["verdict"] for each in layered["ablations"])
    return [single["claim"], single["quantity"], verdict(single), *alone, verdict(layered)]


def main() -> None:
    parser, reports = argparse.ArgumentParser(description=__doc__), []
    for model in ("single-layer", "layered"):
        parser.add_argument(model, type=Path)
    for model, folder in vars(parser.parse_args()).items():
        reports.append(json.loads((folder / "claims.json").read_bytes()))
        if (reports[-1][0]["model"], reports[-1][0]["run"]) != (model, "full"):
            parser.error(f"{folder} is not a full report on the {model} model")
    publish("claims", HEADERS, (row(*pair) for pair in zip(*reports, strict=True)))


if __name__ == "__main__":
    main()
