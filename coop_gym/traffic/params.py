"""Everything about one user that the kernels need."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import inline_kernel, records
from .._kernels.lanes import int64, shared
from .._kernels.sampling import alias_table
from ..errors import InputError
from ..phy import Channel, control_airtime
from ..phy.channels.channel import check_user
from ..scenario import Scenario, Stream
from ..scenario.costs import price_per
from ..video import frame_packets, load_profile, video_stream
from .layout import Layout

CHOICE = records(np.dtype([("rate", np.float64), ("energy", np.float64)]))


class UserParams(NamedTuple):
    phases: np.ndarray  # PHASE (phases,)
    columns: np.ndarray  # COLUMN (phases, columns)
    sizes: np.ndarray  # ALIAS: every frame's size table, end to end
    sequence: np.ndarray  # int16: real frame sizes to replay, in a loop; empty to sample them
    window: int  # columns for frames in the window: the length of a schedule
    width: int  # columns in all
    turnover: int  # frames that leave and enter a full window in every slot; 0 if phases differ
    period: int  # slots
    period_frames: int
    whole_frame: bool  # utility comes with a frame's last packet, not with each
    error_rate: float
    packets_per_bit: float  # capacity of a whole slot at one bit per symbol
    control_airtime: float  # this user's control frames, as a share of the slot
    data_share: float  # what all users' control frames leave
    fair_share: float  # 1 / M
    weight: float  # which `columns` already has in its values
    packet_price: float  # with the next two, its own costs: see scenario/costs.py
    airtime_price: float
    energy_price: float
    capacity: int  # of its battery, in quanta; 0 without one
    quantum: float
    harvest_start: int  # with the next, the harvest's stretch of `sizes`
    harvest_count: int
    choices: np.ndarray  # CHOICE: the rates that a late sender picks from, ascending; otherwise empty


@inline_kernel
def phase_of(state: np.ndarray) -> np.uint64:
    """Unsigned, so that indexing by it skips the check for a negative index."""
    return np.uint64(shared(state[0]))


@inline_kernel
def frame_counts(params: UserParams, state: np.ndarray) -> tuple[int, int, int]:
    """The frames in the window, those of them that are due, and those carried from the last slot."""
    if params.turnover:  # The same answer, but from numbers that `as_usual` makes constant.
        return params.window, params.turnover, params.window - params.turnover
    phase = params.phases[phase_of(state)]
    return int64(phase.frames), int64(phase.due), int64(phase.carried)


def is_usual(params: UserParams) -> bool:
    """Whether it has the paper's shape: two of four frames due, by the packet, with no errors."""
    shape = params.window, params.width, params.turnover
    return shape == (4, 4, 2) and not params.whole_frame and params.error_rate == 0


@inline_kernel
def as_usual(p: UserParams) -> UserParams:
    """The same parameters with that shape as constants, so that kernels that get them compile unrolled."""
    traffic: Any = 4, 4, 2, p.period, p.period_frames, False, 0.0
    channel: Any = p.packets_per_bit, p.control_airtime, p.data_share, p.fair_share
    worth: Any = p.weight, p.packet_price, p.airtime_price, p.energy_price
    sending: Any = p.capacity, p.quantum, p.harvest_start, p.harvest_count, p.choices
    return UserParams(p.phases, p.columns, p.sizes, p.sequence, *traffic, *channel, *worth, *sending)


def user_layout(scenario: Scenario, user: int) -> Layout:
    settings = scenario.users[check_user(scenario, user)]
    stream = settings.stream or video_stream(
        load_profile(str(settings.video)), scenario.phy, settings.window, settings.utility
    )
    if settings.weight != 1:  # Here alone, since every engine, solver and learner takes values from a layout.
        frames = (own.model_copy(update={"value": own.value * settings.weight}) for own in stream.frames)
        stream = stream.model_copy(update={"frames": tuple(frames)})
    return layout_of(stream)


@lru_cache(maxsize=64)
def layout_of(stream: Stream) -> Layout:
    return Layout(stream)


def first_gop(scenario: Scenario, user: int) -> int:
    """Where a user's replay starts."""
    settings = scenario.users[user]
    if settings.video is None:
        raise InputError(f"users[{user}] has a stream, not a video, so there is no frame sequence to replay")
    profile = load_profile(settings.video)
    if settings.offset % profile.gop_length:
        raise InputError(f"users[{user}].offset must be a multiple of the GOP's {profile.gop_length} frames")
    return settings.offset // profile.gop_length % profile.gops


def _turnover(layout: Layout) -> int:
    window, due = layout.window_columns, int(layout.phases["due"][0])
    steady = set(layout.phases[["frames", "due", "carried"]].tolist()) == {(window, due, window - due)}
    return due if steady and layout.columns["sizes_count"][:, :window].all() else 0


def user_params(scenario: Scenario, user: int, replay: bool = False) -> UserParams:
    layout, phy, users = user_layout(scenario, user), scenario.phy, len(scenario.users)
    sequence = np.empty(0, np.int16)
    # With a measured link there is something to replay even for a stream, whose sizes stay sampled.
    own = scenario.users[user]
    if replay and (own.video or not (own.snr or (own.rates and own.rates.trace))):
        start = first_gop(scenario, user)
        packets = frame_packets(load_profile(str(scenario.users[user].video)), phy.packet_bits)
        sequence = np.roll(packets, -start, axis=0).astype(np.int16).ravel()
    control = float(control_airtime(scenario))
    battery, sizes = own.battery, layout.size_tables
    if battery:
        sizes = np.concatenate([sizes, alias_table(*zip(*battery.harvest, strict=True))])
    choices = zip(*Channel(scenario).rate_choices(user), strict=True) if own.rate_delay else ()
    return UserParams(
        phases=layout.phases,
        columns=layout.columns,
        sizes=sizes,
        sequence=sequence,
        window=layout.window_columns,
        width=layout.columns.shape[1],
        turnover=_turnover(layout),
        period=layout.stream.period,
        period_frames=len(layout.stream.frames),
        whole_frame=layout.stream.utility == "frame",
        error_rate=phy.packet_error_rate,
        packets_per_bit=phy.slot_seconds * phy.symbol_rate / phy.packet_bits,
        control_airtime=control,
        data_share=1 - users * control,
        fair_share=1 / users,
        weight=float(own.weight),
        packet_price=price_per("packet", own),
        airtime_price=price_per("airtime", own),
        energy_price=price_per("energy", own),
        capacity=battery.capacity if battery else 0,
        quantum=battery.quantum if battery else 1.0,
        harvest_start=len(layout.size_tables),
        harvest_count=len(sizes) - len(layout.size_tables),
        choices=np.array(list(choices), CHOICE),
    )
