"""What a run shows in TensorBoard. Three runs share their tags, so their curves overlay."""

from pathlib import Path
from typing import Any

from ..policies.base import Policy
from ..scoring.exact import myopic_policy
from ..scoring.reference import Reference
from .events import EventLog
from .policy_picture import policy_png

_USER_TAGS = (
    "score",
    "regret",
    "airtime",
    "psnr_db",
    "energy",
    "source_energy_per_slot",
    "relaying_energy_per_slot",
)
_NETWORK_TAGS = ("return", "airtime", "energy_per_slot", "fairness", "airtime_fairness")
_MOST_RELAY_CHARTS = 100
_MOST_PICTURES = 10


class Board:
    def __init__(self, folder: Path, reference: Reference, keep_until: int) -> None:
        self._reference = reference
        names = ["learned", "myopic"] + ([] if reference.refusal else ["optimal"])
        self._logs = {name: EventLog(folder / name, keep_until) for name in names}

    def log(
        self, step: int, learned: dict[str, Any], myopic: dict[str, Any], optimal: dict[str, Any] | None
    ) -> None:
        """Each is as `Assessor` gives it. The other two take their scores from `learned`."""
        self._logs["learned"].scalars(step, _scalars(learned))
        scores = [
            {"score": user["myopic_score"], "regret": user["myopic_regret"]} for user in learned["users"]
        ]
        self._logs["myopic"].scalars(step, _scalars(myopic, scores))
        if optimal:
            scores = [
                {"score": None if user["score"] is None else 1.0, "regret": 0.0} for user in learned["users"]
            ]
            self._logs["optimal"].scalars(step, _scalars(optimal, scores))

    def draw_policies(self, step: int, policies: list[Policy], price: float) -> None:
        for user, model in enumerate(self._reference.models[:_MOST_PICTURES]):
            if model:
                myopic = myopic_policy(self._reference.scenario, user, price)
                png = policy_png(model, policies[user], myopic, price, f"User {user} after {step:,} slots")
                self._logs["learned"].image(step, f"policy/user_{user}", png)


def _scalars(results: dict[str, Any], scores: list[dict[str, Any]] | None = None) -> dict[str, float | None]:
    values = {"price": results["price"]} | {
        f"network/{tag}": results["network"][tag] for tag in _NETWORK_TAGS
    }
    for number, user in enumerate(results["users"]):
        figures = user | (scores[number] if scores else {})
        values |= {f"{tag}/user_{number}": figures[tag] for tag in _USER_TAGS}
    for number, relay in enumerate(results["relays"][:_MOST_RELAY_CHARTS]):
        values[f"relay_energy_per_slot/relay_{number}"] = relay["energy_per_slot"]
    return values
