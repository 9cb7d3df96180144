"""Frame types for a trace that has none: the user's GOP, checked against the frames' sizes."""

import re

import numpy as np

from ...errors import InputError
from ..gop import check_pattern
from .trace import UNTYPED, Trace

# At high quality a P frame is as large as an I frame, so a shorter period may be that of the P frames.
_SHORTEST_HINT, _LONGEST_HINT = 10, 300
_DWARFS = 1.5


def apply_gop(trace: Trace, gop: str | None, order: str | None) -> None:
    """Fill in the trace's types, and its order if that was open. The first frame shown starts a GOP."""
    if UNTYPED not in trace.types:
        if gop is not None:
            raise InputError(
                f"--gop applies to clips and to traces with no frame types, and {trace.path} has its own"
            )
        return
    if gop is None and trace.likely_types:
        trace.types, note = trace.likely_types
        trace.assumptions.append(note)
        return
    period = _intra_period(trace)
    hint = f" It seems to have an I frame every {period} frames." if period else ""
    if gop is None:
        raise InputError(
            f"{trace.path} has no frame types: give the GOP that it was coded with, in display order, "
            f"such as --gop IBBPBBPBBPBB.{hint}"
        )
    check_pattern(gop)
    count = len(trace.types)
    shown = (gop * (count // len(gop) + 2))[: count + len(gop)]
    coded = re.sub("(B*)([IP])", r"\2\1", shown)[:count]
    places = _places(trace)
    if places is not None:
        types = "".join(shown[place] for place in places.tolist())
    else:
        if not (order or trace.order) and coded != shown[:count]:
            trace.order = "coding" if _misfit(trace, coded) < _misfit(trace, shown[:count]) else "display"
            trace.assumptions.append(
                f"The rows were taken to be in {trace.order} order, from their sizes; --order settles it."
            )
        types = coded if (trace.order or order) == "coding" else shown[:count]
    for row, (stated, given) in enumerate(zip(trace.types, types, strict=True)):
        if stated not in (UNTYPED, given):
            raise trace.error(row, f"this frame's type is {stated}, and --gop {gop[:40]} makes it {given}")
    trace.types = types
    trace.assumptions.append(f"The frame types are those of --gop, which the trace cannot confirm.{hint}")
    if period and len(gop) != period * gop.count("I"):
        trace.assumptions.append(f"The GOP given has {len(gop)} frames and not {period}, so it may be wrong.")


def _places(trace: Trace) -> np.ndarray | None:
    """Each row's place when shown, if its numbers or times go back and forth and so must say that."""
    for values in (trace.numbers, trace.times if trace.clock == "shown" else None):
        if values is not None and np.any(np.diff(values) < 0) and not np.isnan(values).any():
            return np.argsort(np.argsort(values, kind="stable"))
    return None


def _misfit(trace: Trace, types: str) -> float:
    """The spread of the sizes that these types leave unexplained."""
    logs, kinds = np.log(trace.sizes), np.array(list(types))
    return sum(float(np.var(logs[kinds == kind]) * types.count(kind)) for kind in sorted(set(types)))


def _intra_period(trace: Trace) -> int | None:
    """The spacing of the key frames or else of a frame that dwarfs the rest of nearly every GOP."""
    keys = np.flatnonzero(np.array(list(trace.types)) == "I")
    if len(keys) > 2:
        return int(np.median(np.diff(keys[1:])))  # In coding order, an open GOP makes the first step short.
    places = _places(trace)
    sizes = (trace.sizes if places is None else trace.sizes[np.argsort(places)])[:20_000]
    for period in range(min(len(sizes) // 3, _LONGEST_HINT), _SHORTEST_HINT - 1, -1):
        gops = sizes[: len(sizes) // period * period].reshape(-1, period)
        place = np.bincount(gops.argmax(axis=1)).argmax()
        if np.mean(gops[:, place] > _DWARFS * np.delete(gops, place, axis=1).max(axis=1)) >= 0.9:
            return period
    return None
