import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest

from fddc_jax.errors import InputError
from fddc_jax.io import compression
from fddc_jax.io.text import decode

TEXT = "".join(f"{k},{np.cos(k)}\n" for k in range(3000)).encode()


def zipped(data, *others, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("run/table.csv", data)
        for name in others:
            archive.writestr(name, b"")
    return file.getvalue()


PACKERS = pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0), zipped],
    ids=["gzip", "bzip2", "xz", "zip"],
)


def unpacked(data, limit=2**30):
    return compression.unpacked(data, "file", limit)


@PACKERS
def test_the_limit_applies_to_what_comes_out(pack, monkeypatch):
    assert unpacked(pack(TEXT), len(TEXT)) == TEXT
    with pytest.raises(InputError, match="once unpacked, is larger than the limit"):
        unpacked(pack(TEXT), len(TEXT) - 1)
    monkeypatch.setattr(compression, "_HELD", 1000)
    assert unpacked(pack(TEXT)) == TEXT


def test_a_file_past_the_limit_is_never_held_in_memory(monkeypatch):
    monkeypatch.setattr(compression, "_HELD", 2**20)
    endless = gzip.compress(b"0,1\n" * 2**18) * 4096
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        unpacked(endless, 2**26)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


@PACKERS
def test_damage_is_never_read_as_data(pack):
    generator, whole = np.random.default_rng(0), pack(TEXT)
    for place in generator.integers(12, len(whole) - 12, 20):
        with pytest.raises(InputError, match="cut short"):
            unpacked(whole[:place])
    for place in [*generator.integers(12, len(whole), 20), *range(len(whole) - 90, len(whole))]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << generator.integers(8)
        try:
            found = unpacked(bytes(damaged))
        except InputError:
            continue
        assert found == TEXT


def test_a_stream_cut_short_names_its_line():
    cut = gzip.compress(TEXT, compresslevel=0)[: 15 + TEXT.index(b"\n1200,") + 4]
    with pytest.raises(InputError, match="as far as line 1201"):
        unpacked(cut)


def test_an_archive_must_hold_one_file():
    assert unpacked(zipped(TEXT, "run/", "__MACOSX/run/._table.csv", ".DS_Store")) == TEXT
    with pytest.raises(InputError, match=r"2 files.*table\.csv.*notes\.txt"):
        unpacked(zipped(TEXT, "notes.txt"))
    with pytest.raises(InputError, match="save it as CSV"):
        unpacked(zipped(TEXT, "[Content_Types].xml"))
    with pytest.raises(InputError, match="unpack it first"):
        unpacked(zipped(TEXT, method=zipfile.ZIP_BZIP2))
    with pytest.raises(InputError, match="tar archive"):
        decode(tarfile.TarInfo("table.csv").tobuf(), "file")
