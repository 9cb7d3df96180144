"""A channel as it runs: every kind of channel behind one interface, with its state in the open."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ...scenario import Phy
from ...scenario.support import refuse_movement
from ..relaying.outcomes import LinkOutcomes, Outcomes, direct_links, direct_outcomes
from .laws import ChannelLaws, check_user

Drawn = TypeVar("Drawn", Outcomes, LinkOutcomes)


def slot_at(phy: Phy, time: Any) -> Any:
    """The nearest slot to each time in seconds. None is the start."""
    return np.round(np.divide(0 if time is None else time, phy.slot_seconds)).astype(np.int64)


class Channel(ChannelLaws):
    def process(self, copies: int = 1, user: int | None = None) -> "ChannelProcess":
        """Independent episodes of the channel, for all users or for one. See also `open_process`."""
        refuse_movement(self.scenario, "what plays a standing cell")
        users = range(len(self.scenario.users)) if user is None else [check_user(self.scenario, user)]
        return ChannelProcess(self, copies, users)


class ChannelProcess:
    """`copies` independent episodes of some users' channel. Results are shaped (slots, copies, users).

    The generator is the caller's. A process remembers only `time`, `slot`, `levels` and `fading.state`,
    so a copy or a pickle of it goes on alike.
    """

    def __init__(self, channel: ChannelLaws, copies: int, users: Sequence[int]) -> None:
        self.channel, self.copies, self.users = channel, copies, list(users)
        settings = channel.scenario.users
        self._placed = [user for user in users if settings[user].rates is None]
        self._own = [user for user in users if settings[user].rates is not None]
        self._replayed = {u for u in self._own if channel.replay and channel.measured_rates(u) is not None}
        correlated = bool(self._placed) and channel.remembers(self._placed[0])
        self._fitted = correlated and not channel.live
        chained = [user for user in self._own if channel.remembers(user) and user not in self._replayed]
        self._walking = (*(self._placed if self._fitted else ()), *chained)

        self.time: Any = None  # at which the episodes began
        self.slot = 0  # of the episode: the next one to be drawn
        # (copies, users that follow a chain): the index of the last rate, or -1 before the first.
        self.levels = np.full((copies, len(self._walking)), -1)
        drifts = correlated and channel.live
        self.fading = channel.table.protocol.drifting_fading(self._placed, copies) if drifts else None

    def restart(self, rng: np.random.Generator | None = None, time: Any = None) -> None:
        """Begin new episodes, `time` seconds into a replay: one number, or one for each copy.

        Their first slot is drawn with the rest, so `rng` is left as it is.
        """
        self.time, self.slot = time, 0
        self.levels = np.full_like(self.levels, -1)
        if self.fading:
            self.fading.state = None

    def draw(self, rng: np.random.Generator, slots: int) -> Outcomes:
        return self._draw(rng, slots, self.channel.table.protocol.rule.outcomes, direct_outcomes)

    def draw_links(self, rng: np.random.Generator, slots: int) -> LinkOutcomes:
        """The part of `draw` that an environment needs in every step, and sooner."""
        return self._draw(rng, slots, self.channel.table.protocol.rule.links, direct_links)

    def draw_with_relays(self, rng: np.random.Generator, slots: int) -> tuple[Outcomes, np.ndarray]:
        """What `draw` would give, and the nodes that really relay: bool (slots, copies, users, nodes)."""
        nodes, count = len(self.channel.topology.positions), slots * self.copies
        marks = np.zeros((len(self._placed), count, nodes), bool)
        outcomes = self._draw(rng, slots, self.channel.table.protocol.rule.outcomes, direct_outcomes, marks)
        active = np.zeros((count, len(self.users), nodes), bool)
        active[:, self._columns(self._placed)] = marks.swapaxes(0, 1)
        return outcomes, active.reshape(slots, self.copies, len(self.users), nodes)

    def _draw(
        self,
        rng: np.random.Generator,
        slots: int,
        decode: Callable[[np.ndarray], Drawn],
        direct: Callable[[np.ndarray], Drawn],
        active: np.ndarray | None = None,
    ) -> Drawn:
        states = self._walk(rng, slots)
        codes = self._codes(rng, slots, states, active).T
        drawn = decode(codes.reshape(slots, self.copies, len(self._placed)))
        if self._own:
            rates = np.stack(list(self._own_rates(rng, slots, states)), axis=1)
            own = direct(rates.reshape(slots, self.copies, len(self._own)))
            order = np.argsort(self._columns(self._placed + self._own))
            both = zip(drawn, own, strict=True)
            drawn = type(own)(*(np.concatenate(pair, axis=2).take(order, axis=2) for pair in both))
        self.slot += slots
        return drawn

    def _walk(self, rng: np.random.Generator, slots: int) -> dict[int, np.ndarray]:
        """For each user that follows a chain, its state in every slot and copy."""
        if not self._walking:
            return {}
        path = self.channel.walk(self._walking).steps(rng, self.levels, slots)
        if slots:
            self.levels = path[-1].copy()
        return {user: path[:, :, i].ravel() for i, user in enumerate(self._walking)}

    def _codes(
        self, rng: np.random.Generator, slots: int, states: dict[int, np.ndarray], active: np.ndarray | None
    ) -> np.ndarray:
        """The protocol's outcomes for the users with a position: (those users, slots * copies)."""
        table, users, count = self.channel.table, self._placed, slots * self.copies
        if self._fitted:
            rows = {user: table.rows_with(rng, user, states[user]) for user in users}
            if active is not None:
                for i, user in enumerate(users):
                    table.with_relays(rows[user], [user], active[i : i + 1])
            return np.stack([table.column(user).take(rows[user]) for user in users])
        if self.channel.live:
            batches = self.fading.slots(rng, slots) if self.fading else table.protocol.fresh_slots(rng, count)
            return table.protocol.run(batches, count, users, active)
        shared = rng.integers(self.channel.scenario.phy.table_slots, size=count)
        if not users:
            return np.empty((0, count), np.int64)
        return table.look_up(shared, users) if active is None else table.with_relays(shared, users, active)

    def _own_rates(
        self, rng: np.random.Generator, slots: int, states: dict[int, np.ndarray]
    ) -> Iterator[np.ndarray]:
        for user in self._own:
            measured = self.channel.measured_rates(user)
            if measured is not None and user in self._replayed:
                first = np.full(self.copies, self.slot + slot_at(self.channel.scenario.phy, self.time))
                yield measured[(first + np.arange(slots)[:, None]).ravel() % len(measured)]
                continue
            rates, start, _ = self.channel.rate_chain(user)
            yield rates[states[user]] if user in states else rng.choice(rates, slots * self.copies, p=start)

    def _columns(self, users: list[int]) -> np.ndarray:
        return np.searchsorted(self.users, users)
