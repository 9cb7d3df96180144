"""What `Record` measures and logs around one user: regret, and the score of a policy."""

from collections.abc import Callable
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from ..oracle.oracle import Oracle
from ..scoring.alone import figures_alone
from ..scoring.exact import Score
from ..scoring.function import score
from ..scoring.meter import SingleMeter, VectorMeter
from ..scoring.problem import Problem, is_v1, open_env, problem_of
from ..scoring.rewards import warn_of_rewards
from .assessment import score_figures
from .board import OVERVIEW, Scalars, log_split, sampled_ends, score_overview
from .networks import Results
from .recording import POINT_GROWTH, Recorder, extended, named_scenarios
from .summary import AloneSummary

_ALONE_TAGS = ("psnr_db", "airtime", "energy")
_ERRORS = ("bias", "rmse", "own_bias", "own_rmse")
_ZERO, _FLAGS = np.float64(0), (np.int8(0), np.int8(1))  # as in envs/info.py


class UserRecorder(Recorder):
    """Its summary has an entry in `users` for each task: a scenario, a user, a price and a setting."""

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
            log, entries = self.recording.line("evaluated"), list(self._entries.values())
            self.recording.write(AloneSummary, steps=self.slots, seconds=seconds, users=entries)
            log.scalars(self.slots, {f"{tag}_alone/{who}": figures[tag] for tag in _ALONE_TAGS})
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
                    values[f"{OVERVIEW}/4_q_bias_{who}"] = errors.bias
                    self.recording.line("evaluated").scalars(self.slots, values)

        return look

    def _log_score(
        self, policy: Callable[..., Any], env: Any, arguments: dict[str, Any], seconds: float
    ) -> tuple[Score, Problem, Results, str]:
        """Add a point to a task's curve. Returns the score, the problem, the task, and its name in charts."""
        assert self.recording
        result, bases = score(policy, env, **arguments), open_env(env, "evaluate")[1]
        problem = problem_of(bases, arguments.get("user"), arguments.get("scenario"))
        number = self.recording.number(*named_scenarios(bases[0])[problem.index])
        task: Results = {"scenario": number, "user": problem.user, "price": problem.price}
        task |= {"exact": result.exact, "setting": "" if result.exact else _setting(bases[0], problem)}
        key, who, figures = tuple(task.values()), self._who(number, problem.user), score_figures(result)
        point = {"scores": [figures["score"]], "score_intervals": [figures["score_interval"]]}
        self._curves[key] = extended(self._curves.get(key, []), self.slots, seconds, point)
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


def _setting(base: Any, problem: Problem) -> str:
    """What sets a sampled score's task apart, besides its scenario, user and price."""
    channel = problem.spaces.channel if is_v1(base) else base.episode.channel
    setting = ["live channel"] * channel.live + ["replay"] * channel.replay
    if problem.time is not None and not isinstance(problem.time, str):  # Otherwise it is drawn.
        setting.append(f"from {float(problem.time):.12g} s")
    return ", ".join(setting)
