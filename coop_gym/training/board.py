"""What a run shows in TensorBoard. Three runs share their tags, so their curves overlay."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from ..coordinator.allocation import AUCTION
from ..policies.base import CentralPolicy, Policy
from ..scoring.exact import myopic_policy
from .events import EventLog
from .networks import NetworkResults, Results
from .policy_picture import policy_png
from .summary import Assessment, Assessor

OVERVIEW = "0_overview"  # TensorBoard sorts groups and charts by name, so these are numbered.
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

Scalars = dict[str, float | None]


class Board:
    def __init__(self, folder: Path, assessor: Assessor, keep_until: int) -> None:
        self._assessor, self._reference = assessor, assessor.reference
        expert = "optimal" if self._reference.expert_name == "vi" else self._reference.expert_name
        self._learned, self._myopic, self._expert = (
            EventLog(folder / name, keep_until) for name in ("learned", "myopic", expert)
        )

    def log(self, step: int, learned: Assessment, final: bool) -> None:
        """Scores are at the price of the moment. The references' networks keep the reference price."""
        assessor, rules = self._assessor, [learned.networks.own_rule]
        if final and AUCTION in learned.networks.rules:  # It takes too long to simulate at every point.
            rules.append(AUCTION)
        myopic = [
            {key: user[f"myopic_{key}"] for key in ("score", "regret", "score_interval")}
            for user in learned.scores
        ]
        # Only an exact optimum is known to score 1.
        best = [
            {
                "score": None if user["score"] is None else 1.0,
                "regret": None if user["regret"] is None else 0.0,
            }
            for user in learned.scores
        ]
        for log, networks, scores, price in [
            (self._learned, learned.networks, learned.scores, learned.price),
            (self._myopic, assessor.myopic, myopic, assessor.reference_price),
            (self._expert, assessor.expert, best, assessor.reference_price),
        ]:
            if networks:
                overview = _overview(networks, rules, scores, price, sampled=bool(self._reference.refusal))
                log.scalars(step, overview | _details(networks.own, scores) | {"price": price})

    def draw_policies(self, step: int, policies: list[Policy], price: float) -> None:
        for user, model in enumerate(self._reference.models[:_MOST_PICTURES]):
            if model and not isinstance(policies[user], CentralPolicy):
                myopic = myopic_policy(self._reference.scenario, user, price)
                title = f"User {user} after {step:,} slots"
                try:
                    png = policy_png(model, policies[user], myopic, price, title)
                except Exception as error:  # A picture is never worth a run.
                    warnings.warn(f"cannot draw user {user}'s policy: {error}", stacklevel=1)
                else:
                    self._learned.image(step, f"policy/user_{user}", png)


def _overview(
    networks: NetworkResults, rules: list[str], scores: Sequence[Results], price: float, sampled: bool
) -> Scalars:
    """The three lines of a chart are under one rule, which its name gives."""
    values: Scalars = {"7_price": price}
    if sampled:
        intervals = [user["score_interval"] for user in scores if user.get("score_interval")]
        for end, name in enumerate(["1_sampled_score_at_least", "2_sampled_score_at_most"]):
            values[name] = fmean(interval[end] for interval in intervals) if intervals else None
    elif exact := [user["score"] for user in scores if user["score"] is not None]:
        values |= {"1_mean_score": fmean(exact), "2_lowest_score": min(exact)}
    for number, name in enumerate(dict.fromkeys(rules)):
        if results := networks.under(name):
            psnr = [user["psnr_db"] for user in results["users"]]
            values[f"{3 + number}_return_{name}"] = results["network"]["return"]
            values[f"{5 + number}_psnr_db_{name}"] = None if None in psnr else fmean(psnr)
    return {f"{OVERVIEW}/{name}": value for name, value in values.items()}


def _details(results: Results, scores: Sequence[Results]) -> Scalars:
    values = {f"network/{tag}": results["network"][tag] for tag in _NETWORK_TAGS}
    for number, (user, own) in enumerate(zip(results["users"], scores, strict=True)):
        values |= {f"{tag}/user_{number}": (user | own)[tag] for tag in _USER_TAGS}
        if own["score"] is None and (interval := own.get("score_interval")):
            for name, end in zip(("at_least", "at_most"), interval, strict=True):
                values[f"sampled_score/user_{number}_{name}"] = end
    for number, relay in enumerate(results["relays"][:_MOST_RELAY_CHARTS]):
        values[f"relay_energy_per_slot/relay_{number}"] = relay["energy_per_slot"]
    return values
