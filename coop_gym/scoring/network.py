"""`coop_gym.score_network`: a policy for all users of a cell, beside the baselines under the same AP."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache, partial
from inspect import isfunction
from numbers import Integral
from pkgutil import resolve_name
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..coordinator.allocation import AllocationRule, request_allocation
from ..errors import InputError, TooLargeError
from ..mdp.network.joint import solve_joint
from ..policies.base import Policy
from ..scenario import Scenario
from ..simulation.measure import held_out_seed, mean_and_error, measure
from ..simulation.network import CUT
from .network_policy import NetworkFunction, open_network
from .reference import Reference
from .untouched import untouched
from .wrappers import is_transparent

Interval = tuple[float, float]
Rule = str | AllocationRule
MAX_EFFORT = 300_000  # episodes times users
_EFFORT, _FEWEST_EPISODES = 3000, 30


@dataclass(frozen=True)
class NetworkReturn:
    """What the users of a cell get together, sampled. An interval holds the truth with 95% confidence.

    Lists have an entry for each user. A share is None where there is no bound, or the bound is 0.

    >>> import coop_gym
    >>> frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    >>> rates = {"bits_per_symbol": [1], "probability": [1]}  # 10 packets a slot
    >>> user = {"rates": rates, "stream": {"period": 1, "frames": frames}}
    >>> cell = coop_gym.cell_v1.parallel_env({"discount": 0.5, "users": [user, user]})
    >>> result = coop_gym.score_network(lambda seen: dict.fromkeys(seen, 4), cell, episodes=2)
    >>> [round(share, 2) for share in result.airtime]
    [0.38, 0.38]
    """

    value: float  # the return: expected discounted utility of all users
    value_se: float
    share: float | None  # value / bound
    interval: Interval | None  # of the share
    psnr_db: list[float | None]  # None without a measured video
    airtime: list[float]  # mean share of a slot
    energy: list[float | None]  # the whole network's, for each packet sent
    fairness: float | None  # Jain's index of the users' returns, without their weights
    figures: dict[str, Any] = field(repr=False, compare=False)  # as in a run's summary


@dataclass(frozen=True)
class Baseline(NetworkReturn):
    """A rule or a plan on the policy's own episodes. The policy beats it if `lead_interval` is above 0.

    >>> import coop_gym
    >>> frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    >>> rates = {"bits_per_symbol": [1], "probability": [1]}  # 10 packets a slot
    >>> user = {"rates": rates, "stream": {"period": 1, "frames": frames}}
    >>> cell = coop_gym.cell_v1.parallel_env({"discount": 0.5, "users": [user, user]})
    >>> result = coop_gym.score_network(lambda seen: dict.fromkeys(seen, 4), cell, episodes=2)
    >>> result.baselines["myopic-tuned"].lead_interval[1] < 0  # It beats this policy.
    True
    """

    lead: float | None  # the policy's share less this one's
    lead_interval: Interval | None  # paired, episode by episode


@dataclass(frozen=True)
class NetworkScore(NetworkReturn):
    """What `score_network` returns. Printed, it is a table.

    >>> import coop_gym
    >>> frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    >>> rates = {"bits_per_symbol": [1], "probability": [1]}  # 10 packets a slot
    >>> user = {"rates": rates, "stream": {"period": 1, "frames": frames}}
    >>> cell = coop_gym.cell_v1.parallel_env({"discount": 0.5, "users": [user, user]})
    >>> result = coop_gym.score_network(lambda seen: dict.fromkeys(seen, 4), cell, episodes=2)
    >>> round(result.share, 2), result.exact_bound
    (0.77, True)
    """

    bound: float | None  # the dual bound, which shares are of
    exact_bound: bool  # False where a stream is too large to solve, and the bound is sampled
    tightest_bound: float | None  # the least of `bound`, the tight bound and `optimum`
    optimum: float | None  # the exact joint optimum, on a small network
    baselines: dict[str, Baseline]
    episodes: int

    def __str__(self) -> str:
        def shown(mean: float | None, interval: Interval | None, sign: str = "") -> str:
            return f"{mean:{sign}.3f} [{interval[0]:{sign}.3f}, {interval[1]:{sign}.3f}]" if interval else "-"

        rows = [["", "return", "share of the bound", "the policy's lead", "PSNR (dB)"]]
        for name, own in {"policy": self, **self.baselines}.items():
            lead = shown(own.lead, own.lead_interval, "+") if isinstance(own, Baseline) else ""
            psnr = [f"{db:.1f}" for db in own.psnr_db if db is not None]
            psnr = psnr if len(psnr) <= 6 else [min(psnr, key=float), "to", max(psnr, key=float)]
            rows.append([name, f"{own.value:.1f}", shown(own.share, own.interval), lead, " ".join(psnr)])
        if self.bound and self.tightest_bound:
            name = "tightest bound" if self.exact_bound else "sampled bound"
            figures = f"{self.tightest_bound:.1f}", f"{self.tightest_bound / self.bound:.3f}"
            rows.append([name if self.optimum is None else "joint optimum", *figures, "", ""])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def score_network(
    policy: Callable[..., Any],
    env: Any,
    *,
    masks: bool = False,
    batched: bool = False,
    scenario: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
    reset: Callable[[], Any] | None = None,
) -> NetworkScore:
    """The return of `policy` in a cell, as a share of the bound, beside tuned rules and the best plan.

    `env` is a `cell_v1` in any form, or a `Network-v1`, alone or as a vector, under any allocation. The
    policy maps what it shows to what it takes: for PettingZoo's two forms, a dict of all agents'
    observations to a dict of their actions. It may draw at random. `env` is only read, never played.

    - `masks`: call `policy(observations, masks)`, with bool masks arranged like the observations.
    - `batched`: every array gets a first axis, with a row for each episode. That is far faster.
    - `scenario`: its place in the environment's list, where there are several.
    - `episodes`, `seed`: by default 3,000 over the number of users. With a run's seed and episodes,
      they are those of its summary.
    - `reset`: called before each batch of episodes, for a `batched` policy with memory. Any other policy
      must have none, since the episodes are played in step.

    The first call on a scenario tunes and plans the baselines, and later calls reuse them.

    >>> import coop_gym
    >>> frames = [{"name": "I", "deadline": 0, "value": 1.0, "packets": {8: 1.0}}]
    >>> rates = {"bits_per_symbol": [1], "probability": [1]}  # 10 packets a slot
    >>> user = {"rates": rates, "stream": {"period": 1, "frames": frames}}
    >>> cell = coop_gym.cell_v1.parallel_env({"discount": 0.5, "users": [user, user]})
    >>> result = coop_gym.score_network(lambda seen: dict.fromkeys(seen, 4), cell, episodes=2)
    >>> round(result.value, 2), round(result.optimum, 2)
    (16.0, 20.0)
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
    wrappers, (base, *_) = open_network(env, "score_network")
    users, rule = base.setup.users, own_rule(base)
    episodes = usual_episodes(users) if episodes is None else episodes
    if not isinstance(episodes, Integral) or not 2 <= episodes <= MAX_EFFORT // users:
        raise InputError(
            f"episodes must be a whole number from 2 to {MAX_EFFORT // users:,}, not {episodes!r}"
        )
    with nullcontext() if all(map(is_transparent, wrappers)) else untouched(env):
        function = NetworkFunction(policy, env, masks, batched, scenario, reset)
        # The policy goes first, so that its faults show at once. It holds an auction itself.
        own = _play(function.scenario, [function] * users, request_allocation(rule), int(episodes), seed)
    marks = yardstick(function.scenario, rule, function.central)
    baselines = {}
    for name, other in marks.played(int(episodes), seed).items():
        lead = _share(own["returns"] - other["returns"], marks.bound, marks.bound_se)
        baselines[name] = Baseline(*_figures(other, marks), *lead)
    limits = marks.bound, marks.exact, marks.tightest, marks.optimum
    return NetworkScore(*_figures(own, marks), *limits, baselines, int(episodes))


def usual_episodes(users: int) -> int:
    return max(_EFFORT // users, _FEWEST_EPISODES)


def own_rule(base: Any) -> Any:
    """An environment's allocation. An object may have a memory, so it is copied, and never cached."""
    rule = base.setup.allocation
    return rule if isinstance(rule, str) or isfunction(rule) else partial(deepcopy(rule))


class Yardstick:
    """The bounds and the baselines of one scenario under one AP, for a `central` controller or for agents."""

    def __init__(self, scenario: Scenario, allocation: Rule, central: bool) -> None:
        self.reference = reference = _reference(scenario)
        self.exact, self.optimum = reference.optimum is not None, _joint_optimum(reference)
        exact = reference.optimum and (reference.optimum.value, 0.0)
        bound: tuple[float | None, float] = exact or reference.sampled_bound or (None, 0.0)
        self.bound, self.bound_se = bound
        self.tightest = self.optimum or reference.tight_bound or self.bound
        plan = resolve_name("coop_gym.baselines.cell:cell_baselines")
        self._baselines = plan(reference, allocation, central)
        self.played = lru_cache(4)(self._played)

    def _played(self, episodes: int, seed: int) -> dict[str, dict[str, Any]]:
        scenario = self.reference.scenario
        return {
            name: _play(scenario, own, rule, episodes, seed) for name, (own, rule) in self._baselines.items()
        }


yardstick, _reference = lru_cache(8)(Yardstick), lru_cache(4)(Reference)


@lru_cache(4)
def _joint_optimum(reference: Reference) -> float | None:
    if reference.refusal:
        return None
    try:
        models = [model for model in reference.models if model]
        return solve_joint(reference.scenario, models).value
    except TooLargeError:
        return None


def _play(scenario: Scenario, policies: Sequence[Policy], rule: Rule, episodes: int, seed: int) -> dict:
    return measure(scenario, policies, rule, episodes, held_out_seed(seed), CUT, relay_energy=False)


def _figures(measured: dict[str, Any], marks: Yardstick) -> tuple:
    measured = deepcopy(measured)  # A baseline's are shared between calls.
    share, network = _share(measured.pop("returns"), marks.bound, marks.bound_se), measured["network"]
    each = ([user[key] for user in measured["users"]] for key in ("psnr_db", "airtime", "energy"))
    return network["return"], network["return_se"], *share, *each, network["fairness"], measured


def _share(returns: np.ndarray, bound: float | None, bound_se: float) -> tuple[float | None, Interval | None]:
    """`returns` is (episodes, users)."""
    if not bound:
        return None, None
    mean, error = mean_and_error(returns.sum(axis=1) / bound)
    reach = float(stdtrit(len(returns) - 1, 0.975) * np.hypot(error, mean * bound_se / bound))
    return mean, (mean - reach, mean + reach)
