"""From the gains of groups of episodes to a score and its interval."""

import numpy as np

from ..mdp.sampled.bracket import Bracket, Interval, margin
from ..mdp.sampled.paired import PairedEpisodes, Played
from .exact import LEAST_GAIN, Score


def estimate_score(
    trial: PairedEpisodes,
    bracket: Bracket,
    played: Played,
    own: np.ndarray,
    myopic: np.ndarray,
    is_optimum: bool = True,
) -> Score:
    """The estimates take the optimum to be in the middle of its bracket.

    Unless the bracket `is_optimum`, it is one policy's gain, which another may exceed.
    """
    model, optimal = trial.model, float(bracket.low.mean() + bracket.high.mean()) / 2
    # After the episodes' end a policy can gain at most the tail, and lose at most the price of every slot.
    loss = trial.price * model.discount**trial.slots / (1 - model.discount)
    optima = [bracket.low - loss * (not is_optimum), bracket.high + bracket.tail]
    ceiling = 1.0 if is_optimum else np.inf
    own_ends, myopic_ends = (
        np.array([ratio_interval(gain + shift, best) for best in optima for shift in (-loss, bracket.tail)])
        for gain in (own, myopic)
    )
    scored = (
        bracket.low.mean() >= LEAST_GAIN * abs(bracket.idle) and np.isfinite([own_ends, myopic_ends]).all()
    )

    def judge(gain: np.ndarray, ends: np.ndarray) -> tuple[float | None, float, Interval | None]:
        regret = optimal - float(gain.mean())
        regret = max(regret, 0.0) if is_optimum else regret
        if not scored:
            return None, regret, None
        low, high = min(float(ends.min()), ceiling), min(float(ends.max()), ceiling)
        return min(max(1 - regret / optimal, low), high), regret, (low, high)

    score, regret, interval = judge(own, own_ends)
    myopic_score, myopic_regret, myopic_interval = judge(myopic, myopic_ends)
    return Score(
        score,
        regret,
        myopic_score,
        myopic_regret,
        value=bracket.idle + optimal - regret,
        optimal_value=bracket.idle + optimal,
        airtime=model.mean_airtime(played.airtime),
        interval=interval,
        myopic_interval=myopic_interval,
        exact=False,
    )


def ratio_interval(top: np.ndarray, bottom: np.ndarray) -> Interval:
    """Fieller's, for a ratio of means of paired samples. Endless unless `bottom` is clearly positive."""
    if bottom.mean() <= 0:
        return -np.inf, np.inf
    ratio = top.mean() / bottom.mean()
    scale = margin(top - ratio * bottom) ** 2 / len(top)
    if (clear := bottom.mean() ** 2 - scale * bottom.var(ddof=1)) <= 0:
        return -np.inf, np.inf
    (spread, shared), _ = scale * np.cov(top - ratio * bottom, bottom)
    half = np.sqrt(shared**2 + clear * spread)
    return float(ratio - (shared + half) / clear), float(ratio - (shared - half) / clear)
