"""Our binary format: a NumPy .npz of plain arrays with a JSON header. Nothing is pickled."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from .atomic import replacing
from .text import read_bytes

MAX_UNPACKED_BYTES = 4 * 2**30
_HEADER = "header.npy"


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    compress: bool = True,
) -> None:
    text = json.dumps({"kind": kind, "format": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as partial, partial.open("wb") as file:
        (np.savez_compressed if compress else np.savez)(file, **members)


def read_archive(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of a `kind` file whose format is `version` or older."""
    with _opened(path, kind) as members:
        header = _header(members)
        if header["kind"] != kind:
            raise InputError(f"{path} is a {header['kind'][:40]}, not a {kind}")
        if header["format"] > version:
            raise InputError(f"{path} has format {header['format']}; upgrade coop-gym to read it")
        names = [name for name in members.namelist() if name != _HEADER]
        return header, {name.removesuffix(".npy"): _array(members, name) for name in names}


def archive_kind(path: Path) -> str:
    """The kind that a file was written with, from its header alone."""
    with _opened(path, "file") as members:
        return str(_header(members)["kind"])


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[zipfile.ZipFile]:
    if not read_bytes(path, 1):
        raise InputError(f"{path} is empty, so it is not a coop-gym {kind}, or is damaged")
    try:
        with zipfile.ZipFile(path) as members:
            unpacked = sum(member.file_size for member in members.infolist())
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to {unpacked / 2**30:.1f} GiB; the limit is 4 GiB")
            # Our members have no comment. A damaged length makes one of the entries that follow.
            if any(member.comment for member in members.infolist()):
                raise ValueError("the list of members is damaged")
            yield members
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"there is not enough memory to read {path}") from None
    except Exception as error:  # Damage surfaces as any error of zipfile, a decompressor or NumPy's parser.
        raise InputError(f"{path} is not a coop-gym {kind}, or is damaged") from error


def _header(members: zipfile.ZipFile) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(_array(members, _HEADER).tobytes())
    if type(header["kind"]) is not str or type(header["format"]) is not int or header["format"] < 1:
        raise ValueError("the header is not ours")
    return header


def _array(members: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy trusts the stated shape: too large, it allocates that, and too small, the CRC goes unread."""
    with members.open(name) as file:
        first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
        if file.tell() + math.prod(shape) * dtype.itemsize != members.getinfo(name).file_size:
            raise ValueError(f"{name} does not have the size that it states")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
