"""Work in progress, saved so that an interrupted run can go on by the very same route."""

import functools
import hashlib
import io
import os
import zipfile
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from fddc_jax.correction import flown
from fddc_jax.correction.shooting import Shooting
from fddc_jax.propagation.accuracy import Accuracy
from fddc_jax.runtime.atomic import require_writable, write_atomically
from fddc_jax.runtime.description import describe, is_ours
from fddc_jax.runtime.store import source_digest

FORMAT = 2
SUFFIX = ".checkpoint.npz"


class Checkpoint:
    """A file in a folder, named by a digest of the whole job, so no other job can pick it up.

    With no folder, nothing is saved. A file that cannot be read is work to do again, not an error.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, shooting: Shooting, *more: PyTree):
        self._folder = None if folder is None else Path(folder).expanduser()
        self._shooting, self._more = shooting, more
        if self._folder:
            require_writable(self._folder)

    def save(self, tree: PyTree) -> None:
        if self._path:
            buffer = io.BytesIO()
            np.savez(buffer, *jax.tree.leaves(tree), format=FORMAT)
            write_atomically(self._path, buffer.getvalue())

    def load(self, like: PyTree) -> PyTree:
        """What was saved, in the structure of `like`, or None."""
        if not self._path:
            return None
        structure: PyTreeDef = jax.tree.structure(like)
        try:
            with np.load(self._path) as file:
                leaves = [file[f"arr_{index}"] for index in range(structure.num_leaves)]
                return structure.unflatten(leaves) if file["format"] == FORMAT else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
            return None

    @functools.cached_property
    def _path(self) -> Path | None:
        if not self._folder or (code := _code(self._shooting)) is None:
            return None
        digest = hashlib.sha256(f"{source_digest()}{code}".encode())
        for leaf in jax.tree.leaves(eqx.filter((self._shooting, self._more), eqx.is_array_like)):
            digest.update(np.asarray(leaf).tobytes())
        return self._folder / f"{digest.hexdigest()[:24]}{SUFFIX}"


def _code(shooting: Shooting) -> str | None:
    """All of the job that is not an array. None if it calls back into Python, which hides it.

    A user's model or signal is identified by the whole program that it traces to: a few probes
    could not tell two apart that differ only later, or elsewhere.
    """
    arrays, static = eqx.partition(shooting, eqx.is_array)
    if is_ours(static):
        return describe(static)

    def behaviour(arrays: Shooting) -> PyTree:
        job = eqx.combine(arrays, static)
        model, state, time = job.model, job.guess[0], job.segments.step
        flight, _ = flown.fly_segments(model, job.segments, job.guess, Accuracy())
        signals = flown.sample_signals(model, job.segments, job.signals, flight)
        return flight, signals, model.to_rotating(time, state), model.from_rotating(time, state)

    program = jax.jit(behaviour).lower(arrays).as_text()
    settings = describe((static.finder, static.constraints, shooting.history))
    return None if "callback" in program else f"{program}{settings}{shooting.model.constants}"
