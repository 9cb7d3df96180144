"""How well each user's chain fits the channel that it stands for: a measured link, or live fading."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..files.atomic import replacing
from ..files.output import PNG, marked
from ..palette import BLUE, VERMILION
from ..phy import Chain, Channel
from ..phy.channels.measured import MeasuredLink, measure_link
from ..phy.radio.logged import snr_log
from ..scenario import Scenario
from ..scenario.fading import is_process

LAGS = 30
MOST_PLOTTED = 6
MARK = "coop-gym rates"
PLOT = marked(PNG, "a plot from coop-gym rates", MARK)
_LIVE_NODE_EPISODES = 300_000
_SHOWN_SLOTS = {"fading": 150, "markov": 150, "snr": 600, "trace": 3000}


class Fit(NamedTuple):
    user: int
    kind: str  # "trace", "fading", "snr" or "markov"
    chain: Chain
    # (slots, episodes): the trace, or the live protocol. None for Markov rates, which are their chain.
    observed: np.ndarray | None = None
    link: MeasuredLink | None = None

    def correlation(self, lags: int = 1) -> np.ndarray | None:
        """Of the observed rate, 1 to `lags` slots apart. None if there is none, or if it is constant."""
        if self.observed is None or not np.ptp(self.observed):
            return None
        centred = self.observed - self.observed.mean()
        if self.link:  # It loops.
            products = [(centred * np.roll(centred, lag, axis=0)).mean() for lag in range(1, lags + 1)]
            return np.array(products) / centred.var()
        pairs = ((centred[lag:].ravel(), centred[:-lag].ravel()) for lag in range(1, lags + 1))
        return np.array([2 * (late @ early) / (late @ late + early @ early) for late, early in pairs])

    def as_json(self) -> dict[str, Any]:
        chain, link, share = self.chain, self.link, self.chain.long_run()
        observed, fitted = (
            None if c is None else float(c[0]) for c in (self.correlation(), chain.correlation())
        )
        return {
            "kind": self.kind,
            "observed_rate": None if self.observed is None else float(self.observed.mean()),
            "observed_correlation": observed,
            "chain_rate": float(share @ chain.states),
            "chain_correlation": fitted,
            "bits_per_symbol": chain.states.tolist(),
            "probability": share.tolist(),
            "transition": np.asarray(chain.transition).tolist(),
            "trace": link
            and {
                "read_as": link.description,
                "seconds": link.seconds,
                "bits_per_second": link.bits_per_second,
            },
        }


def fit_users(scenario: Scenario, seed: int) -> list[Fit]:
    """One for each user with memory."""
    channel, rng, fits = Channel(scenario, live=True), np.random.default_rng(seed), []
    # A `Fading` draws every link at once, so one sample serves all users.
    shared = _live_rates(channel, rng) if is_process(scenario.phy.fading) else None
    for user, settings in enumerate(scenario.users):
        if not channel.remembers(user):
            continue
        chain = channel.rate_chain(user)
        if settings.rates is None:
            rates = _live_rates(channel, rng, user) if shared is None else shared[:, :, [user]]
            fits.append(Fit(user, "snr" if settings.snr else "fading", chain, rates[:, :, 0]))
        elif settings.rates.trace is None:
            fits.append(Fit(user, "markov", chain))
        else:
            link = measure_link(settings.rates, scenario.phy)
            fits.append(Fit(user, "trace", chain, link.rates[:, None], link))
    return fits


def _live_rates(channel: Channel, rng: np.random.Generator, user: int | None = None) -> np.ndarray:
    """(slots, episodes, users), of one user or of all."""
    size = len(channel.table.protocol.source.named if user is None else channel.topology.positions)
    episodes = int(np.clip(_LIVE_NODE_EPISODES // max(size, 1), 500, 5000))
    return channel.process(episodes, user).draw_links(rng, LAGS + 1).rate


def describe_traces(scenario: Scenario) -> list[str]:
    """One line on how each measured link or SNR log was read, shared by the users who read it alike."""
    users: dict[str, list[int]] = {}
    for user, settings in enumerate(scenario.users):
        if settings.rates and settings.rates.trace:
            link = measure_link(settings.rates, scenario.phy)
            length = f"{link.seconds:,.1f}" if link.seconds >= 1 else f"{link.seconds:.3g}"
            line = (
                f"{length} s at a mean of {link.bits_per_second / 1e6:.4g} Mb/s, read as {link.description}"
            )
            users.setdefault(line, []).append(user)
        elif settings.snr:
            log = snr_log(settings.snr)
            mean = np.average(log.db, weights=np.diff(log.times))
            line = f"{log.times[-1]:,.1f} s at a mean of {mean:.3g} dB, read as {log.description}"
            users.setdefault(line, []).append(user)
    return [f"User{'s' * (len(who) > 1)} {', '.join(map(str, who))}: {line}." for line, who in users.items()]


def plot_fits(path: Path, scenario: Scenario, fits: list[Fit], seed: int) -> None:
    """A row for each of the first users: rates over time, their distribution and their correlation."""
    from matplotlib.figure import Figure

    fits, rng = fits[:MOST_PLOTTED], np.random.default_rng(seed)
    figure = Figure(figsize=(12, 3.2 * len(fits)), dpi=110, layout="constrained")
    grid = figure.subplots(len(fits), 3, squeeze=False, width_ratios=[2, 1, 1])
    for fit, (course, law, memory) in zip(fits, grid, strict=True):
        slots = min(len(fit.link.rates), _SHOWN_SLOTS[fit.kind]) if fit.link else _SHOWN_SLOTS[fit.kind]
        seconds, lags = np.arange(slots) * scenario.phy.slot_seconds, np.arange(LAGS + 1)
        real, sampled = (
            Channel(scenario, live=as_is, replay=as_is)
            .process(1, fit.user)
            .draw_links(rng, slots)
            .rate.ravel()
            for as_is in (True, False)
        )
        curves = [
            ("chain", VERMILION, sampled, fit.chain.states, fit.chain.long_run(), fit.chain.correlation)
        ]
        if fit.observed is not None:
            rates, counts = np.unique(fit.observed, return_counts=True)
            name = "measured" if fit.link else "live protocol"
            curves.append((name, BLUE, real, rates, counts / counts.sum(), fit.correlation))
        for name, colour, sequence, rates, share, correlation in curves:
            label = "one sample of the chain" if name == "chain" else name
            course.step(seconds, sequence, where="post", color=colour, linewidth=0.9, label=label)
            law.step(
                np.r_[rates[0], rates], np.r_[0, np.cumsum(share)], where="post", color=colour, label=name
            )
            if (found := correlation(LAGS)) is not None:
                memory.plot(lags, np.r_[1, found], color=colour)
        course.set(xlabel="seconds", ylabel="bits per symbol")
        course.set_title(f"User {fit.user}", loc="left")
        course.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
        law.set(xlabel="bits per symbol", ylabel="share of slots at or below")
        law.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
        memory.set(xlabel="slots apart", ylabel="correlation of the rate")
        memory.set_ylim(min(memory.get_ylim()[0], 0), 1.02)
    with replacing(path) as partial:
        figure.savefig(partial, format="png", metadata={"Software": MARK})
