import codecs
import gzip

import numpy as np
import pytest

from fddc_jax.errors import InputError
from fddc_jax.io.text import read_text

TEXT = "durée,angle (°)\n0,1.5\n1,2.5\n"


def saved(folder, data):
    path = folder / "file.txt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    assert read_text(saved(tmp_path, TEXT.replace("\n", ending).encode(encoding))) == TEXT


def test_big_endian_mark_and_dos_end_of_file(tmp_path):
    data = codecs.BOM_UTF16_BE + (TEXT + "\x1a").encode("utf-16-be")
    assert read_text(saved(tmp_path, data)) == TEXT


def test_another_code_page_keeps_its_numbers_and_can_be_named(tmp_path):
    path = saved(tmp_path, "время;x\n0;1,5\n".encode("cp1251"))
    assert read_text(path).endswith(";x\n0;1,5\n")
    assert read_text(path, encoding="cp1251").startswith("время")
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, encoding="klingon")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.random.default_rng(0).bytes(500), "binary"),
        (gzip.compress(gzip.compress(b"0,1\n")), "compressed twice"),
        (b"PK\x03\x04rest", "workbook"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
        (b"0" * 1001, "limit of 1,000 bytes"),
    ],
    ids=["noise", "gzip", "zip", "cut", "large"],
)
def test_what_is_not_text_is_refused_by_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(tmp_path, data), max_bytes=1000)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
