"""A learned policy beside the optimal and myopic ones."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..mdp.exact.evaluate import evaluate_policy
from ..mdp.exact.model import UserModel
from ..mdp.exact.solve import solve_user
from ..policies.base import Policy
from ..traffic.batch import buffered_packets

_MOST_PHASES = 3


def policy_figure(model: UserModel, learned: Policy, myopic: Policy, price: float, title: str) -> Figure:
    """Packets sent against rate and backlog, one row per phase.

    A cell averages over the buffers with that backlog, weighted by how often the optimal policy
    meets them, so all three panels describe the same states. It is blank if they never occur.
    """
    policies = {"learned": learned, "optimal": solve_user(model, price).policy(), "myopic": myopic}
    evaluations = {name: evaluate_policy(model, policy) for name, policy in policies.items()}
    states, visits = model.graph.traffic.used, evaluations["optimal"].occupancy
    backlog = buffered_packets(model.params, states)
    edges = np.append(0, model.rate_probability.cumsum())
    phases = range(model.layout.opening, len(model.layout.phases))[:_MOST_PHASES]
    figure = Figure(figsize=(10, 0.6 + 2.5 * len(phases)), dpi=90)
    figure.suptitle(f"{title}, at price {price:.4g}. A column is as wide as its rate is likely.")
    inch = 1 / figure.get_figheight()  # Fixed margins: an automatic layout takes longer than all the rest.
    margins = {"left": 0.07, "right": 1.0, "top": 1 - 0.7 * inch, "bottom": 0.55 * inch, "wspace": 0.06}
    grid = figure.subplots(
        len(phases), len(policies), squeeze=False, sharex=True, sharey="row", gridspec_kw=margins
    )
    for row, phase in zip(grid, phases, strict=True):
        weights = np.where(states[:, 0] == phase, visits, 0)
        total = np.bincount(backlog, weights)
        top = max(backlog[weights > 0].max(initial=0), 1)
        for axes, (name, evaluation) in zip(row, evaluations.items(), strict=True):
            sent = np.array([np.bincount(backlog, weights * packets) for packets in evaluation.packets])
            mean = np.divide(sent, total, out=np.full(sent.shape, np.nan), where=total > 0)
            image = axes.pcolormesh(edges, np.arange(top + 2) - 0.5, mean.T[: top + 1], vmin=0, vmax=top)
            axes.set_title(f"{name}, phase {phase}", fontsize=10)
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        row[0].set_ylabel("packets buffered")
        figure.colorbar(image, ax=row, label="packets sent", fraction=0.1, pad=0.02)
    ticks = np.unique(np.searchsorted(edges, np.linspace(0.04, 0.96, 5)) - 1)
    for axes in grid[-1]:
        axes.set_xticks((edges[ticks] + edges[ticks + 1]) / 2, [f"{rate:.3g}" for rate in model.rates[ticks]])
        axes.set_xlabel("rate (bits per symbol)")
    return figure
