"""No command may replace its input, or a file of another kind."""

import errno
import os
import tempfile

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.files import output
from coop_gym.files.archive import write_archive
from coop_gym.files.output import check_output_file, check_output_folder

PROFILE = output.archive_file("video profile")
PNG = b"\x89PNG\r\n\x1a\n"
KINDS = [
    (output.PNG, PNG + b"pixels", b"%PDF-1.4"),
    (output.PDF, b"%PDF-1.4", PNG),
    (output.SVG, b'<?xml version="1.0"?>\n<!DOCTYPE svg>\n<svg>', b"<!DOCTYPE html><html><svg>"),
    (output.MP4, b"\0\0\0\x18ftypmp42", b"notes on ftyp"),
    (output.marked(output.PNG, "our plot", "coop-gym"), PNG + bytes(2**21) + b"coop-gym", PNG + b"holiday"),
    (output.text_file("a table", "agent,"), "agent,score\r\n".encode("utf-16"), b"name,phone\n"),
    (output.json_file("a report", "tables"), b'{"tables": []}', b'["tables"]'),
    (output.json_file("a report", "tables"), b'{"tables": []}', b"[" * 10**5),
    (output.toml_file("a rule", "rate"), b"rate = 1", b"[phy]\nrate = 1"),
]


@pytest.mark.parametrize(("kind", "own", "other"), KINDS, ids=range(len(KINDS)))
def test_only_a_file_of_the_same_kind_may_be_replaced(tmp_path, kind, own, other):
    path = tmp_path / "out"
    for content in (own, b""):
        path.write_bytes(content)
        check_output_file(path, kind)
    path.write_bytes(other)
    with pytest.raises(InputError, match=f"is not {kind.name}"):
        check_output_file(path, kind)
    assert path.read_bytes() == other


def test_archives_are_told_apart_by_their_header(tmp_path):
    write_archive(tmp_path / "profile.mp4", "video profile", 1, {}, {})
    check_output_file(tmp_path / "profile.mp4", PROFILE)
    write_archive(tmp_path / "checkpoint.npz", "checkpoint", 1, {}, {})
    np.savez(tmp_path / "results.npz", x=[1])
    (tmp_path / "video.npz").write_bytes(b"\0\0\0\x18ftypmp42")
    for name in ("checkpoint.npz", "results.npz", "video.npz"):
        with pytest.raises(InputError, match="is not a video profile"):
            check_output_file(tmp_path / name, PROFILE)


@pytest.mark.parametrize("spelling", ["a.png", "soft", "hard", "here/a.png", "absent/../a.png"])
def test_an_input_is_known_under_any_spelling(tmp_path, spelling):
    source = tmp_path / "a.png"
    source.write_bytes(PNG)
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    (tmp_path / "here").symlink_to(tmp_path)
    with pytest.raises(InputError, match="is the input file"):
        check_output_file(tmp_path / spelling, output.PNG, [None, "a-preset", str(source)])


def test_a_check_leaves_nothing_behind(tmp_path):
    check_output_file(tmp_path / "new" / "deeper" / "a.npz", PROFILE)
    check_output_folder(tmp_path / "new" / "deeper", {"*.png": output.PNG})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "is a folder"),
        ("pipe", "a device or a pipe"),
        ("file/a.npz", "file is not a folder"),
        ("new/" + "x" * 300, "too long"),
        ("a\0b", "cannot be written"),
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_output_file(tmp_path / name, PROFILE)


def test_a_read_only_disk_is_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "mkdtemp", refuse)
    with pytest.raises(InputError, match="cannot be written: Read-only file system"):
        check_output_folder(tmp_path)


def test_a_folder_is_checked_with_the_files_that_will_be_written(tmp_path):
    (tmp_path / "curves-1.png").write_bytes(PNG)
    (tmp_path / "notes.txt").write_text("mine")
    check_output_folder(tmp_path, {"curves-*.png": output.PNG, "table.pdf": output.PDF})
    (tmp_path / "curves-2.png").write_text("mine")
    with pytest.raises(InputError, match=r"curves-2\.png exists and is not a PNG"):
        check_output_folder(tmp_path, {"curves-*.png": output.PNG})
    with pytest.raises(InputError, match="is a file; name a folder"):
        check_output_folder(tmp_path / "notes.txt")
    with pytest.raises(InputError, match="is the input folder"):
        check_output_folder(tmp_path / "new" / "..", inputs=[tmp_path])
