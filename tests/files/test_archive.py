"""A damaged archive gives one message, and never other numbers than were written."""

import io
import zipfile

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.files.archive import read_archive, write_archive

ARRAYS = {"table": np.arange(12.0).reshape(3, 4).T, "count": np.array(7)}
HEADER = b'{"kind": "checkpoint", "format": 1}'


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def header(text):
    return {"header.npy": npy(np.frombuffer(text, np.uint8))}


@pytest.mark.parametrize("compress", [False, True])
def test_any_changed_byte_or_cut_is_noticed_or_harmless(tmp_path, compress):
    path = tmp_path / "a.npz"
    write_archive(path, "checkpoint", 1, {"steps": 5}, ARRAYS, compress)
    whole, refused = path.read_bytes(), 0
    flips = [
        whole[:j] + bytes([whole[j] ^ bit]) + whole[j + 1 :] for j in range(len(whole)) for bit in (1, 64)
    ]
    for data in [*flips, *(whole[:j] for j in range(0, len(whole), 7))]:
        path.write_bytes(data)
        try:
            found, arrays = read_archive(path, "checkpoint", 1)
        except InputError as error:
            refused += 1
            assert str(path) in str(error)
        else:
            assert found["steps"] == 5 and arrays.keys() == ARRAYS.keys()
            assert all(np.array_equal(arrays[name], ARRAYS[name]) for name in ARRAYS)
    assert refused > len(whole)


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"header.npy": HEADER},
        header(b"[1]"),
        header(b"[" * 10**5),
        header(b'{"kind": "checkpoint", "format": NaN}'),
        header(b'{"kind": ["checkpoint"], "format": 1}'),
        header(HEADER) | {"a.npy": b"not an array"},
        header(HEADER) | {"a.npy": npy(np.array([{}]))},
        header(HEADER) | {"a.npy": npy(np.zeros(9)).replace(b"(9,), }" + b" " * 12, b"(9999999999999,), }")},
        header(HEADER) | {"a.npy": npy(np.zeros(9000)).replace(b"9000", b"1000")},
        header(HEADER) | {"a.npy": npy(np.zeros(9)).replace(b"(9,)", b"(9,(")},
    ],
)
def test_a_sound_zip_with_other_content_is_refused(tmp_path, members):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    with pytest.raises(InputError, match="is not a coop-gym checkpoint, or is damaged"):
        read_archive(tmp_path / "a.npz", "checkpoint", 1)
