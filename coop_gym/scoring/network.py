"""`coop_gym.score_network`: a policy for all users of a cell, beside the baselines under the same AP."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from ..coordinator.allocation import request_allocation
from ..errors import InputError
from .adapter import adapt
from .exact import Interval
from .problem import network_scenario, open_network
from .untouched import untouched
from .wrappers import is_transparent
from .yardstick import Yardstick, usual_episodes, yardstick_of

MAX_EFFORT = 300_000  # episodes times users
_EPISODES_IN_TURN = 200  # at most, by default: they take far longer than episodes in step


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

    @property
    def psnr_db_interval(self) -> list[Interval | None]:
        return [own and tuple(own) for own in self._each("psnr_db_interval")]

    @property
    def psnr_db_p5(self) -> list[float | None]:
        """The 5th percentile of the PSNR of all frames shown."""
        return self._each("psnr_db_p5")

    @property
    def frozen_share(self) -> list[float | None]:
        """The share of frames that cannot be decoded, so that an earlier picture stays on screen."""
        return self._each("frozen_share")

    @property
    def freezes_per_minute(self) -> list[float | None]:
        return self._each("freezes_per_minute")

    @property
    def freeze_seconds(self) -> list[float | None]:
        """The mean length of a freeze."""
        return self._each("freeze_seconds")

    @property
    def delay_seconds(self) -> list[float | None]:
        """The mean delay of the frames that arrive."""
        return self._each("delay_seconds")

    def _each(self, key: str) -> list[Any]:
        return [user[key] for user in self.figures["users"]]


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

    bound: float | None  # the dual bound, which shares are of. On routes it is for these episodes' starts.
    exact_bound: bool  # False where a stream is too large to solve or start times are drawn
    tightest_bound: float | None  # the least of `bound`, the tight bound and `optimum`
    optimum: float | None  # the exact joint optimum, on a small network
    baselines: dict[str, Baseline]
    episodes: int

    def __str__(self) -> str:
        def shown(mean: float | None, interval: Interval | None, sign: str = "") -> str:
            return f"{mean:{sign}.3f} [{interval[0]:{sign}.3f}, {interval[1]:{sign}.3f}]" if interval else "-"

        rows = [["", "return", "share of the bound", "the policy's lead", "PSNR (dB)", "frozen"]]
        for name, own in {"policy": self, **self.baselines}.items():
            lead = shown(own.lead, own.lead_interval, "+") if isinstance(own, Baseline) else ""
            rows.append([name, f"{own.value:.1f}", shown(own.share, own.interval), lead, *_viewed(own)])
        if self.bound and self.tightest_bound:
            name = "tightest bound" if self.exact_bound else "sampled bound"
            figures = f"{self.tightest_bound:.1f}", f"{self.tightest_bound / self.bound:.3f}"
            rows.append([name if self.optimum is None else "joint optimum", *figures, "", "", ""])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _viewed(result: NetworkReturn) -> tuple[str, str]:
    """Each user's PSNR with half of its interval, or the lowest and the highest; and the frozen share."""
    measured = [
        (db, ends) for db, ends in zip(result.psnr_db, result.psnr_db_interval, strict=True) if db and ends
    ]
    shown = measured if len(measured) <= 4 else [min(measured), max(measured)]
    psnr = (" " if shown is measured else " to ").join(
        f"{db:.1f}+-{high - db:.1f}" for db, (_, high) in shown
    )
    frozen = [own for own in result.frozen_share if own is not None]
    return psnr, f"{np.mean(frozen):.1%}" if frozen else ""


def score_network(
    policy: Callable[..., Any],
    env: Any,
    *,
    masks: bool | None = None,
    batched: bool | None = None,
    stochastic: bool | None = None,
    scenario: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
    reset: Callable[[], Any] | None = None,
    baselines: bool = True,
) -> NetworkScore:
    """The return of `policy` in a cell, as a share of the bound, beside tuned rules and the best plan.

    `env` is a `cell_v1` in any form, or a `Network-v1`, alone or as a vector, under any allocation. The
    policy maps what it shows to what it takes: for PettingZoo's two forms, a dict of all agents'
    observations to a dict of their actions. It may draw at random. `env` is only read, never played.

    These four are keywords here, or attributes of the policy:

    - `masks`: call `policy(observations, masks)`, with bool masks arranged like the observations.
    - `batched`: every array gets a first axis, with a row for each episode. That is far faster.
    - `stochastic`: the policy returns the probability of each priority action, arranged like the masks.
    - `reset`: the policy has a memory, and this function clears it before each episode, or each batch.

    A policy that is not batched plays its episodes in turn if it has a `reset`, or if it gives two answers
    to one observation. That is slow, so it then plays at most 200 by default. The other arguments are:

    - `scenario`: its place in the environment's list, where there are several.
    - `episodes`, `seed`: by default 3,000 over the number of users. With a run's seed and episodes,
      they are those of its summary.
    - `baselines`: False leaves them out. The first call on a scenario tunes and plans them, which takes most
      of its time. Later calls reuse them, unless the allocation rule is a class or an object.

    Where nodes move, the episodes start at the environment's `time`, or else at drawn times. A share is
    then of the bound for those same times.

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
    adapter, (wrappers, bases) = (
        adapt(policy, masks, batched, stochastic, reset),
        open_network(env, "score_network"),
    )
    base, index = bases[0], network_scenario(bases, scenario)
    users, most = base.setup.users, MAX_EFFORT // base.setup.users
    if episodes is not None and not (isinstance(episodes, Integral) and 2 <= episodes <= most):
        raise InputError(f"episodes must be a whole number from 2 to {most:,}, not {episodes!r}")
    if base.shared.channels[index].live or base.shared.replay:
        warnings.warn(
            "score_network plays the table channel and sampled frame sizes, for which the bound holds, "
            "though this environment is live or replays",
            stacklevel=2,
        )
    marks = yardstick_of(base, index)
    with nullcontext() if all(map(is_transparent, wrappers)) else untouched(env):
        own = adapter.for_network(env, scenario, seed, "score_network")
        usual = min(usual_episodes(users), _EPISODES_IN_TURN if own.one_by_one else most)
        count = int(episodes or usual)
        # The policy goes first, so that its faults show at once. It holds an auction itself.
        played = marks.play([own] * users, request_allocation(marks.allocation), count, seed)
    bounds, others = marks.bounds(count, seed), {}
    for name, other in (marks.played(count, seed) if baselines else {}).items():
        lead = marks.share(played["returns"] - other["returns"], bounds)
        others[name] = Baseline(*_figures(other, marks, bounds), *lead)
    bound = None if bounds is None else float(bounds.mean()) if np.ptp(bounds) else bounds.item(0)
    limits = bound, marks.exact, marks.tighter or bound, marks.optimum
    return NetworkScore(*_figures(played, marks, bounds), *limits, others, count)


def _figures(measured: dict[str, Any], marks: Yardstick, bounds: np.ndarray | None) -> tuple:
    measured = deepcopy(measured)  # A baseline's are shared between calls.
    share, network = marks.share(measured.pop("returns"), bounds), measured["network"]
    each = ([user[key] for user in measured["users"]] for key in ("psnr_db", "airtime", "energy"))
    return network["return"], network["return_se"], *share, *each, network["fairness"], measured
