"""The paper's equations, literally, in batched NumPy: complex coefficients h and an explicit matrix R.

It shares nothing with `coop_gym.phy` but the nodes' positions and the shadowing field.
Every user needs a position.
"""

import numpy as np

from coop_gym.phy.radio.loss import shadowing_of
from coop_gym.phy.radio.topology import place_nodes

TRUE_CODE_RATE = np.array([np.nan, np.nan, 1, 3 / 4, 3 / 4, 2 / 3, 2 / 3, 5 / 8, 5 / 8])  # by length


def complex_normal(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def drifting(c):
    """A `coefficient` that follows h' = c h + sqrt(1 - c^2) w from each slot to the next."""

    def coefficient(rng, shape):
        h = complex_normal(rng, shape)
        for slot in range(1, len(h)):
            h[slot] = c * h[slot - 1] + np.sqrt(1 - c * c) * h[slot]
        return h

    return coefficient


def simulate(scenario, rng, slots, coefficient=complex_normal):
    """Arrays (slots, users) named as in `Outcomes`. `coefficient` draws h before path loss."""
    topology = place_nodes(scenario)
    points = np.vstack([topology.positions, [0, 0]])
    ends = [*topology.user_node, len(points) - 1]  # the users, then the AP
    h = {}  # h[a][:, b] is the coefficient from a to b
    for a in ends:
        metres = np.linalg.norm(points - points[a], axis=1)
        metres[a] = np.inf
        loss = (metres / 100) ** (-scenario.phy.path_loss_exponent / 2)
        if field := shadowing_of(scenario):
            loss *= 10 ** (-field.loss_db(points[None, [a]], points[None])[0, 0] / 20)
        h[a] = coefficient(rng, (slots, len(points))) * loss
        for b in h:
            h[a][:, b] = h[b][:, a]
    users = [_one_user(scenario.phy, rng, h, node, ends[-1]) for node in ends[:-1]]
    return {name: np.stack([user[name] for user in users], axis=1) for name in users[0]}


def _one_user(phy, rng, h, user, access_point):
    def link_rate(power, bep):
        if phy.mcs:
            met = (power[..., None] * 10 ** (phy.snr_db / 10)) >= 10 ** (np.array(phy.mcs.snr_db) / 10)
            return (met * phy.mcs.bits_per_symbol).max(axis=-1)
        gamma = 3 * 10 ** (phy.snr_db / 10) / (2 * abs(np.log(bep / 4)))
        return np.minimum(np.floor(np.log2(1 + gamma * power)), phy.max_bits_per_symbol)

    source, destination = (user, access_point) if phy.direction == "uplink" else (access_point, user)
    bep_1 = phy.first_hop_bep_share * phy.bep

    # Steps 1 to 4
    h_direct = h[source][:, destination]
    direct = link_rate(abs(h_direct) ** 2, phy.bep)
    entries = np.array(phy.mcs.bits_per_symbol if phy.mcs else range(1, phy.max_bits_per_symbol + 1))
    if phy.recruitment:
        row = (direct[:, None] >= entries).sum(axis=1)
        first, length = (
            np.array(phy.recruitment.first_hop_rate)[row],
            np.array(phy.recruitment.stbc_length)[row],
        )
    else:
        first, length = np.maximum(direct, entries.min()) / phy.xi, np.full(len(direct), phy.stbc_length)
    if phy.mcs:
        first = np.where(entries >= first[:, None] - 1e-9, entries, 999).min(axis=1)
    code_rate = phy.stbc_rate or TRUE_CODE_RATE[length]

    # Step 5
    heard = link_rate(abs(h[source]) ** 2, bep_1)
    heard[:, [source, destination]] = 0
    selected = (heard >= first[:, None] - 1e-9) & phy.cooperation
    if phy.outage_recruitment == "all" and phy.cooperation and not phy.recruitment:
        selected[direct == 0] = heard[direct == 0] > 0  # The ratio of the rates is 0, so below any xi.
        first = np.where(direct == 0, np.where(selected, heard, 99).min(axis=1), first)
    relays = selected.sum(axis=1)

    # Step 6
    rows = np.arange(length.max())
    R = complex_normal(rng, (len(direct), len(rows), selected.shape[1])) / np.sqrt(length)[:, None, None]
    R[(rows == 0) | (rows >= length[:, None])] = 0
    equivalent = np.einsum("sln,sn->sl", R, h[destination] * selected)
    equivalent[:, 0] += h_direct
    second = link_rate((abs(equivalent) ** 2).sum(axis=1), phy.bep - bep_1)

    # Steps 7 to 9
    with np.errstate(divide="ignore"):
        two_hop = 1 / (1 / first + 1 / (code_rate * second))
        z = (relays > 0) & (two_hop > direct + 1e-9)
        rate = np.where(z, two_hop, direct)
        source_energy = np.where(rate > 0, 1 / rate, 0)
        relay_energy = np.where(z, 1 / (code_rate * second), 0)
        time_split = np.where(z, 1 / (1 + first / (second * code_rate)), 1)
    return {
        "direct_rate": direct,
        "rate": rate,
        "cooperated": z,
        "relays": relays,
        "source_energy": source_energy,
        "relay_energy": relay_energy,
        "energy": source_energy + relays * relay_energy,
        "messages": 2 + phy.cooperation + (relays > 0) + (rate > 0),  # RTS and CTS, CRS, HTS, ACK
        "first_hop_rate": first * z,
        "second_hop_rate": second * z,
        "time_split": time_split,
    }
