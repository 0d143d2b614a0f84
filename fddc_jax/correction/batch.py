"""Many satellites in one compiled call: vector lanes on each device, and all devices at once."""

import os
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fddc_jax.checks import is_traced
from fddc_jax.correction import diagnosis
from fddc_jax.correction.checkpoint import Checkpoint
from fddc_jax.correction.corrector import as_arrays, build_shooting, warn_of_coupling
from fddc_jax.correction.driver import Progress
from fddc_jax.correction.implicit import solve
from fddc_jax.correction.modes import Goal, Mode, as_goal, check_modes
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report, Result
from fddc_jax.correction.shooting import Shooting
from fddc_jax.dynamics.model import Model
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import check_flight

_AXIS = "satellites"
_LANES = 32  # satellites a device; more gain little, and wait longer for the slowest
_SAMPLES_IN_FLIGHT = 2**22  # by one process; each costs about 400 bytes


def correct_batch(
    model: Model,
    states: Any,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    *,
    method: str = "naff",
    options: Options | None = None,
    progress: Progress | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """`correct` for each row of `states`, by single shooting. Each has its own status.

    A mode's `near` and targets may be arrays with one value a row. After
    `jax.distributed.initialize`, every process makes the same call and gets the whole result.
    """
    if is_traced(model, states, sampling, modes):
        raise InputError("correct_batch cannot be traced. Use jax.vmap of correct there.")
    try:
        states = np.asarray(states, float)
    except (TypeError, ValueError):
        raise InputError(
            "states is not an array. Give one row of six numbers a satellite."
        ) from None
    if states.ndim != 2 or states.shape[1] != 6 or not len(states):
        raise InputError(f"states has shape {states.shape}. Give a row of six numbers a satellite.")
    if not np.isfinite(states).all():
        row = np.flatnonzero(~np.isfinite(states).all(1))[0]
        raise InputError(f"states[{row}] is {states[row].tolist()}. Give six finite numbers.")
    check_flight(model, states[:0], np.zeros(0), sampling)  # one inside the Moon only fails itself
    check_modes(modes, sampling)
    goal = as_goal(modes, (len(states),))
    return run_batch(model, states, sampling, modes, goal, method, options, progress, checkpoint)


def run_batch(
    model: Model,
    states: np.ndarray,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    goal: Goal,
    method: str,
    options: Options | None,
    progress: Progress | None,
    folder: str | os.PathLike[str] | None,
) -> Result:
    """`modes` gives the names and signals, and `goal` the targets of each row."""
    names, count, options = tuple(modes), len(states), as_arrays(options)
    warn_of_coupling(names, goal)
    whole = build_shooting(model, states[:, None], np.zeros(1, int), sampling, modes, goal, method)
    devices = _devices(sampling.samples)
    size = _chunk_size(count, sampling.samples, devices)
    mesh = Mesh(np.array(devices), (_AXIS,))
    reports = []
    for first in range(0, count, size):
        chunk = _rows(whole, np.minimum(np.arange(first, first + size), count - 1))
        checkpoint = Checkpoint(folder, chunk, options)
        report = checkpoint.load("result", Report)
        if not _everyone_has(report):
            report = _gather(solve_sharded(mesh, *_spread(mesh, chunk, options)))
            checkpoint.save("result", report)
        reports.append(report)
        if progress:
            progress(f"{min(first + size, count)} of {count} satellites done")
    report = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *reports)
    remarks = tuple(
        diagnosis.remarks(names, _rows(whole, row), Report(*(leaf[row] for leaf in report)))
        for row in range(count)
    )
    return Result(jax.device_put(np.zeros((count, 1))), jax.device_put(report), names, remarks)


@eqx.filter_jit
def solve_sharded(mesh: Mesh, shared: Any, own: Any) -> Report:
    """Each device loops until its own satellites are done; none waits for another."""
    arrays, static = eqx.partition(shared, eqx.is_array)

    def one(arrays: Any, own: Any) -> Report:
        shooting, options = eqx.combine(arrays, static)
        shooting = _with(shooting, own)
        return Report.of(solve(shooting, options), shooting.goal)

    return jax.shard_map(
        jax.vmap(one, (None, 0)),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,  # diffrax's loops fail the check
    )(arrays, own)


def _with(shooting: Shooting, own: Any) -> Shooting:
    return eqx.tree_at(lambda s: (s.goal, s.guess), shooting, own, is_leaf=lambda x: x is None)


def _rows(shooting: Shooting, rows: Any) -> Shooting:
    return _with(shooting, jax.tree.map(lambda leaf: leaf[rows], (shooting.goal, shooting.guess)))


def _devices(samples: int) -> list[Any]:
    """All of them, unless so many flights side by side would not fit in a process's memory."""
    most = max(1, _SAMPLES_IN_FLIGHT // (4 * samples))
    return [
        device
        for process in range(jax.process_count())
        for device in jax.local_devices(process)[:most]
    ]


def _chunk_size(count: int, samples: int, devices: list[Any]) -> int:
    """Equal chunks, so that one compilation serves them all."""
    local = len(devices) // jax.process_count()
    lanes = int(np.clip(_SAMPLES_IN_FLIGHT // (samples * max(local, 1)), 1, _LANES))
    chunks = -(-count // (lanes * len(devices)))
    return -(-count // (chunks * len(devices))) * len(devices)


def _spread(mesh: Mesh, chunk: Shooting, options: Options) -> tuple[Any, Any]:
    """What all satellites share, on every device, and each device's own satellites."""

    def place(tree: Any, spec: PartitionSpec) -> Any:
        def put(leaf: Any) -> Any:
            if not eqx.is_array(leaf):
                return leaf
            array = np.asarray(leaf)
            sharding = NamedSharding(mesh, spec)
            return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

        return jax.tree.map(put, tree)

    shared = _with(chunk, (None, None)), options
    return place(shared, PartitionSpec()), place((chunk.goal, chunk.guess), PartitionSpec(_AXIS))


def _gather(report: Report) -> Report:
    if jax.process_count() == 1:
        return jax.device_get(report)
    return multihost_utils.process_allgather(report, tiled=True)


def _everyone_has(report: Report | None) -> bool:
    """A chunk is skipped by all processes or by none, or they would wait for each other."""
    if jax.process_count() == 1:
        return report is not None
    return bool(multihost_utils.process_allgather(np.array(report is not None)).all())
