import os

import pytest

from fddc_jax.errors import InputError
from fddc_jax.runtime.atomic import write_atomically


def fail_with(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("hard_links", [True, False])
def test_overwriting_is_a_choice(tmp_path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", fail_with(PermissionError()))
    path = tmp_path / "new" / "file"
    write_atomically(path, b"first", overwrite=False)
    with pytest.raises(InputError, match="exists"):
        write_atomically(path, b"second", overwrite=False)
    assert path.read_bytes() == b"first"
    write_atomically(path, b"third")
    assert path.read_bytes() == b"third" and os.listdir(path.parent) == ["file"]


@pytest.mark.parametrize(
    ("error", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), InputError)],
)
def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch, error, seen):
    write_atomically(tmp_path / "file", b"earlier")
    monkeypatch.setattr(os, "fsync", fail_with(error))
    with pytest.raises(seen):
        write_atomically(tmp_path / "file", b"later")
    assert (tmp_path / "file").read_bytes() == b"earlier" and os.listdir(tmp_path) == ["file"]


def test_impossible_places(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file" / "below", tmp_path):
        with pytest.raises(InputError, match="Cannot write"):
            write_atomically(path, b"")
