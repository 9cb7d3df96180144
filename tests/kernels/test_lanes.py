"""Lanes against NumPy, on the values where signs, widths and rounding go wrong."""

import numpy as np

from coop_gym._kernels.jit import inline_kernel, kernel
from coop_gym._kernels.lanes import (
    LANES,
    WORD,
    bit_count,
    highest,
    int16,
    int32,
    low_bits,
    maximum,
    minimum,
    shared,
    uint64,
    where,
)
from coop_gym._kernels.memory import load, put, put_bits, store, take
from coop_gym._kernels.sampling import happens

RNG = np.random.default_rng(0)
SMALL = np.r_[-(2**15), -1, 0, 1, 2**15 - 1, RNG.integers(-99, 99, LANES - 5)].astype(np.int16)
BITS = np.r_[np.array([0, 2**63, 2**64 - 1], np.uint64), RNG.integers(2**64, size=LANES - 3, dtype=np.uint64)]
REAL = RNG.permutation(np.r_[0.0, -0.5, 1e9, RNG.normal(0, 9, LANES - 3)])


@inline_kernel
def _formulas(small, bits, real):
    total = 0
    for k in range(3):
        total += small * k
    whole = (
        total - 1,
        small >> 1,
        int16(small + 1),
        int32(real),
        maximum(small, -2),
        where(real < small, small, 7),
    )
    unsigned = (
        bits * bits ^ (bits >> uint64(60)),
        uint64(small),
        minimum(bits, uint64(9)),
        uint64(bits > uint64(5)),
    )
    return (
        whole,
        unsigned,
        (real / 3 + small, real * ((small != 0) & (real >= 0)), minimum(real, small), bits * 1.0),
    )


@kernel
def _in_lanes(small, bits, real, whole, unsigned, floating):
    first, second, third = _formulas(load(small, 0), load(bits, 0), load(real, 0))
    store(whole[0], 0, first[0])
    store(whole[1], 0, first[1])
    store(whole[2], 0, first[2])
    store(whole[3], 0, first[3])
    store(whole[4], 0, first[4])
    store(whole[5], 0, first[5])
    for k in range(4):
        store(unsigned[k], 0, second[k])
        store(floating[k], 0, third[k])
    return shared(load(small, 0)), highest(load(small, 0)), highest(load(bits, 0))


def test_lanes_and_plain_numbers_both_work_as_numpy_does():
    wide = SMALL.astype(np.int64)
    expected = (
        [
            3 * wide - 1,
            wide >> 1,
            SMALL + np.int16(1),
            np.trunc(REAL),
            wide.clip(-2),
            np.where(wide > REAL, wide, 7),
        ],
        [BITS * BITS ^ (BITS >> np.uint64(60)), SMALL.astype(np.uint64), np.minimum(BITS, 9), BITS > 5],
        [REAL / 3 + wide, REAL * ((wide != 0) & (REAL >= 0)), np.minimum(REAL, wide), BITS.astype(float)],
    )
    found = [np.zeros((n, LANES), dtype) for n, dtype in ((6, np.int64), (4, np.uint64), (4, float))]
    assert _in_lanes(SMALL, BITS, REAL, *found) == (SMALL[0], 2**15 - 1, 2**64 - 1)
    plain = list(map(_formulas, SMALL, BITS, REAL))
    for kind, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        np.testing.assert_array_equal(ours, theirs)
        assert ours.T.tolist() == [list(each[kind]) for each in plain]


@kernel
def _count_low_bits(counts, words, totals):
    lanes = low_bits(load(counts, 0))
    store(words[0], 0, lanes)
    store(totals[0], 0, bit_count(lanes))
    for i in range(LANES):
        words[1, i], totals[1, i] = low_bits(counts[i]), bit_count(low_bits(counts[i]))


def test_low_bits_stop_at_both_ends_of_a_word():
    counts = np.array([-(2**31), -33, -32, -1, 0, 1, 2, 15, 16, 30, 31, 32, 33, 64, 65, 2**31 - 1])
    words, totals = np.zeros((2, 2, LANES), np.uint32)
    _count_low_bits(counts, words, totals)
    assert (totals == counts.clip(0, WORD)).all()
    assert (words == 2 ** counts.clip(0, WORD) - 1).all()


@kernel
def _move(source, flags, words, places, target, marks, rows):
    at = load(places, 0)
    put(target, at, take(source, at))
    put(marks, at, take(flags, at))
    put_bits(rows, at, 1, take(words, at))


def test_lanes_reach_adjacent_scattered_and_repeated_places():
    rng, size = np.random.default_rng(1), 3 * LANES
    source, flags, words = rng.random(size), rng.random(size) < 0.5, rng.integers(2**WORD, size=size)
    bits = words[:, None] >> np.arange(WORD) & 1
    ends_alone = np.r_[0, np.full(LANES - 1, LANES - 1)]  # as far apart as adjacent ones
    for places in (np.arange(LANES) + 5, rng.permutation(size)[:LANES], ends_alone):
        target, marks, rows = np.zeros(size), np.zeros(size, bool), np.zeros((size, WORD + 2), np.int8)
        _move(source, flags, words, places, target, marks, rows)
        reached = np.isin(np.arange(size), places)
        assert (target == source * reached).all()
        assert (marks == flags & reached).all()
        assert (rows == np.pad(bits * reached[:, None], ((0, 0), (1, 1)))).all()


def test_a_chance_is_met_exactly_below_its_uniform_draw():
    for chance in (0.1, 0.5, 1e-20, 1 - 2**-53):
        edge = int(chance * 2**53)
        for draw in range(max(edge - 1, 0), min(edge + 2, 2**53)):
            assert happens(np.uint64(draw << 11 | 2047), chance) == (draw / 2**53 < chance)
