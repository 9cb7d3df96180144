"""A picture of a moving scenario: its routes over the shadowing, and each user's rate over time."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..files.atomic import replacing
from ..palette import BLACK, GREY, colour
from ..phy import Channel
from ..phy.channels.timeline import Times
from ..phy.radio.loss import shadowing_of
from .links import MARK, MOST_PLOTTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOMENTS, _PIXELS, _RELAYS = 600, 160, 200
_MODEL_SECONDS = 60  # A longer stretch of a model's routes is a tangle.


def plot_routes(path: Path, channel: Channel, at: float | None) -> None:
    """From `at`, or else from when the first user comes. The rates are the table's means."""
    from matplotlib.figure import Figure

    timeline, users = channel.timeline, range(min(len(channel.scenario.users), MOST_PLOTTED))
    starts, dt = timeline.starts(users), timeline.slot_seconds
    first = starts.start if at is None else timeline.times(at).slots[0]
    endless = any(track.endless for track in timeline.tracks if track)
    last = first + round(_MODEL_SECONDS / dt) if endless else max(starts.stop, first + 10)
    times = Times(np.unique(np.linspace(first, last, _MOMENTS).astype(np.int64)))
    seconds = timeline.seconds(times)

    figure = Figure(figsize=(12.5, max(5.2, 1.5 * len(users))), dpi=110, layout="constrained")
    left, right = np.ravel(np.array(figure.subfigures(1, 2)))
    _draw_map(left.subplots(), channel, users, seconds)
    rows = right.subplots(len(users), sharex=True, sharey=True, squeeze=False)[:, 0]
    for user, axes in zip(users, rows, strict=True):
        absent = np.where(timeline.present(user, times), 0, np.nan)
        if channel.scenario.users[user].rates:
            chain = channel.present_chain(user)
            axes.plot(
                seconds, absent + chain.long_run() @ chain.states, color=colour(user), label="own rates"
            )
        else:
            drawn = timeline.protocol.rule.outcomes(timeline.all_rows(times, [user])[0])
            if channel.scenario.phy.cooperation:
                axes.plot(seconds, absent + drawn.rate.mean(axis=1), color=colour(user), label="with relays")
            axes.plot(seconds, absent + drawn.direct_rate.mean(axis=1), color=BLACK, lw=0.7, label="direct")
        axes.set_title(f"User {user}", loc="left", fontsize=10)
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, ncols=2, frameon=False, fontsize=9
        )
    rows[-1].set(xlabel="seconds", xlim=seconds[[0, -1]], ylim=(0, None))
    right.supylabel("mean bits per symbol", fontsize=10)
    with replacing(path) as partial:
        figure.savefig(partial, format="png", metadata={"Software": MARK})


def _from_first_place(places: np.ndarray) -> np.ndarray:
    """Later absences stay in, so that no line is drawn across them."""
    return places[np.logical_or.accumulate(~np.isnan(places[:, 0]))]


def _draw_map(axes: "Axes", channel: Channel, users: range, seconds: np.ndarray) -> None:
    topology = channel.topology
    assert topology.routes
    places = topology.routes.places(seconds)
    nodes = {user: node for user in users if (node := topology.user_node[user]) >= 0}
    reach = 1.05 * np.fmax.reduce(
        abs(places[:, [*nodes.values()]]), None, initial=channel.scenario.cell.radius
    )
    if field := shadowing_of(channel.scenario):
        grid = np.stack(np.meshgrid(*[np.linspace(-reach, reach, _PIXELS)] * 2), axis=2)
        loss, limit = field.loss_db(np.zeros((_PIXELS, 1, 2)), grid)[:, 0], 3 * field.deviation
        extent = (-reach, reach, -reach, reach)
        shade = axes.imshow(loss, "Greys", vmin=-limit, vmax=limit, origin="lower", extent=extent, alpha=0.7)
        axes.figure.colorbar(shade, ax=axes, shrink=0.7, label="shadowing on the link to the AP (dB)")
    for relay in places.swapaxes(0, 1)[: min(topology.relay_count, _RELAYS)]:
        if len(relay := _from_first_place(relay)):
            trail = relay[: len(seconds) // 20]
            axes.plot(
                *trail.T,
                color="white" if field else GREY,
                lw=0.8,
                marker="o",
                ms=3,
                markevery=[0],
                mec=BLACK,
                mew=0.4,
            )
    for user, node in nodes.items():
        if len(route := _from_first_place(places[:, node])):
            axes.plot(
                *route.T,
                color=colour(user),
                lw=1.8,
                marker="s",
                markevery=[0],
                mec=BLACK,
                label=f"user {user}",
            )
    axes.plot(0, 0, "^", color=BLACK, markersize=10, mec="white", label="AP")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"From {seconds[0]:g} s (markers) to {seconds[-1]:g} s. Dots are relays.", fontsize=10)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=4, frameon=False, fontsize=9)
