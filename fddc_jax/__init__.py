"""A frequency-domain differential corrector for quasi-periodic orbits (arXiv:2504.12470).

The modules beside this one hold units, epochs, frames, elements and input rules. Any package may
import them, and of the packages they import only `runtime`.
"""

import importlib as _importlib
from typing import Any as _Any

from fddc_jax.runtime.backend import configure as _configure

__version__ = "0.1.0"

# Everything public, by the module that holds it. Names load on first use, so that the command
# can print its help or refuse a file without waiting for JAX.
_EXPORTS = {
    "constants": ("Constants", "DAY", "KM", "YEAR"),
    "errors": ("DesignWarning", "InputError"),
    "elements": ("Elements",),
    "dynamics.model": ("Model",),
    "dynamics.cr3bp": ("CR3BP",),
    "dynamics.ephemeris": ("EphemerisModel",),
    "dynamics.averaged": ("AveragedModel",),
    "dynamics.forces.force": ("Force",),
    "dynamics.forces.gravity": ("Gravity",),
    "dynamics.forces.solar_pressure": ("SolarPressure",),
    "dynamics.forces.planets": ("Planets",),
    "dynamics.forces.earth_j2": ("EarthJ2",),
    "dynamics.conversion": ("convert",),
    "dynamics.osculating": ("from_elements", "to_elements"),
    "propagation.sampling": ("Sampling",),
    "propagation.trajectory": ("Trajectory", "propagate"),
    "spectrum.analysis": ("Peaks", "analyze"),
    "seeds.periodic": ("PeriodicOrbit", "periodic_orbit"),
    "seeds.lissajous": ("LissajousOrbit", "lissajous_orbit"),
    "seeds.torus": ("Torus", "invariant_torus"),
    "seeds.frozen": ("averaged_frequencies", "frozen_orbit"),
    "correction.modes": ("Mode",),
    "correction.options": ("Options",),
    "correction.result": ("Result",),
    "design.correct": ("correct", "correct_constellation"),
    "correction.patchpoints": ("Patchpoints", "patchpoints"),
    "design.batch": ("correct_batch",),
    "run.constellation": ("Satellite", "lay_out"),
    "sensitivity.crosscheck": ("Sensitivities", "sensitivities"),
    "sensitivity.covariance": ("PeakCovariance", "peak_covariance"),
    "io.problem": ("load_problem", "parse_problem"),
    "io.solution": ("Solution", "load_solution"),
    "mission.solve": ("solve",),
    "mission.sweep": ("sweep",),
    "mission.export": ("export",),
    "mission.modes": ("find_modes",),
    "requirements.constraints": ("Constraints",),
    "requirements.objective": ("Objective",),
    "requirements.base": ("Requirement",),
    "manoeuvres": ("Manoeuvres",),
    "sites": ("Site",),
    "mission.reporting.report": ("report",),
    "mission.reporting.records": ("Report",),
    "propagation.strobe": ("stroboscopic_map",),
    "plots.orbit": ("plot_orbit",),
    "plots.spectrum": ("plot_spectrum",),
    "plots.convergence": ("plot_convergence",),
    "plots.constellation": ("plot_constellation",),
    "plots.modes": ("plot_modes",),
    "plots.requirements": ("plot_report",),
    "mission.keep": ("keep", "keeping_cost"),
    "keeping.records": ("Budget",),
    "keeping.laws.law": ("Law",),
    "plots.budget": ("plot_budget",),
    "plots.gallery": ("save_plots",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__


_configure()
