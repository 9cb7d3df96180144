"""What a run shows in TensorBoard. Its runs share their tags, so their curves overlay."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import Any

from ..coordinator.allocation import AUCTION
from ..policies.base import CentralPolicy, Policy
from ..scoring.exact import myopic_policy
from ..scoring.logs import side_by_side
from ..scoring.split import RegretSplit
from .assessment import Assessment, Assessor
from .events import EventLog
from .networks import Results
from .policy_picture import policy_figure

OVERVIEW = "0_overview"  # TensorBoard sorts groups and charts by name, so these are numbered.
_USER_TAGS = (
    "score",
    "regret",
    "airtime",
    "psnr_db",
    "psnr_db_p5",
    "frozen_share",
    "delay_seconds",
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
        self._logs = cache(lambda name: EventLog(folder / name, keep_until))
        self._unplanned: list[int] = []  # the points that still lack the plan for real grants

    def log(self, step: int, learned: Assessment, wait: bool) -> None:
        """Scores are at the price of the moment. The references' networks keep the reference price.

        Unless it is to `wait` for the plan for real grants, that line is filled in at a later point.
        """
        assessor, rule, sampled = self._assessor, learned.networks.own_rule, bool(self._reference.refusal)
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
        # Each user's optimum is no optimum of the network, so the overview gives that line another name.
        alone, together = (
            ("mpc", "mpc") if self._reference.expert_name == "mpc" else ("optimal", "optimum-at-a-price")
        )
        lines = [
            ("learned", "learned", learned.networks, learned.scores, learned.price),
            ("myopic", "myopic", assessor.myopic, myopic, assessor.reference_price),
            (alone, together, assessor.expert, best, assessor.reference_price),
        ]
        planning = assessor.planning
        for name, network_name, networks, scores, price in lines:
            if networks:
                charts = _scores(scores, price, sampled) | _details(networks.own, scores)
                self._logs(name).scalars(step, charts | {"price": price})
                self._logs(network_name).scalars(step, _network(rule, networks.under(rule)))
        self._unplanned.append(step)
        if wait or planning.done():
            planned = assessor.grants.under(rule) if assessor.grants and rule != AUCTION else None
            for each in self._unplanned if planned else []:
                self._logs("plan-for-real-grants").scalars(each, _network(rule, planned))
            self._unplanned = []
        for user, own in enumerate(learned.scores[: _MOST_PICTURES * assessor.baselines]):
            log_split(self._logs("learned"), step, own["regret_split"], f"user_{user}")

    def draw_policies(self, step: int, policies: list[Policy], price: float) -> None:
        """Each user's policy, and one episode of the network, beside the optimal ones."""
        log, scenario = self._logs("learned"), self._reference.scenario
        for user, model in enumerate(self._reference.models[:_MOST_PICTURES]):
            if model and not (isinstance(policies[user], CentralPolicy) or policies[user].remembers):
                myopic, title = myopic_policy(scenario, user, price), f"User {user} after {step:,} slots"
                _draw(
                    log,
                    step,
                    f"policy/user_{user}",
                    partial(policy_figure, model, policies[user], myopic, price, title),
                )
        if _MOST_PICTURES:
            _draw(log, step, "episode", lambda: side_by_side(self._assessor.episode_logs(policies, price)))


def score_overview(scores: Scalars, mark: str = "") -> Scalars:
    """`scores` are by user. One user's score has a chart of its own, which no mean shares."""
    if len(scores) == 1:
        return {f"{OVERVIEW}/0_{mark}score_{who}": score for who, score in scores.items()}
    known = [score for score in scores.values() if score is not None]
    values = {"1_{}mean_score": fmean(known), "2_{}lowest_score": min(known)} if known else {}
    return {f"{OVERVIEW}/{name.format(mark)}": value for name, value in values.items()}


def sampled_ends(figures: Results, who: str) -> Scalars:
    interval = figures.get("score_interval") if figures["score"] is None else None
    ends = zip(("at_least", "at_most"), interval or (), strict=False)
    return {f"sampled_score/{who}_{name}": end for name, end in ends}


def log_split(log: EventLog, step: int, parts: Results | None, who: str) -> None:
    """`parts` is a summary's `regret_split`."""
    if parts is None:
        return
    log.scalars(step, {f"regret_split/{who}_{name}": parts[name] for name in ("too_much", "too_little")})
    title = f"{who.replace('_', ' ').capitalize()} after {step:,} slots"
    _draw(log, step, f"regret_split/{who}", lambda: RegretSplit(**parts).figure(title))


def _draw(log: EventLog, step: int, tag: str, figure: Callable[[], Any]) -> None:
    png = io.BytesIO()
    try:
        figure().savefig(png, format="png")
    except Exception as error:  # A picture is never worth a run.
        warnings.warn(f"cannot draw {tag}: {error}", stacklevel=1)
    else:
        log.image(step, tag, png.getvalue())


def _scores(scores: Sequence[Results], price: float, sampled: bool) -> Scalars:
    values: Scalars = {f"{OVERVIEW}/7_price": price}
    if not sampled:
        return values | score_overview({f"user_{user}": own["score"] for user, own in enumerate(scores)})
    intervals = [user["score_interval"] for user in scores if user.get("score_interval")]
    for end, name in enumerate(["1_sampled_score_at_least", "2_sampled_score_at_most"]):
        values[f"{OVERVIEW}/{name}"] = fmean(interval[end] for interval in intervals) if intervals else None
    return values


def _network(rule: str, results: Results | None) -> Scalars:
    """The lines of a chart are under one rule, which its name gives."""
    if results is None:
        return {}
    psnr = [user["psnr_db"] for user in results["users"]]
    return {
        f"{OVERVIEW}/3_return_{rule}": results["network"]["return"],
        f"{OVERVIEW}/5_psnr_db_{rule}": None if None in psnr else fmean(psnr),
    }


def _details(results: Results, scores: Sequence[Results]) -> Scalars:
    values = {f"network/{tag}": results["network"][tag] for tag in _NETWORK_TAGS}
    for number, (user, own) in enumerate(zip(results["users"], scores, strict=True)):
        values |= {f"{tag}/user_{number}": (user | own)[tag] for tag in _USER_TAGS}
        values |= sampled_ends(own, f"user_{number}")
    for number, relay in enumerate(results["relays"][:_MOST_RELAY_CHARTS]):
        values[f"relay_energy_per_slot/relay_{number}"] = relay["energy_per_slot"]
    return values
