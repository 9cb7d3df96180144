"""What `Record` measures and logs around a cell: the share of the bound, beside the baselines."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ..coordinator.allocation import AUCTION
from ..coordinator.identity import identify_allocation
from ..coordinator.price import horizon
from ..errors import InputError
from ..scoring.network import NetworkScore, score_network
from ..scoring.problem import open_network
from ..scoring.yardstick import usual_episodes, yardstick_of
from ..simulation.network import CUT
from ..simulation.reward import net_utility
from ..simulation.slot import Facts
from .assessment import score_figures, viewed
from .board import OVERVIEW, Scalars
from .networks import Results
from .recording import POINT_GROWTH, Recorder, Recording, extended
from .summary import Summary

_TAIL = 1e-3  # of the discounted weight: the most that a cell's episode may leave out, and still count


class CellRecorder(Recorder):
    """It reads the innermost environment's own state, so no wrapper or reward can change its figures."""

    def __init__(self, env: Any) -> None:
        self._base = base = env.unwrapped
        if len(base.shared.scenarios) > 1:
            raise InputError("Record takes a cell of one scenario; for a list, call score_network on each")
        self._rule = AUCTION if base.setup.allocation == AUCTION else CUT
        limit = getattr(base, "max_cycles", 0) or getattr(base, "max_episode_steps", 0)
        self._limit = limit or getattr(getattr(env, "spec", None), "max_episode_steps", 0) or 0
        self.slots = self._slot = 0
        # Each copy's return and start time: in this episode, and in those finished since the last point.
        self._running = self._starts = np.zeros(getattr(env, "num_envs", 1))
        self._finished: list[tuple[np.ndarray, np.ndarray]] = []
        self._curve: list[Results] = []

    def start(self, recording: Recording) -> None:
        self._marks = marks = yardstick_of(self._base)
        if marks.time is not None:
            warnings.warn(
                f"this run starts at {marks.time:g} s, which `compare` does not tell from other "
                "start times; keep the runs of each time in a folder of their own",
                stacklevel=3,
            )
        episodes = usual_episodes(self._base.setup.users)
        bound = _mean(marks.bounds(episodes, 0))
        returns = {name: found["network"]["return"] for name, found in marks.played(episodes, 0).items()}
        returns["tightest-bound"] = marks.tighter or bound
        self._lines = {name: (own, bound) for name, own in returns.items()}
        self.recording, self._allocation = recording, identify_allocation(self._base.setup.allocation)
        name, code = self._allocation
        recording.note(allocation=name, allocation_code=[code] if code else [])

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_marks": None}

    def after_reset(self, result: Any) -> None:
        self._between_episodes()

    def step(self, env: Any, action: Any) -> Any:
        result = env.step(action)
        episode, discount = self._base.view.episode, self._base.scenario.discount
        state = episode.network.state
        slot = episode._links.played if self._base.scenario.movement else int(state.cursors[0, 0, 1])
        if slot > self._slot:  # In the AEC form, only the last agent's step plays a slot.
            earned = net_utility(Facts.of(state.facts))
            if not self._slot:
                self._starts = np.atleast_1d(self._base.start_time)
            self._running = self._running + discount**self._slot * earned.sum(axis=1)
            self._slot, self.slots = slot, self.slots + len(self._running)
        elif slot < self._slot:
            if self._base.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
                self.slots += len(self._running)
            self._between_episodes()
        return result

    def evaluate(self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any]) -> NetworkScore:
        if not self.recording:
            return score_network(policy, env, **arguments)
        if _task(open_network(env, "evaluate")[1][0]) != _task(self._base):
            raise InputError(
                "a cell's run has one scenario, one allocation and one `time`; call score_network on others"
            )
        with self.recording.paused() as seconds:
            result = score_network(policy, env, **arguments)
            self._curve = extended(self._curve, self.slots, seconds, {"return": result.value, "scores": []})
            self.recording.write(Summary, steps=self.slots, seconds=seconds, **self._figures(result))
            self._log_return("evaluated", result.value, result.bound)
            values: Scalars = {"network/fairness": result.fairness}
            for number, user in enumerate(result.figures["users"]):
                values |= {f"{tag}/user_{number}": user[tag] for tag in ("psnr_db", "airtime", "energy")}
            self.recording.line("evaluated").scalars(self.slots, values)
        return result

    def looker(
        self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any], q: Any
    ) -> Callable[[], Any]:
        if q is not None:
            raise InputError("a cell has no true Q to measure q against; watch it on one user's environment")
        return partial(self.evaluate, policy, env, arguments)

    def _figures(self, score: NetworkScore) -> Results:
        reference, under = self._marks.reference, {"return": score.value, "return_se": score.value_se}
        kept = "value", "share", "interval", "lead", "lead_interval", "psnr_db"
        return {
            "allocation": self._allocation.name,
            "allocation_digest": self._allocation.digest,
            "price": self._base.price,
            "optimal_price": reference.optimum and reference.optimum.price,
            "bound": score.bound if score.exact_bound else None,
            "sampled_bound": None if score.exact_bound else score.bound,
            "tightest_bound": score.tightest_bound,
            "unscored": reference.refusal,
            "share": score.share,
            "share_interval": score.interval,
            "network": score.figures["network"] | {"rule": self._rule},
            "networks": {self._rule: under | viewed(score.figures)},
            "baselines": {
                name: {key: getattr(own, key) for key in kept} for name, own in score.baselines.items()
            },
            "users": [score_figures(None) | user for user in score.figures["users"]],
            "curve": self._curve,
        }

    def _between_episodes(self) -> None:
        needed = horizon(self._base.scenario.discount, _TAIL)
        if self.recording and self._slot >= needed:
            self._finished.append((self._running, self._starts))
        elif self.recording and 0 < self._limit < needed:
            warnings.warn(
                f"Record draws no training curve from episodes of under {needed} slots", stacklevel=4
            )
        self._running, self._slot = np.zeros_like(self._running), 0
        if self._finished and self.slots >= self._due:
            returns, starts = map(np.concatenate, zip(*self._finished, strict=True))
            self._log_return("learned", returns.mean(), _mean(self._marks.bounds_from(starts)))
            self._finished, self._due = [], self.slots + self.slots // POINT_GROWTH

    def _log_return(self, line: str, value: float, bound: float | None) -> None:
        """Where nodes move, each line is a share of the bound for the start times of its own episodes."""
        for name, (own, its_bound) in (self._lines | {line: (value, bound)}).items():
            share = own / its_bound if its_bound else None
            charts = {f"{OVERVIEW}/1_share_of_bound": share, f"{OVERVIEW}/3_return_{self._rule}": own}
            if self.recording:
                self.recording.line(name).scalars(self.slots, charts)


def _mean(bounds: np.ndarray | None) -> float | None:
    return None if bounds is None else float(bounds.mean())


def _task(base: Any) -> tuple:
    start = yardstick_of(base).time
    return base.shared.scenarios, identify_allocation(base.setup.allocation), start
