"""Profile files, and the ones that ship."""

import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..errors import InputError
from ..files.archive import read_archive, write_archive
from .profile import Encoding, Profile

KIND = "video profile"
FORMAT = 2  # adds layers. A video without them is still written as format 1, which older releases read.
PROFILES = Path(__file__).parent / "profiles"
SHIPPED = ("foreman", "coastguard", "mobile", "foreman-gop16")
SHIPPED_LAYERED = ("foreman-layered", "coastguard-layered", "mobile-layered")
STEPS_PER_DB = 500  # PSNR is stored in 16 bits, to within 0.001 dB
PSNR_TABLES = ("psnr", "grey_psnr", "layer_psnr")


def load_profile(source: str | Path) -> Profile:
    """A shipped profile by its name, or else the file at that path, read afresh.

    >>> load_profile("foreman").pattern
    'IBPB'
    """
    names = SHIPPED + SHIPPED_LAYERED
    if isinstance(source, str) and source in names:
        return _shipped(source)
    if not Path(source).exists():
        raise InputError(f"the video {source} is neither a file nor one of {', '.join(names)}")
    if not zipfile.is_zipfile(source) and Path(source).suffix != ".npz":
        raise InputError(f"{source} is not a profile; make one from a clip or trace with `coop-gym profile`")
    return _read(Path(source))


def save_profile(profile: Profile, path: str | Path) -> None:
    """Write a profile to a file, which a scenario can then name as a user's video.

    >>> import tempfile
    >>> from coop_gym.video import load_profile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_profile(load_profile("mobile"), f"{folder}/copy.npz")
    ...     load_profile(f"{folder}/copy.npz").gops
    75
    """
    header = {
        "pattern": profile.pattern,
        "fps": float(profile.fps),
        "assumptions": profile.assumptions,
        "encoding": profile.encoding and profile.encoding.model_dump(exclude_defaults=True),
    }
    arrays = {"bits": profile.bits, "values": profile.values}
    for name in PSNR_TABLES:
        if (table := getattr(profile, name)) is not None:
            arrays[name] = np.rint(table * STEPS_PER_DB).astype(np.uint16)
    write_archive(Path(path), KIND, FORMAT if profile.layers > 1 else 1, header, arrays)


@cache
def _shipped(name: str) -> Profile:
    return _read(PROFILES / f"{name}.npz")


def _read(path: Path) -> Profile:
    header, arrays = read_archive(path, KIND, FORMAT)
    try:
        tables: dict[str, Any] = {name: arrays[name] / STEPS_PER_DB for name in PSNR_TABLES if name in arrays}
        return Profile(
            pattern=header["pattern"],
            fps=header["fps"],
            bits=arrays["bits"],
            values=arrays["values"],
            **tables,
            assumptions=tuple(map(str, header["assumptions"])),
            encoding=None if header["encoding"] is None else Encoding.model_validate(header["encoding"]),
        )
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    except (KeyError, TypeError, ValidationError) as error:
        raise InputError(f"{path} is damaged: a field is missing or has the wrong type") from error
