"""Measured links, from the files that people have."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..scenario import Rates


def read_link(path: Path, settings: Rates) -> Any:
    raise InputError(f"{path}: this version has no reader for link traces")
