"""CCSDS Orbit Ephemeris Message, version 2.0, as keywords and values."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np

from fddc_jax.io.writers.names import as_label
from fddc_jax.io.writers.nodes import DEGREE, Segment

_J2000 = np.datetime64("2000-01-01T12:00:00", "us")
_STATE = "%s" + " %.7f" * 3 + " %.11f" * 3


def oem_bytes(name: str, segments: Sequence[Segment], comments: Sequence[str]) -> bytes:
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        *(f"COMMENT {as_label(comment, 240)}" for comment in comments),
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = fddc-jax",
    ]
    for segment in segments:
        lines += _segment_lines(as_label(name, 200), segment)
    return "\n".join([*lines, ""]).encode("ascii")


def _segment_lines(name: str, segment: Segment) -> Iterator[str]:
    # TDB has no leap seconds, so NumPy's calendar serves.
    epochs = np.datetime_as_string(_J2000 + np.round(segment.ets * 1e6).astype("m8[us]")).tolist()
    metadata = {
        "OBJECT_NAME": name,
        "OBJECT_ID": name,
        "CENTER_NAME": "MOON",
        "REF_FRAME": "EME2000",
        "TIME_SYSTEM": "TDB",
        "START_TIME": epochs[0],
        "STOP_TIME": epochs[-1],
        "INTERPOLATION": "HERMITE",
        "INTERPOLATION_DEGREE": DEGREE,
    }
    yield from ["", "META_START", *(f"{k} = {v}" for k, v in metadata.items()), "META_STOP", ""]
    for epoch, state in zip(epochs, segment.states.tolist(), strict=True):
        yield _STATE % (epoch, *state)
