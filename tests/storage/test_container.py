import io
import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from jaxcp import limits
from jaxcp.errors import InputError
from jaxcp.files import write_atomically
from jaxcp.storage.container import read_store, write_store

CONTENT = {"name": "Zoë", "step": 0.1}
ARRAYS = {"weights": np.array([[0.1, -np.inf, np.nan]]), "a.count": np.array(3, np.int32)}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "kept.npz"
    write_store(path, kind="profile", version=2, content=CONTENT, arrays=ARRAYS)
    return path


def assert_whole(stored):
    assert (stored.version, stored.content, set(stored.arrays)) == (2, CONTENT, set(ARRAYS))
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(stored.arrays[name], array, strict=True)


def replace_member(path, name, data, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for member, content in (members | {name: data}).items():
            archive.writestr(member, content)


def test_a_later_release_reads_what_was_written(path):
    assert_whole(read_store(path, kind="profile", version=3))


def test_numpy_opens_the_file(path):
    with np.load(path) as archive:
        assert archive["a.count"] == 3
        assert json.loads(archive["header.json"])["kind"] == "profile"


def test_a_wrong_kind_and_a_newer_version_are_named(path):
    with pytest.raises(InputError, match=r"kept\.npz: it is a jaxcp profile file, not a model"):
        read_store(path, kind="model", version=2)
    with pytest.raises(
        InputError, match=r"kept\.npz: .* version 2, but this release reads up to 1"
    ):
        read_store(path, kind="profile", version=1)


def test_other_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", x=[1])
    (tmp_path / "empty").touch()
    for name, message in [
        ("other.npz", "not a jaxcp"),
        ("empty", "not a jaxcp"),
        ("absent", "No such"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read_store(tmp_path / name, kind="model", version=1)


def test_damage_to_any_byte_is_refused_or_harmless(path):
    data, refused = path.read_bytes(), 0
    for index in range(len(data)):
        flipped = data[:index] + bytes([data[index] ^ (1 << index % 8)]) + data[index + 1 :]
        for damaged in (flipped, data[:index]):
            path.write_bytes(damaged)
            try:
                assert_whole(read_store(path, kind="profile", version=2))
            except InputError:
                refused += 1
    assert refused > 1.5 * len(data)


def test_a_pickled_array_is_neither_written_nor_read(path):
    objects, data = np.array([{}], object), io.BytesIO()
    with pytest.raises(InputError, match="weights cannot be stored"):
        write_store(path, kind="profile", version=2, content=None, arrays={"weights": objects})
    np.save(data, objects)
    replace_member(path, "weights.npy", data.getvalue())
    with pytest.raises(InputError, match="damaged"):
        read_store(path, kind="profile", version=2)


def test_an_array_that_claims_an_absurd_shape_is_refused(path):
    data = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(data, header)
    replace_member(path, "weights.npy", data.getvalue())
    with pytest.raises(InputError, match="damaged"):
        read_store(path, kind="profile", version=2)


def test_the_size_limit_holds_for_unpacked_content_and_for_writing(path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MIB)
    with pytest.raises(InputError, match="larger than the limit"):
        write_store(path, kind="profile", version=2, content=None, arrays={"x": np.zeros(2**18)})
    replace_member(path, "weights.npy", bytes(2 * limits.MIB), zipfile.ZIP_DEFLATED)
    with pytest.raises(InputError, match="its content is larger than the limit"):
        read_store(path, kind="profile", version=2)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"kept\.npz: No space left"):
        write_atomically(path, b"new")
    assert list(path.parent.iterdir()) == [path]
    assert_whole(read_store(path, kind="profile", version=2))


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_write_follows_a_link_and_keeps_permissions(path):
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="not a regular file"):
        write_atomically(tmp_path, b"new")


def test_the_store_does_not_import_jax():
    code = "import sys, jaxcp.storage.container; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
