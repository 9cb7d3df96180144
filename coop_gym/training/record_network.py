"""`coop_gym.Record` around a cell or a `Network-v1`: the share of the bound, beside the baselines."""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper

from ..coordinator.allocation import AUCTION
from ..coordinator.price import horizon
from ..errors import InputError
from ..files.atomic import write_json
from ..scenario import Scenario
from ..scenario.support import refuse_others
from ..scoring.network import NetworkScore, Yardstick, own_rule, score_network, usual_episodes, yardstick
from ..scoring.network_policy import is_central, is_network, open_network
from ..simulation.network import CUT
from .board import OVERVIEW
from .networks import Results
from .record import POINT_GROWTH, Record, check_record, named_scenarios
from .recording import Recording
from .runs import FORMAT, SUMMARY_FILE

_TAIL = 1e-3  # of the discounted weight: the most that an episode may leave out, and still count


def network_record(env: Any) -> type["_NetworkRecord"]:
    kinds = {ParallelEnv: _Parallel, AECEnv: _AEC, VectorEnv: _Vector, gymnasium.Env: _Single}
    for kind, record in kinds.items():
        if isinstance(env, kind) and is_network(env.unwrapped):
            return record
    raise InputError(
        f"Record wraps a cell_v1 or a Network-v1, alone or as its native vector, not {type(env).__name__}. "
        "Put it inside any adapter"
    )


class _NetworkRecord(Record):
    """It reads the innermost environment's own state, so no wrapper or reward can change its figures."""

    _recording: "_NetworkRecording | None"

    def __init__(self, env: Any, folder: str | os.PathLike | None = None, *, name: str | None = None) -> None:
        wrappers, (self._base, *_) = open_network(env, "Record")
        check_record(wrappers, folder, name)
        if len(self._base.shared.scenarios) > 1:
            raise InputError("Record takes a cell of one scenario; for a list, call score_network on each")
        refuse_others(self._base.scenario, "Record of a cell", "energy_price", "battery")
        super(Record, self).__init__(env)  # type: ignore[call-arg]
        self._closed, self._due, self._slots, self._slot = False, 1, 0, 0
        self._running, self._returns = np.zeros(getattr(env, "num_envs", 1)), list[float]()
        self._recording = None if folder is None else _NetworkRecording(Path(folder), name, self._base)

    def reset(self, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        if self._recording and (first := seed[0] if isinstance(seed, list | tuple) else seed) is not None:
            self._recording.note_seed(int(np.ravel(first)[0]))
        self._end_episode()
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        state = self._base.view.episode.network.state
        slot, discount = int(state.cursors[0, 0, 1]), self._base.scenario.discount
        if slot > self._slot:  # In the AEC form, only the last agent's step plays a slot.
            earned = state.facts["utility"] + state.facts["energy_payment"]
            self._running += discount**self._slot * earned.sum(axis=1)
            self._slot, self._slots = slot, self._slots + len(self._running)
        elif slot < self._slot:
            if self._base.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
                self._slots += len(self._running)
            self._end_episode()
        return result

    def evaluate(self, policy: Callable[..., Any], env: Any = None, **arguments: Any) -> Any:
        """`coop_gym.score_network(policy, env, ...)`. A folder gets a point and the summary."""
        if self._closed:
            raise InputError("this Record is closed, so its run is over; evaluate before closing it")
        started, env = time.monotonic(), self if env is None else env
        if self._recording and _task(open_network(env, "evaluate")[1][0]) != _task(self._base):
            raise InputError("a cell's run has one scenario and one allocation; call score_network on others")
        result = score_network(policy, env, **arguments)
        if self._recording:
            self._recording.log_score(self._slots, result, started)
        return result

    def close(self, **arguments: Any) -> None:
        self._due = 0
        self._end_episode()
        if self._recording:
            self._recording.close()
            self._recording, self._closed = None, True
        self.env.close(**arguments)

    def _end_episode(self) -> None:
        needed = horizon(self._base.scenario.discount, _TAIL)
        limit = getattr(self._base, "max_cycles", 0) or getattr(self._base, "max_episode_steps", 0)
        limit = limit or getattr(self.spec if isinstance(self, gymnasium.Env) else 0, "max_episode_steps", 0)
        if self._recording and self._slot >= needed:
            self._returns.append(float(self._running.mean()))
        elif self._recording and 0 < (limit or 0) < needed:
            warnings.warn(
                f"Record draws no training curve from episodes of under {needed} slots", stacklevel=3
            )
        self._running[:], self._slot = 0, 0
        if self._recording and self._returns and self._slots >= self._due:
            self._recording.log_return("learned", self._slots, float(np.mean(self._returns)))
            self._returns, self._due = [], self._slots + self._slots // POINT_GROWTH


class _Parallel(_NetworkRecord, BaseParallelWrapper): ...


class _AEC(_NetworkRecord, BaseWrapper): ...


class _Vector(_NetworkRecord, VectorWrapper): ...  # type: ignore[override]


class _Single(_NetworkRecord, gymnasium.Wrapper): ...  # type: ignore[override]


def _task(base: Any) -> tuple[list[Scenario], Any]:
    return base.shared.scenarios, base.setup.allocation


class _NetworkRecording(Recording):
    """Its summary has the keys of `train`'s that `compare` reads, and the baselines."""

    def __init__(self, folder: Path, name: str | None, base: Any) -> None:
        allocation = base.setup.allocation
        self._marks: Yardstick = yardstick(base.scenario, own_rule(base), is_central(base))
        self._baselines = self._marks.played(usual_episodes(base.setup.users), 0)
        super().__init__(folder, name, named_scenarios(base))
        own = f"own rule {getattr(allocation, '__name__', type(allocation).__name__)}"
        self._allocation = allocation if isinstance(allocation, str) else own
        self._rule, self._base = AUCTION if allocation == AUCTION else CUT, base
        self._curve: list[Results] = []

    def log_return(self, line: str, step: int, value: float) -> None:
        lines = {name: found["network"]["return"] for name, found in self._baselines.items()}
        for name, own in (lines | {line: value, "tightest-bound": self._marks.tightest}).items():
            share = own / self._marks.bound if own is not None and self._marks.bound else None
            charts = {"1_share_of_bound": share, f"3_return_{self._rule}": own}
            self._log(name).scalars(step, {f"{OVERVIEW}/{tag}": value for tag, value in charts.items()})

    def log_score(self, step: int, score: NetworkScore, started: float) -> None:
        seconds, reference, figures = started - self._started, self._marks.reference, score.figures
        point = {"slots": step, "seconds": seconds, "return": score.value, "scores": []}
        self._curve = [*(own for own in self._curve if own["slots"] < step), point]
        unscored = dict.fromkeys(["score", "regret", "myopic_score"])
        under = {"return": score.value, "return_se": score.value_se, "psnr_db": score.psnr_db}
        kept = "value", "share", "interval", "lead", "lead_interval", "psnr_db"
        summary = {
            "format": FORMAT,
            **self._run.settings.model_dump(include={"agent", "scenario", "seed", "learn_under"}),
            "steps": step,
            "seconds": seconds,
            "allocation": self._allocation,
            "price": self._base.price,
            "optimal_price": reference.optimum and reference.optimum.price,
            "bound": score.bound if score.exact_bound else None,
            "sampled_bound": None if score.exact_bound else score.bound,
            "tightest_bound": score.tightest_bound,
            "unscored": reference.refusal,
            "share": score.share,
            "share_interval": score.interval,
            "network": figures["network"] | {"rule": self._rule},
            "networks": {self._rule: under},
            "baselines": {
                name: {key: getattr(own, key) for key in kept} for name, own in score.baselines.items()
            },
            "users": [unscored | user for user in figures["users"]],
            "curve": self._curve,
        }
        write_json(self._run.folder / SUMMARY_FILE, summary)
        self.log_return("evaluated", step, score.value)
        for number, user in enumerate(figures["users"]):
            values = {f"{tag}/user_{number}": user[tag] for tag in ("psnr_db", "airtime", "energy")}
            self._log("evaluated").scalars(step, values)
        self._log("evaluated").scalars(step, {"network/fairness": score.fairness})
        self._started += time.monotonic() - started  # which was no time of training
