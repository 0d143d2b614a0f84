"""CCSDS Orbit Ephemeris Messages, as keywords and values or as XML."""

import dataclasses
import re
import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from fddc_jax.epochs import SCALES, format_epoch
from fddc_jax.errors import DesignWarning, InputError
from fddc_jax.io.text import cut_number, last_row
from fddc_jax.io.trajectories import axes
from fddc_jax.io.trajectories.arcs import (
    FileArc,
    FileObject,
    Identity,
    parse_row_epoch,
    parse_state,
    tabulated,
)
from fddc_jax.io.trajectories.centres import body_code
from fddc_jax.io.trajectories.ndm import oem_lines
from fddc_jax.io.writers.names import from_label

CCSDS = re.compile(
    r"^[ \t]*(CCSDS_\w+_VERS\s*=|META_START\s*$)|<(\w+:)?(oem|ndm)[\s>]|id=.CCSDS_\w+_VERS",
    re.IGNORECASE | re.MULTILINE,
)

_AXES = {
    **dict.fromkeys(["ICRF", "ICRF1", "ICRF2", "ICRF3", "GCRF"], "J2000"),
    **dict.fromkeys(["ECLIPJ2000", "J2000_ECLIPTIC", "MJ2000EC"], "ECLIPJ2000"),
    **{name: name for name in (axes.PRINCIPAL, axes.MEAN_EARTH, axes.IAU)},
}
# NAIF's MOON_ME_DE440_ME421, or the MOON_PA421 of the CCSDS registry.
_LUNAR_EDITION = re.compile(r"(MOON_(?:PA|ME))_?(?:DE)?(?:421|430|440)(?:_ME421)?")
_EME2000 = ("EME2000", "J2000", "MJ2000EQ")
_DEFAULT_NAME = re.compile(r"(default_?sc|sat(ellite)?|sc|spacecraft|unknown|unnamed)\d*", re.I)
_SCALES = {scale: scale for scale in SCALES} | {"ET": "TDB", "TDT": "TT", "GPST": "GPS"}


@dataclasses.dataclass
class _OemBlock:
    row: int
    metadata: dict[str, str] = dataclasses.field(default_factory=dict)
    lines: list[tuple[int, str]] = dataclasses.field(default_factory=list)

    def value(self, key: str) -> str:
        if not self.metadata.get(key):
            raise InputError(f"the segment in row {self.row} has no {key}. Add it.")
        return self.metadata[key].upper()


def read_oem(text: str, eme2000: str | None = None) -> list[FileObject]:
    """Segments are of one object if they agree in both OBJECT_NAME and OBJECT_ID."""
    segments = _segments(oem_lines(text))
    if not any(segment.lines for segment in segments):
        raise InputError(
            f"it is a CCSDS message, but not an OEM, or it is cut short in row {last_row(text)}, "
            "before its first state. Export an OEM."
        )
    if (remark := cut_number(text)) and last_row(text) in dict(segments[-1].lines[-1:]):
        warnings.warn(f"The OEM's {remark}", DesignWarning, stacklevel=2)
    frames = dict.fromkeys(_EME2000, axes.meaning_of_eme2000(text, eme2000)) | _AXES
    named: dict[str, dict[str, list[FileArc]]] = {}
    for segment in segments:
        numbered = named.setdefault(segment.metadata.get("OBJECT_NAME") or "unnamed", {})
        # A segment with no OBJECT_ID belongs with its neighbour of that name.
        number = segment.metadata.get("OBJECT_ID", "").upper() or next(reversed(numbered), "")
        if number and "" in numbered:
            numbered[number] = numbered.pop("")
        numbered.setdefault(number, []).extend(_arcs(segment, frames))
    return [
        _object(from_label(name), name, number, arcs, len(numbered) > 1)
        for name, numbered in named.items()
        for number, arcs in numbered.items()
    ]


def _object(name: str, label: str, number: str, arcs: list[FileArc], is_shared: bool) -> FileObject:
    identity = Identity(name, number, is_unique=not _DEFAULT_NAME.fullmatch(name))
    title = f"{name} ({number})" if is_shared else name
    return FileObject(title, {name, label, number}, arcs, identity=identity)


def _segments(lines: Iterable[tuple[int, str]]) -> list[_OemBlock]:
    segments: list[_OemBlock] = []
    section, opened = "header", 0
    for row, line in lines:
        line = line.strip()
        word = line[:20].upper()
        if not line or word.startswith(("COMMENT", "#", "```")):
            continue
        if word == "META_START" and section != "COVARIANCE":
            segments.append(_OemBlock(row))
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
        raise InputError(
            f"{section}_START in row {opened} has no {section}_STOP up to the end, in row {row}. "
            "Is it cut short?"
        )
    return segments


def _arcs(segment: _OemBlock, frames: Mapping[str, str]) -> list[FileArc]:
    frame = _supported(segment, "REF_FRAME", frames)
    scale, centre = _supported(segment, "TIME_SYSTEM", _SCALES), _centre(segment)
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
            f"The segment in row {segment.row} ends in row {segment.lines[-1][0]}, at "
            f"{format_epoch(max(ets), scale, 0)}, before its STOP_TIME. The file may be cut short.",
            DesignWarning,
            stacklevel=2,
        )
    rows = [row for row, _ in segment.lines]
    inertial = axes.in_j2000(np.array(states), np.array(ets), frame)
    return [
        dataclasses.replace(arc, start_et=max(start, arc.start_et), stop_et=min(stop, arc.stop_et))
        for arc in tabulated(np.array(ets), inertial, rows, centre)
        if max(start, arc.start_et) < min(stop, arc.stop_et)
    ]


def _supported(segment: _OemBlock, key: str, choices: Mapping[str, str]) -> str:
    name = segment.value(key).replace(" ", "_")
    if edition := _LUNAR_EDITION.fullmatch(name):
        name = edition[1]
    if name not in choices:
        raise InputError(
            f"{key} = {segment.value(key)[:40]} (segment in row {segment.row}) is not supported. "
            f"Export it in one of {', '.join(choices)}."
        )
    return choices[name]


def _centre(segment: _OemBlock) -> int:
    if (code := body_code(segment.value("CENTER_NAME"))) is None:
        raise InputError(
            f"CENTER_NAME = {segment.value('CENTER_NAME')[:40]} (segment in row {segment.row}) "
            "is not supported. Export it about the MOON, the EARTH, the SUN or a barycentre."
        )
    return code
