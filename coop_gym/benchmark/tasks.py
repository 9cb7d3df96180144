"""The tasks. They name no preset, so that no change to one can reach them."""

from typing import Any

from ..errors import InputError
from .suite import BenchmarkTask

Settings = dict[str, Any]
# A slot then carries as many packets as the rate has bits per symbol.
_PLAIN = {"symbol_rate": 120_000}


def _chain(frames: list[tuple[float, dict[int, float]]], window: int, utility: str = "frame") -> Settings:
    """An I frame and P frames, one due in each slot, from their values and their sizes' probabilities."""
    names = ["I", *(f"P{number}" for number in range(1, len(frames)))]
    listed = [
        {"name": names[at], "deadline": at, "value": value, "packets": sizes, "parents": names[:at][-1:]}
        for at, (value, sizes) in enumerate(frames)
    ]
    return {"period": len(frames), "window": window, "utility": utility, "frames": listed}


def _cuts(
    key: list[int], others: int, large: int, chance: float, window: int = 2, value: float = 2
) -> Settings:
    """Whole frames. A P frame is one packet, or `large` at a scene cut, which may break the chain."""
    return _chain([(value, _even(key)), *[(10, {1: 1 - chance, large: chance})] * others], window)


def _even(sizes: list[int]) -> dict[int, float]:
    return dict.fromkeys(sizes, 1 / len(sizes))


def _link(rates: list[int], change: float | None = None) -> Settings:
    """Drawn afresh in each slot, or else stepping to each neighbouring rate with the probability `change`."""
    if change is None:
        return {"bits_per_symbol": rates, "probability": [0.3, 0.3, 0.25, 0.15]}
    stay = [1 - change, 1 - 2 * change, 1 - 2 * change, 1 - change]
    rows = [[stay[i] if i == j else change * (abs(i - j) == 1) for j in range(4)] for i in range(4)]
    return {"bits_per_symbol": rates, "transition": rows}


def _alone(price: float, stream: Settings, rates: Settings, errors: float = 0, **user: Any) -> Settings:
    return {
        "price": price,
        "phy": _PLAIN | {"packet_error_rate": errors},
        "users": [{"stream": stream, "rates": rates, **user}],
    }


def _packets(stream: Settings) -> Settings:
    """The same, but each packet earns its share of its frame's value."""
    frames = [
        own | {"value": round(own["value"] / sum(size * odds for size, odds in own["packets"].items()), 2)}
        for own in stream["frames"]
    ]
    return stream | {"utility": "packet", "frames": frames}


_CAMERAS = [(20, 25, "coastguard"), (45, -30, "foreman"), (60, 90, "foreman"), (80, 0, "mobile")]
_LONG = _chain([(2, _even([3, 4, 5, 6])), *[(10, {1: 0.4, 2: 0.3, 3: 0.05, 6: 0.1, 7: 0.1, 8: 0.05})] * 7], 6)

_USUAL, _WEAK, _WIDE, _STRONG = [2, 3, 4, 6], [1, 2, 4, 6], [2, 3, 5, 8], [2, 4, 6, 8]
_BATTERY = {"capacity": 4, "quantum": 0.5, "harvest": {0: 0.6, 2: 0.4}}
_ROUTE = [[0, -60, 25], [10, 60, 25], [15, 40, -30], [20, -30, -30]]  # seconds and metres
_PORTABLE = {"observation": "portable", "max_frames": 3, "max_packets": 8}  # No entry names the scenario.
# The price, the I frame's sizes, a scene cut's size and probability, and the rates.
_MET = [
    (7, [3, 6], 5, 0.3, _USUAL),
    (9, [4], 6, 0.25, _USUAL),
    (6, [5], 4, 0.45, _USUAL),
    (10, [3, 5], 4, 0.4, _STRONG),
    (12, [6], 5, 0.3, _STRONG),
    (9, [4, 8], 6, 0.35, _STRONG),
    (5, [3], 5, 0.4, _WEAK),
    (7, [2, 5], 4, 0.3, _WEAK),
    (6, [4], 6, 0.5, [1, 3, 4, 6]),
    (8, [4, 6], 5, 0.4, _WIDE),
    (11, [3], 6, 0.25, _WIDE),
    (10, [5, 7], 4, 0.35, [3, 4, 6, 8]),
]
_UNSEEN = [
    (8, [3, 5], 5, 0.35, _USUAL),
    (11, [4, 7], 4, 0.3, _STRONG),
    (6, [2, 4], 6, 0.45, _WEAK),
    (10, [5], 6, 0.3, _WIDE),
]


def _varied(rows: list) -> list[Settings]:
    return [
        _alone(price, _cuts(key, 2, large, chance), _link(rates)) for price, key, large, chance, rates in rows
    ]


def _priced(*prices: float) -> list[Settings]:
    return _varied([(price, [4], 6, 0.35, _USUAL) for price in prices])


_TASKS = [
    BenchmarkTask(
        "deadlines",
        "look ahead to deadlines",
        [_alone(7, _packets(_cuts([6], 2, 4, 0.3)), _link(_USUAL))],
    ),
    BenchmarkTask(
        "whole-frames",
        "finish whole frames, with packet errors",
        [_alone(6.5, _cuts([4], 2, 6, 0.4), _link(_USUAL), 0.2)],
    ),
    BenchmarkTask(
        "late-rate",
        "pick a rate from last slot's",
        [_alone(6, _cuts([4], 2, 5, 0.4), _link(_USUAL, 0.25), rate_delay=1)],
    ),
    BenchmarkTask(
        "battery",
        "spend a harvested charge",
        [_alone(6, _cuts([4], 2, 6, 0.4), _link(_USUAL), battery=_BATTERY)],
    ),
    BenchmarkTask(
        "memory",
        "foresee a channel with memory",
        [_alone(10, _cuts([4], 2, 6, 0.35, window=3), _link(_USUAL, 0.1))],
    ),
    BenchmarkTask(
        "price", "follow a price that shifts", _priced(5, 6, 7, 8, 9, 10), _priced(5.5, 7.5, 9.5), _PORTABLE
    ),
    BenchmarkTask("unseen", "carry over to unseen scenarios", _varied(_MET), _varied(_UNSEEN), _PORTABLE),
    BenchmarkTask(
        "large-stream",
        "learn a stream too large to solve",
        [_alone(10, _LONG, _link(_WIDE))],
        solved=False,
        against="mpc",
    ),
    BenchmarkTask(
        "moving",
        "drive past the AP and its relays",
        [
            {
                "price": 12,
                "cell": {"relays": 12, "seed": 1},
                "phy": _PLAIN | {"shadowing_db": 4, "shadowing_distance": 10},
                "users": [{"stream": _cuts([4], 2, 6, 0.35), "route": _ROUTE}],
            }
        ],
        solved=False,
    ),
    BenchmarkTask(
        "cell",
        "share a slot under the paper's AP",
        [
            {
                "phy": _PLAIN,
                "users": [
                    {"stream": _cuts([4], 2, 5, 0.3), "rates": _link([1, 2, 3, 5])},
                    {"stream": _cuts([3, 6], 2, 4, 0.3, window=1), "rates": _link(_USUAL)},
                ],
            }
        ],
        options={"allocation": "proportional"},
        solved=False,
    ),
    BenchmarkTask(
        "auction",
        "bid for four cameras",
        [
            {
                "phy": {"packet_bits": 32_000},
                "users": [
                    {"distance": distance, "angle": angle, "video": video, "utility": "frame", "window": 2}
                    for distance, angle, video in _CAMERAS
                ],
            }
        ],
        options={"allocation": "auction"},
        solved=False,
        against="vi",
    ),
]
SUITE = {task.name: task for task in _TASKS}


def task_named(name: str) -> BenchmarkTask:
    if not isinstance(name, str) or name not in SUITE:
        raise InputError(f"unknown task {name!r}; choose from {', '.join(SUITE)}")
    return SUITE[name]


def make(name: str, copies: int | None = None) -> Any:
    """A task's training environment, or a native vector of so many `copies`. Learn for `STEPS` steps in all.

    >>> from coop_gym import benchmark
    >>> benchmark.make("deadlines").action_space
    Discrete(7)
    """
    return task_named(name).env(copies=copies)
