"""Experiments on the physical layer alone."""

import math

import numpy as np

from ...phy import Channel
from ...phy.channels.statistics import table_statistics
from ...phy.channels.table import shared_table
from ...scenario import Scenario
from .design import FAR, XIS, Data, Replicate

# The share of the deepest direct fades that an estimator of the equal-rate energy leaves out.
TRIMS = {"without the deepest 1% of fades": 0.01, "without the deepest 0.1%": 0.001, "plain sample mean": 0.0}
ESTIMATORS = (*TRIMS, "median", "at the mean channel gain")  # Claims use the first.
_ACTIVATION_SLOTS = 20_000


def measure_source(trial: Replicate, distance: float) -> Data:
    """One source at that distance. Each measurement has one entry for each xi."""
    changes = {"users.0.distance": distance, "phy.table_slots": trial.effort.radio_slots}
    rows = [_source_row(trial.scenario("single-source", changes | {"phy.xi": xi})) for xi in XIS]
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def _source_row(scenario: Scenario) -> dict[str, object]:
    channel = Channel(scenario)
    outcomes, probability = channel.outcome_chain(0)[:2]

    def mean(values: np.ndarray, among: np.ndarray) -> float:
        return float(np.average(values[among], weights=probability[among])) if among.any() else math.nan

    return table_statistics(channel, 0)._asdict() | {
        "source_energy": mean(outcomes.source_energy, outcomes.rate > 0),
        "relay_energy": mean(outcomes.relay_energy, outcomes.cooperated),
        "equal_rate_energy": equal_rate_energy(*direct_link(scenario)),
    }


def direct_link(scenario: Scenario) -> tuple[np.ndarray, np.ndarray, float]:
    """The first user's rate and direct fading gain in each slot of the table, and that link's Gamma."""
    table = shared_table(scenario)
    protocol, codes = table.protocol, table.column(0)
    steps = protocol.steps(0)
    gain = np.empty(len(codes))
    for places, slots in protocol.table_slots(np.arange(len(codes))):
        gain[places] = steps.measure_direct(slots)[1]
    return protocol.rule.outcomes(np.arange(codes.max() + 1)).rate[codes], gain, steps.hops.direct_snr.item()


def equal_rate_energy(rate: np.ndarray, gain: np.ndarray, snr: float) -> list[float]:
    """The energy per packet to send directly at each slot's `rate`, by each of `ESTIMATORS`.

    The power must grow by (2^rate - 1) / (snr * gain). Under Rayleigh fading 1 / gain has no finite
    mean, and relays give a rate even in the deepest fade, so the plain sample mean never settles.
    """
    rate, gain = rate[rate > 0], gain[rate > 0]
    unfaded = (2**rate - 1) / (snr * rate)
    energy = unfaded / gain
    trimmed = [energy[gain > -math.log1p(-share)].mean() for share in TRIMS.values()]
    return [*trimmed, float(np.median(energy)), unfaded.mean()]


def measure_downlink(trial: Replicate) -> Data:
    """What cooperation adds to the far user's mean rate, in each direction."""
    data = {}
    for direction in ("uplink", "downlink"):
        changes = {"phy.direction": direction, "phy.table_slots": trial.effort.radio_slots}
        means = table_statistics(Channel(trial.scenario("homogeneous", changes)), FAR)
        data[direction] = np.array(means.rate - means.direct_rate)
    return data


def relay_activation(scenario: Scenario, seed: int) -> np.ndarray:
    """(users, nodes): the share of slots in which the node relays for the user."""
    process = Channel(scenario, live=True).process(_ACTIVATION_SLOTS)
    return process.draw_with_relays(np.random.default_rng(seed), 1)[1][0].mean(axis=0)
