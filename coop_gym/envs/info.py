"""One user's `info` for one slot, as each version gives it."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..scenario.costs import COSTS
from ..scenario.support import extensions
from ..simulation.slot import Facts

FACT_KEYS = ("utility", "airtime", "energy", "sent", "delivered", "lost", "arrived", "repaired", "cooperated")
# Shown only where a user of the environment has the setting.
EXTRA_FACTS = {
    **dict.fromkeys(COSTS, ("energy_payment",)),
    "battery": ("charge", "harvest"),
    "rate_delay": ("failed",),
}
# TorchRL needs NumPy's scalars in `info`, and Gymnasium batches np.bool_ as objects, so flags are int8.
# These are the quickest ways to make them.
_ZERO, _FLAGS, _integer = np.float64(0), {False: np.int8(0), True: np.int8(1)}, lru_cache(4096)(np.int64)


def extra_facts(*scenarios: Scenario, user: int | None = None) -> tuple[str, ...]:
    on = {name for scenario in scenarios for name in extensions(scenario, user)}
    return tuple(dict.fromkeys(fact for name, facts in EXTRA_FACTS.items() if name in on for fact in facts))


def as_shown(values: Any) -> Any:
    """A fact, or a copy of an array of them, in -v1's types."""
    values = np.array(values)
    return (values.view(np.int8) if values.dtype == bool else values)[()]


def slot_info(
    mask: Any, facts: Facts, payment: float, price: float, user: int, scenario: int
) -> dict[str, Any]:
    airtime = _ZERO + facts.airtime
    return {
        "action_mask": mask,
        "utility": _ZERO + facts.utility,
        "payment": _ZERO + payment,
        "cost": airtime,
        "airtime": airtime,
        "energy": _ZERO + facts.energy,
        "price": _ZERO + price,
        "sent": _integer(facts.sent),
        "delivered": _integer(facts.delivered),
        "lost": _integer(facts.lost),
        "arrived": _integer(facts.arrived),
        "repaired": _FLAGS[facts.repaired],
        "cooperated": _FLAGS[facts.cooperated],
        "user": _integer(user),
        "scenario": _integer(scenario),
    }


def slot_info_v0(mask: Any, facts: Facts, payment: float, price: float) -> dict[str, Any]:
    return {
        "action_mask": mask,
        "reward_parts": {"utility": facts.utility, "payment": payment},
        "airtime": facts.airtime,
        "energy": facts.energy,
        "sent": facts.sent,
        "delivered": facts.delivered,
        "lost": facts.lost,
        "arrived": facts.arrived,
        "repaired": facts.repaired,
        "cooperated": facts.cooperated,
        "price": price,
    }
