"""Work in progress, saved so that an interrupted run can go on."""

import functools
import hashlib
import io
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from fddc_jax.correction.shooting import Shooting
from fddc_jax.io.atomic import require_writable, write_atomically
from fddc_jax.propagation.signals import sample_signal

FORMAT = 1
SUFFIX = ".checkpoint.npz"


class Checkpoint:
    """Files in a folder, named by a digest of the whole job, so no other job can pick them up.

    With no folder, nothing is saved. A file that cannot be read is work to do again, not an error.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, shooting: Shooting, *more: Any):
        self.folder = None if folder is None else Path(folder).expanduser()
        self._job = shooting, more
        if self.folder:
            require_writable(self.folder)

    def save(self, part: str, record: Any) -> None:
        if self.folder:
            buffer = io.BytesIO()
            np.savez(buffer, format=FORMAT, **record._asdict())
            write_atomically(self._path(part), buffer.getvalue())

    def load(self, part: str, record: Callable[..., Any]) -> Any:
        if not self.folder:
            return None
        try:
            with np.load(self._path(part)) as file:
                arrays = dict(file)
            return record(**arrays) if arrays.pop("format") == FORMAT else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    def _path(self, part: str) -> Path:
        return Path(self.folder or "") / f"{self._digest}-{part}{SUFFIX}"

    @functools.cached_property
    def _digest(self) -> str:
        shooting, _ = self._job
        model, meter = shooting.model, shooting.spectrometer
        # A user's vector field and signals are code; what they return here stands in for it.
        times, states = np.full(1, 1e-3), np.asarray(shooting.guess).reshape(-1, 6)[:1] + 1e-3
        probes = _probe(model, meter.signals, times, states)
        digest = hashlib.sha256(f"{meter.method}{meter.signal_of_mode}{model.constants}".encode())
        for leaf in jax.tree.leaves(eqx.filter((self._job, probes), eqx.is_array_like)):
            digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()[:24]


@eqx.filter_jit
def _probe(model: Any, signals: Any, times: Any, states: Any) -> Any:
    values = [sample_signal(model, signal, times, states) for signal in signals]
    return model.vector_field(times[0], states[0]), values
