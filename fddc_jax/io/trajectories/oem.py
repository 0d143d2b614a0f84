"""CCSDS Orbit Ephemeris Messages, as keywords and values or as XML."""

import dataclasses
import re
import warnings
from collections.abc import Iterable, Iterator
from xml.parsers import expat

import numpy as np
import spiceypy

from ephemeris_cache.spice import LOCK
from fddc_jax.epochs import SCALES, format_epoch
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.trajectories.arcs import Arc, in_j2000, parse_row_epoch, parse_state, tabulated

SIGNATURE = re.compile(r"^\s*(CCSDS_OEM_VERS\s*=|META_START\s*$)|<(\w+:)?oem[\s>]", re.I | re.M)

# SPICE and the planetary kernels make no difference between J2000 and the ICRF, 0.02" apart.
_AXES = dict.fromkeys(["EME2000", "J2000", "ICRF", "ICRF2", "ICRF3", "GCRF"], "J2000") | {
    "ECLIPJ2000": "ECLIPJ2000"
}
_ALIASES = {"LUNA": "MOON", "EARTH MOON": "EARTH BARYCENTER"}
_XML_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


@dataclasses.dataclass
class _Segment:
    row: int
    metadata: dict[str, str] = dataclasses.field(default_factory=dict)
    lines: list[tuple[int, str]] = dataclasses.field(default_factory=list)

    def value(self, key: str) -> str:
        if not self.metadata.get(key):
            raise InputError(f"the segment in row {self.row} has no {key}. Add it.")
        return self.metadata[key].upper()


def read_oem(text: str) -> dict[str, list[Arc]]:
    """The arcs of each object, by name."""
    is_xml = text.lstrip().startswith("<")
    objects: dict[str, list[Arc]] = {}
    for segment in _segments(_xml_lines(text) if is_xml else enumerate(text.split("\n"), 1)):
        name = segment.metadata.get("OBJECT_NAME") or "unnamed"
        objects.setdefault(name, []).extend(_arcs(segment))
    return objects


def _segments(lines: Iterable[tuple[int, str]]) -> list[_Segment]:
    segments: list[_Segment] = []
    section, opened = "header", 0
    for row, line in lines:
        line = line.strip()
        word = line[:20].upper()
        if not line or word.startswith(("COMMENT", "#", "```")):
            continue
        if word == "META_START" and section != "COVARIANCE":
            segments.append(_Segment(row))
        if word in ("META_START", "COVARIANCE_START") and section in ("header", "data"):
            section, opened = word.removesuffix("_START"), row
        elif word == f"{section}_STOP":
            section = "data" if segments else "header"
        elif word.startswith("CCSDS_OEM_VERS") and section == "data":
            section = "header"  # messages joined end to end
        elif section == "META":
            key, _, value = line.partition("=")
            segments[-1].metadata[key.strip().upper()] = value.strip().strip("\"'")
        elif section == "data":
            segments[-1].lines.append((row, line))
    if section not in ("header", "data"):
        raise InputError(f"{section}_START in row {opened} has no {section}_STOP. Is it cut short?")
    return segments


def _arcs(segment: _Segment) -> list[Arc]:
    axes = _AXES[_supported(segment, "REF_FRAME", list(_AXES))]
    scale, centre = _supported(segment, "TIME_SYSTEM", SCALES), _centre(segment)
    ets, states = [], []
    for row, line in segment.lines:
        epoch, *cells = line.split()
        if cells and ":" in cells[0]:  # a space for the T
            epoch = f"{epoch}T{cells.pop(0)}"
        if len(cells) not in (6, 9):
            raise InputError(
                f"row {row} is not an epoch with six numbers, or nine with accelerations: "
                f"{line[:60]!r}. Complete it or remove it."
            )
        ets.append(parse_row_epoch(epoch, scale, row))
        states.append(parse_state(cells[:6], row))
    if not ets:
        return []
    start, stop, declared = (
        parse_row_epoch(segment.metadata[key], scale, segment.row)
        if segment.metadata.get(key)
        else default
        for key, default in [
            ("USEABLE_START_TIME", min(ets)),
            ("USEABLE_STOP_TIME", max(ets)),
            ("STOP_TIME", max(ets)),
        ]
    )
    if declared > max(ets) + 1:
        warnings.warn(
            f"The segment in row {segment.row} ends at {format_epoch(max(ets), scale, 0)}, before "
            "its STOP_TIME. The file may be cut short.",
            DesignWarning,
            stacklevel=2,
        )
    rows = [row for row, _ in segment.lines]
    return [
        dataclasses.replace(arc, start_et=max(start, arc.start_et), stop_et=min(stop, arc.stop_et))
        for arc in tabulated(np.array(ets), in_j2000(np.array(states), axes), rows, centre)
        if max(start, arc.start_et) < min(stop, arc.stop_et)
    ]


def _supported(segment: _Segment, key: str, choices: Iterable[str]) -> str:
    if segment.value(key) not in choices:
        raise InputError(
            f"{key} = {segment.value(key)[:40]} (segment in row {segment.row}) is not supported. "
            f"Export it in one of {', '.join(choices)}."
        )
    return segment.value(key)


def _centre(segment: _Segment) -> int:
    name = " ".join(re.split(r"[\s_/-]+", segment.value("CENTER_NAME"))).replace("NTRE", "NTER")
    with LOCK, spiceypy.found_check():
        try:
            return spiceypy.bodn2c(_ALIASES.get(name, name.strip() or "?")[:80])
        except spiceypy.NotFoundError:
            raise InputError(
                f"CENTER_NAME = {segment.value('CENTER_NAME')[:40]} (segment in row {segment.row}) "
                "is not supported. Export it about the MOON, the EARTH, the SUN or a barycentre."
            ) from None


def _xml_lines(text: str) -> Iterator[tuple[int, str]]:
    """The same message as numbered lines of keywords and values."""
    parser = expat.ParserCreate()
    lines: list[tuple[int, str]] = []
    fields: dict[str, str] = {}
    content: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        content.clear()
        if tag.rpartition(":")[2] in ("metadata", "stateVector"):
            fields.clear()

    def end(tag: str) -> None:
        tag, found = tag.rpartition(":")[2], []
        if tag == "metadata":
            found = ["META_START", *(f"{key} = {fields[key]}" for key in fields), "META_STOP"]
        elif tag == "stateVector":
            found = [" ".join(fields.get(key, "") for key in _XML_STATE)]
        fields[tag] = " ".join("".join(content).split())
        lines.extend((parser.CurrentLineNumber, line) for line in found)

    def refuse_entity(*declaration: object) -> None:
        raise InputError("its XML declares entities, which no OEM needs. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = content.append, refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"its XML is broken: {error}. Export it again.") from None
    return iter(lines)
