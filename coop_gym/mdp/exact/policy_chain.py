"""The Markov chain that a policy induces, and its two linear solves.

A node is a post-decision state, with the group of conditions of the slot that follows it (see
`UserModel.rate_groups`). A step has two factors. The policy leads to the next post-decision state and a
column of W, and the column gives the law of the next group. Their product is nearly dense, so it is not
formed. Solving forwards gives visits, and solving backwards gives values.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres, spsolve

from .graph import START
from .model import UserModel

_RESIDUAL = 3e-12  # bounds the error of a solve, as a share of its result
_FEW_POSTS = 1000  # With more, iterating is quicker than a direct solve, and its memory is bounded.
_BLOCK_ENTRIES = 200_000


class PolicyChain:
    """For each group, `moves` holds each post-decision state's law of (the next one, column), flattened."""

    def __init__(self, model: UserModel, moves: Iterable[sparse.csr_array]) -> None:
        self._model, self._blocks = model, list(_stacked(moves))
        self._ends = np.cumsum([block.shape[0] for block in self._blocks])[:-1]
        self._posts = len(model.graph.posts.used)
        self._futures: Any  # (columns, groups), sparse or dense
        if model.is_modal:
            self._first, self._futures = model.futures.start, model.future_matrix
        elif model.rate_transition is not None:
            self._first, self._futures = model.rate_start, model.rate_transition
        else:
            self._first, self._futures = np.ones(1), np.ones((1, 1))

    def visits(self) -> np.ndarray:
        """(groups, post-decision states): expected discounted visits from the start."""
        start = np.kron(self._first, np.arange(self._posts) == START)
        return self._solve(start, forwards=True).reshape(-1, self._posts).clip(0)

    def values(self, rewards: np.ndarray) -> np.ndarray:
        """(groups, post-decision states): expected discounted sums of the rewards that follow each node."""
        return self._solve(rewards.ravel(), forwards=False).reshape(-1, self._posts)

    def by_column(self, values: np.ndarray) -> np.ndarray:
        """W, as (columns, post-decision states), from the values of the nodes."""
        return self._futures @ values.reshape(-1, self._posts)

    def _step_forwards(self, visits: np.ndarray) -> np.ndarray:
        parts = zip(self._blocks, np.split(visits, self._ends), strict=True)
        left = sum((block.T @ part for block, part in parts), np.zeros(1))
        return self._model.discount * (self._futures.T @ left.reshape(self._posts, -1).T).ravel()

    def _step_backwards(self, values: np.ndarray) -> np.ndarray:
        later = self.by_column(values).T.ravel()
        return self._model.discount * np.concatenate([block @ later for block in self._blocks])

    def _solve(self, given: np.ndarray, forwards: bool) -> np.ndarray:
        """The x with x = given + step(x). An iterative answer stands only if its residual proves it."""
        if len(self._first) == 1 and not self._model.is_modal and self._posts <= _FEW_POSTS:
            return self._solve_directly(given, forwards)
        step = self._step_forwards if forwards else self._step_backwards
        # A step forwards shrinks the sum of a vector, and a step backwards its largest entry.
        size = partial(np.linalg.norm, ord=1 if forwards else np.inf)
        system = LinearOperator((len(given), len(given)), lambda x: x - step(x), dtype=float)
        if not self._model.is_modal:
            found, _ = gmres(system, given, rtol=_RESIDUAL / 30, restart=50, maxiter=10)
            proven = size(system @ found - given) <= _RESIDUAL * size(given)
            return found if proven else self._solve_directly(given, forwards)
        # With so many groups, GMRES would take too much memory. BiCGSTAB can break down, and plain
        # iteration cannot.
        found = np.nan_to_num(bicgstab(system, given, given, rtol=_RESIDUAL / 30, maxiter=300)[0])
        change, enough = np.inf, max(_RESIDUAL, 1e-14 / (1 - self._model.discount)) * size(given)
        while change > enough:
            earlier, found = found, given + step(found)
            change = float(size(found - earlier))
        return found

    def _solve_directly(self, given: np.ndarray, forwards: bool) -> np.ndarray:
        step = sparse.vstack(self._blocks, format="csr")
        if (groups := len(self._first)) > 1:
            order = np.arange(groups * self._posts).reshape(groups, -1).T.ravel()
            step = step @ sparse.kron(self._futures, sparse.eye_array(self._posts), format="csr")[order]
        system = sparse.eye_array(len(given)) - self._model.discount * step
        return spsolve((system.T if forwards else system).tocsc(), given)


def _stacked(matrices: Iterable[sparse.csr_array]) -> Iterator[sparse.csr_array]:
    """Fewer and taller matrices. A single one would take twice the memory while it is built."""
    waiting, entries = [], 0
    for matrix in matrices:
        waiting.append(matrix)
        entries += matrix.nnz
        # A step forwards fills a whole vector for each block, so a block has more entries than that.
        if entries > max(_BLOCK_ENTRIES, matrix.shape[1]):
            yield sparse.vstack(waiting, format="csr")
            waiting, entries = [], 0
    if waiting:
        yield sparse.vstack(waiting, format="csr")
