"""Many satellites in one compiled call: vector lanes on each device, and all devices at once."""

import dataclasses
import os
from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fddc_jax.correction import solver
from fddc_jax.correction.modes import Goal, Mode
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Report, Result
from fddc_jax.correction.setup import build
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.status import Status
from fddc_jax.dynamics.forces.solar_pressure import SolarPressure
from fddc_jax.dynamics.model import Model
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run import diagnosis
from fddc_jax.run.checkpoint import Checkpoint
from fddc_jax.run.one import warn_of_coupling
from fddc_jax.run.progress import Progress
from fddc_jax.run.rows import pressure_by_row

T = TypeVar("T")

_AXIS = "satellites"
_LANES = 32  # satellites a device; more gain little, and wait longer for the slowest
_SAMPLES_IN_FLIGHT = 2**22  # by one process; each costs about 400 bytes


class _Own(NamedTuple):
    """What has a row for each satellite."""

    goal: Goal
    guess: Any
    pressure: SolarPressure | None

    def in_model(self, model: Model) -> Model:
        return model if self.pressure is None else model._with(self.pressure)

    def in_problem(self, shared: Shooting) -> Shooting:
        model = self.in_model(shared.model)
        return dataclasses.replace(shared, model=model, goal=self.goal, guess=self.guess)


def run_batch(
    model: Model,
    states: np.ndarray,
    sampling: Sampling,
    modes: Mapping[str, Mode],
    goal: Goal,
    method: str | None,
    options: Options | None,
    progress: Progress | None,
    folder: str | os.PathLike[str] | None,
) -> Result:
    """`modes` gives the names and signals, and `goal` the targets of each row."""
    names, count, starts = tuple(modes), len(states), np.zeros(1, int)
    own = _Own(goal, states[:, None], pressure_by_row(model, count))
    model = _row(own, 0).in_model(model)
    shared = build(model, own.guess[0], starts, sampling, modes, _row(goal, 0), method, options)
    warn_of_coupling(names, goal)
    devices = _devices(sampling.samples)
    size = _chunk_size(count, sampling.samples, devices)
    mesh = Mesh(np.array(devices), (_AXIS,))
    reports = []
    for first in range(0, count, size):
        chunk = _row(own, np.minimum(np.arange(first, first + size), count - 1))
        checkpoint = Checkpoint(folder, shared, chunk)
        report = checkpoint.load(Report.unflown(states, 0, Status.RUNNING))
        if not _everyone_has(report):
            report = _gather(solve_sharded(mesh, *_spread(mesh, shared, chunk)))
            checkpoint.save(report)
        reports.append(report)
        if progress:
            progress(f"{min(first + size, count)} of {count} satellites done")
    report = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *reports)
    remarks = tuple(
        diagnosis.remarks(names, _row(own, row).in_problem(shared), _row(report, row))
        for row in range(count)
    )
    return Result(jax.device_put(np.zeros((count, 1))), jax.device_put(report), names, remarks)


@eqx.filter_jit
def solve_sharded(mesh: Mesh, shared: Shooting, own: _Own) -> Report:
    """Each device loops until its own satellites are done; none waits for another."""
    arrays, static = eqx.partition(shared, eqx.is_array)

    def one(arrays: Any, own: _Own) -> Report:
        shooting = own.in_problem(eqx.combine(arrays, static))
        return Report.of(shooting, solver.solve(shooting))

    return jax.shard_map(
        jax.vmap(one, (None, 0)),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(_AXIS)),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,  # diffrax's loops fail the check
    )(arrays, own)


def _row(tree: T, row: Any) -> T:
    return jax.tree.map(itemgetter(row), tree)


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


def _spread(mesh: Mesh, shared: Shooting, own: _Own) -> tuple[Any, Any]:
    """What all satellites share, on every device, and each device's own satellites."""

    def place(tree: Any, spec: PartitionSpec) -> Any:
        def put(leaf: Any) -> Any:
            if not eqx.is_array(leaf):
                return leaf
            array = np.asarray(leaf)
            sharding = NamedSharding(mesh, spec)
            return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

        return jax.tree.map(put, tree)

    return place(shared, PartitionSpec()), place(own, PartitionSpec(_AXIS))


def _gather(report: Report) -> Report:
    if jax.process_count() == 1:
        return jax.device_get(report)
    return multihost_utils.process_allgather(report, tiled=True)


def _everyone_has(report: Report | None) -> bool:
    """A chunk is skipped by all processes or by none, or they would wait for each other."""
    if jax.process_count() == 1:
        return report is not None
    return bool(multihost_utils.process_allgather(np.array(report is not None)).all())
