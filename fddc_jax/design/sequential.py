"""The rows of a batch that its one program cannot finish, each by a plain call's own programs.

They have another shape than most, or need new patchpoints.
"""

import os
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from fddc_jax.correction.modes import Mode, as_target_set
from fddc_jax.correction.options import Options
from fddc_jax.correction.result import Remarks, Result, ResultArrays
from fddc_jax.correction.setup import build, starts_and_states
from fddc_jax.correction.shooting import Shooting
from fddc_jax.correction.status import Status
from fddc_jax.design.corrector import Corrector, Guess, Outcome
from fddc_jax.design.recoveries import correct_and_recover
from fddc_jax.dynamics import interface
from fddc_jax.errors import InputError
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.run.batch_inputs import Row
from fddc_jax.run.kinds import provisional
from fddc_jax.run.progress import Progress


class _RowCorrector(Corrector):
    def set_up(self, guess: Guess, modes: Mapping[str, Mode]) -> Shooting:
        """A state inside the Moon is let through, to fail by itself."""
        starts, states = starts_and_states(self.model, guess, self.sampling)
        target_set = as_target_set(modes, interface.forcing(self.model))
        settings = self.method, self.options
        return build(self.model, states, starts, self.sampling, modes, target_set, *settings)


class Sequential(NamedTuple):
    sampling: Sampling
    method: str | None
    options: Options | None
    progress: Progress | None
    folder: str | os.PathLike[str] | None

    def check(self, rows: list[Row]) -> None:
        """A malformed row is refused before any work is done."""
        for index, row in enumerate(rows):
            try:
                self.set_up(row, provisional(row.modes))
            except InputError as error:
                raise InputError(f"Row {index}: {error}") from None

    def correct(self, rows: Mapping[int, Row], count: int) -> dict[int, Result]:
        """Those of `count` rows that are still to do."""
        results, errors = {}, []
        for index, row in rows.items():
            try:
                results[index] = self.recover(row, None)
            except InputError as error:  # its guess does not show the kinds asked for
                errors.append(error)
                results[index] = self._without_modes(row, str(error))
            if self.progress:
                self.progress(f"{count - len(rows) + len(results)} of {count} satellites done")
        if len(errors) == count:
            raise errors[0]
        return results

    def recover(self, row: Row, failed: Result | None) -> Result:
        """As a plain call would, after the batch's own attempt if there was one."""
        corrector, first = self._corrector(row), None
        if failed is not None:
            corrector.record(np.asarray(failed.history)[: int(failed.iterations) + 1])
            first = Outcome(failed, row.guess, corrector.pick(row.guess, row.modes))
        outcome = correct_and_recover(corrector, row.guess, row.modes, False, first)
        return corrector.with_history(outcome).result

    def set_up(self, row: Row, modes: Mapping[str, Mode]) -> Shooting:
        return self._corrector(row).set_up(row.guess, modes)

    def _corrector(self, row: Row) -> Corrector:
        return _RowCorrector(row.model, self.sampling, self.method, self.options, None, self.folder)

    def _without_modes(self, row: Row, message: str) -> Result:
        problem = self.set_up(row, provisional(row.modes))
        sizes = len(interface.forcing(row.model)), problem.history
        report = ResultArrays.unflown(problem.guess, len(row.modes), Status.LOST_MODE, *sizes)
        times, report = jax.device_put((problem.segments.patch_times, report))
        return Result(times, report, tuple(row.modes), Remarks(message))
