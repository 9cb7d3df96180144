"""A channel as it runs: every kind of channel behind one interface, with its state in the open."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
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

    The generator is the caller's. A process remembers only `time`, `slot`, `levels` and `fading`,
    so a copy or a pickle of it goes on alike.
    """

    def __init__(self, channel: ChannelLaws, copies: int, users: Sequence[int]) -> None:
        self.channel, self.copies, self.users = channel, copies, list(users)
        settings = channel.scenario.users
        self._placed = [user for user in users if settings[user].rates is None]
        self._own = [user for user in users if settings[user].rates is not None]
        self._replayed = set(filter(channel.replays, self._own))
        # Users with a position run the protocol, follow a chain that is fitted to it, or share table rows.
        self._live = [user for user in self._placed if not channel.follows_chain(user)]
        self._fitted = [u for u in self._placed if channel.follows_chain(u) and channel.remembers(u)]
        self._sharing = sorted({*self._placed} - {*self._live, *self._fitted})
        chained = [user for user in self._own if channel.remembers(user) and user not in self._replayed]
        self._walking = (*self._fitted, *chained)
        offsets = [user.snr.offset or 0 for user in settings if user.snr] if channel.replay else []
        self._log_starts = slot_at(channel.scenario.phy, offsets) if offsets else None

        self.time: Any = None  # at which the episodes began
        self.slot = 0  # of the episode: the next one to be drawn
        # (copies, users that follow a chain): the index of the last rate, or -1 before the first.
        self.levels = np.full((copies, len(self._walking)), -1)
        self.fading = channel.table.protocol.running_slots(self._live, copies) if self._live else None
        self._restart_fading()

    def restart(self, rng: np.random.Generator | None = None, time: Any = None) -> None:
        """Begin new episodes, `time` seconds into a replay: one number, or one for each copy.

        Their first slot is drawn with the rest, so `rng` is left as it is.
        """
        self.time, self.slot = time, 0
        self.levels = np.full_like(self.levels, -1)
        self._restart_fading()

    def _restart_fading(self) -> None:
        if self.fading and self._log_starts is not None:
            first = np.full(self.copies, slot_at(self.channel.scenario.phy, self.time))
            self.fading.restart(first[:, None] + self._log_starts)
        elif self.fading:
            self.fading.restart()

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
        run, share = partial(self._run_protocol, rng, slots), partial(self._share_rows, rng, slots)
        if not self._placed:  # This draws nothing of use, but released seeds go on from after it.
            return run(active) if self.channel.live else share(active)
        ways = [
            (self._live, run),
            (self._fitted, partial(self._pick_rows, rng, states)),
            (self._sharing, share),
        ]
        codes = np.empty((len(self._placed), slots * self.copies), np.int64)
        for users, draw in ways:
            if len(users) == len(self._placed):
                return draw(active)
            if users:
                among = np.searchsorted(self._placed, users)
                marks = None if active is None else active[among]
                codes[among] = draw(marks)
                if active is not None:
                    active[among] = marks
        return codes

    def _run_protocol(self, rng: np.random.Generator, slots: int, active: np.ndarray | None) -> np.ndarray:
        protocol, count = self.channel.table.protocol, slots * self.copies
        batches = self.fading.slots(rng, slots) if self.fading else protocol.fresh_slots(rng, count)
        return protocol.run(batches, count, self._live, active)

    def _pick_rows(
        self, rng: np.random.Generator, states: dict[int, np.ndarray], active: np.ndarray | None
    ) -> np.ndarray:
        table = self.channel.table
        rows = {user: table.rows_with(rng, user, states[user]) for user in self._fitted}
        if active is not None:
            for i, user in enumerate(self._fitted):
                table.with_relays(rows[user], [user], active[i : i + 1])
        return np.stack([table.column(user).take(rows[user]) for user in self._fitted])

    def _share_rows(self, rng: np.random.Generator, slots: int, active: np.ndarray | None) -> np.ndarray:
        table, users = self.channel.table, self._sharing
        rows = rng.integers(self.channel.scenario.phy.table_slots, size=slots * self.copies)
        if not users:
            return np.empty((0, len(rows)), np.int64)
        return table.look_up(rows, users) if active is None else table.with_relays(rows, users, active)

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
