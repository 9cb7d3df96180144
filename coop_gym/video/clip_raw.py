"""Headerless video: only the user can say what it holds, so check their word against its bytes."""

from pathlib import Path

import av
import numpy as np

from ..errors import InputError

_PIECES, _PIECE_BYTES = 32, 2**14


def check_bit_depth(path: Path, name: str) -> None:
    """Refuse a pixel format whose samples plainly have another depth than the file's."""
    try:
        stated = av.VideoFormat(name)
    except ValueError:
        raise InputError(f"{name!r} is not one of FFmpeg's pixel formats") from None
    if not stated.is_planar and len(stated.components) != 1:
        return  # In a packed format, alternate bytes differ in kind anyway.
    depth, pairs = stated.components[0].bits, _byte_pairs(path)
    if depth == 8 and (found := _deep_format(pairs, name)):
        raise InputError(
            f"{path} holds {found[0]}-bit samples, two bytes each, and {name} has 8 bits: "
            f"give its format, such as --pixel-format {found[1]}"
        )
    # Formats such as p010le keep their bits at the top of the word, so any high byte is right.
    if 8 < depth < 16 and name.startswith(("yuv", "gray", "gbr")):
        high = pairs[:, 0 if stated.is_big_endian else 1]
        if np.count_nonzero(high >> (depth - 8)) > len(high) / 100:
            raise InputError(
                f"{path} holds values too large for the {depth} bits of {name}: "
                "give its own --pixel-format, which is yuv420p for most 8-bit files"
            )


def _byte_pairs(path: Path) -> np.ndarray:
    """(n, 2), from all over the file, since a clip may open on black."""
    size, pieces = path.stat().st_size, []
    with path.open("rb") as file:
        for piece in range(_PIECES):
            file.seek(size * piece // _PIECES // 2 * 2)
            data = file.read(_PIECE_BYTES)
            pieces.append(data[: len(data) // 2 * 2])
    return np.frombuffer(b"".join(pieces), np.uint8).reshape(-1, 2)


def _deep_format(pairs: np.ndarray, name: str) -> tuple[int, str] | None:
    """In 8-bit video, neighbouring bytes are alike. In deeper video, every other one has unused bits."""
    if not len(pairs):
        return None
    base = name if name in ("yuv422p", "yuv444p", "gray") else "yuv420p"
    for order, (low, high) in (("le", pairs.T), ("be", pairs.T[::-1])):
        for depth in (10, 12):
            if high.max() < 2 ** (depth - 8) and np.mean(low >= 16) > 0.2:
                return depth, f"{base}{depth}{order}"
        if not np.any(low % 64) and np.mean(high % 64 > 0) > 0.2:
            return 10, f"p010{order}"
    return None
