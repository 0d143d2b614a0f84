"""The lines of the OEMs in a CCSDS file, which may be XML and may hold other messages too."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from fddc_jax.errors import InputError

_VERSION = re.compile(r"\s*CCSDS_(\w+)_VERS\s*=", re.IGNORECASE)
_XML_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

Line = tuple[int, str]


def oem_lines(text: str) -> Iterator[Line]:
    """Numbered lines of keywords and values."""
    return _from_xml(text) if text.lstrip().startswith("<") else _from_keywords(text)


def _from_keywords(text: str) -> Iterator[Line]:
    in_oem = True
    for row, line in enumerate(text.split("\n"), 1):
        if version := _VERSION.match(line):
            in_oem = version[1].upper() == "OEM"
        if in_oem:
            yield row, line


def _from_xml(text: str) -> Iterator[Line]:
    parser, message = expat.ParserCreate(), text.lstrip()
    blank_rows = text.count("\n", 0, len(text) - len(message))
    lines: list[Line] = []
    fields: dict[str, str] = {}
    content: list[str] = []
    in_oem = False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal in_oem
        content.clear()
        in_oem |= tag.rpartition(":")[2].lower() == "oem"
        if tag.rpartition(":")[2] in ("metadata", "stateVector"):
            fields.clear()

    def end(tag: str) -> None:
        nonlocal in_oem
        tag, found = tag.rpartition(":")[2], []
        in_oem &= tag.lower() != "oem"
        if in_oem and tag == "metadata":
            found = ["META_START", *(f"{key} = {fields[key]}" for key in fields), "META_STOP"]
        elif in_oem and tag == "stateVector":
            found = [" ".join(fields.get(key, "") for key in _XML_STATE)]
        fields[tag] = " ".join("".join(content).split())
        lines.extend((parser.CurrentLineNumber + blank_rows, line) for line in found)

    def refuse_entity(*declaration: object) -> None:
        raise InputError("its XML declares entities, which no OEM needs. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = content.append, refuse_entity
    try:
        parser.Parse(message, True)
    except expat.ExpatError as error:
        raise InputError(
            f"its XML is broken in line {error.lineno + blank_rows}: "
            f"{expat.ErrorString(error.code)}. If it is cut short, export it again."
        ) from None
    return iter(lines)
