"""The figures and tables on the three video scenarios."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ...palette import GREY
from .design import ALLOCATIONS, FAR, HIGH, LOW, MODES, NEAR, SPEEDS, USERS, VIDEOS, Data
from .figure import PaperFigure, ResultTable, Row, draw_bars, draw_curve, legend_below, long_rows, panels
from .models import PaperModel
from .verdicts import estimate, mean_and_margin

_CASES = {"videos": VIDEOS, "symbol_rate": SPEEDS, "mode": MODES}
_PRICE = "price (utility per slot of airtime)"
_GROUPS = [videos.replace("geneous", "-\ngeneous") for videos in VIDEOS]
_PAPER_RATES = {"low": 0.625, "high": 1.25}  # millions of symbols per second


def video_figures(data: Data, prices: Data) -> Iterator[PaperFigure]:
    yield _rates(data)
    yield _price_and_utilisation(data)
    yield _price_sweep(prices)
    yield _utility(data)
    yield _psnr(data)


def far_user_figure(data: Data, model: PaperModel) -> PaperFigure:
    """The paper's headline: what cooperation gives the far user, and what it takes from the near one."""
    psnr, decodable = (data[f"{ALLOCATIONS[0]}/{name}"] for name in ("psnr", "decodable"))
    gain = np.diff(psnr, axis=3)[:, :, :, 0]
    figure, grid = panels(1, 3, 3.7, sharey=True)
    for axes, (user, speed) in zip(grid.flat, ((FAR, HIGH), (FAR, LOW), (NEAR, HIGH)), strict=True):
        own = psnr[:, :, speed, :, user]
        draw_bars(axes, _GROUPS, {"without cooperation": own[..., 0], "with cooperation": own[..., 1]})
        tops = np.add(*mean_and_margin(own)).max(axis=1)
        for i, change in enumerate(gain[:, :, speed, user].mean(axis=0)):
            axes.text(i, tops[i] + 0.8, f"{change:+.1f} dB".replace("-", "\N{MINUS SIGN}"), ha="center")
        axes.set_title(f"{USERS[user].capitalize()} user, {SPEEDS[speed]} symbol rate")
        axes.margins(y=0.1)
    grid[0, 0].set_ylabel(f"PSNR-Y of {model.name} video (dB)")
    legend_below(figure, grid[0, 0])
    columns = {
        "far user's gain, high rate (dB)": gain[:, :, HIGH, FAR],
        "near user's loss, high rate (dB)": -gain[:, :, HIGH, NEAR],
        "near user's loss, low rate (dB)": -gain[:, :, LOW, NEAR],
        **{
            f"far user's GOPs decodable, low rate, {mode}": decodable[:, :, LOW, i, FAR]
            for i, mode in enumerate(MODES)
        },
    }
    cells = [
        [name, *(str(estimate(each[:, i])) for each in columns.values())] for i, name in enumerate(VIDEOS)
    ]
    paper = ["the paper", "5 to 10", "under 0.4", "under 0.8", "undecodable", "decodable"]
    table = ResultTable(["videos", *columns], [*cells, paper])
    rows = [row for column, values in columns.items() for row in long_rows(column, values, videos=VIDEOS)]
    caption = "The far user is 80 m from the AP, and the near one 20 m. The allocation is the paper's."
    if "far-psnr" in model.fitted:
        caption += " The model was fitted to these claims, on other topologies."
    return PaperFigure("far-user", "What cooperation does to the picture", caption, figure, rows, [table])


def _series(values: np.ndarray) -> dict[str, np.ndarray]:
    """(replicates, speeds, modes, ...) by its legend entry."""
    return {
        f"{speed} rate, {mode}": values[:, i, j]
        for (i, speed), (j, mode) in product(enumerate(SPEEDS), enumerate(MODES))
    }


def _table(columns: dict[str, np.ndarray]) -> ResultTable:
    """Each column is (replicates, videos, speeds, modes)."""
    cells = [[str(estimate(case)) for case in each.reshape(len(each), -1).T] for each in columns.values()]
    rows = [[*case, *own] for case, *own in zip(product(*_CASES.values()), *cells, strict=True)]
    return ResultTable(["videos", "rate", "mode", *columns], rows)


def _per_user(data: Data, name: str, quantity: str) -> list[Row]:
    return [
        row
        for allocation in ALLOCATIONS
        for row in long_rows(
            quantity, data[f"{allocation}/{name}"], allocation=[allocation], **_CASES, user=USERS
        )
    ]


def _user_figure(
    data: Data, key: str, quantity: str, name: str, title: str, caption: str, rows: Sequence[Row]
) -> PaperFigure:
    """`rows` go to the CSV file besides those drawn."""
    figure, grid = panels(len(ALLOCATIONS), len(VIDEOS), 6, sharey=True)
    tables = []
    for line, allocation in zip(grid, ALLOCATIONS, strict=True):
        values = data[f"{allocation}/{key}"]
        for i, axes in enumerate(line):
            draw_bars(axes, [f"{user} user" for user in USERS], _series(values[:, i]))
            axes.set_title(f"{VIDEOS[i]}, {allocation}")
        line[0].set_ylabel(quantity)
        tables.append(_table({f"{user} user, {allocation}": values[..., i] for i, user in enumerate(USERS)}))
    legend_below(figure, grid[0, 0])
    return PaperFigure(name, title, caption, figure, [*_per_user(data, key, quantity), *rows], tables)


def _network_figure(
    columns: dict[str, np.ndarray], units: Sequence[str], name: str, title: str, caption: str
) -> PaperFigure:
    """Lists every column, and draws the last ones, one for each of `units`."""
    figure, grid = panels(1, len(units), 3.9)
    for axes, column, unit in zip(grid.flat, list(columns)[-len(units) :], units, strict=True):
        if (first := grid[0, units.index(unit)]) is not axes:
            axes.sharey(first)
        draw_bars(axes, _GROUPS, _series(np.moveaxis(columns[column], 1, -1)))
        axes.set(title=column, ylabel=unit)
    legend_below(figure, grid[0, 0])
    rows = [row for column, values in columns.items() for row in long_rows(column, values, **_CASES)]
    return PaperFigure(name, title, caption, figure, rows, [_table(columns)])


def _rates(data: Data) -> PaperFigure:
    caption = (
        "What each user sends, in Mb/s of whole packets, which can exceed the video's bitrate. In "
        "heterogeneous-1 the near, middle and far users stream Coastguard, Mobile and Foreman; "
        "heterogeneous-2 swaps the last two. The proportional allocation is the paper's; the auction is ours."
    )
    quantity, airtime = "transmission rate (Mb/s)", _per_user(data, "airtime", "airtime (share of a slot)")
    return _user_figure(
        data, "sent", quantity, "transmission-rates", "Transmission rates", caption, rows=airtime
    )


def _psnr(data: Data) -> PaperFigure:
    caption = (
        "Mean luminance PSNR in dB over each clip's real frames, with the last decodable frame shown in "
        "place of a lost one. About 12 to 14 dB means that next to nothing was decoded: that is the PSNR "
        "of a grey picture. The CSV file also gives the share of GOPs with a decodable frame."
    )
    decodable = _per_user(data, "decodable", "share of GOPs with a decodable frame")
    return _user_figure(data, "psnr", "PSNR-Y (dB)", "psnr", "Video quality", caption, rows=decodable)


def _price_and_utilisation(data: Data) -> PaperFigure:
    used = {f"utilisation, {name}": data[f"{name}/airtime"].sum(axis=-1) for name in ALLOCATIONS}
    caption = (
        "The price minimises the dual function, and is the same under both allocations. Utilisation is the "
        "mean share of a slot that the users really use."
    )
    units = ("utility per slot of airtime", "share of a slot", "share of a slot")
    columns = {"optimal price": data["price"], **used}
    return _network_figure(columns, units, "price-utilisation", "Price and utilisation", caption)


def _utility(data: Data) -> PaperFigure:
    columns = {f"objective, {user} user": data["value"][..., i] for i, user in enumerate(USERS)}
    columns["objective, all users"] = data["value"].sum(axis=-1)
    columns["bound from the start"] = data["bound"]
    columns |= {f"utility reached, {name}": data[f"{name}/return"] for name in ALLOCATIONS}
    caption = (
        "The figure gives the utility that the network reaches from the start state, and its bound under "
        "any allocation. The table adds the paper's objective: a user's discounted value at the optimal "
        "price, price term included, averaged over the stationary distribution. Utility is dB of PSNR "
        "added, summed over frames."
    )
    units = ["discounted utility (dB)"] * 3
    return _network_figure(columns, units, "utility", "Discounted utility", caption)


def turning_point(rates: Sequence[float], change: np.ndarray) -> float:
    """Where `change` first goes from positive to negative, by linear interpolation; NaN if it never does."""
    for i in np.flatnonzero((change[:-1] > 0) & (change[1:] < 0)).tolist():
        return float(np.interp(0, -change[i : i + 2], rates[i : i + 2]))
    return np.nan


def _price_sweep(data: Data) -> PaperFigure:
    rates, price = data["symbol_rate"][0, :, 0].tolist(), data["price"]
    change = np.diff(price)[..., 0]
    figure, grid = panels(1, 2, 4)
    levels, difference = grid.flat
    for i, mode in enumerate(MODES):
        draw_curve(levels, rates, price[..., i], mode, i)
    draw_curve(difference, rates, change, "", None)
    difference.axhline(0, color=GREY, linewidth=1)
    levels.set(ylabel=_PRICE, ylim=(0, None))
    levels.legend(frameon=False)
    difference.set_ylabel("cooperative less direct price")
    for axes in grid.flat:
        axes.set_xlabel("symbol rate (Msymbol/s)")
        axes.secondary_xaxis("top").set_ticks(
            list(_PAPER_RATES.values()), [f"paper's {name} rate" for name in _PAPER_RATES]
        )
        for rate in _PAPER_RATES.values():
            axes.axvline(rate, color=GREY, linewidth=0.8, linestyle=":")
    rows = long_rows(_PRICE, price, msymbol_per_s=rates, mode=MODES)
    rows += long_rows("cooperative less direct price", change, msymbol_per_s=rates)
    turn = turning_point(rates, change.mean(axis=0))
    where = "at no rate shown" if np.isnan(turn) else f"near {turn:.2f} Msymbol/s, by linear interpolation"
    caption = (
        f"The homogeneous scenario. The mean difference turns from positive to negative {where}; wherever "
        "its band spans 0, the sign is uncertain. A price of 0 means that the channel meets all demand on "
        "average."
    )
    return PaperFigure("price-symbol-rate", "Price against symbol rate", caption, figure, rows)
