"""A user's function from observations to actions, as a `Policy`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

from ..errors import InputError
from ..traffic.params import UserParams
from .base import Policy, Situations

_REMEMBERED = 500_000  # numbers in the kept answers; bounds memory where states never repeat
# The seconds of the observations that a function is being asked about, where nodes move. No observation
# shows them, and only `optimal_policy` and `action_values` may read them.
CLOCK: ContextVar[Any] = ContextVar("clock", default=None)


class NotStationary(InputError):
    """A policy's answer depends on more than the observation, so it has no exact score."""

    def __init__(self, *_: Any) -> None:
        super().__init__(
            "the policy gave two answers to one observation, and an exact score needs a deterministic "
            "policy with no memory. If it remembers, give it a `reset` method or pass reset=. If it draws "
            "at random, return its probabilities and pass stochastic=True, or pass sampled=True"
        )


class Spaces(Protocol):
    """How an environment shows situations to a function, and reads its actions."""

    params: UserParams
    mask_size: int

    def observations(self, now: Situations) -> np.ndarray: ...

    def masks(self, now: Situations) -> np.ndarray: ...

    def schedules(self, states: np.ndarray, actions: Any) -> np.ndarray: ...


class Asker:
    """Asks `act(observation, mask)` about many observations: in one call if `batched`, or else in turn."""

    def __init__(self, act: Callable[[Any, Any], Any], batched: bool, keep_answers: bool) -> None:
        self._act, self.batched, self._keeps = act, batched, keep_answers and not batched
        self._kept: dict[bytes, np.ndarray] = {}
        self._heard: list[tuple[tuple, np.ndarray]] | None = None
        self.asks_twice = False

    def __call__(self, observations: np.ndarray, masks: np.ndarray, seconds: Any = None) -> np.ndarray:
        if self._heard is not None:
            answers = self._afresh(observations.copy(), masks.copy(), seconds)
            self._heard.append(((observations, masks, seconds), answers))
            return answers
        if self.asks_twice:  # Copied now, since a function may write into what it is shown.
            order = np.random.default_rng(0).permutation(len(masks))
            again = observations[order], masks[order]
        if self._keeps and seconds is None:
            answers = self._recalled(observations, masks)
        else:
            answers = self._afresh(observations, masks, seconds)
        # A batch of the wrong length gets its own message from the caller.
        if self.asks_twice and answers.shape[:1] == (len(masks),):
            _demand_same(answers[order], self._afresh(*again))
        return answers

    def check_memory(self, play: Callable[[], Any]) -> None:
        """Listen while `play` plays some episodes, and then ask the same again in another order."""
        heard: list[tuple[tuple, np.ndarray]] = []
        self._heard = heard
        try:
            play()
        finally:
            self._heard = None
        for place in np.random.default_rng(0).permutation(len(heard)):
            (observations, masks, seconds), answers = heard[place]
            if self._keeps:  # An exact evaluation must then give these answers too.
                self._kept.update(zip(_keys(observations, masks), answers, strict=True))
            _demand_same(answers, self._afresh(observations, masks, seconds))

    def _recalled(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        if len(self._kept) * np.size(next(iter(self._kept.values()), 0)) > _REMEMBERED:
            self._kept.clear()
        keys = _keys(observations, masks)
        new = {key: row for row, key in enumerate(keys) if key not in self._kept}
        rows = list(new.values())
        self._kept.update(zip(new, self._afresh(observations[rows], masks[rows]), strict=True))
        return numbers([self._kept[key] for key in keys])

    def _afresh(self, observations: np.ndarray, masks: np.ndarray, seconds: Any = None) -> np.ndarray:
        earlier, answers = CLOCK.set(seconds), []
        try:
            if self.batched:
                return numbers(self._act(observations, masks))
            for row, shown in enumerate(zip(observations, masks, strict=True)):
                if seconds is not None:
                    CLOCK.set(seconds[row])
                answers.append(numbers(self._act(*shown)))
            return numbers(answers)
        finally:
            CLOCK.reset(earlier)


def _keys(observations: np.ndarray, masks: np.ndarray) -> list[bytes]:
    return [seen.tobytes() + mask.tobytes() for seen, mask in zip(observations, masks, strict=True)]


def _demand_same(first: np.ndarray, second: np.ndarray) -> None:
    """A network's probabilities may differ in their last digits from one batch to another."""
    if first.shape != second.shape or not np.allclose(first, second, atol=1e-6, equal_nan=True):
        raise NotStationary


def numbers(answer: Any) -> np.ndarray:
    """A copy of a policy's answer, since the policy may reuse its array."""
    with suppress(ValueError):
        if (found := np.array(answer)).dtype.kind in "iuf":
            return found
    raise InputError(
        f"a policy must return an action alone, or a batch of actions alone: not {answer!r:.200}"
    )


def whole_numbers(actions: np.ndarray) -> np.ndarray:
    """Refuse actions that are floats, and name the first one that is not whole."""
    if actions.dtype.kind == "f" and actions.size:
        wrong = actions.flat[np.argmax(actions != actions.round())]
        raise InputError(f"a policy must return integer actions, and this one returned {wrong}")
    return actions


def probabilities(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A stochastic policy's answer, checked. The last axis has an entry for each action."""
    odds = numbers(answer).astype(float)
    if odds.shape != shape or not (odds >= 0).all() or not np.allclose(odds.sum(axis=-1), 1, atol=1e-5):
        raise InputError(f"a stochastic policy must return {shape[-1]} probabilities that sum to 1")
    return odds / odds.sum(axis=-1, keepdims=True)


def draw_actions(odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One action for each row of `probabilities`."""
    ends = odds.cumsum(axis=-1)
    return (ends <= rng.random((*odds.shape[:-1], 1)) * ends[..., -1:]).sum(axis=-1)


class Asking(Policy):
    """A policy that asks a user's function. One with memory has a `reset`, which starts each episode."""

    def __init__(
        self, act: Callable[[Any, Any], Any], batched: bool, reset: Callable[[], Any] | None, keep: bool
    ) -> None:
        self.asker, self._reset = Asker(act, batched, keep and not reset), reset
        self.remembers = reset is not None
        self.one_by_one = self.remembers and not batched  # The runner then plays its episodes in turn.

    def restart(self) -> None:
        if self._reset:
            self._reset()


class FunctionPolicy(Asking):
    """`act(observation, mask)` returns an action, or with `batched` one for each row of a batch."""

    def __init__(
        self,
        user_spaces: Spaces,
        act: Callable[[np.ndarray, np.ndarray], Any],
        batched: bool = False,
        reset: Callable[[], Any] | None = None,
    ) -> None:
        super().__init__(act, batched, reset, keep=True)
        self._user_spaces = user_spaces

    def schedules(self, now: Situations) -> np.ndarray:
        return self._user_spaces.schedules(now.states, whole_numbers(self._ask(now)))

    def _ask(self, now: Situations) -> np.ndarray:
        spaces = self._user_spaces
        return self.asker(spaces.observations(now), spaces.masks(now), getattr(now, "seconds", None))


class StochasticFunctionPolicy(FunctionPolicy):
    """`act` returns the probability of each priority action."""

    def probabilities(self, now: Situations) -> np.ndarray:
        """float64 (situations, actions)."""
        return probabilities(self._ask(now), (len(now.states), self._user_spaces.mask_size))

    def mixture(self, now: Situations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        odds = self.probabilities(now)
        for action in np.flatnonzero(odds.any(axis=0)):
            yield odds[:, action], self._user_spaces.schedules(now.states, np.full(len(odds), action))

    def sample(self, now: Situations, rng: np.random.Generator) -> np.ndarray:
        return self._user_spaces.schedules(now.states, draw_actions(self.probabilities(now), rng))
