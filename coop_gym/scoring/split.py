"""Where a policy loses: its exact regret, split into parts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mdp.exact.evaluate import Evaluation
from ..mdp.exact.optimum import Optimum, visited
from ..mdp.exact.policy_values import q_values
from ..mdp.exact.solve import Solution
from ..policies.base import Policy
from ..traffic.batch import repair_all
from ..traffic.sending import schedule_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RegretSplit:
    """Each of `phase`, `rate` and `frame` sums to the regret, and so do `too_much` and `too_little`.

    A slot's gap is shared evenly among the packets by which its schedule differs from the optimal one.
    If a late sender's differs only in its pick, too high a rate counts as too much.
    """

    phase: dict[int, float]  # by the slot's place in the GOP
    rate: dict[float, float]  # by bits per symbol
    frame: dict[str, float]  # by name
    too_much: float  # from packets that the optimum would have kept back
    too_little: float  # from those that it would have sent
    too_much_by: dict[str, dict[Any, float]]  # the share of `too_much` in each part of the first three

    def figure(self, title: str = "The policy") -> "Figure":
        """A Matplotlib figure of all the parts, to `savefig`."""
        from .split_picture import split_figure

        return split_figure(self, title)


def split_regret(optimum: Solution, evaluation: Evaluation, policy: Policy) -> RegretSplit:
    model, values = optimum.model, Optimum(optimum)
    plan, costs = optimum.plan, model.pick_costs(optimum.price)
    stream, window = model.layout.stream, model.params.window
    frames, phases = model.layout.columns["frame"][:, :window].clip(0), len(model.layout.phases)
    parts = np.zeros((2, stream.period, len(model.rates), len(stream.frames)))  # too much, then too little
    for now, visits in visited(evaluation):
        cells = (now.states[:, :1].astype(np.int64) * window + np.arange(window)).ravel()
        rate = np.searchsorted(model.rates, now.rates[0])
        best = values.judge(now, np.zeros((len(visits), schedule_size(model.params)), np.int16)).best
        top = q_values(model, plan, costs, now, best)
        for weights, asked in policy.mixture(now):
            played = repair_all(model.params, now.states, asked, now.limits)
            gaps = top - q_values(model, plan, costs, now, played)
            excess = (played - best)[:, :window].astype(float)
            if played.shape[1] > window:  # The right packets at a wrong rate are too much, or too little.
                same = ~excess.any(axis=1)
                excess[same] = (np.sign(played[:, -1:] - best[:, -1:]) * played[:, :window])[same]
            each = visits * weights * gaps / (abs(excess) @ np.ones(window)).clip(1)
            for side, packets in zip(parts, (excess.clip(0), (-excess).clip(0)), strict=True):
                lost = np.bincount(cells, (each[:, None] * packets).ravel(), frames.size).reshape(phases, -1)
                np.add.at(side, (np.arange(phases)[:, None] % stream.period, rate, frames), lost)
    keys = range(stream.period), model.rates.tolist(), [frame.name for frame in stream.frames]

    def by_each(regrets: np.ndarray) -> dict[str, Any]:
        sums = regrets.sum(axis=(1, 2)), regrets.sum(axis=(0, 2)), regrets.sum(axis=(0, 1))
        return {
            name: dict(zip(own, values.tolist(), strict=True))
            for name, own, values in zip(("phase", "rate", "frame"), keys, sums, strict=True)
        }

    much, little = parts.sum(axis=(1, 2, 3)).tolist()
    return RegretSplit(
        **by_each(parts.sum(axis=0)), too_much=much, too_little=little, too_much_by=by_each(parts[0])
    )
