"""Why a user may see little of its video although its score is high."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..phy.channels.moving import open_process
from ..scenario import Scenario, Stream
from ..simulation.problem import UserProblem
from ..traffic.batch import whole_slot_limits
from ..traffic.params import user_layout
from ..video import load_profile
from .networks import Results

FEW_FRAMES = 0.05  # the share of its frames below which a user is said to see next to nothing
_NO_VALUE = 1e-9
_MOMENTS = 4000


def link_load(scenario: Scenario, user: int) -> float | None:
    """The stream's mean rate over what its link carries with every slot to itself. None on a dead link."""
    capacity = _capacity(scenario, user)
    return _offered(user_layout(scenario, user).stream) / capacity if capacity else None


def stream_warnings(scenario: Scenario, users: Sequence[Results]) -> list[str]:
    return [
        f"user {user}: {text}"
        for user, figures in enumerate(users)
        for text in (*_misfits(scenario, user), *_losses(scenario, user, figures))
    ]


def _offered(stream: Stream) -> float:
    """Packets per slot."""
    return sum(frame.mean_packets for frame in stream.frames) / stream.period


def _capacity(scenario: Scenario, user: int) -> float:
    """Packets delivered per whole slot, in the long run."""
    problem = UserProblem(scenario, user)
    if scenario.movement:  # Sampled, over the times at which its episodes start.
        process, rng = open_process(problem.channel, _MOMENTS, user), np.random.default_rng(0)
        process.restart(rng)
        limits = whole_slot_limits(problem.params, process.draw_links(rng, 1).rate.ravel())
        return float(limits.mean()) * (1 - problem.params.error_rate)
    return float(problem.chain.long_run() @ problem.limits) * (1 - problem.params.error_rate)


def _misfits(scenario: Scenario, user: int) -> Iterator[str]:
    stream = user_layout(scenario, user).stream
    if (video := scenario.users[user].video) and load_profile(video).layers > 1:
        # Its upper layers are there to be left out, so only the base has to fit.
        stream = stream.model_copy(update={"frames": stream.frames[:1]})
    offered, capacity = _offered(stream), _capacity(scenario, user)
    largest, slots = max(stream.frames, key=lambda frame: frame.mean_packets), stream.window + 1
    if offered > capacity:
        yield (
            f"the stream does not fit its link. It needs {offered:.3g} packets a slot, and the link carries "
            f"{capacity:.3g} with the whole slot. Lower the bitrate, or improve the link."
        )
    elif largest.mean_packets > capacity * slots:
        yield (
            f"the stream does not fit its link in time. Frame {largest.name} has {largest.mean_packets:.3g} "
            f"packets on average, and the link carries {capacity * slots:.3g} before it is due. "
            "Widen the window, or lower the bitrate."
        )


def _losses(scenario: Scenario, user: int, figures: Results) -> Iterator[str]:
    stream, share = user_layout(scenario, user).stream, figures["on_time_share"]
    if max(frame.value for frame in stream.frames) < _NO_VALUE:
        yield "no frame has any value, as in a still clip, so a good policy sends nothing."
    elif share < FEW_FRAMES:
        seen = f"{share:.1%} of the frames arrive whole, with {figures['packets_per_slot']:.2g} packets"
        if stream.utility == "packet" and figures["packets_per_slot"] > FEW_FRAMES * _offered(stream):
            yield (
                f'{seen} sent a slot. Utility per packet also pays for parts of frames; utility = "frame" '
                "pays only for whole ones."
            )
        else:
            yield f"{seen} sent a slot. It asks for next to no airtime at this price, or is granted none."
