"""An interval for one user's optimal value: a real policy from below, a relaxed sender from above."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...coordinator.price import horizon
from ...errors import TooLargeError
from ...scenario import Scenario
from ...traffic.params import user_params
from .hindsight import hindsight_value, hindsight_work
from .model import StreamModel
from .planner import PlanningPolicy
from .trial import MAX_WORK, SECOND, Played, Trial

Interval = tuple[float, float]
CONFIDENCE = 0.95  # Each end of an interval may miss half of the rest.
_CLOSE = 0.003  # A bracket this narrow, over its gain, is not worth the exact hindsight value.
_HINDSIGHT_SHARE = 3  # times the effort
_ROUNDING = 1e-9  # relative
_REPLAY_TAIL = 1e-12


def standard_error(means: np.ndarray) -> float:
    return float(means.std(ddof=1) / np.sqrt(len(means)))


def margin(groups: int) -> float:
    """Student's t, in standard errors."""
    return float(stdtrit(groups - 1, (1 + CONFIDENCE) / 2))


@dataclass(frozen=True, eq=False)
class Bracket:
    """Gains are over staying idle, and are means of independent groups of episodes."""

    low: np.ndarray  # the gain of a real policy
    high: np.ndarray  # a gain that no policy exceeds in expectation
    tail: float  # the most that the slots after the episodes' end add to it
    idle: float
    airtime: float  # of that real policy: discounted, control frames included

    @classmethod
    def of(cls, trial: Trial, expert: Played, low: np.ndarray, effort: float) -> "Bracket":
        model, high = trial.model, trial.bound()
        # Packet errors leave a gap that the hindsight value shares.
        if (high - low).mean() > _CLOSE * high.mean() and not model.params.error_rate:
            high = trial.bound(_HINDSIGHT_SHARE * effort * SECOND)
        return cls.between(trial, expert, low, high)

    @classmethod
    def between(cls, trial: Trial, expert: Played, low: np.ndarray, high: np.ndarray) -> "Bracket":
        model = trial.model
        tail = model.tail(trial.price, trial.slots) + _ROUNDING * abs(float(high.mean()))
        return cls(low, high, tail, model.idle_value(trial.price), model.mean_airtime(expert.airtime))

    @property
    def interval(self) -> Interval:
        """Of the optimal value. The policy may fall idle at the end, so the low end needs no tail."""
        t = margin(len(self.low))
        low = max(float(self.low.mean()) - t * standard_error(self.low), 0.0) * (1 - _ROUNDING)
        high = float(self.high.mean()) + t * standard_error(self.high) + self.tail
        return self.idle + min(low, high), self.idle + max(low, high)

    @property
    def bound(self) -> tuple[float, float]:
        """An estimate of a value at or above the optimal one, and its standard error."""
        return self.idle + float(self.high.mean()) + self.tail, standard_error(self.high)


def bracket_optimum(
    model: StreamModel,
    price: float,
    effort: float,
    rng: np.random.Generator,
    sequence: np.ndarray | None = None,
) -> Bracket:
    """`effort` is about the seconds to spend on episodes. They replay a `sequence` of frames if given."""
    planner = PlanningPolicy(model, price)
    trial = Trial.drawn(model, price, effort, planner.decision_work, rng)
    if sequence is not None:
        trial.sizes[:] = model.replayed_sizes(sequence, trial.slots)
    played = trial.play(planner)
    return Bracket.of(trial, played, trial.gains([played])[0], effort)


def replay_optimum(scenario: Scenario, user: int, price: float) -> float:
    """The exact optimal value of a user that replays its video, and knows every frame's size in advance.

    Raises `TooLargeError` with packet errors, or where a slot has too many buffers.
    """
    sequence, model = user_params(scenario, user, replay=True).sequence, StreamModel(scenario, user)
    slots = horizon(model.discount, _REPLAY_TAIL)
    gain = known_gain(model, price, model.replayed_sizes(sequence, slots), slots, MAX_WORK)
    return model.idle_value(price) + gain


def known_gain(model: StreamModel, price: float, sizes: np.ndarray, slots: int, work: float) -> float:
    """The optimal gain in `slots` slots of one path, if finding it takes no more than `work`."""
    if model.params.error_rate:
        raise TooLargeError("with packet errors, the optimum of a known frame sequence is only bracketed")
    terms, path = model.terms(price), model.paths(sizes)
    if hindsight_work(model.order, terms, sizes[0], slots) > work:
        raise TooLargeError(
            "even with its frames known, the stream has too many buffers in a slot to solve exactly; "
            "raise phy.packet_bits or shorten the window"
        )
    return hindsight_value(model.order, terms, sizes[0], path.bonuses[0], slots)
