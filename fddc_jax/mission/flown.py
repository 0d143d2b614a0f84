"""One satellite of a result, flown again under its own forces, in the forms that files take."""

import os
from pathlib import Path

import numpy as np

from fddc_jax.dynamics import interface
from fddc_jax.dynamics.conversion import convert
from fddc_jax.dynamics.ephemeris import EphemerisModel
from fddc_jax.errors import InputError
from fddc_jax.io.solution import SatelliteSolution, Solution
from fddc_jax.io.trajectories import axes
from fddc_jax.io.trajectories.centres import centre_states
from fddc_jax.io.writers.chebyshev import ChebyshevRecords, fit_series
from fddc_jax.io.writers.conventions import CENTRES, Conventions
from fddc_jax.io.writers.interpolation import Segment
from fddc_jax.io.writers.nodes import Flight, place_nodes
from fddc_jax.mission.setup import model_of
from fddc_jax.propagation.sampling import Sampling
from fddc_jax.propagation.trajectory import states_at


class ExportedFlight:
    def __init__(
        self,
        solution: Solution,
        satellite: SatelliteSolution,
        kernel: str | os.PathLike[str] | None,
    ):
        problem, constants = solution.problem, solution.constants
        self._satellite, self._model = satellite, model_of(solution, satellite.name, kernel)
        self._kernel = problem.model.kernel if kernel is None else Path(kernel).expanduser()
        self._span, self._epoch, self._time_s = (
            problem.span,
            problem.model.epoch_et,
            constants.time_s,
        )
        self._units = np.repeat([constants.length_km, constants.speed_km_s], 3)

    def nodes(self, style: Conventions) -> list[Segment]:
        return place_nodes(*self._dated(style), style.interpolation)

    def series(self, style: Conventions) -> list[ChebyshevRecords]:
        return fit_series(*self._dated(style))

    def rows(
        self, sampling: Sampling, centre: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Times, rotating-frame states and, with an epoch, TDB seconds beside states in km."""
        times = np.arange(sampling.samples) * sampling.step
        states = self._states(times)
        if not np.isfinite(states).all():
            raise InputError(
                f"{self._satellite.name!r} cannot be flown to the end. Correct it again first."
            )
        rotating = np.asarray(convert(self._model, states, "model", "rotating", times))
        if self._epoch is None:
            return times, rotating, None
        ets = self._epoch + times * self._time_s
        return times, rotating, np.column_stack([ets, self._about(centre, states, times, ets)])

    def _about(
        self, centre: str, states: np.ndarray, times: np.ndarray, ets: np.ndarray
    ) -> np.ndarray:
        """The model's states from this centre, in km and km/s."""
        assert isinstance(self._model, EphemerisModel)
        from_moon = (states - interface.moon_states(self._model, times)) * self._units
        return from_moon - centre_states(CENTRES[centre][0], ets, self._kernel)

    def _states(self, times: np.ndarray) -> np.ndarray:
        # With the end of the span in every call, every call takes the same integration steps.
        times = np.append(np.clip(times, 0.0, self._span), self._span)
        return states_at(self._model, self._satellite.times, self._satellite.states, times)[:-1]

    def _dated(self, style: Conventions) -> tuple[Flight, float, float, np.ndarray]:
        """The flight in the file's axes and about its centre; its start, stop and patchpoints."""
        epoch, unit = self._epoch, self._time_s
        assert epoch is not None

        def flight(ets: np.ndarray) -> np.ndarray:
            times = (ets - epoch) / unit
            states = self._about(style.centre, self._states(times), times, ets)
            return (
                axes.rotated(states, axes.ICRF_TO_EME2000) if style.frame == "EME2000" else states
            )

        return flight, epoch, epoch + self._span * unit, epoch + self._satellite.times * unit
