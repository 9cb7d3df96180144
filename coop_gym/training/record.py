"""`coop_gym.Record`: any learner's regret, step by step and in TensorBoard."""

import inspect
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ..envs.user_episode import EpisodeEnv
from ..errors import InputError
from ..scenario import DEFAULT_PRESET, Scenario
from ..scoring.alone import figures_alone
from ..scoring.exact import Score
from ..scoring.function import score
from ..scoring.meter import Meter, SingleMeter, VectorMeter
from ..scoring.network_policy import is_network
from ..scoring.problem import is_v1, open_env, problem_of
from ..scoring.rewards import warn_of_rewards
from ..scoring.wrappers import layers
from .recording import Recording

POINT_GROWTH = 20  # A point covers whole episodes, and at least 1/20 of the slots before it.
_ZERO, _FLAGS = np.float64(0), (np.int8(0), np.int8(1))  # as in envs/info.py


class Record:
    """Wraps a VideoUser or VideoUserPriority environment, alone or as a native vector, to measure a learner.

    `info["regret"]` is what the step's action cost, `V*(s) - Q*(s, a)`, in the units of `Score.regret`. Its
    discounted sum over an episode is on average the regret of whatever policy played. Without an exact
    model it is sampled against `mpc`, and `info["regret_sampled"]` is 1. Observations and rewards pass
    unchanged.

    Around a `cell_v1` or a `Network-v1` there is no regret. It logs the episodes' return as a share of the
    bound, beside the baselines of `score_network`, and `evaluate` calls that.

    - `folder`: a new or empty folder for the run, which TensorBoard and `coop-gym compare` read.
    - `name`: the learner's, by which `compare` groups seeds. By default the folder's, less its seed.

    >>> import gymnasium, coop_gym
    >>> env = coop_gym.Record(gymnasium.make("CoopGym/VideoUserPriority-v1", user=2))
    >>> observation, info = env.reset(seed=0)
    >>> bool(env.step(0)[4]["regret"] > 0)
    True
    """

    env: Any
    _measures: type[Meter]

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        kind: type[Record] = _VectorRecord if isinstance(env, VectorEnv) else _SingleRecord
        if hasattr(env, "__dict__") and is_network(layers(env)[1][0]):
            from .record_network import network_record  # whose classes extend this one

            kind = network_record(env)
        return object.__new__(kind if cls is Record else cls)

    def __init__(self, env: Any, folder: str | os.PathLike | None = None, *, name: str | None = None) -> None:
        wrappers, (base, *_) = open_env(env, "Record")
        single = isinstance(env, gymnasium.Env) and isinstance(base, EpisodeEnv)
        if not (single or (isinstance(env, VectorEnv) and env.unwrapped is base)):
            raise InputError(
                f"Record wraps one user's environment from gymnasium.make or gymnasium.make_vec, not "
                f"{type(env).__name__}. Put it inside any adapter, as in SB3VecEnv(Record(envs, folder))"
            )
        check_record(wrappers, folder, name)
        warn_of_rewards(wrappers, "Record", None)
        super().__init__(env)  # type: ignore[call-arg]
        self._meter, self._due, self._closed = self._measures(base), 1, False
        self._recording = None if folder is None else Recording(Path(folder), name, named_scenarios(base))

    def __getstate__(self) -> dict[str, Any]:
        """A copy measures, but only the original writes the run."""
        return vars(self) | {"_recording": None}

    @property
    def spec(self) -> Any:
        """The recording is no part of what makes the environment again."""
        return self.env.spec

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self._recording:
            if (first := seed[0] if isinstance(seed, list | tuple) else seed) is not None:
                self._recording.note_seed(int(np.ravel(first)[0]))
            self._log()
        self._meter.blank()
        self._add_to(info)
        return observation, info

    def step(self, action: Any) -> Any:
        result = self._meter.step(self.env, action)
        self._add_to(result[4])
        if self._recording and (self._meter.between_episodes or self._ends(result)):
            self._log()
        return result

    def evaluate(self, policy: Callable[..., Any], env: Any = None, **arguments: Any) -> Score:
        """`coop_gym.score(policy, env, ...)`. With a folder, it logs a point and writes the summary.

        `env` is this one by default. Give another if the policy needs wrappers that lie outside this one,
        or to score it on a test environment. Training goes on as if nothing had happened.
        """
        if self._closed:
            raise InputError("this Record is closed, so its run is over; evaluate before closing it")
        started, env = time.monotonic(), self if env is None else env
        result = score(policy, env, **arguments)
        if self._recording:
            (form := inspect.signature(score).bind(policy, env, **arguments)).apply_defaults()
            bases = open_env(env, "evaluate")[1]
            problem = problem_of(bases, arguments.get("user"), arguments.get("scenario"))
            channel = problem.spaces.channel if is_v1(bases[0]) or result.exact else bases[0].episode.channel
            setting = ["live channel"] * channel.live + ["replay"] * channel.replay
            if problem.time is not None and not isinstance(problem.time, str):  # Otherwise it is drawn.
                setting.append(f"from {float(problem.time):.12g} s")
            task = {"user": problem.user, "price": problem.price}
            task["setting"] = "" if result.exact else ", ".join(setting)  # type: ignore[assignment]
            task |= figures_alone(policy, env, problem, **form.kwargs)
            scenario = named_scenarios(bases[0])[problem.index]
            self._recording.log_evaluation(self._meter.slots, scenario, task, result, started)
        return result

    def close(self, **arguments: Any) -> None:
        """Log the last slots, and release the folder."""
        if self._recording:
            self._due = 0
            self._log()
            self._recording.close()
            self._recording, self._closed = None, True
        self.env.close(**arguments)

    def _log(self) -> None:
        slots = self._meter.slots
        if self._recording and slots >= self._due and (readings := self._meter.read()):
            self._recording.log_play(slots, readings)
            self._due = slots + slots // POINT_GROWTH

    def _add_to(self, info: Any) -> None:
        raise NotImplementedError

    def _ends(self, result: tuple) -> bool:
        raise NotImplementedError


class _SingleRecord(Record, gymnasium.Wrapper):  # type: ignore[override]
    _measures = SingleMeter

    def _add_to(self, info: Any) -> None:
        info["regret"], info["regret_sampled"] = _ZERO + self._meter.regret, _FLAGS[self._meter.sampled]

    def _ends(self, result: tuple) -> bool:
        return result[2] or result[3]


class _VectorRecord(Record, VectorWrapper):  # type: ignore[override]
    _measures = VectorMeter

    def _add_to(self, info: Any) -> None:
        for key, values in [("regret", self._meter.regret), ("regret_sampled", self._meter.sampled)]:
            if isinstance(info, dict):
                info[key], info[f"_{key}"] = values, np.ones(len(values), bool)
            else:  # over DictInfoToList
                for own, value in zip(info, values, strict=True):
                    own[key] = value

    def _ends(self, result: tuple) -> bool:
        return result[3][0]


def check_record(wrappers: list[Any], folder: Any, name: Any) -> None:
    if any(isinstance(wrapper, Record) for wrapper in wrappers):
        raise InputError("this environment is already inside a Record")
    if name is not None and (folder is None or not isinstance(name, str)):
        raise InputError("name is the text that labels a run, and it needs a folder")


def named_scenarios(base: Any) -> list[tuple[str, Scenario]]:
    """An environment's, each with the name or path that it was given by."""
    if hasattr(base, "shared"):
        scenarios, listed = base.shared.scenarios, base.shared.given
    else:
        scenarios, listed = [base.scenario], [base.spec and base.spec.kwargs.get("scenario", DEFAULT_PRESET)]
    names = [str(own) if isinstance(own, str | os.PathLike) else "unnamed" for own in listed]
    return list(zip(names, scenarios, strict=True))
