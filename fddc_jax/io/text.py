"""The one place where a user's file becomes text, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from fddc_jax.errors import InputError
from fddc_jax.io.compression import too_large, unpacked

MAX_BYTES = 2**31

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PACKED = {
    (b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ"): "compressed twice; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet workbook or an office document; save it as CSV",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a", b"\x1f\x9d"): (
        "compressed, but not with gzip, bzip2, xz or zip; unpack it first"
    ),
    (b"PAR1",): "a Parquet file; save it as CSV",
    (b"%PDF-",): "a PDF document; give a plain text file",
}
_SAMPLE = 4096
_LAST_NUMBER = {mark: re.compile(rf"\d([{mark}]\d*(?:[eEdD][-+]?\d*)?)?$") for mark in ".,"}
_ROWS_COMPARED = 32


def read_text(
    path: str | os.PathLike[str], max_bytes: int = MAX_BYTES, encoding: str | None = None
) -> str:
    """The text of a file, without a byte-order mark and with every line ending as "\\n".

    Unless `encoding` is given, a file that is not Unicode is read as Windows-1252. Digits and
    punctuation are the same in every legacy code page, so only accented names depend on that.
    """
    return decode(read_bytes(path, max_bytes), str(path), encoding)


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> bytes:
    """The content of a file or a pipe, unpacked. It may not be larger than `max_bytes`."""
    chunks, size = [], 0
    try:
        with Path(path).expanduser().open("rb") as file:
            declared = os.fstat(file.fileno()).st_size
            while max(size, declared) <= max_bytes and (chunk := file.read(2**24)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(_why_unreadable(path, error)) from None
    if max(size, declared) > max_bytes:
        raise too_large(str(path), max_bytes)
    return unpacked(b"".join(chunks), str(path), max_bytes)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text in `data`; `source` names it in messages."""
    for signature, what in _PACKED.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {what}")
    if data.startswith((b"ustar\x00", b"ustar  \x00"), 257):
        raise InputError(f"{source} is a tar archive; unpack it, and give one file")
    encoding = encoding or _unicode_encoding(data)
    text = _decode_as(data, encoding, source) if encoding else _decode_unmarked(data)
    # Joined files carry marks inside; DOS tools end a file with Ctrl-Z or pad it with zeros.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(f"{source} holds binary data, not text; check that it is the right file")
    for ending in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(ending, "\n")
    return text


def last_row(text: str) -> int:
    return text.rstrip().count("\n") + 1


def cut_number(text: str) -> str | None:
    """A remark if the text stops within its last number, which would still read as a number."""
    lines = text[-(2**16) :].split("\n")[-_ROWS_COMPARED:]
    mark = "," if ";" in lines[-1] and "." not in lines[-1] else "."
    ends = [_LAST_NUMBER[mark].search(line.rstrip()[-40:]) for line in lines]
    if ends[-1] is None or text[-1].isspace():
        return None
    *usual, last = (len(end[1] or "") for end in ends if end)
    # Without a fixed format, an intact number may be a digit or two shorter than the rest.
    if len(usual) < 4 or last >= min(usual) - 2 * (len(set(usual)) > 1):
        return None
    return (
        f"row {last_row(text)} ends the file with fewer digits than the rows before it. "
        "If the file was cut short, remove that row."
    )


def _why_unreadable(path: str | os.PathLike[str], error: Exception) -> str:
    if os.path.isdir(path):
        return f"{path} is a folder; give a file"
    if isinstance(error, FileNotFoundError):
        return f"{path} does not exist; check the path"
    return f"{path} cannot be read: {getattr(error, 'strerror', None) or error}"


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a mark declares, or that the zero bytes of wide ASCII betray."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE]
    zeros = tuple(2 * sample[k::4].count(0) > len(sample[k::4]) for k in range(4))
    wide: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return wide.get(zeros)


def _decode_as(data: bytes, encoding: str, source: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; use a name such as cp1251") from None
    except UnicodeError as error:
        raise InputError(
            f"{source} is not valid {encoding} at byte {getattr(error, 'start', 0)}; "
            "save it again as UTF-8"
        ) from None


def _decode_unmarked(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
