"""An interval for one user's optimal value: a real policy from below, a relaxed sender from above."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...coordinator.price import horizon
from ...errors import TooLargeError
from ...scenario import ScenarioLike, load_scenario
from ...scenario.network import check_price
from ...traffic.params import user_params
from .known_sizes import known_gain, known_work
from .model import StreamModel
from .paired import MAX_WORK, SECOND, PairedEpisodes, Played
from .planner import PlanningPolicy
from .tolls import size_slopes

Interval = tuple[float, float]
# Each end of a 95% interval may miss 2.5% of the time. A few episodes can lack the rare losses, and then
# understate both spread and skew, so we ask for less.
_MISS = 0.01
_CLOSE = 0.003  # A bracket this narrow, over its gain, is not worth the exact hindsight value.
_HINDSIGHT_SHARE = 3  # times the effort
_ROUNDING = 1e-9  # relative
_REPLAY_TAIL = 1e-12


def standard_error(means: np.ndarray) -> float:
    return float(means.std(ddof=1) / np.sqrt(len(means)))


def margin(means: np.ndarray) -> float:
    """In standard errors: Student's t, widened by the Cornish-Fisher term for the samples' skew."""
    from scipy.special import stdtrit  # Late, since an exact solve does without it.

    t, spread = float(stdtrit(len(means) - 1, 1 - _MISS)), means.std()
    skew = (((means - means.mean()) / spread) ** 3).mean() if spread else 0.0
    return t + float(abs(skew) * (2 * t**2 + 1) / (6 * np.sqrt(len(means))))


@dataclass(frozen=True, eq=False)
class Bracket:
    """Gains are over staying idle, and are means of independent groups of episodes."""

    low: np.ndarray  # the gain of a real policy
    high: np.ndarray  # a gain that no policy exceeds in expectation
    tail: float  # the most that the slots after the episodes' end add to it
    idle: float
    airtime: float  # of that real policy: discounted, control frames included

    @classmethod
    def between(cls, trial: PairedEpisodes, expert: Played, low: np.ndarray, high: np.ndarray) -> "Bracket":
        model = trial.model
        tail = model.tail(trial.price, trial.slots) + _ROUNDING * abs(float(high.mean()))
        return cls(low, high, tail, model.idle_value(trial.price), model.mean_airtime(expert.airtime))

    @property
    def interval(self) -> Interval:
        """Of the optimal value. The policy may fall idle at the end, so the low end needs no tail."""
        low = max(float(self.low.mean()) - margin(self.low) * standard_error(self.low), 0.0) * (1 - _ROUNDING)
        high = float(self.high.mean()) + margin(self.high) * standard_error(self.high) + self.tail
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
    trial = PairedEpisodes.drawn(model, price, effort, planner.decision_work, rng)
    if sequence is not None:
        trial.sizes[:] = model.replayed_sizes(sequence, trial.slots)
    return bracket_beside(trial, planner, [], effort, replayed=sequence is not None)[0]


def bracket_beside(
    trial: PairedEpisodes,
    planner: PlanningPolicy,
    others: Sequence[Played],
    effort: float,
    replayed: bool = False,
) -> tuple[Bracket, list[np.ndarray]]:
    """The bracket on a trial's episodes, and the gains of the `others` who played them."""
    model, planned = trial.model, trial.play(planner)
    # Packet errors leave a far wider gap than the one that tolls close.
    slopes = None if replayed or model.params.error_rate else size_slopes(model, planner)
    judged = trial.judge([planned, *others], slopes)
    (low, *gains), high = judged.gains, judged.bound
    if (high - low).mean() > _CLOSE * high.mean():
        high = trial.tightened(judged, _HINDSIGHT_SHARE * effort * SECOND)
    return Bracket.between(trial, planned, low, high), gains


def replay_optimum(scenario: ScenarioLike, user: int, price: float) -> float:
    """The exact optimal value of a user that replays its video, and knows every frame's size in advance.

    Raises `TooLargeError` where even that leaves too many buffers.
    """
    scenario, price = load_scenario(scenario), check_price(price)
    sequence, model = user_params(scenario, user, replay=True).sequence, StreamModel(scenario, user)
    slots = horizon(model.discount, _REPLAY_TAIL)
    return model.idle_value(price) + replayed_gain(model, price, model.replayed_sizes(sequence, slots), slots)


def replayed_gain(model: StreamModel, price: float, sizes: np.ndarray, slots: int) -> float:
    """The optimal gain in `slots` slots of the first path of `sizes`."""
    if known_work(model, sizes[0], slots) <= MAX_WORK:
        return known_gain(model, price, model.paths(sizes[:1]), 0, slots)
    if model.params.error_rate and not model.exact:
        raise TooLargeError(
            "with packet errors, known frames can be solved exactly only where unknown ones can"
        )
    raise TooLargeError(
        "even with its frames known, the stream has too many buffers to solve exactly; "
        "raise phy.packet_bits or shorten the window"
    )
