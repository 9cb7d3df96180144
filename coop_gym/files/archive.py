"""Our binary format: a NumPy .npz of plain arrays with a JSON header. Nothing is pickled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import replacing

MAX_UNPACKED_BYTES = 4 * 2**30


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
    try:
        with zipfile.ZipFile(path) as members:
            unpacked = sum(member.file_size for member in members.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to {unpacked / 2**30:.1f} GiB; the limit is 4 GiB")
        with np.load(path, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        header = json.loads(arrays.pop("header").tobytes())
        found, newer = header["kind"], header["format"] > version
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"{path} is not a coop-gym {kind}, or is damaged") from error
    if found != kind:
        raise InputError(f"{path} is a {found}, not a {kind}")
    if newer:
        raise InputError(f"{path} has format {header['format']}; upgrade coop-gym to read it")
    return header, arrays
