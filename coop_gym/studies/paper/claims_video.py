"""The paper's claims about prices, airtime and video.

Measurements of the video study are (replicates, videos, speeds, modes), then users where they have any.
"""

from itertools import combinations

import numpy as np

from .design import COOPERATIVE, DIRECT, FAR, HIGH, LOW, MIDDLE, NEAR, SPEEDS, USERS, VIDEOS, Data
from .verdicts import NEGATIVE, POSITIVE, Cases, Claim, Condition, Range

_MOBILE_USER = {"heterogeneous-1": MIDDLE, "heterogeneous-2": FAR}
_PRICE, _UTILISATION = "change in price", "change in utilisation"
_DECODABLE = "share of the far user's GOPs with a decodable frame"


def _by_videos(values: np.ndarray) -> Cases:
    return {videos: values[:, i] for i, videos in enumerate(VIDEOS)}


def _by_network(values: np.ndarray) -> Cases:
    return {
        f"{videos}, {speed} rate": values[:, i, j]
        for i, videos in enumerate(VIDEOS)
        for j, speed in enumerate(SPEEDS)
    }


def _gain(values: np.ndarray) -> np.ndarray:
    """Cooperative less direct."""
    return values[:, :, :, COOPERATIVE] - values[:, :, :, DIRECT]


def _gain_at(values: np.ndarray, speed: int) -> Cases:
    return _by_videos(_gain(values)[:, :, speed])


def _slowing(values: np.ndarray) -> Cases:
    """The low rate less the high, with cooperation."""
    return _by_videos(values[:, :, LOW, COOPERATIVE] - values[:, :, HIGH, COOPERATIVE])


def _utilisation(data: Data) -> np.ndarray:
    return data["airtime"].sum(axis=-1)


def _median_utilisation(data: Data) -> Cases:
    return {"median of the 12 networks": np.median(_utilisation(data), axis=(1, 2, 3))}


def _lead(values: np.ndarray, user: int) -> np.ndarray:
    """The user's value less the highest of the others'."""
    return values[..., user] - np.delete(values, user, axis=-1).max(axis=-1)


def _mobile_lead(data: Data) -> Cases:
    gain = _gain(data["sent"])
    return {
        f"{videos}, {speed} rate": _lead(gain[:, VIDEOS.index(videos), j], user)
        for videos, user in _MOBILE_USER.items()
        for j, speed in enumerate(SPEEDS)
    }


def _fairness(data: Data) -> np.ndarray:
    """Jain's index of the users' transmission rates, in `homogeneous`: (replicates, speeds, modes)."""
    sent = data["sent"][:, VIDEOS.index("homogeneous")]
    return sent.mean(axis=-1) ** 2 / (sent**2).mean(axis=-1)


def _fairness_gain(data: Data) -> Cases:
    gain = np.diff(_fairness(data))[..., 0]
    return {f"{speed} rate": gain[:, j] for j, speed in enumerate(SPEEDS)}


def _fairest(data: Data) -> Cases:
    fairness = _fairness(data)[..., COOPERATIVE]
    return {"with cooperation": fairness[:, HIGH] - fairness[:, LOW]}


def _disagreements(data: Data) -> Cases:
    """Pairs of networks with the same videos that the objective and the mean PSNR rank differently."""
    objective, psnr = (
        data[name].sum(axis=-1).reshape(len(data[name]), len(VIDEOS), -1) for name in ("value", "psnr")
    )
    opposed = [
        (objective[..., a] - objective[..., b]) * (psnr[..., a] - psnr[..., b]) < 0
        for a, b in combinations(range(objective.shape[-1]), 2)
    ]
    return {"of 18 pairs": np.sum(opposed, axis=(0, 2))}


def _far_decodable(data: Data, mode: int) -> Cases:
    return _by_videos(data["decodable"][:, :, LOW, mode, FAR])


def _price_turns(data: Data, slowest: bool) -> Cases:
    """Cooperation's change in price: at the lowest symbol rate or else where it falls most."""
    change = np.diff(data["price"])[..., 0]
    index = 0 if slowest else change.mean(axis=0).argmin()
    return {f"{data['symbol_rate'][0, index, 0]:g} Msymbol/s": change[:, index]}


def _claim(name: str, text: str, paper: str, *conditions: Condition, section: str = "VI-B") -> Claim:
    return Claim(name, section, text, paper, "video", conditions)


CLAIMS = (
    Claim(
        "opportunism",
        "IV-A",
        "Cooperating whenever it is faster is also best in the long run (Theorem 1).",
        "best",
        "planning",
        [
            Condition(
                "optimal value less that of never cooperating",
                POSITIVE,
                lambda d: dict(zip(USERS, (d["value"] - d["direct_value"]).T, strict=True)),
            )
        ],
        "This tests one consequence of the theorem, at the stored price of homogeneous.",
    ),
    Claim(
        "foresight",
        "IV-A",
        "Myopic scheduling is not optimal.",
        "suboptimal",
        "planning",
        # The solver's own error is far below this threshold.
        [Condition("regret of myopic scheduling", Range(low=1e-6), lambda d: {"far": d["myopic_regret"]})],
    ),
    _claim(
        "far-user-resigns",
        "Without cooperation the far user settles for the lowest transmission rate.",
        "lowest",
        Condition(
            "next lowest rate less the far user's (Mb/s)",
            POSITIVE,
            lambda d: _by_network(_lead(-d["sent"][..., DIRECT, :], FAR)),
        ),
    ),
    _claim(
        "far-user-rate",
        "With cooperation the far user sends more.",
        "more",
        Condition("change in its rate (Mb/s)", POSITIVE, lambda d: _by_network(_gain(d["sent"])[..., FAR])),
    ),
    _claim(
        "far-user-airtime",
        "With cooperation the far user takes more airtime.",
        "more",
        Condition("change in its airtime", POSITIVE, lambda d: _by_network(_gain(d["airtime"])[..., FAR])),
        section="I",
    ),
    _claim(
        "equalises",
        "With equal videos, cooperation evens out the users' rates, most of all at the high rate.",
        "more equal",
        Condition("change in Jain's index of the rates", POSITIVE, _fairness_gain),
        Condition("Jain's index at the high rate less the low", POSITIVE, _fairest),
    ),
    _claim(
        "mobile-gains",
        "With different videos, the user who streams Mobile gains the most from cooperation.",
        "gains most",
        Condition("its gain in rate less the largest other gain (Mb/s)", POSITIVE, _mobile_lead),
    ),
    Claim(
        "idle-channel",
        "VI-B",
        "Utilisation is often well below the whole channel.",
        "well below 1",
        "video",
        [Condition("utilisation", Range(high=0.9), _median_utilisation)],
        "We read this as below 0.9 in at least half of the networks.",
    ),
    _claim(
        "price-slower",
        "With cooperation, the price rises from the high rate to the low.",
        "rises",
        Condition(_PRICE, POSITIVE, lambda d: _slowing(d["price"])),
    ),
    _claim(
        "utilisation-slower",
        "With cooperation, utilisation falls from the high rate to the low.",
        "falls",
        Condition(_UTILISATION, NEGATIVE, lambda d: _slowing(_utilisation(d))),
    ),
    _claim(
        "price-high",
        "At the high rate, cooperation lowers the price.",
        "falls",
        Condition(_PRICE, NEGATIVE, lambda d: _gain_at(d["price"], HIGH)),
    ),
    _claim(
        "utilisation-high",
        "At the high rate, cooperation raises utilisation.",
        "rises",
        Condition(_UTILISATION, POSITIVE, lambda d: _gain_at(_utilisation(d), HIGH)),
    ),
    _claim(
        "price-low",
        "At the low rate, cooperation raises the price.",
        "rises",
        Condition(_PRICE, POSITIVE, lambda d: _gain_at(d["price"], LOW)),
    ),
    _claim(
        "utilisation-low",
        "At the low rate, cooperation raises utilisation.",
        "rises",
        Condition(_UTILISATION, POSITIVE, lambda d: _gain_at(_utilisation(d), LOW)),
    ),
    Claim(
        "price-turns",
        "Abstract",
        "Cooperation can raise the price in a slow network and lower it in a fast one.",
        "rises, then falls",
        "prices",
        [
            Condition(f"{_PRICE} where it is lowest", NEGATIVE, lambda d: _price_turns(d, slowest=False)),
            Condition(f"{_PRICE} at the low rate", POSITIVE, lambda d: _price_turns(d, slowest=True)),
        ],
        "One symbol rate of the sweep on homogeneous is enough; the grid tries every other one. "
        "price-high tests the paper's own rate.",
    ),
    _claim(
        "network-energy",
        "Cooperation raises the network's total energy.",
        "rises",
        Condition("change in J per slot", POSITIVE, lambda d: _by_network(_gain(d["energy"]))),
        section="I",
    ),
    _claim(
        "objective-misleads",
        "The priced objective does not always rank networks as video quality does.",
        "not always",
        Condition("pairs of networks ranked differently", POSITIVE, _disagreements),
        section="VI-C",
    ),
    _claim(
        "far-psnr",
        "At the high rate, cooperation gains the far user 5 to 10 dB of PSNR.",
        "5 to 10 dB",
        Condition("PSNR gain (dB)", Range(5, 10), lambda d: _gain_at(d["psnr"][..., FAR], HIGH)),
        section="VI-C",
    ),
    _claim(
        "near-psnr-high",
        "At the high rate, cooperation costs the near user less than 0.4 dB of PSNR.",
        "under 0.4 dB",
        Condition("PSNR loss (dB)", Range(high=0.4), lambda d: _gain_at(-d["psnr"][..., NEAR], HIGH)),
        section="VI-C",
    ),
    _claim(
        "near-psnr-low",
        "At the low rate, cooperation costs the near user less than 0.8 dB of PSNR.",
        "under 0.8 dB",
        Condition("PSNR loss (dB)", Range(high=0.8), lambda d: _gain_at(-d["psnr"][..., NEAR], LOW)),
        section="VI-C",
    ),
    Claim(
        "far-decodable",
        "VI-C",
        "At the low rate, cooperation takes the far user from undecodable to decodable video.",
        "undecodable to decodable",
        "video",
        [
            Condition(f"{_DECODABLE}, cooperative", Range(low=0.5), lambda d: _far_decodable(d, COOPERATIVE)),
            Condition(f"{_DECODABLE}, direct", Range(high=0.5), lambda d: _far_decodable(d, DIRECT)),
        ],
        "We call a video decodable when more than half of its GOPs show at least one frame.",
    ),
)
