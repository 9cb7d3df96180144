"""`coop_gym.Record`: any learner's progress against the optimum, in TensorBoard and in a run's folder."""

import os
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper

from ..errors import InputError
from ..scoring.problem import is_network, open_env, open_network
from ..scoring.wrappers import layers
from .cell_recorder import CellRecorder
from .recording import Recording, Watch
from .user_recorder import UserRecorder


def _of_the_environment(name: str) -> Any:
    """A setting that is read and set where it is played. A plain wrapper would keep it to itself."""

    def owner(record: "Record") -> Any:
        wrappers, (base, *_) = layers(record.env)
        return next((own for own in reversed(wrappers) if hasattr(type(own), name)), base)

    return property(
        lambda self: getattr(owner(self), name), lambda self, new: setattr(owner(self), name, new)
    )


class Record:
    """Wraps an environment, alone or as a native vector, to measure the learner that plays it.

    Around one user, `info["regret"]` is the step's action gap, `V*(s) - Q*(s, a)`, in the units of
    `Score.regret`. Its discounted sum over an episode is on average the regret of the policy that played.
    Without an exact model the gap is sampled against `mpc`, and `info["regret_sampled"]` is 1.

    Around a `cell_v1` or a `Network-v1` there is no regret. It logs the episodes' return as a share of the
    bound, beside the baselines of `score_network`. Observations and rewards always pass unchanged.

    - `folder`: a new or empty folder for the run, which TensorBoard and `coop-gym compare` read.
    - `name`: the learner's name, by which `compare` groups seeds. By default it is the folder's name,
      less its seed.

    >>> import gymnasium, coop_gym
    >>> env = coop_gym.Record(gymnasium.make("CoopGym/VideoUserPriority-v1", user=2))
    >>> observation, info = env.reset(seed=0)
    >>> bool(env.step(0)[4]["regret"] > 0)
    True
    """

    env: Any
    price, time = _of_the_environment("price"), _of_the_environment("time")

    def __new__(cls, env: Any = None, *_: Any, **__: Any) -> Any:
        form = next((form for api, form in _FORMS.items() if isinstance(env, api)), _SingleRecord)
        return object.__new__(form if cls is Record else cls)

    def __init__(self, env: Any, folder: str | os.PathLike | None = None, *, name: str | None = None) -> None:
        wrappers, (base, *_) = layers(env) if hasattr(env, "__dict__") else ([], [env])
        if any(isinstance(wrapper, Record) for wrapper in wrappers):
            raise InputError("this environment is already inside a Record")
        if name is not None and (folder is None or not isinstance(name, str)):
            raise InputError("name is the text that labels a run, and it needs a folder")
        cell = is_network(base)
        (open_network if cell else open_env)(env, "Record")
        if not any(isinstance(env, api) for api in _FORMS) or env.unwrapped is not base:
            raise InputError(
                f"Record wraps an environment alone or as its native vector, not {type(env).__name__}. "
                "Put it inside any adapter, as in SB3VecEnv(Record(envs, folder))"
            )
        super().__init__(env)  # type: ignore[call-arg]
        self._recorder, self._closed = CellRecorder(env) if cell else UserRecorder(env), False
        if folder is not None:
            self._recorder.start(Recording(Path(folder), name, base))

    @property
    def spec(self) -> Any:
        """The recording is no part of what makes the environment again."""
        return self.env.spec

    def reset(self, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        first = seed[0] if isinstance(seed, list | tuple) else seed
        if self._recorder.recording and first is not None:
            self._recorder.recording.note_seed(int(np.ravel(first)[0]))
        self._recorder.after_reset(result)
        return result

    def step(self, action: Any) -> Any:
        result = self._recorder.step(self.env, action)
        if self._recorder.watch:
            self._recorder.look_if_due()
        return result

    def evaluate(self, policy: Callable[..., Any], env: Any = None, **arguments: Any) -> Any:
        """`coop_gym.score(policy, env, ...)`, or around a cell `coop_gym.score_network(policy, env, ...)`.

        With a folder, it logs a point and writes the summary. Training goes on as if nothing had happened.
        `env` is this environment by default. Give another if the policy needs wrappers that lie outside
        this one, or to score one user on a test environment.
        """
        if self._closed:
            raise InputError("this Record is closed, so its run is over; evaluate before closing it")
        return self._recorder.evaluate(policy, self if env is None else env, arguments)

    def watch(
        self,
        policy: Callable[..., Any],
        every: int,
        q: Callable[..., Any] | None = None,
        env: Any = None,
        **arguments: Any,
    ) -> None:
        """Draw the policy's score in TensorBoard, now and after every `every` steps of training.

        The points are those that `evaluate(policy, env, ...)` would log. Steps count over all copies of a
        vector. Around one user, `q` maps a batch of observations to each action's estimate, and its
        errors from `Oracle.value_error` are drawn too. A second call replaces the first.

        >>> import tempfile, gymnasium, coop_gym
        >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2)
        >>> with tempfile.TemporaryDirectory() as folder, coop_gym.Record(env, folder) as env:
        ...     env.watch(lambda observations: [3] * len(observations), every=10_000, batched=True)
        """
        if not self._recorder.recording:
            raise InputError("watch draws in TensorBoard, so it needs a Record that has a folder and is open")
        if isinstance(every, bool) or not isinstance(every, Real) or not every >= 1 or every % 1:
            raise InputError(f"every must be a whole number of steps, 1 or more, not {every!r}")
        look = self._recorder.looker(policy, self if env is None else env, arguments, q)
        look()
        self._recorder.watch = Watch(look, int(every), self._recorder.slots + int(every))

    def close(self, **arguments: Any) -> None:
        """Log the last slots, and release the folder."""
        self._closed |= self._recorder.recording is not None
        self._recorder.close()
        self.env.close(**arguments)


class _SingleRecord(Record, gymnasium.Wrapper): ...  # type: ignore[override]


class _VectorRecord(Record, VectorWrapper): ...  # type: ignore[override]


class _ParallelRecord(Record, BaseParallelWrapper): ...


class _AECRecord(Record, BaseWrapper): ...


_FORMS: dict[type, type[Record]] = {
    gymnasium.Env: _SingleRecord,
    VectorEnv: _VectorRecord,
    ParallelEnv: _ParallelRecord,
    AECEnv: _AECRecord,
}
