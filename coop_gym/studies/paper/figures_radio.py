"""The figures on topology, rates and energy."""

from collections.abc import Iterator

import numpy as np

from ...envs.rendering.cell_view import draw_cell
from ...palette import GREY, colour
from ...phy import Channel
from ...scenario import Scenario, load_scenario
from .claims_radio import efficiency
from .design import CHOSEN_XI, DISTANCES, USERS, XIS, Data
from .figure import PaperFigure, ResultTable, draw_curve, legend_below, long_rows, panels
from .measure_radio import ESTIMATORS, relay_activation
from .models import PaperModel
from .verdicts import estimate

_DISTANCE = "distance from the AP (m)"
_ENERGY = "normalised J per packet"
_AREA = 900  # square points of a relay that is always active


def radio_figures(data: Data, seed: int, model: PaperModel) -> Iterator[PaperFigure]:
    standard = load_scenario("layered-homogeneous" if model.layered else "homogeneous")
    yield _topology(standard)
    yield _statistics(data)
    yield _equal_rate(data)
    yield _activation(standard, seed)
    yield _burden(data)


def _nodes(scenario: Scenario) -> list[dict[str, object]]:
    topology = Channel(scenario).topology
    names = [f"relay {i}" for i in range(topology.relay_count)] + [f"{name} user" for name in USERS]
    return [
        {"node": name, "x_m": x, "y_m": y} for name, (x, y) in zip(names, topology.positions, strict=True)
    ]


def _topology(scenario: Scenario) -> PaperFigure:
    figure, grid = panels(1, 1, 5.5)
    direct = [(user, np.empty(0, int)) for user in range(len(USERS))]
    draw_cell(grid[0, 0], Channel(scenario).topology, scenario.cell.radius, direct)
    caption = (
        "The presets' 50 relays (dots) and the near, middle and far users (squares 0, 1 and 2, the paper's "
        "users 1, 2 and 3). Every figure with intervals draws new relays for each replicate."
    )
    return PaperFigure("topology", "Topology", caption, figure, _nodes(scenario))


def _statistics(data: Data) -> PaperFigure:
    contents = (
        ("(a) Transmission rate", "bits per symbol", data["rate"], data["direct_rate"]),
        ("(b) Probability of cooperation", "share of slots", data["cooperation"], None),
        ("(c) Relays that self-select", "relays per slot", data["relays"], None),
        ("(d) Network energy", _ENERGY, data["energy"], data["direct_energy"]),
        ("(e) Throughput per energy", "bits per symbol per J", efficiency(data), efficiency(data, "direct_")),
        ("(f) Direct energy at the same rate", _ENERGY, data["equal_rate_energy"][..., 0], None),
    )
    figure, grid = panels(2, 3, 6.6)
    rows = []
    for axes, (title, unit, values, direct) in zip(grid.flat, contents, strict=True):
        quantity = f"{title[4:].lower()} ({unit})"
        for i, xi in enumerate(XIS):
            draw_curve(axes, DISTANCES, values[..., i], f"ξ = {xi}", i)
        rows += long_rows(quantity, values, distance_m=DISTANCES, xi=XIS)
        if direct is not None:
            draw_curve(axes, DISTANCES, direct[..., CHOSEN_XI], "direct", None)
            rows += long_rows(quantity, direct[..., CHOSEN_XI], distance_m=DISTANCES, xi=["direct"])
        axes.set(title=title, xlabel=_DISTANCE, ylabel=unit)
    grid[1, 1].set_yscale("log")
    legend_below(figure, grid[0, 0])
    caption = (
        "One source. Rates count outages as 0; energies are means over the slots that send. Panel (e) is "
        f"the mean rate over the mean energy. Panel (f) is the mean {ESTIMATORS[0]}."
    )
    return PaperFigure("cooperation", "Cooperation against distance and ξ", caption, figure, rows)


def _equal_rate(data: Data) -> PaperFigure:
    energy, cooperative = data["equal_rate_energy"][:, :, CHOSEN_XI], data["energy"][..., CHOSEN_XI]
    figure, grid = panels(1, 1, 4)
    axes = grid[0, 0]
    for i, name in enumerate(ESTIMATORS):
        draw_curve(axes, DISTANCES, energy[..., i], name, i)
    draw_curve(axes, DISTANCES, cooperative, "cooperative, for comparison", None)
    axes.set(xlabel=_DISTANCE, ylabel=_ENERGY, ylim=(0, None))
    axes.legend(frameon=False, loc="upper left")
    quantity = f"direct energy at the cooperative rate ({_ENERGY})"
    rows = long_rows(quantity, energy, distance_m=DISTANCES, estimator=ESTIMATORS)
    rows += long_rows(f"cooperative network energy ({_ENERGY})", cooperative, distance_m=DISTANCES)
    compared = {
        "over the slots that send": cooperative,
        "counting an outage as 0": cooperative * (1 - data["outage"][..., CHOSEN_XI]),
    }
    table = ResultTable(
        ["estimator", f"{_ENERGY} at {DISTANCES[-1]} m"],
        [[name, str(estimate(energy[:, -1, i]))] for i, name in enumerate(ESTIMATORS)]
        + [[f"cooperative, {name}", str(estimate(each[:, -1]))] for name, each in compared.items()],
    )
    caption = (
        "The energy to send directly at the rate that ξ = 0.2 gives. It is inversely proportional to the "
        "direct gain, so under Rayleigh fading its true mean is infinite: the plain sample mean grows with "
        "the sample, and its interval cannot be trusted. The claims use the first estimator."
    )
    return PaperFigure(
        "equal-rate-energy", "Estimators of the equal-rate energy", caption, figure, rows, [table]
    )


def _activation(scenario: Scenario, seed: int) -> PaperFigure:
    topology, shares = Channel(scenario).topology, relay_activation(scenario, seed)
    figure, grid = panels(1, 3, 4.2)
    rows = []
    for user, axes in enumerate(grid.flat):
        draw_cell(axes, topology, scenario.cell.radius, [(user, np.empty(0, int))])
        axes.scatter(*topology.positions.T, s=_AREA * shares[user], color=colour(user), alpha=0.55)
        axes.set_title(f"{USERS[user]} user, {scenario.users[user].distance:g} m")
        rows += [
            {"user": USERS[user], **node, "share_of_slots": share}
            for node, share in zip(_nodes(scenario), shares[user], strict=True)
        ]
    for share in (0.01, 0.1, 0.3):
        axes.scatter([], [], s=_AREA * share, color=GREY, alpha=0.55, label=f"active in {share:.0%} of slots")
    legend_below(figure, axes)
    caption = "A disc's area is the share of slots in which that node relays for the user, with ξ = 0.2."
    return PaperFigure("relay-activation", "Relay activation", caption, figure, rows)


def _burden(data: Data) -> PaperFigure:
    figure, grid = panels(1, 1, 4)
    axes, rows = grid[0, 0], []
    for label, name, style in (
        ("source, direct", "direct_energy", None),
        ("source, cooperative", "source_energy", 0),
        ("one active relay", "relay_energy", 1),
    ):
        draw_curve(axes, DISTANCES, data[name][..., CHOSEN_XI], label, style)
        rows += long_rows(f"{label} ({_ENERGY})", data[name][..., CHOSEN_XI], distance_m=DISTANCES)
    axes.set(xlabel=_DISTANCE, ylabel=_ENERGY, ylim=(0, None))
    axes.legend(frameon=False)
    caption = (
        "With ξ = 0.2. A relay's energy is the mean over the slots that cooperate, and is left out at "
        "distances where some topology never does."
    )
    return PaperFigure("source-relay-energy", "Source and relay energy", caption, figure, rows)
