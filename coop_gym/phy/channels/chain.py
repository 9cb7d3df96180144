"""Markov chains of rates: what the table channel samples and the solvers plan on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_BALANCING_ROUNDS = 200


class Chain(NamedTuple):
    """With no `transition`, every slot is drawn from `start` independently."""

    states: Any  # of length n: rates, `Outcomes`, or rate vectors (n, users)
    start: np.ndarray  # (n,): the first slot's law
    transition: np.ndarray | None = None  # (n, n): row i is the next slot's law after state i

    def long_run(self) -> np.ndarray:
        """The share of an endless episode that is spent in each state, on average."""
        if self.transition is None:
            return self.start
        # Staying put half of the time changes no share, and lets a periodic chain settle too.
        power = (self.transition + np.eye(len(self.start))) / 2
        for _ in range(60):
            power = power @ power
            power /= power.sum(axis=1, keepdims=True)
        return self.start @ power

    def correlation(self, lags: int = 1) -> np.ndarray | None:
        """Of a chain of rates in the long run, 1 to `lags` slots apart. None if the rate is constant."""
        share = self.long_run()
        ahead = centred = self.states - share @ self.states
        if (variance := share @ centred**2) <= 1e-24 * self.states.max() ** 2:
            return None
        found = np.zeros(lags)
        for lag in range(lags):
            if self.transition is not None:
                ahead = self.transition @ ahead
                found[lag] = (share * centred) @ ahead / variance
        return found


def nearest_state(rates: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The index of the closest of the ascending `rates`. Live and replayed rates need not be among them."""
    return np.searchsorted((rates[1:] + rates[:-1]) / 2, observed)


def count_pairs(before: np.ndarray, after: np.ndarray, states: int) -> np.ndarray:
    return np.bincount(before * states + after, minlength=states**2).reshape(states, states).astype(float)


def fitted_transition(states: np.ndarray, count: int, episodes: int = 1) -> np.ndarray:
    """Fitted to episodes' `states`, ordered by slot and then by episode, among `count` states.

    The last slots lead to the first, with as few changes of state as can be. That makes the time spent in
    each state the chain's stationary law, and leaves no state without a way out.
    """
    last, first = (np.bincount(ends, minlength=count) for ends in (states[-episodes:], states[:episodes]))
    stay = np.minimum(last, first)
    pairs = count_pairs(states[:-episodes], states[episodes:], count) + np.diag(stay)
    pairs += np.outer(last - stay, first - stay) / max(episodes - stay.sum(), 1)
    return pairs / pairs.sum(axis=1, keepdims=True)


def reversible_transition(pairs: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Fitted to counts of successive states, with exactly `share` as its stationary law.

    Gauss-Markov fading looks the same backwards, so each pair counts both ways. Scaling rows and columns
    alike (Sinkhorn's method) then takes the sampling noise out of the margins.
    """
    flow = pairs + pairs.T
    for _ in range(_BALANCING_ROUNDS):
        scale = np.sqrt(share / flow.sum(axis=1))
        flow *= np.outer(scale, scale)
    # A state that was seen once or twice may not balance. What it lacks stays where it is.
    room = np.minimum(share / flow.sum(axis=1), 1)
    flow *= np.minimum.outer(room, room)
    flow += np.diag(np.maximum(share - flow.sum(axis=1), 0))
    return flow / flow.sum(axis=1, keepdims=True)


class Walk:
    """Steps many copies of several chains at once. A state of -1 is before the first slot."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        laws = [np.vstack([chain.start, chain.transition]) for chain in chains]  # type: ignore[list-item]
        rows = [row for law in laws for row in law]
        # One ascending list serves every law: its number in the high bits, cumulative odds in the low.
        ends = [np.cumsum(row[row > 0]) for row in rows]
        self._ends = np.concatenate(
            [(i << 32) + np.round(end / end[-1] * 2**32).astype(np.int64) for i, end in enumerate(ends)]
        )
        self._targets = np.concatenate([np.flatnonzero(row > 0) for row in rows])
        self._first_row = np.cumsum([1, *map(len, laws)])[:-1]

    def steps(self, rng: np.random.Generator, state: np.ndarray, slots: int) -> np.ndarray:
        """The states (slots, copies, chains) that follow `state` (copies, chains)."""
        path = rng.integers(2**32, size=(slots, *state.shape)) + (self._first_row << 32)
        for now in path:
            now[:] = state = self._targets[self._ends.searchsorted(now + (state << 32), "right")]
        return path
