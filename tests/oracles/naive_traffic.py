"""The traffic model, written as literally as possible and sharing no code with the kernels.

A frame is (name, GOP). Time is absolute, and the set of lost frames is never forgotten.
"""

import re
from functools import cache
from itertools import product
from math import comb, prod


class NaiveStream:
    def __init__(self, stream):
        self.stream = stream
        self.frames = {frame.name: frame for frame in stream.frames}
        self.ancestors = cache(self._ancestors)

    def due(self, frame):
        return frame[1] * self.stream.period + self.frames[frame[0]].deadline

    def window(self, slot):
        gops = range((slot + self.stream.window) // self.stream.period + 1)
        return [f for f in product(self.frames, gops) if slot <= self.due(f) <= slot + self.stream.window]

    def _ancestors(self, frame):
        found = set()
        for label in self.frames[frame[0]].parents if self.due(frame) >= 0 else ():
            name, offset = re.fullmatch(r"(\w+)([+-]\d)?", label).groups()
            parent = (name, frame[1] + int(offset or 0))
            found |= {parent} | self.ancestors(parent)
        return found

    def is_lost(self, frame, missed):
        return frame in missed or bool(self.ancestors(frame) & missed)

    def feasible(self, buffer, schedule, limit):
        return sum(schedule.values()) <= limit and all(
            count <= buffer[frame]
            and (count == 0 or all(schedule[a] == buffer[a] for a in self.ancestors(frame) if a in buffer))
            for frame, count in schedule.items()
        )

    def schedules(self, buffer, limit):
        for counts in product(*(range(held + 1) for held in buffer.values())):
            if self.feasible(buffer, schedule := dict(zip(buffer, counts, strict=True)), limit):
                yield schedule

    def utility(self, buffer, delivered):
        if self.stream.utility == "packet":
            return sum(self.frames[frame[0]].value * count for frame, count in delivered.items())
        return sum(
            self.frames[frame[0]].value for frame, count in delivered.items() if 0 < count == buffer[frame]
        )

    def after(self, slot, buffer, delivered, missed):
        """The buffer carried into the next slot, and the frames that have missed their deadline."""
        left = {frame: held - delivered[frame] for frame, held in buffer.items()}
        missed = missed | {frame for frame in left if self.due(frame) == slot and left[frame]}
        return {f: 0 if self.is_lost(f, missed) else n for f, n in left.items() if self.due(f) > slot}, missed

    def arrivals(self, slot, carried, missed):
        fresh = [frame for frame in self.window(slot) if frame not in carried]
        sizes = [[(0, 1.0)] if self.is_lost(f, missed) else self.frames[f[0]].packets for f in fresh]
        for drawn in product(*sizes):
            yield (
                carried | {f: size for f, (size, _) in zip(fresh, drawn, strict=True)},
                prod(p for _, p in drawn),
            )


def finite_horizon_value(scenario, price, slots):
    """The first user's optimal value over `slots` slots, by expectimax. One bit per symbol is a packet."""
    user, error = scenario.users[0], scenario.phy.packet_error_rate
    naive = NaiveStream(user.stream)

    first_law = tuple(user.rates.probability)
    rows = [tuple(row) for row in user.rates.transition or [first_law] * len(first_law)]

    def outcomes(schedule):
        for counts in product(*(range(sent + 1) if error else [sent] for sent in schedule.values())):
            pairs = zip(schedule.values(), counts, strict=True)
            chance = prod(comb(n, k) * (1 - error) ** k * error ** (n - k) for n, k in pairs)
            yield dict(zip(schedule, counts, strict=True)), chance

    def worth(slot, buffer, schedule, missed, next_law):
        total = 0.0
        for delivered, chance in outcomes(schedule):
            carried, now_missed = naive.after(slot, buffer, delivered, missed)
            future = value(slot + 1, frozenset(carried.items()), now_missed, next_law)
            total += chance * (naive.utility(buffer, delivered) + scenario.discount * future)
        return total

    @cache
    def value(slot, carried, missed, law):
        total = 0.0
        for buffer, chance in naive.arrivals(slot, dict(carried), missed) if slot < slots else ():
            options = {
                row: [
                    (sum(y.values()), worth(slot, buffer, y, missed, row))
                    for y in naive.schedules(buffer, 99)
                ]
                for row in set(rows)
            }
            for rate, p, row in zip(user.rates.bits_per_symbol, law, rows, strict=True):
                best = max(
                    q - price * ((n and n / rate) - 1 / len(scenario.users))
                    for n, q in options[row]
                    if n <= rate
                )
                total += chance * p * best
        return total

    return value(0, frozenset(), frozenset(), first_law)
