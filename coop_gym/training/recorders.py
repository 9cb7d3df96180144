"""What `Record` measures and logs: one user's regret, or a cell's share of the bound."""

import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from ..coordinator.allocation import AUCTION
from ..coordinator.identity import identify_allocation
from ..coordinator.price import horizon
from ..errors import InputError
from ..oracle.oracle import Oracle
from ..scoring.alone import figures_alone
from ..scoring.exact import Score
from ..scoring.function import score
from ..scoring.meter import SingleMeter, VectorMeter
from ..scoring.network import NetworkScore, score_network, usual_episodes, yardstick_of
from ..scoring.problem import Problem, is_v1, open_env, open_network, problem_of
from ..scoring.rewards import warn_of_rewards
from ..simulation.network import CUT
from ..simulation.reward import net_utility
from ..simulation.slot import Facts
from .assessment import score_figures, viewed
from .board import OVERVIEW, Scalars, log_split, sampled_ends, score_overview
from .networks import Results
from .recording import Recording, named_scenarios
from .summary import AloneSummary, Summary

POINT_GROWTH = 20  # A point covers whole episodes, and at least 1/20 of the slots before it.
_TAIL = 1e-3  # of the discounted weight: the most that a cell's episode may leave out, and still count
_ERRORS = ("bias", "rmse", "own_bias", "own_rmse")
_ZERO, _FLAGS = np.float64(0), (np.int8(0), np.int8(1))  # as in envs/info.py


class Watch(NamedTuple):
    look: Callable[[], Any]
    every: int
    due: int  # slots


class _Recorder:
    slots: Any  # played so far, over all copies
    recording: Recording | None = None
    watch: Watch | None = None
    _due = 1  # the slots at which the training curve gets its next point

    def __getstate__(self) -> dict[str, Any]:
        """A copy measures, but only the original writes the run."""
        return vars(self) | {"recording": None, "watch": None}

    def start(self, recording: Recording) -> None:
        self.recording = recording

    def close(self) -> None:
        if self.recording:
            self._due = 0
            self._between_episodes()
            self.recording.close()
            self.recording = self.watch = None

    def look_if_due(self) -> None:
        if self.watch and self.slots >= self.watch.due:
            look, every, due = self.watch
            self.watch = Watch(look, every, self.slots + every - (self.slots - due) % every)
            look()

    def _between_episodes(self) -> None:
        raise NotImplementedError


class UserRecorder(_Recorder):
    """Its summary has an entry in `users` for each task: a scenario, a user, a price and a setting."""

    @staticmethod
    def check(env: Any) -> None:
        open_env(env, "Record")

    def __init__(self, env: Any) -> None:
        wrappers, (base, *_) = open_env(env, "Record")
        warn_of_rewards(wrappers, "Record", None, unknown=True, stacklevel=4)
        self._vector, self._listed = isinstance(env, VectorEnv), len(named_scenarios(base)) > 1
        self._meter = (VectorMeter if self._vector else SingleMeter)(base)
        self._totals: dict[str, float] = {}  # each line's cumulative regret
        self._users: set[str] = set()
        self._entries: dict[tuple, Results] = {}  # by task, like the curves
        self._curves: dict[tuple, list[Results]] = {}

    @property
    def slots(self) -> int:
        return self._meter.slots

    def after_reset(self, result: tuple) -> None:
        self._between_episodes()
        self._meter.blank()
        self._add_to(result[1])

    def step(self, env: Any, action: Any) -> Any:
        result = self._meter.step(env, action)
        self._add_to(result[4])
        if self._meter.between_episodes or (result[3][0] if self._vector else result[2] or result[3]):
            self._between_episodes()
        return result

    def evaluate(self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any]) -> Score:
        if not self.recording:
            return score(policy, env, **arguments)
        with self.recording.paused() as seconds:
            result, problem, task, who = self._log_score(policy, env, arguments, seconds)
            figures = score_figures(result) | figures_alone(policy, env, problem, **arguments)
            key, name = tuple(task.values()), self.recording.scenarios[task["scenario"]][0]
            self._entries[key] = task | {"scenario_name": name} | figures | {"curve": self._curves[key]}
            self.recording.write(
                AloneSummary, steps=self.slots, seconds=seconds, users=[*self._entries.values()]
            )
            log = self.recording.line("evaluated")
            log.scalars(
                self.slots, {f"{tag}_alone/{who}": figures[tag] for tag in ("psnr_db", "airtime", "energy")}
            )
            log_split(log, self.slots, figures["regret_split"], who)
        return result

    def looker(
        self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any], q: Any
    ) -> Callable[[], Any]:
        """What `Record.watch` does at each point. The next `evaluate` puts its scores in the summary."""
        oracle = lru_cache(1)(lambda user, scenario, price: Oracle(env, user=user, scenario=scenario))

        def look() -> None:
            assert self.recording
            with self.recording.paused() as seconds:
                _, problem, _, who = self._log_score(policy, env, arguments, seconds)
                if q is not None:
                    errors = oracle(problem.user, problem.index, problem.price).value_error(q)
                    values = {f"value_error/{who}_{name}": getattr(errors, name) for name in _ERRORS}
                    self.recording.line("evaluated").scalars(
                        self.slots, values | {f"{OVERVIEW}/4_q_bias_{who}": errors.bias}
                    )

        return look

    def _log_score(
        self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any], seconds: float
    ) -> tuple[Score, Problem, Results, str]:
        """Add a point to a task's curve. Returns the score, the problem, the task, and its name in charts."""
        assert self.recording
        result, bases = score(policy, env, **arguments), open_env(env, "evaluate")[1]
        problem = problem_of(bases, arguments.get("user"), arguments.get("scenario"))
        number = self.recording.number(*named_scenarios(bases[0])[problem.index])
        task: Results = {
            "scenario": number,
            "user": problem.user,
            "price": problem.price,
            "exact": result.exact,
        }
        task["setting"] = "" if result.exact else _setting(bases[0], problem)
        key, who, figures = tuple(task.values()), self._who(number, problem.user), score_figures(result)
        point = {"scores": [figures["score"]], "score_intervals": [figures["score_interval"]]}
        self._curves[key] = _extended(self._curves.get(key, []), self.slots, seconds, point)
        values = {f"{tag}/{who}": figures[tag] for tag in ("score", "regret")} | sampled_ends(figures, who)
        values |= self._overview({who: result.score}, "" if result.exact else "sampled_", problem.price)
        self.recording.line("evaluated").scalars(self.slots, values)
        return result, problem, task, who

    def _add_to(self, info: Any) -> None:
        regret, sampled = self._meter.regret, self._meter.sampled
        if not self._vector:
            info["regret"], info["regret_sampled"] = _ZERO + regret, _FLAGS[sampled]
        elif isinstance(info, dict):
            for key, values in [("regret", regret), ("regret_sampled", sampled)]:
                info[key], info[f"_{key}"] = values, np.ones(len(values), bool)
        else:  # over DictInfoToList
            for own, *values in zip(info, regret, sampled, strict=True):
                own["regret"], own["regret_sampled"] = values

    def _between_episodes(self) -> None:
        step = self.slots
        if not (self.recording and step >= self._due and (found := self._meter.read())):
            return
        self._due = step + step // POINT_GROWTH
        readings = {self._who(*place): own for place, own in found.items()}
        mark = "" if all(own.exact for own in found.values()) else "sampled_"
        expert = "mpc" if any(own.expert == "mpc" for own in found.values()) else "optimal"
        for line, field in [("learned", "learned"), ("myopic", "myopic"), (expert, "best")]:
            lines = {who: getattr(own, field) for who, own in readings.items()}
            self._totals[line] = self._totals.get(line, 0.0) + sum(own.total for own in lines.values())
            scores = {who: own.score for who, own in lines.items()}
            values = self._overview(scores, mark, fmean(own.price for own in found.values()))
            values[f"{OVERVIEW}/8_{mark}cumulative_regret"] = self._totals[line]
            for who, own in lines.items():
                kind = "" if readings[who].exact else "sampled_"
                values |= {f"{kind}score/{who}": own.score, f"{kind}regret/{who}": own.regret}
            self.recording.line(line).scalars(step, values)

    def _overview(self, scores: Scalars, mark: str, price: float) -> Scalars:
        """One user's score among several users is no overview of them."""
        self._users |= scores.keys()
        shown = score_overview(scores, mark) if len(scores) > 1 or len(self._users) == 1 else {}
        return shown | {f"{OVERVIEW}/7_price": price, "price": price}

    def _who(self, scenario: int, user: int) -> str:
        return f"scenario_{scenario}_user_{user}" if scenario or self._listed else f"user_{user}"


class CellRecorder(_Recorder):
    """It reads the innermost environment's own state, so no wrapper or reward can change its figures."""

    @staticmethod
    def check(env: Any) -> None:
        base = open_network(env, "Record")[1][0]
        if len(base.shared.scenarios) > 1:
            raise InputError("Record takes a cell of one scenario; for a list, call score_network on each")

    def __init__(self, env: Any) -> None:
        self._base = base = env.unwrapped
        self._rule = AUCTION if base.setup.allocation == AUCTION else CUT
        limit = getattr(base, "max_cycles", 0) or getattr(base, "max_episode_steps", 0)
        self._limit = limit or getattr(getattr(env, "spec", None), "max_episode_steps", 0) or 0
        self.slots = self._slot = 0
        self._running = self._starts = np.zeros(
            getattr(env, "num_envs", 1)
        )  # this episode's returns, seconds
        self._finished: list[tuple[np.ndarray, np.ndarray]] = []  # the same, of those since the last point
        self._curve: list[Results] = []

    def start(self, recording: Recording) -> None:
        self._marks = marks = yardstick_of(self._base)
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
            self._curve = _extended(self._curve, self.slots, seconds, {"return": result.value, "scores": []})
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


def _extended(curve: list[Results], slots: int, seconds: float, point: Results) -> list[Results]:
    """The curve with a new last point, in place of any other at those slots."""
    return [*(own for own in curve if own["slots"] < slots), {"slots": slots, "seconds": seconds, **point}]


def _setting(base: Any, problem: Problem) -> str:
    """What sets a sampled score's task apart, besides its scenario, user and price."""
    channel = problem.spaces.channel if is_v1(base) else base.episode.channel
    setting = ["live channel"] * channel.live + ["replay"] * channel.replay
    if problem.time is not None and not isinstance(problem.time, str):  # Otherwise it is drawn.
        setting.append(f"from {float(problem.time):.12g} s")
    return ", ".join(setting)


def _task(base: Any) -> tuple:
    start = yardstick_of(base).time
    return base.shared.scenarios, identify_allocation(base.setup.allocation), start
