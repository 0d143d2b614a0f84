"""SPICE SPK, type 13: Hermite interpolation of unevenly spaced states."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import spiceypy

from ephemeris_cache.kernel import MOON
from ephemeris_cache.spice import LOCK
from fddc_jax.io.writers.names import as_label
from fddc_jax.io.writers.nodes import DEGREE, Segment


class Body(NamedTuple):
    code: int
    name: str  # becomes the name of its segments
    segments: Sequence[Segment]


def spk_bytes(bodies: Sequence[Body], comments: Sequence[str]) -> bytes:
    lines = [as_label(comment, 240) for comment in comments]
    # SPICE writes only to a new file with a short path.
    with LOCK, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "new.bsp"
        handle = spiceypy.spkopn(str(path), "fddc-jax", sum(len(line) + 1 for line in lines) + 1)
        try:
            if lines:
                spiceypy.dafac(handle, lines)
            for body in bodies:
                for segment in body.segments:
                    _write_segment(handle, body, segment)
        finally:
            spiceypy.dafcls(handle)
        return path.read_bytes()


def _write_segment(handle: int, body: Body, segment: Segment) -> None:
    ets, states = segment
    spiceypy.spkw13(
        handle=handle,
        body=body.code,
        center=MOON,
        inframe="J2000",
        first=float(ets[0]),
        last=float(ets[-1]),
        segid=as_label(body.name, 40),
        degree=DEGREE,
        n=len(ets),
        states=states,
        epochs=ets,
    )
