"""A hash table that numbers int16 rows, such as traffic states, in order of first sight."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, kernel, row_kernel
from .._kernels.sampling import STRIDE

ABSENT = -1


class RowIndex(NamedTuple):
    rows: np.ndarray  # int16 (capacity, width)
    buckets: np.ndarray  # int32, a power of two: a row's number plus one, or 0 for free
    size: np.ndarray  # int64 (1,): rows in use

    @classmethod
    def of(cls, rows: np.ndarray, capacity: int) -> "RowIndex":
        """An index of distinct `rows`, with room for `capacity` in all."""
        index = cls(
            np.zeros((capacity, rows.shape[1]), np.int16),
            np.zeros(1 << (2 * capacity).bit_length(), np.int32),
            np.zeros(1, np.int64),
        )
        add_all(index, np.ascontiguousarray(rows, np.int16), np.empty(len(rows), np.int32))
        return index

    @property
    def used(self) -> np.ndarray:
        return self.rows[: self.size[0]]


@inline_kernel
def _bucket(index: RowIndex, row: np.ndarray) -> np.uint64:
    """The bucket that holds `row`, or the free one where it belongs."""
    code = np.uint64(0)
    for k in range(len(row)):
        code = (code + np.uint64(np.uint16(row[k]))) * STRIDE
    mask = np.uint64(len(index.buckets) - 1)
    bucket = (code >> np.uint64(36)) & mask
    while index.buckets[bucket]:
        stored = index.rows[np.uint64(index.buckets[bucket] - 1)]
        different = 0
        for k in range(len(row)):
            different |= stored[k] ^ row[k]
        if not different:
            break
        bucket = (bucket + np.uint64(1)) & mask
    return bucket


@inline_kernel
def find(index: RowIndex, row: np.ndarray) -> int:
    """The row's number, or `ABSENT`."""
    return index.buckets[_bucket(index, row)] - 1


@inline_kernel
def add(index: RowIndex, row: np.ndarray) -> int:
    """The row's number, which is new if the row is. `ABSENT` if it is new and the index is full."""
    bucket = _bucket(index, row)
    if not index.buckets[bucket] and index.size[0] < len(index.rows):
        for k in range(len(row)):
            index.rows[index.size[0], k] = row[k]
        index.size[0] += 1
        index.buckets[bucket] = index.size[0]
    return index.buckets[bucket] - 1


@kernel
def add_all(index: RowIndex, rows: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(len(rows)):
        numbers[i] = add(index, rows[i])


@row_kernel
def find_all(index: RowIndex, rows: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(len(rows)):
        numbers[i] = find(index, rows[i])
