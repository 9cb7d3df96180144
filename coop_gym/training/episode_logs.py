"""Logs of a run's policies and of the optimal ones, on the same frames and fading."""

import io
from collections.abc import Sequence
from contextlib import suppress

from ..errors import TooLargeError
from ..policies.base import Policy
from ..scoring.logs import EpisodeLog, log_policies, side_by_side
from ..scoring.reference import Reference
from ..simulation.moving import following
from ..simulation.network import CUT


def episode_logs(
    reference: Reference,
    policies: Sequence[Policy],
    price: float,
    fixed_price: float | None,
    allocation: str,
    seed: int,
    episodes: int = 1,
) -> dict[str, EpisodeLog]:
    """By title, with the run's first. As in a summary, the experts have the fixed or the reference price."""
    scenario = reference.scenario
    short_grant = CUT if any(user.rate_delay for user in scenario.users) else policies[0].short_grant

    def logged(own: Sequence[Policy], at: float) -> EpisodeLog:
        own = following(own, at) if scenario.movement and fixed_price is None else own
        return log_policies(
            scenario, own, allocation, at, episodes, seed, short_grant=short_grant, replay_links=True
        )

    logs = {f"this run, at price {price:.3g}": logged(policies, price)}
    with suppress(TooLargeError):
        best = reference.price if fixed_price is None else fixed_price
        experts = [reference.expert(user, best) for user in range(len(scenario.users))]
        name = "optimal" if reference.expert_name == "vi" else reference.expert_name
        logs[f"{name}, at price {best:.3g}"] = logged(experts, best)
    return logs


def episode_png(logs: dict[str, EpisodeLog]) -> bytes:
    png = io.BytesIO()
    side_by_side(logs).savefig(png, format="png")
    return png.getvalue()
