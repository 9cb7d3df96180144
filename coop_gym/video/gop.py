"""GOP patterns: a string of frame types in display order, such as "IBPB".

A P frame is predicted from the I or P frame before it, and a B frame from those on both sides.
No frame is predicted from a B frame. A pattern that ends in B needs the next GOP's I frame.
"""

import re

from ..errors import InputError

MAX_GOP_LENGTH = 1000


def check_pattern(pattern: str) -> None:
    if not re.fullmatch("I[PB]*", pattern):
        raise InputError(f"the GOP {pattern[:40]!r} must be one I, then any P and B frames, such as IBPB")
    if len(pattern) > MAX_GOP_LENGTH:
        raise InputError(f"the GOP has {len(pattern)} frames; the limit is {MAX_GOP_LENGTH}")


def parents(pattern: str) -> list[tuple[int, ...]]:
    """For each frame, the frames it is predicted from. Index len(pattern) is the next I frame."""
    anchors = [j for j, kind in enumerate(pattern + "I") if kind != "B"]
    links: list[tuple[int, ...]] = []
    for j, kind in enumerate(pattern):
        before = [anchor for anchor in anchors if anchor < j][-1:]
        after = [anchor for anchor in anchors if anchor > j][:1]
        links.append(tuple(before + after if kind == "B" else before))
    return links


def dependency_order(pattern: str) -> list[int]:
    """The I frame, then the P frames, then the B frames."""
    return sorted(range(len(pattern)), key=lambda j: pattern[j] == "B")
