"""Checks of a command's output paths, made before its long work. They leave nothing on disk."""

import json
import os
import re
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .archive import archive_kind
from .text import read_bytes, read_text

_MAX_TEXT_BYTES = 64 * 2**20
_MARK_WITHIN = 2**20
_SVG = re.compile(rb"(?:\s*<[?!][^>]*>)*\s*<svg")

Inputs = Iterable[str | Path | None]


class FileKind(NamedTuple):
    """What a command writes, and so may replace."""

    name: str  # with its article, such as "a video profile"
    matches: Callable[[Path], bool]  # by content; an InputError or ValueError means no


def archive_file(kind: str) -> FileKind:
    """An .npz that `write_archive` wrote with this kind."""
    return FileKind(f"a {kind}", lambda path: archive_kind(path) == kind)


def text_file(name: str, *starts: str) -> FileKind:
    """Text that starts in one of these ways, even after a spreadsheet has saved it again."""
    return FileKind(name, lambda path: read_text(path, _MAX_TEXT_BYTES).startswith(starts))


def json_file(name: str, *keys: str) -> FileKind:
    """A JSON object with all of these keys."""
    return _keyed(name, json.loads, keys)


def toml_file(name: str, *keys: str) -> FileKind:
    """TOML with all of these keys at its top level."""
    return _keyed(name, tomllib.loads, keys)


def _keyed(name: str, parse: Callable[[str], object], keys: tuple[str, ...]) -> FileKind:
    def matches(path: Path) -> bool:
        content = parse(read_text(path, _MAX_TEXT_BYTES))
        return isinstance(content, dict) and content.keys() >= set(keys)

    return FileKind(name, matches)


PNG = FileKind("a PNG picture", lambda path: read_bytes(path, 8) == b"\x89PNG\r\n\x1a\n")
PDF = FileKind("a PDF file", lambda path: read_bytes(path, 5) == b"%PDF-")
SVG = FileKind("an SVG picture", lambda path: bool(_SVG.match(read_bytes(path, 1024))))
MP4 = FileKind("an MP4 video", lambda path: read_bytes(path, 8)[4:] == b"ftyp")


def marked(kind: FileKind, name: str, mark: str) -> FileKind:
    """Only those files with `mark` in their metadata, which tells our picture or video from a user's."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            start = file.read(_MARK_WITHIN)
            file.seek(max(path.stat().st_size - _MARK_WITHIN, 0))
            return kind.matches(path) and mark.encode() in start + file.read()

    return FileKind(name, matches)


def check_output_file(path: Path, kind: FileKind, inputs: Inputs = (), flag: str = "--out") -> None:
    """Refuse a path that cannot be written, that is an input, or that holds a file of another kind.

    Inputs that name no file, such as None or a preset's name, are ignored.
    """
    if problem := _problem(lambda: _file_problem(path, kind, inputs)):
        raise InputError(f"{flag} {path} {problem}")


def check_output_folder(
    path: Path, files: Mapping[str, FileKind] | None = None, inputs: Inputs = (), flag: str = "--out"
) -> None:
    """Refuse a folder that cannot be made or written in, or that is an input.

    `files` gives the kind of each name, or glob pattern, that the command will replace or delete there.
    """
    inputs = list(inputs)
    if problem := _problem(lambda: _folder_problem(path, inputs)):
        raise InputError(f"{flag} {path} {problem}")
    for pattern, kind in (files or {}).items():
        for found in sorted(_real(path).glob(pattern)):
            check_output_file(path / found.relative_to(_real(path)), kind, inputs, f"{flag} {path}: the file")


def _problem(find: Callable[[], str | None]) -> str | None:
    try:
        return find()
    except (OSError, ValueError) as error:
        return f"cannot be written: {getattr(error, 'strerror', None) or error}"


def _real(path: Path) -> Path:
    """Also sees through "new/../clip.mp4", which names no file until the write has made its folders."""
    return Path(os.path.realpath(path))


def _file_problem(path: Path, kind: FileKind, inputs: Inputs) -> str | None:
    real = _real(path)
    if real.is_dir():
        return "is a folder; name a file"
    if real.exists():
        if _among(real, inputs):
            return "is the input file; name a new file"
        if not real.is_file():
            return "is a device or a pipe; name a file"
        if real.stat().st_size and not _is_kind(real, kind):
            return f"exists and is not {kind.name}, so it was left alone; name another file, or delete it"
        if not os.access(real, os.W_OK):
            return "is read-only; name another file"
    return _try_making(_real(path.parent) / path.name)


def _folder_problem(path: Path, inputs: Inputs) -> str | None:
    real = _real(path)
    if real.exists() and not real.is_dir():
        return "is a file; name a folder"
    if path.is_symlink() and not real.exists():
        return "is a link to nothing; name another folder"
    if real.exists() and _among(real, inputs):
        return "is the input folder; name a new folder"
    return _try_making(real / "file")


def _among(path: Path, inputs: Inputs) -> bool:
    return any(other is not None and os.path.exists(other) and path.samefile(other) for other in inputs)


def _is_kind(path: Path, kind: FileKind) -> bool:
    try:
        return kind.matches(path)
    except (ValueError, RecursionError):
        return False


def _try_making(path: Path) -> str | None:
    """Make the path's missing part in a temporary folder: permission bits miss quotas and bad names."""
    parent = next(folder for folder in path.parents if os.path.lexists(folder))
    if not parent.is_dir():
        return f"cannot be written: {parent} is not a folder"
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=parent) as trial:
        copy = trial / path.relative_to(parent)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(b"\0")
    return None
