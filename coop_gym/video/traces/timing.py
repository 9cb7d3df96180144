"""A trace's frame rate, from times that may be rounded, uneven or broken by pauses."""

import numpy as np

from ...errors import InputError
from ...files.gaps import describe_pauses, find_pauses
from ..profile import MAX_FPS
from .trace import Trace

ASSUMED_FPS = 30.0
_NTSC_FPS = (24000 / 1001, 30000 / 1001, 60000 / 1001)
_USUAL_FPS = (5, 7.5, 10, 12, 12.5, 15, 20, 24, 25, 30, 48, 50, 60, 120, *_NTSC_FPS)


def usual_rate(rate: float, tolerance: float = 0.002) -> float:
    """The usual frame rate that this one is a rounding of, or else itself."""
    usual = min(_USUAL_FPS, key=lambda usual: abs(usual - rate))
    return float(usual) if abs(usual - rate) < tolerance * rate else round(rate, 3)


def frame_rate(trace: Trace, shown: np.ndarray) -> float:
    """`shown` is the rows in display order. Assumptions are added to the trace's."""
    notes, sent = trace.assumptions, trace.clock == "sent"
    if trace.time_error:
        raise trace.time_error
    if trace.times is None:
        if trace.fps is None:
            notes.append(
                f"The trace has no times and states no frame rate, so {ASSUMED_FPS:g} frames a second "
                "were assumed; --fps settles it."
            )
        return trace.fps or ASSUMED_FPS
    rows = np.sort(shown) if trace.clock == "decoded" else shown
    # B frames are sent late, behind their parents, so only the others keep time.
    timely = np.array([not sent or kind != "B" for kind in trace.types_of(rows)])
    places = np.flatnonzero(timely & np.isfinite(trace.times[rows]))
    frames, spans = np.diff(places), np.diff(trace.times[rows[places]])
    # A long step back is a clock that was reset. Short ones are times listed in coding order.
    resets = find_pauses(np.abs(spans) / frames) & (spans < 0)
    if not resets.any():
        spans = np.diff(np.sort(trace.times[rows[places]]))
    else:
        notes.append(f"The times start again after frame {places[resets.argmax()]}; that step was left out.")
        places, frames, spans = places[:-1][~resets], frames[~resets], spans[~resets]
    pauses = find_pauses(spans / frames)
    period = spans[~pauses].sum() / max(frames[~pauses].sum(), 1)
    unit = trace.time_unit
    if unit is None:
        # Frames are less than a second and more than a millisecond apart.
        unit = 1.0 if period <= 1 else 1e-3
        notes.append(f"The times have no unit and were read as {'' if unit == 1 else 'milli'}seconds.")
    if not 0.999 / MAX_FPS <= period * unit <= 1000:
        raise InputError(f"{trace.path}: its times give no frame rate from 0.001 to {MAX_FPS}; give --fps")
    rate = float(1 / (period * unit))
    # A sender's clock drifts: it sleeps for whole milliseconds.
    fps = usual_rate(rate, 0.02) if sent else usual_rate(rate)
    if pauses.any():
        gaps = describe_pauses((spans - frames * period)[pauses] * unit)
        notes.append(
            f"The times have {gaps}, first after frame {places[pauses.argmax()]}. That was taken as a pause "
            "in the recording, and left out of the frame rate."
        )
    if sent:
        notes.append(f"The send times run at {rate:.2f} frames a second, taken as {fps:g}.")
    elif np.abs((spans / frames)[~pauses] / period - 1).max() > 0.5:
        notes.append(f"The frames are unevenly spaced; their mean rate, {fps:g} a second, is used.")
    return fps
